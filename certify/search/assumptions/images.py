"""Polytopes around the image of a convex set, and proofs that functions are <= 0 on one."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import partial

import numpy as np

from certify.arithmetic.floats import Array, Floats, short, to_float
from certify.covers.budget import Budget
from certify.covers.maxima import Goals, Maxima
from certify.problem.graph import ONE, ZERO
from certify.problem.observables import Row
from certify.problem.quadratic import Quadratic
from certify.proving.assumptions import SignProof
from certify.proving.undisturbed import Dynamics
from certify.sets.convex import ConvexSet, excess
from certify.sets.frame import dense
from certify.sets.points import as_columns, as_vector, decimals
from certify.sets.polytope import Multipliers, corners

Terms = dict[int, Fraction]
MOST_HULL_STATES = 4  # beyond this, hulls have too many facets, and fixed directions take their place
MOST_FACETS = 2_000  # of a hull, among which the chief ones are chosen
SHALLOW = 1e-7  # of a hull's width: a facet that cuts no deeper is not worth a row
MARGIN = 1e-8  # of a polytope's size, by which its rows are moved outward
TIE = 1e-12  # of a function's size: floats cannot tell a smaller value from 0


def extent(points: Array) -> Array:
    """Half the sides of the points' box. None is so thin that rounding could matter."""
    half = np.ptp(points, axis=1) / 2
    return np.maximum(half, 1e-5 * abs(points).max(1) + 1e-9 * half.max() + 1e-100)


def templates(points: Array, most: int, fixed: Array) -> list[Terms]:
    """Short normals for a polytope around the points: the axes, then the hull's chief facets or else fixed ones."""
    size, half = len(points), extent(points)
    grain = 1e-8 if size == 2 else 1e-4  # exact vertices take their digits from n normals
    chosen: list[Terms] = [{index: sign} for index in range(size) for sign in (-ONE, ONE)]
    for normal in _facets(points, half, most - 2 * size) if 1 < size <= MOST_HULL_STATES else fixed:
        rounded = decimals(normal / abs(normal * half).max() * half.max(), grain * half.max() / half)
        terms = {index: weight for index, weight in enumerate(rounded) if weight}
        if len(terms) > 1 and terms not in chosen:
            chosen.append(terms)
    return chosen


