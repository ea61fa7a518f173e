"""Bounds on the slopes of functions over the whole neighbourhood of a domain, by an adaptive cover."""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from certify.arithmetic.decimals import root_above
from certify.arithmetic.floats import Array
from certify.arithmetic.rounding import above, down, up
from certify.arithmetic.tape import Tape
from certify.covers.adaptive import Bounds, BoundsTest, Enclosed, NotCovered, cover_by
from certify.covers.budget import Budget
from certify.covers.subdivision import Boxes, clipped, exclusions
from certify.covers.tree import Tree, domain_reasons
from certify.problem.derivatives import jacobian, slope_guards
from certify.problem.graph import Graph
from certify.problem.work import Work
from certify.sets.points import Root

HEADROOMS = (1.1, 2.0, 8.0)  # over the steepest slope met; a looser bound is tried when the budget is spent
FLATTEST = 1e-30  # of a squared slope


class Slopes(NamedTuple):
    bounds: list[Fraction]
    tree: Tree


class NeighbourhoodTest(BoundsTest):
    """Covers the root grown by `reach`. A box is excluded only if the domain misses all that is within reach of it."""

    def __init__(
        self,
        graph: Graph,
        root: Root,
        reach: Sequence[Fraction],
        domain: Sequence[int],
        goals: Sequence[int],
        bounds: Bounds,
    ) -> None:
        super().__init__(
            graph, [(low - by, high + by) for (low, high), by in zip(root, reach, strict=True)], [], goals, bounds
        )
        self.reasons = domain_reasons(len(domain))
        self._root, self._reach = root, np.array([[above(each)] for each in reach])
        self._domain = Tape(graph.program(domain))
        self._relevant = np.isin(np.arange(len(root)), graph.variables(*goals, *domain))
        self._relevant &= [bool(high - low + by) for (low, high), by in zip(root, reach, strict=True)]

    def examine(self, boxes: Boxes) -> Enclosed:
        found = super().examine(boxes)
        low, high = self.place(boxes)
        centre = low / 2 + high / 2
        of_box, of_centre = np.split(self._excluding(np.hstack([low, centre]), np.hstack([high, centre])), 2)
        # Where the goal fails at a centre that is out of reach, only exclusion can close the box.
        hopeless = (of_centre > 0) & ~self.within(found.at_centre, found.at_centre) & (found.side >= 0)
        side = np.where(hopeless, (boxes.width * self._relevant[:, None]).argmax(0), found.side)
        return found._replace(reason=of_box, in_domain=of_centre == 0, side=side)

    def _excluding(self, low: Array, high: Array) -> Array:
        grown = clipped(down(low - self._reach), up(high + self._reach), self._root)
        return exclusions(self._domain.taylor(*grown, 2)[0].low)


def bound_slopes(
    graph: Graph,
    root: Root,
    domain: Sequence[int],
    functions: Sequence[int],
    units: Sequence[Fraction],
    radius: Fraction,
    budget: Budget,
    work: Work,
) -> Slopes:
    """Prove each function defined, and bound its gradient's length, at every point within the radius of the domain."""
    sampled = [index for index, unit in enumerate(units) if unit]
    squares = [
        graph.combine((units[index] ** 2, graph.power(node, 2)) for index, node in zip(sampled, gradient, strict=True))
        for gradient in jacobian(graph, functions, sampled)
    ]
    goals = [*squares, *slope_guards(graph, functions)]
    anything = np.full(len(goals), np.inf)
    test = NeighbourhoodTest(graph, root, [radius * unit for unit in units], domain, goals, (-anything, anything))
    steepest = np.full(len(squares), FLATTEST)
    for headroom in HEADROOMS:

        def widen(_least: Array, greatest: Array, headroom: float = headroom) -> tuple[Array, Array]:
            np.maximum(steepest, greatest[: len(squares)], out=steepest)
            return -anything, np.concatenate([headroom**2 * steepest, anything[len(squares) :]])

        try:
            test.bounds = widen(anything, -anything)
            cover = cover_by(test, budget, work, widen)
            break
        except NotCovered as failure:
            if failure.point is not None or headroom == HEADROOMS[-1]:
                cause = "it is undefined or not Lipschitz" if failure.point is not None else str(failure)
                raise NotCovered(
                    failure.cause, f"the slope is not bounded within ε ≈ {float(radius):.3g} of the domain: {cause}"
                ) from None
    return Slopes([root_above(Fraction(square)) for square in cover.high[: len(squares)]], cover.tree)
