"""A set within a box: its points in floats, which only propose, and the exact test that confirms one."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from certify.arithmetic.floats import Array, Floats
from certify.checker.enclosing.intervals import Box
from certify.problem.graph import Graph
from certify.sets.points import ExactValues, Root, as_columns
from certify.sets.sample import RAYS, TO_THE_LAST_BIT, Body, box_points, cloud

DRAWS = 4000  # from the box, to find the parts of the set that no seed leads to


class Region:
    """The points of the box at which every row is <= 0 and every guard is defined. Arrays hold one in each column.

    The `faces` are exact forms of sides of the box, which floats need not test.
    """

    def __init__(
        self, graph: Graph, rows: Sequence[int], guards: Iterable[int], box: Root, faces: Sequence[int] = ()
    ) -> None:
        self.graph, self.rows, self.guards, self.faces, self.box = graph, list(rows), list(guards), list(faces), box
        self.low, self.high = as_columns(box)
        self.excess = Floats.of(graph, rows)
        self.body = Body(self.holds, self.low, self.high)
        self.rng = np.random.default_rng(0)
        self.points = np.zeros((len(box), 0))
        self.centre, self.scale = self.low / 2 + self.high / 2, self.high - self.low

    def holds(self, points: Array) -> Array:
        return np.all(self.excess(points) <= 0, axis=0)

    def surely_holds(self, box: Box) -> bool:
        values = self._exact.on(box)
        return values is not None and all(value.high <= 0 for value in values[: len(self.rows) + len(self.faces)])

    def draws(self, count: int) -> Array:
        """Points of the box, many of them on its faces."""
        return box_points(self.low, self.high, count, self.rng)

    def sample(self, seeds: Array, bisections: int = TO_THE_LAST_BIT) -> None:
        """Fill `points`, from draws and from the seeds, which count as inside. `centre` and `scale` become theirs."""
        drawn = self.draws(DRAWS)
        seeds = np.hstack([seeds, drawn[:, self.holds(drawn)][:, :RAYS]])
        if not seeds.shape[1]:
            return
        self.points = cloud(self.body, seeds, self.rng, bisections)
        # What no row uses, such as a disturbance, does most at the ends of its range.
        free = sorted(set(range(len(self.box))).difference(self.graph.variables(*self.rows)))
        self.points[free] = box_points(self.low, self.high, self.points.shape[1], self.rng, 1.0)[free]
        self.centre = self.points.mean(1)
        extent = np.ptp(self.points, axis=1)
        self.scale = np.where(extent > 0, extent, np.where(self.scale > 0, self.scale, 1))

    @cached_property
    def _exact(self) -> ExactValues:
        return ExactValues(self.graph, [*self.rows, *self.faces, *self.guards])
