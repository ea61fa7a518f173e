"""The domain D on which a mismatch is bounded, and samples of it."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, to_float
from certify.arithmetic.simulation import Simulator
from certify.lifting.basis import Basis
from certify.problem.observables import Row
from certify.sets.frame import Frame
from certify.sets.polytope import single_bounds
from certify.sets.sample import Body, edge_points

DENSE_VARIABLES = 6  # with more, each component gets a cover over only the variables that it uses
SAMPLES = 500  # in the plane, and twice as many beyond it; climbs find the extremes that they miss
BISECTIONS = 6  # towards the edge: a fit needs points near it, not on it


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
        self.root = single_bounds(rows, simulator.size)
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
        matrix = self.matrix[part.rows][:, part.features]
        return np.all(matrix @ self.features(part, points) <= self.bounds[part.rows, None], axis=0)

    def features(self, part: Part, points: Array) -> Array:
        """In the frame, as are the `outputs`."""
        return self._framed(self.basis.values(points, part.features), part.features)

    def outputs(self, part: Part, points: Array) -> Array:
        return self._framed(self.basis.next_values(points, part.components), part.components)

    def _framed(self, values: Array, chosen: list[int]) -> Array:
        return Frame(self.frame.centre[chosen], self.frame.scale[chosen]).points(values)

    def body(self, part: Part) -> Body:
        """D × W, as far as the part's rows describe it."""
        return Body(partial(self.holds, part), self.low[:, 0], self.high[:, 0])

    def sample(self, part: Part, seeds: Array, rng: np.random.Generator) -> Array:
        """Points (x, w) of D × W. Many lie on its edge, where the mismatch is usually largest."""
        seeds = np.vstack([seeds, self.simulator.disturbances(seeds.shape[1], rng)])
        seeds = seeds[:, self.holds(part, seeds)]
        if not seeds.shape[1]:
            return seeds
        count = SAMPLES * (1 if len(part.variables) <= 2 else 2)
        return np.hstack([seeds, edge_points(self.body(part), seeds, count, rng, BISECTIONS, part.variables)])
