"""Polytopes around the image of a convex set, and proofs that functions are <= 0 on one."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from certify.arithmetic.floats import Array, Floats, short
from certify.problem.observables import Row
from certify.problem.quadratic import Quadratic
from certify.search.assumptions.branching import Aim, Maxima, maximise
from certify.search.assumptions.regions import Region, corners, excess
from certify.search.assumptions.setting import Setting, as_floats, as_matrix
from certify.search.assumptions.slopes import secants

Terms = dict[int, Fraction]
Proof = dict[str, Any]
MOST_HULL_STATES = 4  # beyond this, hulls have too many facets, and fixed directions take their place
MARGIN = 1e-8  # of a polytope's size, by which its rows are moved outward


def extent(points: Array) -> Array:
    """Half the sides of the points' box. None is so thin that rounding could matter."""
    half = np.ptp(points, axis=1) / 2
    return np.maximum(half, 1e-5 * abs(points).max(1) + 1e-9 * half.max() + 1e-100)


def templates(points: Array, most: int, fixed: Array) -> list[Terms]:
    """Short normals for a polytope around the points: the axes, then the hull's chief facets or else fixed ones."""
    size, half = len(points), extent(points)
    grain = 1e-8 if size == 2 else 1e-4  # exact vertices take their digits from n normals
    chosen: list[Terms] = [{index: Fraction(sign)} for index in range(size) for sign in (-1, 1)]
    for normal in _facets(points, half, most - 2 * size) if 1 < size <= MOST_HULL_STATES else fixed:
        normal = normal / abs(normal * half).max() * half.max()
        rounded = (short(weight, grain * half.max() / side) for weight, side in zip(normal, half, strict=True))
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
    facets = np.vstack([np.eye(size), -np.eye(size), hull.equations[:: 1 + len(hull.equations) // 2_000, :-1]])
    heights = facets @ scaled[:, hull.vertices]
    room = heights.max(1) + 1e-7
    # Depths count as shares of the hull's width, so that a thin set stays thin.
    widths = room - heights.min(1) + 1e-3
    chosen = list(range(2 * size))
    while len(chosen) < 2 * size + most:
        depths = ((facets @ corners(facets[chosen], room[chosen])).max(1, initial=-np.inf) - room) / widths
        if depths.max() < 1e-7:
            break
        chosen.append(int(depths.argmax()))
    return facets[chosen[2 * size :]] / half


def rows_at(normals: Sequence[Terms], reached: Array, half: Array) -> list[Row]:
    """Rows whose bounds are short, and a little beyond what is reached."""
    margins = MARGIN * abs(as_matrix(normals, len(half))) @ half + 1e-13 * abs(reached)
    return [
        Row(terms, short(value + margin, margin, math.ceil))
        for terms, value, margin in zip(normals, reached, margins, strict=True)
    ]


def vertex_images(region: Region, quadratic: Quadratic) -> Array:
    """The appendix's points f(p) + (A + Ā(v))·(x - p), for all vertices v and x. Their hull holds the image."""
    assert region.vertices is not None
    matrices = secants(quadratic, region.vertices if quadratic.products else region.vertices[:, :1])
    images = matrices @ (region.vertices - as_floats(quadratic.centre)[:, None])
    return np.hstack(list(images)) + as_floats(quadratic.value)[:, None]


def bound_image(
    region: Region, normals: Sequence[Terms], tolerance: float, effort: float
) -> tuple[Array, Proof, float]:
    """Upper bounds on each normal times f, their proof, and the largest share of a range by which they may be off."""
    setting = region.setting
    nodes = [excess(setting, Row(terms, Fraction(0)), setting.successor) for terms in normals]
    images = setting.simulator.map(region.samples)
    matrix = as_matrix(normals, setting.size)
    unit = np.ptp(matrix @ images, axis=1) / 2 + 1e-2 * abs(matrix) @ extent(images)
    found, proof = _bound(region, nodes, setting.guards, Aim(lambda met: met + tolerance * unit, unit), effort)
    return found.upper, proof, float(((found.upper - found.attained) / unit).max())


def prove_nonpositive(
    region: Region, nodes: Sequence[int], guards: Sequence[int], effort: float, *, ties: bool = False
) -> Proof | None:
    """With `ties`, a proof that misses by no more than rounding is returned too, for the checker to judge."""
    graph, values = region.setting.graph, Floats.of(region.setting.graph, nodes)(region.samples)
    unit = np.nan_to_num(abs(values).max(1, initial=0), nan=1, posinf=1) + 1e-300
    allowed = (1e-12 if ties else -1e-12) * unit
    # A node that is one of the region's own excesses needs no more proof.
    own = {node: {row: Fraction(1)} for row, node in enumerate(region.excesses)}
    rest = [place for place, node in enumerate(nodes) if node not in own]
    if not np.all(values[rest] <= allowed[rest, None]):
        return None
    enough = np.append(allowed[rest], 0.0)  # the constant keeps the list from being empty
    goals = [*(nodes[place] for place in rest), graph.constant(-1)]
    found, proof = _bound(region, goals, guards, Aim(lambda _: enough, np.append(unit[rest], 1.0)), effort)
    fitted = iter(proof["multipliers"])
    proof["multipliers"] = [own[node] if node in own else next(fitted) for node in nodes]
    return proof if np.all(found.upper <= enough) else None


def prove_in_limits(region: Region, effort: float) -> Proof | None:
    return prove_nonpositive(region, region.setting.limits, region.setting.limit_guards, effort)


def successor_excesses(setting: Setting, region: Region) -> list[int]:
    curved = setting.graph.substitute(region.curved, dict(enumerate(setting.successor)))
    return [*(excess(setting, row, setting.successor) for row in region.rows), *curved]


def _bound(
    region: Region, nodes: Sequence[int], guards: Sequence[int], aim: Aim, effort: float
) -> tuple[Maxima, Proof]:
    """Each node is enclosed as it is, and less a sum of rows. That sum cancels its slope where it is largest."""
    graph, samples = region.setting.graph, region.samples
    function = Floats.of(graph, nodes)
    multipliers: list[dict[int, Fraction]] = [{} for _ in nodes]
    if samples.size:
        peaks = samples[:, np.nan_to_num(function(samples), nan=-np.inf).argmax(1)]
        slopes = function.jacobian(peaks)
        multipliers = [region.multipliers(slopes[place, place]) for place in range(len(nodes))]
    raised = [
        graph.combine([(1, node), *((-weight, region.excesses[row]) for row, weight in weights.items())])
        for node, weights in zip(nodes, multipliers, strict=True)
    ]

    def lesser(_low: Array, high: Array) -> Array:
        return np.minimum(high[: len(nodes)], high[len(nodes) :])

    found = maximise(region, [*nodes, *raised], lesser, aim, effort, guards=guards)
    return found, {"rule": "cover", "multipliers": multipliers, "tree": found.tree}
