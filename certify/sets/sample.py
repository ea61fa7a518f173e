"""Points of a set, uniform or near its edge. Arrays have the shape (n, N), with one point in each column."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array

Holds = Callable[[Array], Array]

OVERSHOOT = 0.15  # of a side: draws beyond it are put on the face, since extremes hide on faces and corners
TO_THE_LAST_BIT = 44  # bisections that end about as near to an edge as doubles tell
LARGEST_BATCH = 100_000  # of draws tested at once, which bounds the memory
RAYS = 500  # of one round of a cloud
RAY_LENGTH = 10  # in differences of samples: long enough to leave the set


class Body(NamedTuple):
    """A set as samplers and climbers see it: a test in floats, and the corners of a box about it."""

    holds: Holds
    low: Array
    high: Array

    def clipped(self, points: Array) -> Array:
        return np.clip(points, self.low[:, None], self.high[:, None])


def box_points(low: Array, high: Array, count: int, rng: np.random.Generator, overshoot: float = OVERSHOOT) -> Array:
    """Points of a box, many of them on its faces."""
    share = np.clip(rng.uniform(-overshoot, 1 + overshoot, (len(low), count)), 0, 1)
    return np.minimum(low[:, None] + share * (high - low)[:, None], high[:, None])


def box_corners(low: Array, high: Array, count: int, rng: np.random.Generator) -> Array:
    """Of each eight, the first is the centre, the next two are the lowest and the highest, and the rest are drawn."""
    shares = rng.integers(2, size=(len(low), count)).astype(float)
    shares[:, 0::8], shares[:, 1::8], shares[:, 2::8] = 0.5, 0, 1
    return np.where(shares == 1, high[:, None], low[:, None] + shares * (high - low)[:, None])


def last_inside(holds: Holds, inner: Array, outer: Array, bisections: int = TO_THE_LAST_BIT) -> Array:
    """On each segment from a point of the set, its other end if that is inside, or else one just within the edge."""
    reached = holds(outer)
    inner = np.where(reached, outer, inner)
    for _ in range(0 if reached.all() else bisections):
        middle = inner / 2 + outer / 2
        inside = holds(middle)
        inner, outer = np.where(inside, middle, inner), np.where(inside, outer, middle)
    return inner


def edge_points(
    body: Body,
    seeds: Array,
    count: int,
    rng: np.random.Generator,
    bisections: int = TO_THE_LAST_BIT,
    moving: Sequence[int] | slice = slice(None),
) -> Array:
    """Points reached from the seeds towards draws from the box. Only the `moving` variables change."""
    inner = seeds[:, rng.integers(seeds.shape[1], size=count)]
    outer = inner.copy()
    outer[moving] = box_points(body.low[moving], body.high[moving], count, rng)
    return last_inside(body.holds, inner, outer, bisections)


def cloud(body: Body, seeds: Array, rng: np.random.Generator, bisections: int = TO_THE_LAST_BIT) -> Array:
    """The seeds, which count as inside, and points all over the set. About half lie on its edge."""
    inner, edges = seeds, list[Array]()
    for turn in range(3):
        start, first, second = (inner[:, rng.integers(inner.shape[1], size=RAYS)] for _ in range(3))
        if turn:  # differences of samples follow the shape of the set, however thin it is
            outer = body.clipped(start + RAY_LENGTH * (first - second))
        else:
            outer = box_points(body.low, body.high, RAYS, rng)
        edges.append(last_inside(body.holds, start, outer, bisections))
        between = start + rng.uniform(size=RAYS) * (edges[-1] - start)
        inner = np.hstack([inner, between[:, body.holds(between)]])
    return np.hstack([inner, *edges])


def uniform_points(
    holds: Holds, corner: Array, sides: Array, count: int, most_draws: int, rng: np.random.Generator
) -> tuple[Array, float | None]:
    """Uniform points of a set within corner + sides·[0, 1]ⁿ, and its volume there.

    If `count` of them would take more than `most_draws`, there are fewer, and no volume.
    """
    kept: list[Array] = []
    found = drawn = 0
    while found < count:
        needed = int(1.1 * (count - found) * drawn / max(found, 1)) + 100 if drawn else count
        if drawn > count and drawn + needed > most_draws:
            return np.hstack(kept), None
        points = corner[:, None] + sides @ rng.random((len(corner), min(needed, 16 * drawn or needed, LARGEST_BATCH)))
        kept.append(points[:, holds(points)])
        found, drawn = found + kept[-1].shape[1], drawn + points.shape[1]
    return np.hstack(kept)[:, :count], abs(float(np.linalg.det(sides))) * found / drawn
