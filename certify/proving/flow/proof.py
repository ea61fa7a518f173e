"""The covers that prove a scheme. Each gives the least bounds that its budget allows, or ones that will do."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np
from flint import ctx

from certify.arithmetic.decimals import rounded_up
from certify.arithmetic.floats import Array
from certify.checker import flow as obligations
from certify.checker.enclosing.intervals import PRECISION, Unknown, fraction
from certify.covers.adaptive import NotCovered
from certify.covers.budget import Budget, leaf_cost
from certify.covers.maxima import Goals, MeasureTest, maximise
from certify.problem.derivatives import kinks
from certify.problem.errors import Undecided
from certify.problem.flow import Flow
from certify.problem.graph import PARTIAL
from certify.problem.scheme import Watch
from certify.problem.work import Work
from certify.proving.flow.faults import fault
from certify.proving.flow.standin import step_length
from certify.sets.constants import disturbance_root
from certify.sets.points import Root, as_columns

SLOPES, DEFECTS, LIMITS = Budget(2e7, 2000), Budget(1e8, 20_000), Budget(1e8, 20_000)
SPARE = 5  # times those, for bounds that are still far from what would do
CLOSE = 1.3  # times a value that is attained: a bound that is good enough
CLOSER = 1.05  # the same for a margin that costs much of the set
UNFELT = 0.05  # a slope that, over a step, moves an error by this share of itself
PAD = 1.02  # the checker's enclosures differ a little from ours
DIGITS = 3


class Proved(NamedTuple):
    bounds: list[Fraction]
    cover: str | list[str]


def root_of(flow: Flow) -> Root:
    size, region = len(flow.system.states), flow.scheme.region
    return [*region[:size], *disturbance_root(flow.system), *region[size:], *[(Fraction(0), Fraction(1))] * 2]


def _bounded(
    flow: Flow,
    domain: Sequence[int],
    goals: Goals,
    seeds: Array,
    enough: Array,
    budget: Budget,
    work: Work,
    spare: float = 1,
    close: float = CLOSE,
) -> tuple[Array, str]:
    """Bounds on the goals. One that is below `enough` is not worth improving."""
    graph, needed = flow.graph, flow.graph.needed([*goals.nodes, *goals.guards])
    poles = dict.fromkeys(graph.nodes[node].args[0] for node in needed if graph.nodes[node].op in PARTIAL - {"tan"})
    angles = dict.fromkeys(graph.nodes[node].args[0] for node in needed if graph.nodes[node].op in ("sin", "cos"))
    guided = goals._replace(poles=list(poles), kinks=kinks(graph, goals.nodes), angles=list(angles))
    test = MeasureTest(graph, root_of(flow), domain, guided)

    def aim(attained: Array) -> Array:
        return np.maximum(np.where(attained > 0, attained * close, attained / close), enough)

    unit = np.maximum(abs(aim(test.at(seeds).max(1, initial=-np.inf))), abs(enough)) + 1e-300
    found = maximise(test, seeds, aim, unit, budget, work, spare)
    return found.upper, found.tree.written()


def _highest(_low: Array, high: Array) -> Array:
    return high


def _steepest(on_diagonal: Array, low: Array, high: Array) -> Array:
    return np.where(on_diagonal, high, np.maximum(high, -low))


def _margins(cells: int, low: Array, high: Array) -> Array:
    """One from the values and the bulges on all cells, and then the spreads."""
    values, bulges, spreads = np.split(high, [cells, 2 * cells])
    return np.vstack([np.where(values < -1e-3 * (high - low)[:cells], 0, bulges).max(0), spreads])


def _above(value: float, unit: float) -> Fraction:
    return rounded_up(value + (PAD - 1) * abs(value) + 1e-4 * unit, DIGITS)


def prove_slopes(flow: Flow, seeds: Array, work: Work) -> Proved:
    """Row by row. Raises `Undecided`, and names the term, if the field is not Lipschitz on the region."""
    graph, (rows, guards), size = flow.graph, obligations.slopes(flow), len(flow.path.moving)
    entries, own = [entry for row in rows for entry in row], np.eye(size, dtype=bool).ravel()
    widths = np.ptp(as_columns(root_of(flow)), axis=0)
    units = np.outer(widths[flow.path.moving], 1 / widths[flow.path.moving]).ravel() / step_length(flow.system)
    varying = [place for place, entry in enumerate(entries) if graph.value(entry) is None]
    values = (graph.value(entry) or Fraction(0) for entry in entries)
    bounds = [value if on_diagonal else abs(value) for value, on_diagonal in zip(values, own, strict=True)]
    if not (varying := varying or [0] * bool(guards)):
        return Proved(bounds, "b")

    measure = partial(_steepest, own[varying, None])
    goals, domain = Goals([entries[place] for place in varying], guards, measure), [each.node for each in flow.limits]
    # A fast mode's own slope is far below 0, and must be shown to be.
    slack = UNFELT * units[varying]
    attained = MeasureTest(graph, root_of(flow), domain, goals).at(seeds).max(1, initial=-np.inf)
    enough = np.where(np.isfinite(attained), attained + slack, slack)
    try:
        upper, cover = _bounded(flow, domain, goals, seeds, enough, SLOPES, work)
    except NotCovered as failure:
        raise Undecided(fault(flow, failure.centres()[:, 0], widths)) from None
    for place, most, unit in zip(varying, upper, slack, strict=True):
        bounds[place] = _above(most if np.isfinite(most) else 0, unit)
    return Proved(bounds, cover)


def remainder_for(flow: Flow, slopes: Sequence[Fraction], defects: Sequence[Fraction]) -> list[Fraction]:
    size = len(defects)
    try:
        with ctx.workprec(PRECISION):
            least = obligations.errors(flow, [slopes[row * size :][:size] for row in range(size)], defects)
    except Unknown:
        raise Undecided("the field's slopes are too large for an error to be followed through a step") from None
    return [rounded_up(fraction(each), 2) for each in least]


def _or_undecided(prove: Callable[[], tuple[Array, str]], what: str) -> tuple[Array, str]:
    try:
        return prove()
    except NotCovered as failure:
        reason = f"{what} was not bounded: a step from near the set may come close to a pole"
        raise NotCovered(failure.cause, f"{reason}. Shorten the step, or narrow the bounds") from None


def prove_defects(flow: Flow, intervals: Sequence[int], seeds: Array, enough: Array, work: Work, spare: int) -> Proved:
    """States whose defects have different variables get covers of their own."""
    graph, (sums, guards), premises = flow.graph, flow.path.defects(), obligations.premises(flow, intervals)
    nodes = list(sums.values())
    used = [frozenset(graph.variables(node, *guards)) for node in nodes]
    groups = [max((each for each in used if own <= each), key=len) for own in used]
    upper, covers, budget = np.zeros(len(nodes)), {}, DEFECTS.share(len(set(groups)) ** -0.5)
    for group in dict.fromkeys(groups):
        own = [place for place, each in enumerate(groups) if each == group]
        known = range(flow.clock + 1) if len(own) == len(nodes) else group
        domain = [row if set(graph.variables(row)).issubset(known) else graph.constant(-1) for row in premises]
        goals = Goals([nodes[place] for place in own], guards, _highest)
        prove = partial(_bounded, flow, domain, goals, seeds, enough[own], budget, work, spare)
        upper[own], covers[group] = _or_undecided(prove, "the remainder")
    bounds = [_above(max(most, 0), unit) for most, unit in zip(upper, enough, strict=True)]
    return Proved(bounds, [covers[group] for group in groups] if len(covers) > 1 else covers[groups[0]])


def prove_limits(
    flow: Flow,
    intervals: Sequence[int],
    remainder: Sequence[Fraction],
    seeds: Array,
    enough: Array,
    dear: Array,
    work: Work,
) -> tuple[list[Watch], list[str]]:
    """`enough` has a margin for each watched limit that costs hardly anything or, if it is `dear`, is needed.

    Each limit has a cover of its own. One for all would need the product of their splits.
    """
    graph, premises, budget = flow.graph, obligations.premises(flow, intervals), LIMITS.share(1 / max(len(enough), 1))
    watches, covers, left = [], list[str](), SPARE * LIMITS.operations
    for limit, count, unit, close in zip(flow.watched, intervals, enough, np.where(dear, CLOSER, CLOSE), strict=True):
        gaps, guards = obligations.gaps(flow, limit, count, remainder)
        spreads = obligations.spreads(flow, limit, count)
        felt = [node for node in spreads if graph.value(node) != 0]
        nodes = [*(gap.value for gap in gaps), *(gap.bulge for gap in gaps), *felt]
        goals, units = Goals(nodes, guards, partial(_margins, len(gaps))), np.full(1 + len(felt), unit)
        spare = max(left / math.sqrt(len(intervals) - len(covers)) / budget.operations, 1)  # most need none
        rows = _own_rows(flow, premises, nodes)
        prove = partial(_bounded, flow, rows, goals, seeds, units, budget, work, spare, close)
        upper, cover = _or_undecided(prove, f"the limit {limit} within a step")
        margin, *bounds = (_above(max(most, 0), unit) for most in upper)
        spread = dict(zip(felt, bounds, strict=True))
        watches.append(Watch(count, margin, tuple(spread.get(node, Fraction(0)) for node in spreads)))
        covers.append(cover)
        left -= cover.count(" ") / 2 * leaf_cost(graph, nodes) / work.effort
    return watches, covers


def _own_rows(flow: Flow, premises: Sequence[int], goals: Sequence[int]) -> list[int]:
    """The looks of other limits are left idle, where they would cost more than the goals do."""
    graph = flow.graph
    if leaf_cost(graph, premises) <= leaf_cost(graph, goals):
        return list(premises)
    known = {*graph.needed(goals), *(limit.node for limit in flow.limits)}
    return [row if row in known else graph.constant(-1) for row in premises]
