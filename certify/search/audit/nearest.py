"""An invariant set just beside one that fails narrowly, as a maximal set does once its rows are rounded.

A mere scaling seldom helps there: each row follows from the next with equality, at any scale. So each bound moves by
its own amount, until every row has a margin.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from certify.arithmetic.floats import Array, Floats, short, to_float
from certify.problem.errors import OutOfTime
from certify.problem.model import System
from certify.problem.work import Work
from certify.proving.verdict import Proved
from certify.search.audit.attempt import GivenSet
from certify.search.audit.decision import decide
from certify.search.audit.largest import Scaled, view_of
from certify.search.audit.scaling import natural_centre, scaled_bound, scaled_conditions
from certify.sets.climb import summit
from certify.sets.points import Point
from certify.sets.region import Region

SCALES = (Fraction(999, 1000), Fraction(1001, 1000))  # the new set lies between these scalings of the given one
ROUNDS = 3  # of moving the bounds; each learns from where the last set was worst
ACTIVE = 1e-7  # of a row's range: so near to its bound, it holds a maximum in place
USED = 0.99  # of the room between the scalings; the rest pays for writing the bounds as short decimals


def nearest_set(system: System, conditions: Sequence[str], centre: Point | None, work: Work) -> Scaled:
    """The given set if it is proved; or else one beside it that is; or else the verdict for the given set."""
    verdict, warnings = decide(system, conditions, work)
    if isinstance(verdict, Proved):
        return Scaled(list(conditions), verdict, warnings)
    try:
        if view := view_of(system, conditions, work):
            centre = natural_centre(*view) if centre is None else centre
            for texts in _neighbours(system, conditions, centre, work):
                other, remarks = decide(system, texts, work)
                if isinstance(other, Proved):
                    given = f"the given one is {verdict.word}, and this lies between its scalings by 0.999 and 1.001"
                    return Scaled(
                        texts, replace(other, reason=f"another set is invariant; {given}"), remarks, centre=centre
                    )
    except OutOfTime:
        warnings.append("the time limit was reached")
    return Scaled(list(conditions), verdict, [*warnings, "no set between its scalings by 0.999 and 1.001 was proved"])


def _neighbours(system: System, conditions: Sequence[str], centre: Point, work: Work) -> Iterator[list[str]]:
    yield from _with_moved_bounds(system, conditions, centre, work)
    for scale in SCALES:
        yield scaled_conditions(system, conditions, centre, scale)


def _with_moved_bounds(system: System, conditions: Sequence[str], centre: Point, work: Work) -> Iterator[list[str]]:
    from scipy.optimize import linprog

    if not (view := view_of(system, conditions, work)):
        return
    first, forms = len(system.limits), view[0].forms
    limits = view[0].limits[first:]
    # How far each bound may move. Those of X stay, as do those whose scaling is no matter of the bound alone.
    ends = [[scaled_bound(forms, limit, centre, scale) for scale in SCALES] for limit in limits]
    room = [
        0.0 if low is None or high is None else USED * max(to_float(min(limit.bound - low, high - limit.bound)), 0)
        for limit, (low, high) in zip(limits, ends, strict=True)
    ]
    rooms, moves = np.array([0.0] * first + room), np.zeros(first + len(limits))
    sizes = np.maximum(np.ptp(view[1].excess(view[1].points), axis=1), 1e-300) * to_float(SCALES[1] - 1)
    matrix, bounds = [], []
    for _ in range(ROUNDS if rooms.any() else 0):
        for row, height, prices in _worst_cases(*view, sizes):
            prices[row] -= 1  # height + prices·(new moves - moves) + margin <= 0
            matrix.append(np.append(prices * rooms / sizes[row], 1))
            bounds.append((prices @ moves - height) / sizes[row])
        if not matrix or not (np.isfinite(matrix).all() and np.isfinite(bounds).all()):
            return
        aim = np.append(np.zeros(len(rooms)), -1)
        best = linprog(aim, np.array(matrix), np.array(bounds), bounds=[(-1, 1)] * len(aim))
        if not best.success or best.x[-1] < -ACTIVE:
            return
        moves = np.clip(best.x[:-1], -1, 1) * rooms
        texts = [
            str(limit._replace(bound=short(limit.bound + Fraction(move), 1e-6 * each) if each else limit.bound))
            for limit, move, each in zip(limits, moves[first:], room, strict=True)
        ]
        yield texts
        if not (view := view_of(system, texts, work)) or len(view[0].rows) != len(rooms):
            return


def _worst_cases(subject: GivenSet, region: Region, sizes: Array) -> Iterator[tuple[int, float, Array]]:
    """Each row's largest excess at the next step, and by how much that grows with each bound."""
    from scipy.optimize import nnls

    heights, size = Floats.of(subject.graph, subject.successors), len(subject.system.states)
    sampled = np.nan_to_num(heights(region.points), nan=-np.inf)
    ranges = sizes / to_float(SCALES[1] - 1)
    for row in range(len(sampled)):
        subject.work.tick()
        top = summit(region, heights, row, region.points[:, sampled[row].argmax()])[:, None]
        active = np.flatnonzero(region.excess(top)[:, 0] > -ACTIVE * ranges)
        normals, slope = (
            np.nan_to_num(each.jacobian(top)[0, :, :size]) * region.scale[:size] for each in (region.excess, heights)
        )
        prices = np.zeros(len(sizes))
        if len(active):
            prices[active] = nnls(normals[active].T / ranges[active], slope[row] / ranges[row])[0]
            prices *= ranges[row] / ranges
        if subject.successors[row] != subject.rows[row]:  # a conserved quantity has no margin, and needs none
            yield row, float(heights(top)[row, 0]), prices
