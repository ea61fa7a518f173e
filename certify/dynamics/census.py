"""Every attractor that holds a fair share of the sample, whatever its kind. All of it comes from simulation."""

from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array
from certify.arithmetic.simulation import Simulator
from certify.dynamics.attractors import Attractor, find_attractor, find_cycle
from certify.dynamics.equilibria import MARGINAL, Equilibrium, equilibria_from
from certify.dynamics.newton import SETTLED
from certify.dynamics.orbits import WANDERS, fates
from certify.problem.work import Work

FOLLOWED = 1000  # samples: an attractor that none of them reaches does not matter to a coverage of 0.99
TAILS, TAIL_STEPS = 200, 1000  # of the orbits that nothing catches, and how much further they are followed
MOST_KINDS = 16  # attractors that are told apart among those
LONGEST_PERIOD = 32
VOTERS = 8  # orbits from which Newton's method tells a line of equilibria from a point, and from none
REPEATS = 1e-5  # in the scale: an orbit that comes back this near is periodic
SAME_SET = 0.03  # in the scale: an orbit that ends this near to another's path is on the same attractor
NUDGE, CHAOS = 1e-9, 1e5  # orbits that start so near, and part by this factor, are chaotic
GROWTH = 5  # so are those that part by this factor in the second half of the tail, where a shear gives 2
CELLS = 10  # along the widest side of an attractor that is no curve

EQUILIBRIUM, DEGENERATE, LINE = "equilibrium", "degenerate equilibrium", "line of equilibria"
PERIODIC, CURVE, CHAOTIC = "periodic orbit", "closed curve", "chaotic set"
UNTOLD = "bounded motion of unknown kind"


class LimitSet(NamedTuple):
    kind: str
    points: Array  # (n, N)
    share: float  # of the sample, that tends to it
    attractor: Attractor | None = None  # where the linearisation contracts


def census(
    simulator: Simulator,
    known: list[Attractor],
    equilibria: list[Equilibrium],
    points: Array,
    scale: Array,
    horizon: int,
    work: Work,
) -> list[LimitSet]:
    """Where the points' orbits end, the largest share first. `known` has the stable equilibria inside X."""
    rng, points = np.random.default_rng(8), points[:, :FOLLOWED]
    on_edge = (each for each in equilibria if each.stable and each.admissible and not each.interior)
    attractors = [*known, *filter(None, (find_attractor(simulator, each, scale, rng) for each in on_edge))]
    fate = fates(simulator, attractors, points, work, horizon)
    found = [_caught(each, float((fate.attractor == number).mean())) for number, each in enumerate(attractors)]
    if fate.last.size:
        found += _of_tails(
            simulator, fate.last[:, :TAILS], float((fate.attractor == WANDERS).mean()), found, scale, work
        )
    return sorted((each for each in found if each.share), key=lambda each: -each.share)


def _caught(attractor: Attractor, share: float) -> LimitSet:
    points = np.column_stack([each.centre for each in attractor.ellipsoids])
    return LimitSet(EQUILIBRIUM if points.shape[1] == 1 else PERIODIC, points, share, attractor)


