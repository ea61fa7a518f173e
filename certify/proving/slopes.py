"""Bounds on the slope of f over a convex set: at its vertices if f is quadratic, and otherwise by a cover."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import product
from typing import NamedTuple

import numpy as np

from certify.arithmetic.decimals import rounded_up
from certify.arithmetic.floats import Array
from certify.covers.budget import Budget
from certify.covers.maxima import Goals
from certify.covers.tree import Tree
from certify.problem.derivatives import kinks, slope_guards
from certify.problem.quadratic import Matrix
from certify.proving.assumptions import CoveredSlope, SlopeProof, VertexSlope
from certify.proving.undisturbed import Dynamics
from certify.sets.climb import climb
from certify.sets.convex import ConvexSet
from certify.sets.points import as_columns

MOST_KINKS = 5  # beyond this, one cover takes the slopes of both sides of each kink
DIGITS = 7  # of a stated constant
ROUNDING = 1e-10  # a relative error that covers this search's own arithmetic; the checker has the last word
ROUGH = 0.02  # a tolerance that samples alone meet, with no climb to the steepest point
CLIMBING_ROUNDS = 20  # they end with strides of about a thousandth of the set


class Norm:
    """|x| = ‖T·x‖₂. The weight T is exact, or None for the identity."""

    def __init__(self, size: int, weight: Matrix | None = None) -> None:
        self.weight, self.matrix = weight, np.eye(size) if weight is None else as_columns(weight).T
        self.inverse = np.linalg.inv(self.matrix)

    def of(self, matrices: Array) -> Array:
        """The induced norm of each matrix; infinite if it has an entry that is not finite."""
        weighted = self.matrix @ matrices @ self.inverse
        finite = np.all(np.isfinite(weighted), axis=(1, 2))
        return np.where(finite, np.linalg.norm(np.where(finite[:, None, None], weighted, 0), 2, (1, 2)), np.inf)

    def of_intervals(self, low: Array, high: Array) -> Array:
        """The least bound that the checker's test accepts, for boxes of matrices with their entries in a column."""
        size = len(self.matrix)
        middle, radius = (each.T.reshape(-1, size, size) for each in (low / 2 + high / 2, high / 2 - low / 2))
        if not radius.any():
            return self.of(middle)[None]
        radius = abs(self.matrix) @ radius @ abs(self.inverse)
        block = np.zeros((len(middle), 2 * size, 2 * size))
        block[:, size:, :size] = self.matrix @ middle @ self.inverse
        block[:, range(2 * size), range(2 * size)] = np.hstack([radius.sum(1), radius.sum(2)])
        finite = (abs(block) < 1e300).all((1, 2))
        block[~finite] = 0
        return np.where(finite, np.linalg.eigvalsh(block)[:, -1], np.inf)[None]

    def lengths(self, vectors: Array) -> Array:
        return np.linalg.norm(self.matrix @ vectors, axis=0)


class Slope(NamedTuple):
    bound: Fraction
    trees: Sequence[Tree]  # none if the vertices prove it
    sampled: float  # the largest slope met in the set
    steepest: Array  # and where

    @property
    def evidence(self) -> SlopeProof:
        return CoveredSlope(self.bound, self.trees) if self.trees else VertexSlope(self.bound)

    @property
    def leaves(self) -> int:
        return sum(tree.leaves for tree in self.trees)


def outward(bound: float) -> Fraction:
    return rounded_up(bound * (1 + ROUNDING), DIGITS)


def bound_slope(
    dynamics: Dynamics, region: ConvexSet, norm: Norm, tolerance: float, budget: Budget, target: float | None = None
) -> Slope:
    """A bound within the tolerance of the sampled slope, or at most the target, as far as the budget reaches."""
    by_vertices = None
    if dynamics.quadratic and dynamics.quadratic.products and region.vertices is not None:
        slopes = norm.of(dynamics.jacobians(region.vertices))
        if np.isfinite(slopes).all():
            by_vertices = Slope(outward(slopes.max()), (), slopes.max(), region.vertices[:, slopes.argmax()])
    if by_vertices and not region.curved:
        return by_vertices
    by_cover = _by_cover(dynamics, region, norm, tolerance, budget, target)
    if by_vertices and by_vertices.bound < by_cover.bound:  # the rows alone may do better than a short cover
        return by_cover._replace(bound=by_vertices.bound, trees=())
    return by_cover


def _by_cover(
    dynamics: Dynamics, region: ConvexSet, norm: Norm, tolerance: float, budget: Budget, target: float | None
) -> Slope:
    def slopes(points: Array) -> Array:
        return np.nan_to_num(norm.of(dynamics.jacobians(points)), posinf=0)[None]

    def enough(attained: Array) -> Array:
        return np.maximum(attained, sampled) * (1 + tolerance) + 1e-12 if target is None else np.array([target])

    graph, seeds, pieces = dynamics.graph, region.samples, []
    if tolerance < ROUGH and seeds.size:
        seeds = np.hstack([seeds, climb(region.body, seeds, slopes, CLIMBING_ROUNDS, dynamics.rng)])
    sampled = slopes(seeds).max(initial=0)
    guards, gaps = [*dynamics.guards, *slope_guards(graph, dynamics.successor)], kinks(graph, dynamics.successor)
    gaps = gaps if len(gaps) <= MOST_KINKS else []
    cost = 300 + 3 * dynamics.size**3  # of the checker's exact test of one matrix
    for signs in product((-1, 1), repeat=len(gaps)):
        sides = dict(zip(gaps, signs, strict=True))
        goals = Goals(dynamics.slope_nodes(dynamics.successor, sides), guards, norm.of_intervals, cost)
        cuts = [graph.combine([(-sign, gap)]) for gap, sign in sides.items()]
        pieces.append(dynamics.maximise(region, goals, enough, np.ones(1), budget.share(0.5 ** len(gaps)), cuts, seeds))
    best, bound = max(pieces, key=lambda piece: piece.attained[0]), max(0.0, *(piece.upper[0] for piece in pieces))
    return Slope(outward(bound), [piece.tree for piece in pieces], max(best.attained[0], 0.0), best.peak)
