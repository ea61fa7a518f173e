"""Convex sets of states, exactly as a certificate has them: a polytope, cut by convex functions."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from certify.arithmetic.floats import Array, Floats, to_float
from certify.problem.graph import Graph
from certify.problem.observables import Row
from certify.sets.frame import Frame
from certify.sets.polytope import Polytope, single_bounds
from certify.sets.sample import Body, box_points, last_inside

DRAWS = 600  # from the box, and as many on chords. A chain samples each of its many sets, so they are few
OVERSHOOT = 0.3  # twice the usual, since slopes and images are mostly largest on faces
DIRECTIONS = 60  # in which extreme points are sought, where the vertices are too many
DECADES = (-1, 3)  # over which draws spread in a state that has no bounds


class ConvexSet(Polytope):
    """The states that meet the rows, and at which the nodes `curved` are <= 0. It may be unbounded, or empty."""

    def __init__(self, graph: Graph, size: int, rows: Sequence[Row], curved: Sequence[int] = ()) -> None:
        self.graph, self.size, self.curved, self.ends = graph, size, list(curved), single_bounds(rows, size)
        self.low = np.array([-np.inf if low is None else to_float(low) for low, _ in self.ends])
        self.high = np.array([np.inf if high is None else to_float(high) for _, high in self.ends])
        self.bounded = np.isfinite(self.high - self.low)
        self.scale = np.where(self.bounded & (self.high > self.low), (self.high - self.low) / 2, 1.0)
        self.middle = np.where(self.bounded, self.low / 2 + self.high / 2, np.clip(0, self.low, self.high))
        self.body, self._curved = Body(self.holds, self.low, self.high), Floats.of(graph, curved)
        super().__init__(rows, Frame(self.middle, self.scale))

    def excesses(self, point: Sequence[int] | None = None) -> list[int]:
        """The nodes that are <= 0 where the state, or a point given by nodes, is in the set."""
        point = point or [self.graph.variable(index) for index in range(self.size)]
        curved = self.graph.substitute(self.curved, dict(enumerate(point)))
        return [*(excess(self.graph, row, point) for row in self.rows), *curved]

    def holds(self, points: Array) -> Array:
        return super().holds(points) & np.all(self._curved(points) <= 0, axis=0)

    @cached_property
    def vertices(self) -> Array | None:
        """Of the rows alone. None if the set is not bounded, or they are too many, or none is found."""
        found = self.find_vertices() if self.bounded.all() else None
        return found if found is not None and found.size else None

    @cached_property
    def samples(self) -> Array:
        """Points of the set, most of them on its edge. There may be none."""
        rng, middle, ones = np.random.default_rng(0), self.middle[:, None], np.ones(self.size)
        spread = np.where(self.bounded, self.scale, 10 ** rng.uniform(*DECADES, (DRAWS, self.size))).T
        parts = [middle, self.body.clipped(middle + spread * box_points(-ones, ones, DRAWS, rng, OVERSHOOT))]
        extremes = self.farthest(rng.normal(size=(DIRECTIONS, self.size))) if self.vertices is None else self.vertices
        if extremes.size:
            first, second = extremes[:, rng.integers(extremes.shape[1], size=(2, DRAWS))].swapaxes(0, 1)
            parts += [extremes, extremes.mean(1, keepdims=True), first + rng.uniform(size=DRAWS) * (second - first)]
        points = np.hstack(parts)
        inner = points[:, self.holds(points)]
        return last_inside(self.holds, inner.mean(1, keepdims=True), points) if self.curved and inner.size else inner


def excess(graph: Graph, row: Row, point: Sequence[int]) -> int:
    return graph.combine([(weight, point[index]) for index, weight in row.terms.items()], -row.bound)
