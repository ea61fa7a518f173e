"""Upper bounds by branch and bound. The worst leaves are split first, so any budget gives a bound."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, Floats
from certify.arithmetic.tape import Enclosure, Tape
from certify.covers.adaptive import TELLING, NotCovered, best_sides
from certify.covers.budget import Budget, leaf_cost
from certify.covers.subdivision import BLOCK, Boxes, Placement, Turn, exclusions, subdivide
from certify.covers.tree import Token, Tree, domain_reasons
from certify.problem.graph import Graph
from certify.problem.work import Work
from certify.sets.obstacles import Cause
from certify.sets.points import Root

CLEARLY = 1e-9  # of an enclosure's width: a row excludes a leaf only by this much, so that the checker agrees
NODE_COST = 40  # of reading one enclosure, in the unit of `leaf_cost`
RELENT = 0.75  # the power of the spending by which an aim rises, once the budget is passed
BENT = 3  # times the weight of the goals' own terms, that kinks and wide angles get in the choice of a side
SMALLEST_ROUND = 16  # leaves split at once; fewer take no less time


class Goals(NamedTuple):
    """What to bound: a measure of some nodes, which must be defined, as must the guards."""

    nodes: Sequence[int]
    guards: Sequence[int]
    measure: Callable[[Array, Array], Array]  # from the ends of the nodes on boxes, to bounds shaped (goals, boxes)
    cost: float = 100  # of the measure on one leaf
    poles: Sequence[int] = ()  # inner first: nodes that make the goals undefined where they may be 0
    kinks: Sequence[int] = ()  # nodes at whose zeros the goals bend. What that adds to an enclosure is in no term
    angles: Sequence[int] = ()  # nor is what a sine adds, if one of these ranges so far that it is enclosed by ±1


class Maxima(NamedTuple):
    tree: Tree
    upper: Array  # for each goal; -inf if the domain is empty
    attained: Array  # at points of the domain
    peak: Array  # the point at which the first goal was largest


class Measured(NamedTuple):
    reason: Array
    side: Array
    upper: Array
    centre: Array
    at_centre: Array


class MeasureTest:
    """How large can the goals be on a box, unless some `domain` node is positive throughout it?"""

    def __init__(self, graph: Graph, root: Root, domain: Sequence[int], goals: Goals) -> None:
        shown = [*goals.nodes, *goals.guards]
        self.sides, self.goals, self.place = len(root), goals, Placement(root)
        self.reasons: Sequence[Token] = domain_reasons(len(domain))
        self.cost = leaf_cost(graph, shown) + NODE_COST * len(goals.nodes) + goals.cost
        self._tape = Tape(graph.program([*shown, *domain, *goals.kinks, *goals.angles]))
        self._values, self._domain = Floats.of(graph, goals.nodes), Floats.of(graph, domain)
        self._poles = Tape(graph.program(goals.poles))
        # By the goals, then by each row, then by each pole.
        self._uses = np.zeros((1 + len(domain) + len(goals.poles), len(root)), bool)
        for place, used in enumerate([graph.variables(*shown), *map(graph.variables, [*domain, *goals.poles])]):
            self._uses[place, used] = [root[index][0] < root[index][1] for index in used]

    def at(self, points: Array) -> Array:
        """The goals at points; -inf outside the domain."""
        values = self._values(points)
        usable = np.all(self._domain(points) <= 0, axis=0) & np.isfinite(values).all(0)
        values = np.where(usable, values, 0.0)
        return np.where(usable, self.goals.measure(values, values), -np.inf)

    @np.errstate(all="ignore")
    def examine(self, boxes: Boxes) -> Measured:
        low, high = self.place(boxes)
        count, each, centre = len(self.goals.nodes), np.arange(low.shape[1]), low / 2 + high / 2
        (enclosure, weights), first = self._tape.taylor(low, high), count + len(self.goals.guards)
        last = len(weights) - len(self.goals.kinks) - len(self.goals.angles)
        bends = _bends(enclosure.low[last:], enclosure.high[last:], weights[last:], len(self.goals.kinks))
        enclosure, weights = Enclosure._make(each[:last] for each in enclosure), weights[:last]
        spread = enclosure.high - enclosure.low
        finite = np.isfinite(spread[:count]).all(0) & enclosure.defined[:first].all(0)
        ends = [np.where(finite, end[:count], 0.0) for end in (enclosure.low, enclosure.high)]
        # A box whose centre lies outside is split both for its goals and for the row that may exclude it.
        culprit = np.vstack([0 * each, np.nan_to_num(self._domain(centre) / spread[first:], posinf=0)]).argmax(0)
        weights = np.concatenate([weights[:count].sum(0, keepdims=True), weights[first:]])
        shares = weights / np.maximum(weights.sum(1, keepdims=True), 1e-300)
        shares[0] = finite * (shares[0] + BENT * bends)
        score = shares[0] + shares[culprit, :, each].T
        # Shares say nothing of how much the terms explain, so they never count as telling.
        side = best_sides(score, score.sum(0) * 2 / TELLING, boxes.width * (self._uses[0] | self._uses[culprit]).T)
        upper = np.where(finite, self.goals.measure(*ends), np.inf)
        if self.goals.poles and len(lost := np.flatnonzero(~finite & (culprit == 0))):
            side[lost] = self._off_poles(low[:, lost], high[:, lost], boxes.width[:, lost], side[lost])
        return Measured(exclusions((enclosure.low - CLEARLY * spread)[first:]), side, upper, centre, self.at(centre))

    def _off_poles(self, low: Array, high: Array, widths: Array, otherwise: Array) -> Array:
        """The side that narrows the first pole which is in reach. The goals have no terms to go by there."""
        found, weights = self._poles.taylor(low, high)
        reached, each = found.defined & (found.low <= 0) & (found.high >= 0), np.arange(low.shape[1])
        pole = reached.argmax(0)
        uses = self._uses[len(self._uses) - len(reached) + pole].T
        side = best_sides(weights[pole, :, each].T, (found.high - found.low)[pole, each], widths * uses)
        return np.where(reached.any(0) & (side >= 0), side, otherwise)


def _bends(low: Array, high: Array, weights: Array, kinks: int) -> Array:
    """Each side's share in the kinks that a box lies across, and in the angles that range over more than ±1 on it."""
    depths = np.vstack([np.minimum(high, -low)[:kinks], (high - low)[kinks:] / 2 - 1]).clip(0)[:, None]
    bends = np.nan_to_num(depths * weights / weights.sum(1, keepdims=True), posinf=0).sum(0)
    return np.asarray(bends / np.maximum(bends.sum(0), 1e-300))


