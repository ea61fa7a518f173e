"""X × W in cells on which f is smooth, and how far f takes the vertices of a polytope's cells past its rows.

Everything is in floats, in a frame in which the box is [-1, 1]ⁿ. A row (a, c) stands for a·z + c <= 0, with ‖a‖ = 1.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, Floats
from certify.checker.enclosing.branches import switch
from certify.checker.rules.cases import flattened, on_side
from certify.dynamics.maximal_set import MaximalSetSample
from certify.problem.observables import Row
from certify.proving.branches import affine_in_pieces, switches
from certify.sets.frame import Frame
from certify.sets.obstacles import Cause, Obstacle
from certify.sets.vertices import ON_PLANE, Vertices

MOST_CELLS = 200
INWARD = 1e-11  # of the way to its cell's middle: a vertex then takes that cell's side of each switch
ALONG_EDGES = (0.5, 0.02, 0.98, 0.2, 0.8)  # where a curved map is tested too; with many variables, only the first three


class Probe(NamedTuple):
    """The test points of one polytope, each in a column."""

    points: Array
    later: Array  # their successors
    excess: Array  # of each limit and then each row, at the successors
    yielding: Array  # (point, row, variable): how a point moves as a row that it lies on is eased
    firsts: Array  # where each cell's points start
    nudged: Array
    is_vertex: Array

    @property
    def moves(self) -> Array:
        return np.asarray(np.linalg.norm(self.later - self.points[: len(self.later)], axis=0))


class Cells:
    """Exact where f is affine in pieces. Otherwise a plane stands in for each curved switch."""

    def __init__(self, sample: MaximalSetSample, limits: Sequence[Row]) -> None:
        self.sample, system, simulator = sample, sample.system, sample.simulator
        low = np.append(simulator.low, simulator.disturbance_low)
        high = np.append(simulator.high, simulator.disturbance_high)
        self.size, self.graph = simulator.size, system.graph
        self._middle, self._half = (low / 2 + high / 2)[:, None], (high / 2 - low / 2)[:, None]
        self.frame = Frame(self._middle[: self.size, 0], self._half[: self.size, 0])
        self.limits, self.affine = self.in_frame(limits), affine_in_pieces(self.graph, system.successor)
        self.cells: list[Vertices] = []
        whole = self.cut(Vertices.of_box(-np.ones(len(low)), np.ones(len(low))), self.limits)
        self._split(whole, flattened(self.graph, system.successor))

    def in_frame(self, rows: Sequence[Row]) -> Array:
        matrix, bounds = self.frame.rows(rows)
        return np.column_stack([matrix, -bounds])

    def cut(self, cell: Vertices, rows: Array) -> Vertices:
        for row in rows:
            cell = cell.cut(np.append(row[:-1], np.zeros(len(cell.points) - self.size)), -row[-1])
        return cell

    def placed(self, points: Array) -> Array:
        return self._middle + self._half * points

    def step(self, points: Array) -> Array:
        return self.frame.points(self.sample.simulator.disturbed_map(self.placed(points)))

    def slopes(self, points: Array) -> Array:
        """(point, state, variable)."""
        jacobian = self.sample.simulator.disturbed_map.jacobian(self.placed(points))
        return np.clip(np.nan_to_num(jacobian * self._half.T / self._half[: self.size]), -1e3, 1e3)

    def _split(self, cell: Vertices, nodes: list[int]) -> None:
        self.sample.work.tick()
        graph = self.graph
        if not (waiting := switches(graph, nodes)):
            self.cells.append(cell)
            if len(self.cells) > MOST_CELLS:
                raise Obstacle(Cause.TOO_LARGE, f"f has more than {MOST_CELLS} pieces")
            return
        op, args, *_ = graph.nodes[waiting[0]]
        gap = switch(graph, op, args)[0]
        normal, bound = self._plane(Floats.of(graph, [gap]), cell)
        heights = normal @ cell.points - bound
        if below := bool(heights.min() < -ON_PLANE):
            self._split(cell.cut(normal, bound), on_side(graph, nodes, gap, strict=True))
        if not below or heights.max() > (-ON_PLANE if op == "where" else ON_PLANE):
            self._split(cell.cut(-normal, -bound), on_side(graph, nodes, graph.combine([(-1, gap)]), strict=False))

    def _plane(self, gap: Floats, cell: Vertices) -> tuple[Array, float]:
        """The gap's tangent, near where it changes its sign in the cell."""
        values = gap(self.placed(cell.points))[0]
        if not np.isfinite(values).all():
            raise Obstacle(Cause.UNDEFINED, "f is undefined on part of X")
        ends = [cell.points[:, side].mean(1) for side in (values < 0, values >= 0) if side.any()]
        line = np.linspace(ends[0], ends[-1], 65).T
        along = np.nan_to_num(gap(self.placed(line))[0], nan=np.inf)
        point = line[:, [abs(along).argmin()]]
        slope = np.nan_to_num(gap.jacobian(self.placed(point))[0, 0]) * self._half[:, 0]
        if len(ends) == 1 and not self.affine:  # a tangent might cut the cell, though the gap does not
            slope = 0 * slope
        length = np.linalg.norm(slope) or 1
        return slope / length, float(slope @ point[:, 0] - along[abs(along).argmin()]) / length

    def probe(self, rows: Array) -> Probe:
        points, nudged, yielding, is_vertex = [], [], [], []
        shares = ALONG_EDGES[: 3 if len(self._half) > 3 else None]
        for cell in (self.cut(each, rows) for each in self.cells):
            own, faces = (cell.points, cell.faces) if self.affine else cell.with_edges(shares)
            if own.size:
                points.append(own)
                is_vertex.append(np.arange(own.shape[1]) < cell.points.shape[1])
                nudged.append(own + INWARD * (own.mean(1, keepdims=True) - own))
                normals = faces[:, :, None] * cell.normals
                inverse = np.linalg.inv(normals.swapaxes(1, 2) @ normals + 1e-10 * np.eye(len(own)))
                yielding.append(normals[:, len(cell.normals) - len(rows) :] @ inverse)
        if not points:
            raise Obstacle(Cause.EMPTY, "the fitted polytope is empty")
        later, every = self.step(np.hstack(nudged)), np.vstack([self.limits, rows])
        if not np.isfinite(later).all():
            raise Obstacle(Cause.UNDEFINED, "f is undefined on part of X")
        firsts = np.cumsum([0, *(own.shape[1] for own in points[:-1])])
        excess = every[:, :-1] @ later + every[:, -1:]
        return Probe(
            np.hstack(points), later, excess, np.concatenate(yielding), firsts, np.hstack(nudged), np.hstack(is_vertex)
        )