def _of_tails(
    simulator: Simulator, tails: Array, share: float, found: list[LimitSet], scale: Array, work: Work
) -> list[LimitSet]:
    """Further limit sets. Orbits that are only slow to reach one of those `found` are added to its share."""
    orbit = [np.hstack([tails, tails + NUDGE * scale[:, None]])]
    for _ in range(TAIL_STEPS):
        work.tick()
        orbit.append(simulator.map(orbit[-1]))
    paths, nudged = np.split(np.array(orbit) / scale[:, None], 2, axis=2)  # (step, n, orbit)
    gaps = abs(nudged - paths).max(1)
    left, each, sets = np.flatnonzero(np.isfinite(paths).all((0, 1))), share / tails.shape[1], list[LimitSet]()
    while len(left) and len(sets) < MOST_KINDS:
        work.tick()
        path, ends = paths[:, :, left[0]].T, paths[-1][:, left]
        period = next(
            (p for p in range(1, LONGEST_PERIOD + 1) if abs(path[:, -1] - path[:, -1 - p]).max() < REPEATS), 0
        )
        resting, same = _resting_place(simulator, paths[[0, -1]][:, :, left], scale)
        if resting:
            place = (resting.point / scale)[:, None]
            near = [at for at, old in enumerate(found) if abs(old.points / scale[:, None] - place).max() < REPEATS]
            if near:
                found[near[0]] = found[near[0]]._replace(share=found[near[0]].share + each * same.sum())
                left = left[~same]
                continue
            limit = LimitSet(EQUILIBRIUM if resting.stable else DEGENERATE, resting.point[:, None], 0)
        elif period == 1 or abs(path[:, -1] - path[:, TAIL_STEPS // 2 :].T).max() < SAME_SET / 3:
            same = abs(paths[-1] - paths[TAIL_STEPS // 2 :]).max((0, 1))[left] < SAME_SET
            same |= abs(paths[-1] - paths[-2]).max(0)[left] < REPEATS  # these have only just come to rest
            resting_ends = [_rests(simulator, end * scale, scale) for end in ends[:, same].T[:VOTERS]]
            if np.mean(resting_ends) < 0.5:  # they only drift, too slowly to tell where to
                left = left[~same]
                continue
            spread = np.ptp(ends[:, same], axis=1).max() > REPEATS  # if not, f has no slope there, as at a dry tank
            limit = LimitSet(
                LINE if spread else EQUILIBRIUM, ends[:, same][:, : None if spread else 1] * scale[:, None], 0
            )
        else:
            same = abs(path[:, :, None] - ends[:, None]).max(0).min(0) < (SAME_SET if not period else SAME_SET / 10)
            points = path[:, -period:] * scale[:, None]
            if period:
                limit = LimitSet(PERIODIC, points, 0, find_cycle(simulator, points, scale, np.random.default_rng(9)))
            else:
                limit = LimitSet(_moving_kind(path, gaps[:, left[same]]), points, 0)
                if limit.kind != CURVE:  # one short path shows only a part of such a set
                    same |= _linked(paths[TAIL_STEPS // 2 :, :, left])
        line = next((at for at, old in enumerate(sets) if old.kind == LINE), None)
        if line is not None and limit.kind == DEGENERATE and same.sum() <= VOTERS:  # too few to tell from the line
            sets[line] = sets[line]._replace(share=sets[line].share + each * same.sum())
        else:
            sets.append(limit._replace(share=each * same.sum()))
        left = left[~same]
    return sets


def _moving_kind(path: Array, gaps: Array) -> str:
    """Of an orbit that neither rests nor repeats. `gaps` tell how it and those near it part from nudged copies."""
    _, early, _, late = (each.max(0) for each in np.array_split(gaps, 4))
    if not gaps[:, 0].max() < CHAOS * NUDGE or np.median(late / np.maximum(early, NUDGE)) > GROWTH:
        return CHAOTIC
    distances = abs(path - path[:, -1:]).max(0)
    away = distances > distances.max() / 2
    before = path[:, : np.flatnonzero(away).max(initial=0) + 1] - path[:, -1:]  # until it was last far from its end
    starts, strides = before[:, :-1], np.diff(before)
    shares = np.clip(-(starts * strides).sum(0) / ((strides**2).sum(0) + 1e-300), 0, 1)
    return CURVE if abs(starts + shares * strides).max(0).min(initial=np.inf) < SAME_SET / 2 else UNTOLD


def _linked(paths: Array) -> Array:
    """Which orbits meet the first one, or meet one that does, in a cell of a coarse grid."""
    size = max(SAME_SET, np.ptp(paths[:, :, 0], axis=0).max() / CELLS)
    cells = [set(map(tuple, each.tolist())) for each in np.floor(paths / size).transpose(2, 0, 1)]
    linked, met = np.zeros(len(cells), bool), set(cells[0])
    while fresh := [at for at, own in enumerate(cells) if not linked[at] and not met.isdisjoint(own)]:
        linked[fresh] = True
        met.update(*(cells[at] for at in fresh))
    return linked


def _resting_place(simulator: Simulator, ends: Array, scale: Array) -> tuple[Equilibrium | None, Array]:
    """The isolated equilibrium that the first orbit closes in on, however slowly, and which orbits do.

    `ends` has the first and the last point of each, in the scale.
    """
    for found in equilibria_from(simulator, ends[1, :, :1] * scale[:, None]):
        first, last = np.linalg.norm(ends - (found.point / scale)[:, None], axis=1)
        closing = (last < REPEATS) | ((last < first) & (last < last[0] * 30 + SAME_SET))
        # On a line of equilibria, Newton's method ends at other points from other orbits.
        others = equilibria_from(simulator, ends[1][:, :VOTERS] * scale[:, None])
        marginal = [each for each in others if abs(each.rate - 1) < MARGINAL]
        if closing[0] and (found.stable or (found.rate < 1 + MARGINAL and len(marginal) <= 2)):
            return found, closing
    return None, np.zeros(0, bool)


def _rests(simulator: Simulator, point: Array, scale: Array) -> bool:
    """Whether the point is an equilibrium, or near one that does not repel."""
    near = (each for each in equilibria_from(simulator, point[:, None]) if each.rate < 1 + MARGINAL)
    fixed = (abs(simulator.map(point[:, None])[:, 0] - point) <= SETTLED * scale).all()
    return bool(fixed) or any((abs(each.point - point) < SAME_SET * scale).all() for each in near)
