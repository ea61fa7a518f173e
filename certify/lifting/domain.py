"""The domain D on which a mismatch is bounded, and samples of it."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, to_float
from certify.arithmetic.simulation import Simulator
from certify.lifting.basis import Basis, dense
from certify.problem.observables import Row

DENSE_VARIABLES = 6  # with more, each component gets a cover over only the variables that it uses
UNIFORM_SAMPLES = 500
BISECTIONS = 6


class Frame(NamedTuple):
    """Shifted and scaled coordinates z = (T - centre)/scale, in which every fit and LP works."""

    centre: Array
    scale: Array

    def points(self, values: Array) -> Array:
        return (values - self.centre[:, None]) / self.scale[:, None]

    def rows(self, rows: Sequence[Row]) -> tuple[Array, Array]:
        """Rows as H·z <= h. Each is divided by its norm."""
        matrix, bounds, _ = self.rows_and_norms(rows)
        return matrix, bounds

    def rows_and_norms(self, rows: Sequence[Row]) -> tuple[Array, Array, Array]:
        matrix = dense([row.terms for row in rows], len(self.scale))
        bounds = np.array([to_float(row.bound) for row in rows]) - matrix @ self.centre
        matrix *= self.scale
        norms = np.linalg.norm(matrix, axis=1)
        norms[norms == 0] = 1
        return matrix / norms[:, None], bounds / norms, norms


class Part(NamedTuple):
    """Components that share a cover, the observables that they are fitted on, and the rows that their cover uses."""

    components: list[int]
    features: list[int]
    rows: list[int]
    variables: list[int]


class Domain:
    """{x : T(x) is defined and meets the rows}. Rows on single states must bound it."""

    def __init__(self, basis: Basis, rows: Sequence[Row], frame: Frame, simulator: Simulator) -> None:
        self.basis, self.rows, self.frame, self.simulator = basis, list(rows), frame, simulator
        self.matrix, self.bounds = frame.rows(rows)
        self.root = state_bounds(rows, simulator.size)
        low = [-np.inf if low is None else to_float(low) for low, _ in self.root]
        high = [np.inf if high is None else to_float(high) for _, high in self.root]
        self.low = np.concatenate([low, simulator.disturbance_low])[:, None]
        self.high = np.concatenate([high, simulator.disturbance_high])[:, None]
        self.parts = self._parts()

    def _parts(self) -> list[Part]:
        basis, graph = self.basis, self.basis.system.graph
        everything = frozenset(range(len(self.low)))
        uses = {index: frozenset(graph.variables(basis.lift.next[index])) for index in basis.fitted}
        if self.simulator.size <= DENSE_VARIABLES:
            uses = dict.fromkeys(uses, everything)
        groups: dict[frozenset[int], list[int]] = {}
        for index in sorted(uses, key=lambda index: -len(uses[index])):
            groups.setdefault(next((group for group in groups if uses[index] <= group), uses[index]), []).append(index)
        parts = []
        for variables, components in groups.items():
            features = [index for index, node in enumerate(basis.lift.now) if variables >= set(graph.variables(node))]
            rows = [number for number, row in enumerate(self.rows) if row.terms.keys() <= set(features)]
            parts.append(Part(components, features, rows, sorted(variables)))
        return parts

    def holds(self, part: Part, points: Array) -> Array:
        values = self.frame.points(self.basis.values(points))
        return np.all(self.matrix[part.rows] @ values <= self.bounds[part.rows, None], axis=0)

    def sample(self, part: Part, seeds: Array, rng: np.random.Generator) -> Array:
        """Points (x, w) of D × W. Many lie on its edge, where the mismatch is usually largest."""
        seeds = np.vstack([seeds, self.simulator.disturbances(seeds.shape[1], rng)])
        seeds = seeds[:, self.holds(part, seeds)]
        if not seeds.shape[1]:
            return seeds
        count = UNIFORM_SAMPLES * (1 if len(part.variables) <= 2 else 2)
        inner = seeds[:, rng.integers(seeds.shape[1], size=count)]
        outer = inner.copy()
        share = np.clip(rng.uniform(-0.15, 1.15, (len(part.variables), count)), 0, 1)
        outer[part.variables] = self.low[part.variables] + share * (self.high - self.low)[part.variables]
        drawn_inside = self.holds(part, outer)
        inner[:, drawn_inside] = outer[:, drawn_inside]
        for _ in range(0 if drawn_inside.all() else BISECTIONS):
            middle = (inner + outer) / 2
            inside = self.holds(part, middle)
            inner, outer = np.where(inside, middle, inner), np.where(inside, outer, middle)
        return np.hstack([seeds, inner])

    def climb(
        self, part: Part, points: Array, heights: Callable[[Array], Array], rounds: int, rng: np.random.Generator
    ) -> Array:
        """Points of D × W at which each row of `heights` is locally largest. Sampled maxima run low without this."""
        climbers, children = 4, 24
        at_start = np.nan_to_num(heights(points), nan=-np.inf)
        goals = np.arange(len(at_start)).repeat(min(climbers, points.shape[1]))
        best = np.argsort(-at_start, axis=1)[:, :climbers].ravel()
        tops, height, each = points[:, best], at_start[goals, best], np.arange(len(goals))
        for turn in range(rounds):
            # Differences of samples follow the shape of the domain, however thin it is.
            first, second = rng.integers(points.shape[1], size=(2, len(goals) * children))
            stride = 0.5 * 0.8**turn * 10 ** rng.uniform(-1, 0, len(first))
            tried = tops.repeat(children, axis=1) + stride * (points[:, first] - points[:, second])
            tried = np.clip(tried, self.low, self.high)
            reached = heights(tried)[goals.repeat(children), np.arange(len(first))]
            reached = np.where(self.holds(part, tried) & np.isfinite(reached), reached, -np.inf).reshape(-1, children)
            winner = reached.argmax(1)
            better = reached[each, winner] > height
            tops = np.where(better, tried[:, each * children + winner], tops)
            height = np.maximum(height, reached[each, winner])
        return tops


def state_bounds(rows: Sequence[Row], size: int) -> list[tuple[Fraction | None, Fraction | None]]:
    """The tightest bounds that rows with a single term put on each of the first observables."""
    lows: list[list[Fraction]] = [[] for _ in range(size)]
    highs: list[list[Fraction]] = [[] for _ in range(size)]
    for terms, bound in rows:
        if len(terms) == 1:
            ((index, weight),) = terms.items()
            if index < size:
                (highs if weight > 0 else lows)[index].append(bound / weight)
    return [(max(low, default=None), min(high, default=None)) for low, high in zip(lows, highs, strict=True)]
