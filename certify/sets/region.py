"""A set within a box: its points in floats, which only propose, and the exact test that confirms one."""

from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction

import numpy as np
from flint import ctx

from certify.arithmetic.floats import Array, Floats, to_float
from certify.checker import intervals
from certify.checker.intervals import Box, Interval, Unknown, exact
from certify.covers.adaptive import Root
from certify.problem.graph import Graph
from certify.proving.verdict import Point

DRAWS = 4000
RAYS = 500
BISECTIONS = 44


class Exact:
    """Nodes in the checker's rational intervals, precise enough to keep a long point exact."""

    def __init__(self, graph: Graph, nodes: Sequence[int]) -> None:
        self._run = intervals.evaluator(graph.program(nodes))

    def on(self, box: Box) -> list[Interval] | None:
        """None if a node may be undefined."""
        bits = max((end.height_bits() for side in box for end in side), default=0)
        try:
            with ctx.workprec(max(2 * intervals.PRECISION, min(bits * len(box), 20_000))):
                return self._run(box)
        except Unknown:
            return None

    def at(self, point: Point) -> list[Interval] | None:
        return self.on(as_box(point))


def as_box(point: Point, radius: Fraction | int = 0) -> Box:
    return [Interval(exact(value - radius), exact(value + radius)) for value in point]


def as_floats(points: Iterable[Sequence[Fraction]]) -> Array:
    return np.array([list(map(to_float, point)) for point in points]).T


class Region:
    """The points of the box at which every row is <= 0 and every guard is defined. Arrays hold one in each column.

    The `faces` are exact forms of sides of the box, which floats need not test.
    """

    def __init__(
        self, graph: Graph, rows: Sequence[int], guards: Iterable[int], box: Root, faces: Sequence[int] = ()
    ) -> None:
        self.graph, self.rows, self.faces, self.box = graph, list(rows), list(faces), box
        self.low, self.high = as_floats(box)
        self.excess = Floats.of(graph, rows)
        self._exact = Exact(graph, [*rows, *faces, *guards])
        self.rng = np.random.default_rng(0)
        self.points = np.zeros((len(box), 0))
        self.centre, self.scale = self.low / 2 + self.high / 2, self.high - self.low

    def holds(self, points: Array) -> Array:
        return np.all(self.excess(points) <= 0, axis=0)

    def surely_holds(self, box: Box) -> bool:
        values = self._exact.on(box)
        return values is not None and all(value.high <= 0 for value in values[: len(self.rows) + len(self.faces)])

    def draws(self, count: int, overshoot: float = 0.15) -> Array:
        """Points of the box, many of them on its faces."""
        share = np.clip(self.rng.uniform(-overshoot, 1 + overshoot, (len(self.box), count)), 0, 1)
        return self.clipped(self.low[:, None] + share * (self.high - self.low)[:, None])

    def clipped(self, points: Array) -> Array:
        return np.clip(points, self.low[:, None], self.high[:, None])

    def sample(self, seeds: Array) -> None:
        """Fill `points`, from draws and from the seeds, which count as inside. Most lie on the edge."""
        drawn = self.draws(DRAWS)
        inner = np.hstack([seeds, drawn[:, self.holds(drawn)][:, :RAYS]])
        if not inner.shape[1]:
            return
        edges = []
        for turn in range(3):
            start, first, second = (inner[:, self.rng.integers(inner.shape[1], size=RAYS)] for _ in range(3))
            # Differences of samples follow the shape of the set, however thin it is.
            outer = self.clipped(start + 10 * (first - second)) if turn else self.draws(RAYS)
            edges.append(self._last_inside(start, outer))
            between = start + self.rng.uniform(size=RAYS) * (edges[-1] - start)
            inner = np.hstack([inner, between[:, self.holds(between)]])
        self.points = np.hstack([inner, *edges])
        free = sorted(set(range(len(self.box))).difference(self.graph.variables(*self.rows)))
        self.points[free] = self.draws(self.points.shape[1], 1.0)[free]
        self.centre = self.points.mean(1)
        extent = np.ptp(self.points, axis=1)
        self.scale = np.where(extent > 0, extent, np.where(self.scale > 0, self.scale, 1))

    def _last_inside(self, inner: Array, outer: Array) -> Array:
        inner = np.where(self.holds(outer), outer, inner)
        for _ in range(BISECTIONS):
            middle = inner / 2 + outer / 2
            inside = self.holds(middle)
            inner, outer = np.where(inside, middle, inner), np.where(inside, outer, middle)
        return inner

    def climb(self, heights: Floats, output: int, start: Array) -> Array:
        """A point near the start at which one output is locally largest. It may lie outside by a rounding error."""
        from scipy.optimize import minimize

        def place(z: Array) -> Array:
            return (start + self.scale * z)[:, None]

        def normalised(floats: Floats, chosen: slice) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
            def slopes(z: Array) -> Array:
                return np.nan_to_num(floats.jacobian(place(z))[0, chosen] * self.scale)

            around = np.hstack([start[:, None], self.points[:, -20:]])
            unit = np.maximum(np.linalg.norm(slopes(0 * start), axis=1), np.ptp(floats(around)[chosen], axis=1))
            unit = np.where((unit > 0) & (unit < np.inf), unit, 1)
            return (
                lambda z: -np.clip(np.nan_to_num(floats(place(z))[chosen, 0] / unit, nan=1), -1e30, 1e30),
                lambda z: -np.clip(slopes(z) / unit[:, None], -1e30, 1e30),
            )

        depth, descent = normalised(heights, slice(output, output + 1))
        room, widening = normalised(self.excess, slice(None))
        found = minimize(
            lambda z: depth(z)[0],
            np.zeros(len(start)),
            jac=lambda z: descent(z)[0],
            method="SLSQP",
            bounds=np.array([self.low - start, self.high - start]).T / self.scale[:, None],
            constraints=[{"type": "ineq", "fun": room, "jac": widening}] if self.rows else [],
            options={"maxiter": 40, "ftol": 1e-15},
        ).x
        if not np.isfinite(found).all():
            return start
        top = self.clipped(place(found))
        if room(found).min(initial=0) < -1e-11:
            top = self._last_inside(start[:, None], top)
        better = heights(top)[output, 0] >= heights(start[:, None])[output, 0]
        return top[:, 0] if better or room(0 * start).min(initial=0) < -1e-11 else start
