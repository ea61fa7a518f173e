"""Bounds on the slopes of functions over the whole neighbourhood of a domain, by an adaptive cover."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array
from certify.arithmetic.rounding import above, down, up
from certify.arithmetic.tape import Tape
from certify.covers.adaptive import Findings, NotCovered, Root, Subdivision, leaf_cost, subdivide
from certify.covers.grid import clipped, first_violated
from certify.problem.derivatives import jacobian, slope_guards
from certify.problem.graph import Graph
from certify.problem.work import Work

HEADROOMS = (1.1, 2.0, 8.0)  # over the steepest slope met; a looser bound is tried when the budget is spent
FLATTEST = 1e-30  # of a squared slope


class Slopes(NamedTuple):
    bounds: list[Fraction]
    tree: str
    leaves: int


class Neighbourhood(Subdivision):
    """Covers the root grown by `reach`. A box is excluded only if the domain misses all that is within reach of it."""

    def __init__(
        self, graph: Graph, root: Root, reach: Sequence[Fraction], domain: Sequence[int], goals: Sequence[int]
    ) -> None:
        super().__init__(graph, [(low - by, high + by) for (low, high), by in zip(root, reach, strict=True)], [], goals)
        self.rows = len(domain)
        self._root, self._reach = root, np.array([[above(each)] for each in reach])
        self._domain = Tape(graph.program(domain))
        self._relevant = np.isin(np.arange(len(root)), graph.variables(*goals, *domain))
        self._relevant &= [bool(high - low + by) for (low, high), by in zip(root, reach, strict=True)]

    def examine(self, bounds: tuple[Array, Array], block: tuple[Array, Array]) -> Findings:
        found = super().examine(bounds, block)
        low, high = self.boxes(*block)
        centre = low / 2 + high / 2
        of_box, of_centre = np.split(self._excluding(np.hstack([low, centre]), np.hstack([high, centre])), 2)
        # Where the goal fails at a centre that is out of reach, only exclusion can close the box.
        hopeless = (of_centre >= 0) & ~(found.at_centre <= bounds[1][:, None]).all(0) & (found.split >= 0)
        split = np.where(hopeless, (block[1] * self._relevant[:, None]).argmax(0), found.split)
        return found._replace(excluded_by=of_box, in_domain=of_centre < 0, split=split)

    def _excluding(self, low: Array, high: Array) -> Array:
        grown = clipped(down(low - self._reach), up(high + self._reach), self._root)
        return first_violated(self._domain.taylor(*grown, 2)[0].low)


def bound_slopes(
    graph: Graph,
    root: Root,
    domain: Sequence[int],
    functions: Sequence[int],
    units: Sequence[Fraction],
    radius: Fraction,
    budget: float,
    work: Work,
) -> Slopes:
    """Prove each function defined, and bound its gradient's length, at every point within the radius of the domain."""
    sampled = [index for index, unit in enumerate(units) if unit]
    squares = [
        graph.combine((units[index] ** 2, graph.power(node, 2)) for index, node in zip(sampled, gradient, strict=True))
        for gradient in jacobian(graph, functions, sampled)
    ]
    goals = [*squares, *slope_guards(graph, functions)]
    job = Neighbourhood(graph, root, [radius * unit for unit in units], domain, goals)
    most_leaves, anything = int(budget / leaf_cost(graph, goals)) + 1, np.full(len(goals), np.inf)
    steepest = np.full(len(squares), FLATTEST)
    for headroom in HEADROOMS:

        def widen(_least: Array, greatest: Array, headroom: float = headroom) -> tuple[Array, Array]:
            np.maximum(steepest, greatest[: len(squares)], out=steepest)
            return -anything, np.concatenate([headroom**2 * steepest, anything[len(squares) :]])

        try:
            cover = subdivide(job, widen(anything, -anything), most_leaves, work, widen)
            break
        except NotCovered as failure:
            if failure.point is not None or headroom == HEADROOMS[-1]:
                cause = "it is undefined or not Lipschitz" if failure.point is not None else str(failure)
                raise NotCovered(
                    f"the slope is not bounded within ε = {float(radius):.3g} of the domain: {cause}"
                ) from None
    return Slopes([root_above(Fraction(square)) for square in cover.high[: len(squares)]], cover.tree, cover.leaves)


def root_above(square: Fraction) -> Fraction:
    """A short decimal at or just above the square root."""
    return _short_root(square, 1) if square else square


def root_below(square: Fraction) -> Fraction:
    return _short_root(square, -1)


def _short_root(square: Fraction, side: int) -> Fraction:
    unit = Fraction(10) ** (math.floor((math.log10(square.numerator) - math.log10(square.denominator)) / 2) - 4)
    root = math.isqrt(math.floor(square / unit**2)) * unit
    return root + unit if side > 0 and root**2 < square else root