def maximise(
    test: MeasureTest,
    seeds: Array,
    enough: Callable[[Array], Array],
    unit: Array,
    budget: Budget,
    work: Work,
    spare: float = 1,
) -> Maxima:
    """Split until the bounds are `enough`, given the values attained. `unit` compares how far the goals are off.

    Bounds that are far from a positive aim may take `spare` times the budget. Beyond the budget, ever less is enough.
    Raises `NotCovered`, with a point, if a leaf is left on which the goals cannot be enclosed.
    """
    attained, peak = np.full(len(unit), -np.inf), np.zeros(test.sides)
    upper, paid = attained, budget.leaves(test.cost, work.effort)
    budget = budget._replace(operations=spare * budget.operations, most_leaves=int(spare * budget.most_leaves))
    most = budget.leaves(test.cost, work.effort)

    def meet(points: Array, values: Array) -> None:
        nonlocal attained, peak
        peak = points[:, values[0].argmax()] if (values[0] > attained[0]).any() else peak
        attained = np.fmax(attained, values.max(1, initial=-np.inf))

    def worst_first(boxes: Boxes, found: Measured, room: int) -> Turn:
        nonlocal upper
        meet(found.centre, found.at_centre)
        live, aim = np.flatnonzero(found.reason == 0), enough(attained) * max((most - room) / paid, 1) ** RELENT
        off = np.nan_to_num((found.upper[:, live] - aim[:, None]) / unit[:, None], nan=np.inf).max(0)
        worst = live[np.argsort(-off, kind="stable")[: int((off > 0).sum())]]
        if len(worst) and room > 0 and found.side[worst[0]] >= 0 and not (attained > aim).any():
            worst = worst[found.side[worst] >= 0][: min(room, BLOCK, max(SMALLEST_ROUND, len(live) // 4))]
            return Turn(worst, np.setdiff1d(live, worst))
        upper = found.upper[:, live].max(1, initial=-np.inf)
        if len(lost := live[~(found.upper[:, live] < np.inf).all(0)]):
            point = found.centre[:, lost[boxes.width[:, lost].prod(0).argmin()]]
            raise NotCovered(Cause.UNDEFINED, "a goal may be undefined or unbounded", point)
        return Turn()

    meet(seeds, test.at(seeds))
    return Maxima(subdivide(test, worst_first, budget, work), upper, attained, peak)
