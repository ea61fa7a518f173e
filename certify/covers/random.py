"""A random covering: draw as many points as the paper's proposition asks, then find one of them for each cell."""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from certify.arithmetic.floats import Array
from certify.covers.grid import RESOLUTION, Cells, Lattice
from certify.problem.errors import Undecided
from certify.problem.work import Work

BATCH = 1 << 19  # points drawn at once, which bounds the memory
_NONE = np.iinfo(np.int16).max  # in place of an offset


class NoCovering(Undecided):
    """The draw was an unlucky one."""


def points_needed(lengths: list[Fraction], eta: Fraction, confidence: float) -> int:
    """So many uniform points of a box, grown by 2η, are a 2η-covering of the box with this probability.

    A packing number times the chance that all points miss one ball of radius η bounds the chance of failure.
    """
    size = len(lengths)
    log_ball = size / 2 * math.log(math.pi) - math.lgamma(size / 2 + 1)  # the unit ball's volume
    log_packing = sum(_log(2 * length / eta + 2) for length in lengths) - log_ball
    log_hit = log_ball - sum(_log(length / eta + 4) for length in lengths)
    needed = log_packing - math.log1p(-confidence)
    if log_hit > -600:
        return math.ceil(needed / -math.log1p(-math.exp(log_hit)))
    return math.ceil(needed) << math.ceil(-log_hit / math.log(2))  # only ever shown in a refusal


def _log(value: Fraction) -> float:
    return math.log(value.numerator) - math.log(value.denominator)


def chosen_offsets(lattice: Lattice, cells: Cells, radius: Fraction, count: int, seed: int, work: Work) -> Array:
    """For each kept cell, the offset of a drawn point that has the whole cell within the radius."""
    shape = np.array(lattice.shape)[lattice.sampled]
    table = np.full((len(shape), lattice.size), _NONE, np.int16)
    # The radius is at least a cell's diagonal, so any point serves the cell that it falls in.
    for points in _draw(lattice, radius, count, seed, work):
        own = (points + RESOLUTION // 2) // RESOLUTION
        inside = ((own >= 0) & (own < shape[:, None])).all(0)
        places, firsts = np.unique(np.ravel_multi_index(own[:, inside], shape), return_index=True)
        table[:, places] = (points - RESOLUTION * own)[:, inside][:, firsts]
    kept = [np.ravel_multi_index(chunk[lattice.sampled], shape) for chunk in cells.chunks()]
    places = np.concatenate([np.zeros(0, int), *kept])
    offsets = table[:, places]
    empty = np.flatnonzero(offsets[0] == _NONE)
    allowed = math.floor((radius / lattice.step * RESOLUTION) ** 2)
    draw = _draw(lattice, radius, count, seed, work)
    while len(empty):
        if (more := next(draw, None)) is None:
            raise NoCovering(
                f"the {count:,} points drawn leave {len(empty):,} of {len(places):,} cells without a sample near "
                "enough, so they are not shown to be a covering; try another seed or a higher confidence"
            )
        found = _to_nearest(more, RESOLUTION * np.array(np.unravel_index(places[empty], shape)))
        near = ((abs(found) + RESOLUTION // 2).clip(max=_NONE) ** 2).sum(0) <= allowed
        offsets[:, empty[near]] = found[:, near]
        empty = empty[~near]
    return offsets


def _draw(lattice: Lattice, radius: Fraction, count: int, seed: int, work: Work) -> Iterator[Array]:
    """Uniform points of the root grown by the radius, in parts of a cell's side from the first cell's centre."""
    ends = [
        [
            round((end + sign * radius * lattice.units[i] - lattice.origin[i]) / lattice.sides[i] * RESOLUTION)
            for sign, end in zip((-1, 1), lattice.root[i], strict=True)
        ]
        for i in lattice.sampled
    ]
    rng = np.random.default_rng(seed)
    for start in range(0, count, BATCH):
        work.tick()
        yield np.array([rng.integers(low, high, min(BATCH, count - start), endpoint=True) for low, high in ends])


def _to_nearest(points: Array, centres: Array) -> Array:
    from scipy.spatial import KDTree

    _, nearest = KDTree(points.T, balanced_tree=False, compact_nodes=False).query(centres.T)
    return points[:, nearest] - centres
