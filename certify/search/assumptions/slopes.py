"""Bounds on the slope of f over a convex set: at its vertices if f is quadratic, and otherwise by a cover."""

from fractions import Fraction
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, to_float
from certify.problem.derivatives import jacobian, kinks, slope_guards
from certify.problem.quadratic import Quadratic
from certify.search.assumptions.branching import Aim, maximise
from certify.search.assumptions.regions import Region
from certify.search.assumptions.setting import ROUNDING, as_floats, rounded_up

MOST_KINKS = 5  # beyond this, one cover takes the slopes of both sides of each kink


class Norm:
    """|x| = ‖T·x‖₂. The weight T is exact, or None for the identity."""

    def __init__(self, size: int, weight: list[list[Fraction]] | None = None) -> None:
        self.weight = weight
        self.matrix = np.eye(size) if weight is None else np.array([as_floats(row) for row in weight])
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
    evidence: dict[str, Any]
    sampled: float  # the largest slope met in the set
    steepest: Array  # and where
    leaves: int  # 0 if the vertices prove it

    def written(self) -> dict[str, Any]:
        return {"bound": self.bound, **self.evidence}


def bound_slope(region: Region, norm: Norm, tolerance: float, effort: float, target: float | None = None) -> Slope:
    """A bound within the tolerance of the sampled slope, or at most the target, as far as the effort reaches."""
    by_vertices = _by_vertices(region, norm)
    if by_vertices and not region.curved:
        return by_vertices
    by_cover = _by_cover(region, norm, tolerance, effort, target)
    if by_vertices and by_vertices.bound < by_cover.bound:  # the rows alone may do better than a short cover
        return by_cover._replace(bound=by_vertices.bound, evidence=by_vertices.evidence, leaves=0)
    return by_cover


def _by_vertices(region: Region, norm: Norm) -> Slope | None:
    quadratic = region.setting.quadratic
    if not quadratic or not quadratic.products or region.vertices is None or not region.vertices.size:
        return None
    slopes = norm.of(region.setting.jacobians(region.vertices))
    if not np.isfinite(slopes).all():
        return None
    return Slope(outward(slopes.max()), {"rule": "vertices"}, slopes.max(), region.vertices[:, slopes.argmax()], 0)


def _by_cover(region: Region, norm: Norm, tolerance: float, effort: float, target: float | None) -> Slope:
    setting, graph = region.setting, region.setting.graph
    guards = [*setting.guards, *slope_guards(graph, setting.successor)]
    gaps = kinks(graph, setting.successor)
    gaps = gaps if len(gaps) <= MOST_KINKS else []
    seeds = _climb(region, norm) if tolerance < 0.02 else region.samples
    sampled = float(np.nan_to_num(norm.of(setting.jacobians(seeds)), posinf=0).max(initial=0))

    def enough(attained: Array) -> Array:
        return np.maximum(attained, sampled) * (1 + tolerance) + 1e-12 if target is None else np.array([target])

    pieces = []
    for signs in product((-1, 1), repeat=len(gaps)):
        sides = dict(zip(gaps, signs, strict=True))
        entries = [entry for row in jacobian(graph, setting.successor, range(setting.size), sides) for entry in row]
        pieces.append(
            maximise(
                region,
                entries,
                norm.of_intervals,
                Aim(enough, np.ones(1)),
                effort / 2 ** len(gaps),
                guards=guards,
                cuts=[graph.combine([(-sign, gap)]) for gap, sign in sides.items()],
                seeds=seeds,
                extra_cost=200 + 3 * setting.size**3,
            )
        )
    best = max(pieces, key=lambda piece: piece.attained[0])
    return Slope(
        outward(max(0.0, *(piece.upper[0] for piece in pieces))),
        {"rule": "cover", "trees": [piece.tree for piece in pieces]},
        max(best.attained[0], 0.0),
        best.steepest,
        sum(piece.leaves for piece in pieces),
    )


def outward(bound: float) -> Fraction:
    return rounded_up(bound * (1 + ROUNDING))


def secants(quadratic: Quadratic, points: Array) -> Array:
    """A + Ā(x) at each point."""
    offsets = points - as_floats(quadratic.centre)[:, None]
    matrices = np.tile([as_floats(row) for row in quadratic.linear], (points.shape[1], 1, 1))
    for i, a, b, coefficient in quadratic.products:
        matrices[:, i, b] += to_float(coefficient) * offsets[a]
    return matrices


def _climb(region: Region, norm: Norm) -> Array:
    """The region's samples, and the point that a random climb from the steepest one reaches."""
    setting, points = region.setting, region.samples
    if not points.size:
        return points
    tried, count = points, 2_000 // (8 + setting.size)
    for reach in 4 * 0.6 ** np.arange(16):
        best = tried[:, [np.nan_to_num(norm.of(setting.jacobians(tried)), posinf=0).argmax()]]
        moves = setting.rng.normal(size=(setting.size, count)) * reach * region.scale[:, None]
        moves *= setting.rng.uniform(size=moves.shape) < 2 / (setting.size + 1)
        near = np.clip(best + moves, region.low[:, None], region.high[:, None])
        tried = np.hstack([best, near[:, region.holds(near)]])
    return np.hstack([points, tried])
