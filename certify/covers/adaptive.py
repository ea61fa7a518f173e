"""An adaptive cover: bisect a box until each leaf lies outside a domain or keeps some functions within bounds."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, Floats
from certify.arithmetic.tape import Tape
from certify.covers.budget import Budget, leaf_cost
from certify.covers.subdivision import FINEST, Boxes, Placement, Turn, chosen, exclusions, subdivide
from certify.covers.tree import Token, Tree, domain_reasons
from certify.problem.graph import Graph
from certify.problem.jumps import by_cases
from certify.problem.work import Work
from certify.sets.obstacles import Cause, Obstacle
from certify.sets.points import Root

Bounds = tuple[Array, Array]  # lower and upper, for each goal
# Given the least and greatest values met so far at points of the domain, the bounds to prove. They may only widen.
Widen = Callable[[Array, Array], Bounds]

LOPSIDED = 64  # a box this much longer than wide is halved across, whatever the Taylor terms say
GROWING = 1.2  # a level with so many times the boxes of the one before is still far from the last
TELLING, SILENT = 0.2, 1e-3  # shares of an enclosure's width that those terms explain: they are trusted, or ignored


class Cover(NamedTuple):
    """A finished tree, with the bounds that it proves."""

    tree: Tree
    low: Array
    high: Array
    enclosed_low: Array  # the extremes of the enclosures on the leaves, which lie within the bounds
    enclosed_high: Array


class NotCovered(Obstacle):
    """The cover was not finished."""

    def centres(self) -> Array:
        """Where it stopped: its counterexample, if it met one, and the centres of its open boxes."""
        found = [] if self.boxes is None else [self.boxes[0] / 2 + self.boxes[1] / 2]
        return np.hstack(found if self.point is None else [self.point[:, None], *found])


class Enclosed(NamedTuple):
    reason: Array
    side: Array  # -1 if the box is too small to halve
    defined: Array
    low: Array
    high: Array
    in_domain: Array  # whether the box's centre seems to be
    at_centre: Array


def nonpositive(goals: int, guards: int = 0) -> Bounds:
    """The bounds for goals that must be <= 0, followed by guards that need only be defined."""
    return np.full(goals + guards, -np.inf), np.append(np.zeros(goals), np.full(guards, np.inf))


class BoundsTest:
    """Are the goals defined and within their bounds on a box, or is some `domain` node positive throughout it?"""

    def __init__(self, graph: Graph, root: Root, domain: Sequence[int], goals: Sequence[int], bounds: Bounds) -> None:
        self.sides, self.bounds, self.place = len(root), bounds, Placement(root)
        self.reasons: Sequence[Token] = domain_reasons(len(domain))
        goals = by_cases(graph, goals)  # as the checker does
        self.cost = leaf_cost(graph, goals)
        self._tape = Tape(graph.program([*goals, *domain]))
        self._goal_floats, self._domain_floats = Floats.of(graph, goals), Floats.of(graph, domain)
        self._uses = np.zeros((len(goals) + len(domain), len(root)), bool)
        for place, node in enumerate([*goals, *domain]):
            self._uses[place, [index for index in graph.variables(node) if root[index][0] < root[index][1]]] = True

    def within(self, low: Array, high: Array) -> Array:
        """For each box, whether the ends of every goal lie within its bounds."""
        return np.all((low >= self.bounds[0][:, None]) & (high <= self.bounds[1][:, None]), axis=0)

    def examine(self, boxes: Boxes) -> Enclosed:
        low, high = self.place(boxes)
        enclosure, weights = self._tape.taylor(low, high)
        least, most = (ends[:, None] for ends in self.bounds)
        goals, each = len(least), np.arange(low.shape[1])
        centre = low / 2 + high / 2
        at_centre, rows_at_centre = self._goal_floats(centre), self._domain_floats(centre)
        with np.errstate(all="ignore"):
            spread = enclosure.high - enclosure.low
            overshoot = np.maximum(enclosure.high[:goals] - most, least - enclosure.low[:goals])
            blame = np.where(enclosure.defined[:goals], np.nan_to_num(overshoot / spread[:goals], nan=-1), np.inf)
            culprit = blame.argmax(0)
            if len(rows_at_centre):
                # Where the goal fails at a centre outside the domain, only exclusion can close the box.
                depth = np.nan_to_num(rows_at_centre / spread[goals:], nan=-1)
                hopeless = ~self.within(at_centre, at_centre)
                if len(thin := np.flatnonzero(boxes.width.min(0) * LOPSIDED**2 < boxes.width.max(0))):
                    spent, spent_rows = self._spent(boxes.width[:, thin], culprit[thin], depth[:, thin] > 0)
                    hopeless[thin] |= spent
                    depth[:, thin] *= ~spent_rows
                culprit = np.where(hopeless & (depth.max(0) > 0), goals + depth.argmax(0), culprit)
            widths = boxes.width * self._uses[culprit].T
            side = best_sides(weights[culprit, :, each].T, spread[culprit, each], widths)
        return Enclosed(
            exclusions(enclosure.low[goals:]),
            side,
            np.all(enclosure.defined[:goals], axis=0),
            enclosure.low[:goals],
            enclosure.high[:goals],
            np.all(rows_at_centre <= 0, axis=0),
            at_centre,
        )

    def _spent(self, widths: Array, goal: Array, broken: Array) -> tuple[Array, Array]:
        """Whether each box's goal, and each row, uses only sides far narrower than one that might help.

        One that is 0 at the box's edge would otherwise have its own variables halved for ever.
        """
        reach = np.zeros((len(self._uses), widths.shape[1]))
        for uses, width in zip(self._uses.T, widths, strict=True):
            reach[uses] = np.maximum(reach[uses], width)
        own, rows = reach[goal, np.arange(len(goal))], reach[len(reach) - len(broken) :]
        least = np.maximum(own, (rows * broken).max(0)) / LOPSIDED**2
        return own < least, rows < least


def best_sides(weights: Array, spread: Array, widths: Array) -> Array:
    """The side that weighs most in the Taylor terms, or the widest where those say little. -1 if there is none."""
    each = np.arange(widths.shape[1])
    heaviest, widest = np.where(widths > 0, weights, -1).argmax(0), widths.argmax(0)
    explained = weights.sum(0) / np.maximum(spread, 1e-300)
    lopsided = widths[heaviest, each] * np.where(explained > TELLING, LOPSIDED**2, LOPSIDED) < widths[widest, each]
    side = np.where(lopsided | ~(explained > SILENT), widest, heaviest)
    return np.where(widths[side, each] > FINEST, side, -1)


def find_cover(
    graph: Graph,
    root: Root,
    domain: Sequence[int],
    goals: Sequence[int],
    bounds: Bounds,
    budget: Budget,
    work: Work,
    widen: Widen | None = None,
) -> Cover:
    """Prove that the goals are defined and within their bounds wherever, in the root, every `domain` node is <= 0."""
    return cover_by(BoundsTest(graph, root, domain, goals, bounds), budget, work, widen)


def cover_by(test: BoundsTest, budget: Budget, work: Work, widen: Widen | None = None) -> Cover:
    """Split every open box, level by level. Raises `NotCovered` at a counterexample, or when the budget is spent."""
    goals = len(test.bounds[0])
    met = enclosed = (np.full(goals, np.inf), np.full(goals, -np.inf))

    def by_level(boxes: Boxes, found: Enclosed, room: int) -> Turn:
        nonlocal met, enclosed
        meets = found.reason == 0
        inside, finite = found.in_domain & meets, np.all(np.isfinite(found.at_centre), axis=0)
        if widen:
            met = _extremes(met, found.at_centre, found.at_centre, inside & finite)
            test.bounds = widen(*met)
        closed = meets & found.defined & test.within(found.low, found.high)
        enclosed = _extremes(enclosed, found.low, found.high, closed)
        open_ = np.flatnonzero(meets & ~closed)
        failing = (inside & ~test.within(found.at_centre, found.at_centre))[open_]
        too_fine = (found.side[open_] < 0).any()
        needed = len(open_) * (budget.foresight if 2 * len(open_) > GROWING * len(meets) else 1)
        if not failing.any() and not too_fine and needed <= room:
            return Turn(open_)
        low, high = corners = test.place(chosen(boxes, open_))
        if failing.any():
            point = (low / 2 + high / 2)[:, failing.argmax()]
            if finite[open_[failing.argmax()]]:
                raise NotCovered(Cause.VIOLATED, "a bound fails", point, corners)
            raise NotCovered(Cause.UNDEFINED, "f is undefined", point, corners)
        if too_fine:
            raise NotCovered(Cause.TOO_FINE, "no box is small enough to decide", None, corners)
        most = budget.leaves(test.cost, work.effort)
        raise NotCovered(Cause.BUDGET, f"the budget of {most:,} leaves was spent", None, corners)

    tree = subdivide(test, by_level, budget, work)
    return Cover(tree, *test.bounds, *enclosed)


def _extremes(so_far: Bounds, low: Array, high: Array, among: Array) -> Bounds:
    return (
        np.minimum(so_far[0], low[:, among].min(1, initial=np.inf)),
        np.maximum(so_far[1], high[:, among].max(1, initial=-np.inf)),
    )
