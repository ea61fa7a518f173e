"""Convex sets of states, exactly as a certificate has them, with points and multipliers in floats."""

from collections.abc import Sequence
from fractions import Fraction
from functools import cache, cached_property
from itertools import combinations
from math import comb
from typing import Any

import numpy as np

from certify.arithmetic.floats import Array, Floats
from certify.problem.observables import Row
from certify.search.assumptions.setting import Setting, Solver, as_floats, as_matrix

MOST_CORNERS = 15_000  # choices of n rows among which vertices are sought
SAMPLES = 600


class Region:
    """The states that meet the rows, and at which the convex nodes `curved` are <= 0."""

    def __init__(self, setting: Setting, rows: Sequence[Row], curved: Sequence[int] = ()) -> None:
        self.setting, self.rows, self.curved = setting, list(rows), list(curved)
        self.matrix = as_matrix([row.terms for row in rows], setting.size)
        self.bounds = as_floats([row.bound for row in rows])
        self._lows: dict[int, Fraction] = {}
        self._highs: dict[int, Fraction] = {}
        for terms, bound in rows:
            if len(terms) == 1:
                ((index, weight),) = terms.items()
                ends, tighter = (self._highs, min) if weight > 0 else (self._lows, max)
                ends[index] = tighter(ends.get(index, bound / weight), bound / weight)
        self.low, self.high = np.full(setting.size, -np.inf), np.full(setting.size, np.inf)
        for floats, ends in ((self.low, self._lows), (self.high, self._highs)):
            floats[list(ends)] = as_floats(list(ends.values()))
        self.bounded = np.isfinite(self.high - self.low)
        self.scale = np.where(self.bounded & (self.high > self.low), (self.high - self.low) / 2, 1.0)
        self.middle = np.where(self.bounded, self.low / 2 + self.high / 2, np.clip(0, self.low, self.high))

    @cached_property
    def excesses(self) -> list[int]:
        nodes = self.setting.system.state_nodes
        return [*(excess(self.setting, row, nodes) for row in self.rows), *self.curved]

    @property
    def root(self) -> list[tuple[Fraction, Fraction]]:
        """The box of a bounded set, exactly."""
        return [(self._lows[index], self._highs[index]) for index in range(self.setting.size)]

    def written(self) -> list[dict[str, Any]]:
        return [row._asdict() for row in self.rows]

    def holds(self, points: Array) -> Array:
        inside = np.all(self._normals @ self._scaled(points) <= self._room[:, None] + 1e-12, axis=0)
        return inside & np.all(self._curved(points) <= 0, axis=0) if self.curved else inside

    @cached_property
    def vertices(self) -> Array | None:
        """Of the rows alone, one in each column. None if they are too many, or the set is not bounded."""
        if not self.bounded.all() or comb(len(self.rows), self.setting.size) > MOST_CORNERS:
            return None
        return self.middle[:, None] + self.scale[:, None] * corners(self._normals, self._room)

    @property
    def is_small_polytope(self) -> bool:
        return not self.curved and self.vertices is not None and self.vertices.size > 0

    @cached_property
    def samples(self) -> Array:
        """Points of the set, most of them on its edge. There may be none."""
        rng, size = self.setting.rng, self.setting.size
        spread = np.where(self.bounded[:, None], 1, 10 ** rng.uniform(-1, 3, (size, SAMPLES)))
        drawn = self.middle[:, None] + self.scale[:, None] * spread * rng.uniform(-1.6, 1.6, (size, SAMPLES))
        parts = [self.middle[:, None], np.clip(drawn, self.low[:, None], self.high[:, None])]
        extremes = self._extremes()
        if extremes.size:
            first, second = extremes[:, rng.integers(extremes.shape[1], size=(2, SAMPLES))].swapaxes(0, 1)
            parts += [extremes, extremes.mean(1, keepdims=True), first + rng.uniform(size=SAMPLES) * (second - first)]
        points = np.hstack(parts)
        inside = self.holds(points)
        if self.curved and inside.any():  # bisect from the middle of the set towards each point outside
            inner, outer = points[:, inside].mean(1, keepdims=True), points[:, ~inside]
            for _ in range(30):
                halfway = inner / 2 + outer / 2
                held = self.holds(halfway)
                inner, outer = np.where(held, halfway, inner), np.where(held, outer, halfway)
            return np.hstack([points[:, inside], inner])
        return points[:, inside]

    def multipliers(self, direction: Array) -> dict[int, Fraction]:
        """Short weights on the rows, whose sum is nearly the direction and bounds it nearly best."""
        length = np.linalg.norm(direction * self.scale)
        best = self._solver.maximise(direction * self.scale / length) if 0 < length < np.inf else None
        if best is None:
            return {}
        weights = best.multipliers * length / self._lengths[: len(best.multipliers)]
        return {int(row): Fraction(f"{weights[row]:.11e}") for row in np.flatnonzero(best.multipliers > 1e-12)}

    def _extremes(self) -> Array:
        if self.vertices is not None:
            return self.vertices
        optima = map(self._solver.maximise, self.setting.rng.normal(size=(60, self.setting.size)))
        points = [best.point for best in optima if best is not None and best.point.size]
        return self.middle[:, None] + self.scale[:, None] * np.reshape(points, (-1, self.setting.size)).T

    # Solvers and tolerances see the rows with the box scaled to [-1, 1], and each normal to length 1.

    def _scaled(self, points: Array) -> Array:
        return (points - self.middle[:, None]) / self.scale[:, None]

    @cached_property
    def _lengths(self) -> Array:
        return np.maximum(np.linalg.norm(self.matrix * self.scale, axis=1), 1e-300)

    @cached_property
    def _normals(self) -> Array:
        return self.matrix * self.scale / self._lengths[:, None]

    @cached_property
    def _room(self) -> Array:
        return (self.bounds - self.matrix @ self.middle) / self._lengths

    @cached_property
    def _solver(self) -> Solver:
        solver = self.setting.solver(self.setting.size)
        solver.add(self._normals, self._room)
        return solver

    @cached_property
    def _curved(self) -> Floats:
        return Floats.of(self.setting.graph, self.curved)


def excess(setting: Setting, row: Row, point: Sequence[int]) -> int:
    return setting.graph.combine([(weight, point[index]) for index, weight in row.terms.items()], -row.bound)


def corners(normals: Array, room: Array) -> Array:
    """The vertices of a bounded polytope whose normals have length 1 and whose size is about 1."""
    chosen = _choices(*normals.shape)
    chosen = chosen[abs(np.linalg.det(normals[chosen])) > 1e-13]
    points = np.linalg.solve(normals[chosen], room[chosen][:, :, None])[:, :, 0].T
    points = points[:, np.all(normals @ points <= room[:, None] + 1e-11, axis=0)]
    return points[:, np.unique(points.round(11), axis=1, return_index=True)[1]]


@cache
def _choices(rows: int, size: int) -> Array:
    return np.array(list(combinations(range(rows), size)), int).reshape(-1, size)