def _facets(points: Array, half: Array, most: int) -> Array:
    """Starting from the box, add the facet that cuts deepest, again and again."""
    from scipy.spatial import ConvexHull, QhullError

    size, scaled = len(points), (points - points.mean(1, keepdims=True)) / half[:, None]
    try:
        hull = ConvexHull(scaled.T, qhull_options="QJ")
    except QhullError:  # too few points
        return np.zeros((0, size))
    facets = np.vstack([np.eye(size), -np.eye(size), hull.equations[:: 1 + len(hull.equations) // MOST_FACETS, :-1]])
    heights = facets @ scaled[:, hull.vertices]
    room = heights.max(1) + SHALLOW
    # Depths count as shares of the hull's width, so that a thin set stays thin.
    widths = room - heights.min(1) + 1e-3
    chosen = list(range(2 * size))
    while len(chosen) < 2 * size + most:
        depths = ((facets @ corners(facets[chosen], room[chosen])).max(1, initial=-np.inf) - room) / widths
        if depths.max() < SHALLOW:
            break
        chosen.append(int(depths.argmax()))
    return facets[chosen[2 * size :]] / half


def support(normals: Sequence[Terms], points: Array) -> Array:
    """How far the points reach along each normal."""
    return (dense(normals, len(points)) @ points).max(1)


def polytope_at(dynamics: Dynamics, normals: Sequence[Terms], reached: Array, half: Array) -> ConvexSet:
    """With bounds that are short, and a little beyond what is reached."""
    margins = MARGIN * abs(dense(normals, len(half))) @ half + 1e-13 * abs(reached)
    bounds = map(partial(short, rounding=math.ceil), reached + margins, margins)
    return dynamics.convex(list(map(Row, normals, bounds)))


def secants(quadratic: Quadratic, points: Array) -> Array:
    """A + Ā(x) at each point."""
    offsets = points - as_columns([quadratic.centre])
    matrices = np.tile(as_columns(quadratic.linear).T, (points.shape[1], 1, 1))
    for i, a, b, coefficient in quadratic.products:
        matrices[:, i, b] += to_float(coefficient) * offsets[a]
    return matrices


def vertex_images(vertices: Array, quadratic: Quadratic) -> Array:
    """The appendix's points f(p) + (A + Ā(v))·(x - p), for all vertices v and x. Their hull holds the image."""
    matrices = secants(quadratic, vertices if quadratic.products else vertices[:, :1])
    return np.hstack(list(matrices @ (vertices - as_columns([quadratic.centre])))) + as_vector(quadratic.value)[:, None]


def bound_image(
    dynamics: Dynamics, region: ConvexSet, normals: Sequence[Terms], tolerance: float, budget: Budget
) -> tuple[Array, SignProof, float]:
    """Upper bounds on each normal times f, their proof, and the largest share of a range by which they may be off."""
    nodes = [excess(dynamics.graph, Row(terms, ZERO), dynamics.successor) for terms in normals]
    images, matrix = dynamics.simulator.map(region.samples), dense(normals, dynamics.size)
    unit = np.ptp(matrix @ images, axis=1) / 2 + 1e-2 * abs(matrix) @ extent(images)
    found, weights = _bound(dynamics, region, nodes, dynamics.guards, lambda met: met + tolerance * unit, unit, budget)
    return found.upper, SignProof(weights, found.tree), float(((found.upper - found.attained) / unit).max())


def prove_nonpositive(
    dynamics: Dynamics,
    region: ConvexSet,
    nodes: Sequence[int],
    guards: Sequence[int],
    budget: Budget,
    tie: float = -TIE,
) -> SignProof | None:
    """With a positive `tie`, a proof that misses by no more than that is returned too, for the checker to judge."""
    # A node that is one of the set's own excesses needs no more proof. The constant keeps the goals from being none.
    own = {node: {row: ONE} for row, node in enumerate(region.excesses())}
    goals = [*(node for node in nodes if node not in own), dynamics.graph.constant(-1)]
    values = Floats.of(dynamics.graph, goals)(region.samples)
    unit = np.nan_to_num(abs(values).max(1, initial=0), nan=1, posinf=1) + 1e-300
    if not np.all(values <= tie * unit[:, None]):
        return None
    found, weights = _bound(dynamics, region, goals, guards, lambda _: tie * unit, unit, budget)
    known = own | dict(zip(goals, weights, strict=True))
    return SignProof([known[node] for node in nodes], found.tree) if np.all(found.upper <= tie * unit) else None


def prove_in_limits(dynamics: Dynamics, region: ConvexSet, budget: Budget) -> SignProof | None:
    return prove_nonpositive(dynamics, region, dynamics.limits, dynamics.limit_guards, budget)


def _bound(
    dynamics: Dynamics,
    region: ConvexSet,
    nodes: Sequence[int],
    guards: Sequence[int],
    enough: Callable[[Array], Array],
    unit: Array,
    budget: Budget,
) -> tuple[Maxima, list[Multipliers]]:
    """Each node is enclosed as it is, and less a sum of rows. That sum cancels its slope where it is largest."""
    graph, samples, excesses = dynamics.graph, region.samples, region.excesses()
    function, multipliers = Floats.of(graph, nodes), [Multipliers() for _ in nodes]
    if samples.size:
        slopes = function.jacobian(samples[:, np.nan_to_num(function(samples), nan=-np.inf).argmax(1)])
        multipliers = [region.multipliers(slopes[place, place]) for place in range(len(nodes))]
    raised = [
        graph.combine([(1, node), *((-weight, excesses[row]) for row, weight in weights.items())])
        for node, weights in zip(nodes, multipliers, strict=True)
    ]
    return dynamics.maximise(region, Goals([*nodes, *raised], guards, _lesser), enough, unit, budget), multipliers


def _lesser(_low: Array, high: Array) -> Array:
    return np.minimum(high[: len(high) // 2], high[len(high) // 2 :])
