"""X cut by as few planes as --max-rows allows, placed so that the polytope is large and f maps it well inside itself.

A plane is a·z <= 1, where z is the offset from the equilibrium in a frame that makes the sample round. Sequential
linear programs move the planes. Their conditions hold at points that move with them: vertices, and means of those.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from certify.arithmetic.floats import Array, Floats, short
from certify.dynamics.attractors import eased
from certify.dynamics.maximal_set import MaximalSetSample
from certify.problem.observables import Row, affine_row, within_limits
from certify.proving.direct import prove_invariant
from certify.search.invariant.candidates import Candidate, Core, DepthTarget, Options, proof_budget
from certify.sets.frame import Frame
from certify.sets.lp import Polyhedron, SolverFailed
from certify.sets.points import decimals

MOST_STATES, MOST_DISTURBANCES = 5, 3  # beyond these, vertices and covers are too many
MOST_ROWS = 16  # more add next to nothing
CONTRACTIONS = (0.985, 0.95)  # nearer to 1, the cover grows too large
EASE = 0.7  # a slow loop is asked for no more than this, between its own rate and none
ROUNDS = 60
FIRST_STRIDE, LEAST_STRIDE = 0.08, 3e-4
PRICE = 20.0  # of a miss in contraction, against the logarithm of the volume
TOLERATED = 0.2  # of the contraction
DIRECTIONS, MEANS = 4000, 1500
MOST_CONDITIONS = 500  # of one program: the nearest to failing
DIGITS = 1e-5
BUDGET = 10  # times a proof's usual one, since no other core has so few rows


class _Shape(NamedTuple):
    planes: Array  # X's own come first
    corners: Array  # for each vertex, the planes that meet there
    vertices: Array
    means: Array  # the test points, as weights on the vertices
    misses: Array  # for each test point and condition; all should be <= 0
    log_volume: float

    @property
    def merit(self) -> float:
        return self.log_volume - PRICE * max(float(self.misses.max()), 0)


class Planes:
    def __init__(self, sample: MaximalSetSample, contraction: float) -> None:
        self.sample, self.contraction, self.centre = sample, contraction, sample.centre[:, None]
        system, simulator, size = sample.system, sample.simulator, len(sample.centre)
        errors = sample.points[:, sample.fastest] - self.centre
        self.frame = 2 * np.linalg.cholesky(errors @ errors.T / errors.shape[1] + np.diag(1e-6 * sample.scale) ** 2)
        self.inverse = np.linalg.inv(self.frame)
        rows = [affine_row(system, limit) for limit in system.limits]
        normals, rooms = Frame(sample.centre, np.ones(size)).rows([row for row in rows if row and row.terms])
        self.own = normals @ self.frame / rooms[:, None]
        # A curved limit must hold on the whole polytope. As a share of its room, it compares with a plane.
        self.curved = Floats.of(
            system.graph, [each.node for each, row in zip(system.limits, rows, strict=True) if not row]
        )
        self.rooms = -self.curved(self.centre)
        self.disturbances = np.array(
            list(product(*zip(simulator.disturbance_low, simulator.disturbance_high, strict=True)))
        )
        directions = np.random.default_rng(6).normal(size=(size, DIRECTIONS))
        self.directions = directions / np.linalg.norm(directions, axis=0)

    def largest(self, count: int) -> Array | None:
        """So many planes beyond X's own, in the frame."""
        best, stride = self._shape(self._first(count)), FIRST_STRIDE
        for _ in range(ROUNDS):
            if best is None or stride < LEAST_STRIDE:
                break
            self.sample.work.tick()
            tried = self._shape(self._moved(best, stride))
            best, stride = (tried, 1.3 * stride) if tried and tried.merit > best.merit else (best, stride / 2)
        if best is None or best.misses.max() > TOLERATED * (1 - self.contraction):
            return None
        return best.planes[[at for at in np.unique(best.corners) if at >= len(self.own)]]

    def _first(self, count: int) -> Array:
        """Of the limits after some steps, linearised, those that in turn cut off the most."""
        sample = self.sample
        assert sample.attractor is not None
        slope = self.inverse @ sample.attractor.equilibrium.jacobian @ self.frame / self.contraction
        offered = [np.vstack([self.own, self.curved.jacobian(self.centre)[0] @ self.frame / self.rooms])]
        for _ in range(min(2 * sample.last_exit + 5, 100)):
            offered.append(offered[-1] @ slope)
        candidates = np.vstack([*offered, self.directions.T[:20] / 4])
        heights, planes = candidates @ self.directions, self.own
        for _ in range(count):
            gauge = (planes @ self.directions).max(0, initial=0.05)
            volumes = (np.maximum(heights, gauge) ** -len(slope)).sum(1)
            planes = np.vstack([planes, candidates[volumes.argmin()]])
            heights[volumes.argmin()] = 0
        return planes

    def _shape(self, planes: Array) -> _Shape | None:
        """None if the polytope is unbounded."""
        size = planes.shape[1]
        try:
            hull = ConvexHull(planes)  # of the polar, whose facets are the vertices
        except (QhullError, ValueError):
            return None
        if not (hull.equations[:, -1] < -1e-6).all():
            return None
        vertices, count = (hull.equations[:, :-1] / -hull.equations[:, -1:]).T, len(hull.simplices)
        each, rng = np.eye(count), np.random.default_rng(7)
        ends = np.array([(at, other) for at, near in enumerate(hull.neighbors) for other in near if at < other]).T
        means = [each, *(share * each[ends[0]] + (1 - share) * each[ends[1]] for share in (0.25, 0.5, 0.75))]
        for plane in hull.vertices:  # points of its facet, many of them on lesser faces
            on = np.flatnonzero((hull.simplices == plane).any(1))
            picks = rng.choice(on, (MEANS // len(hull.vertices), size - 1))
            means.append(np.einsum("ij,ijk->ik", rng.dirichlet(np.ones(size - 1), len(picks)), each[picks]))
        weights = np.vstack(means)
        points = self.centre + self.frame @ vertices @ weights.T
        later = (
            self.inverse @ (self.sample.simulator.disturbed_map(at) - self.centre) for at in self._disturbed(points)
        )
        misses = np.vstack(
            [
                *(planes @ each - self.contraction for each in later),
                self.curved(points) / self.rooms + 1 - self.contraction,
            ]
        )
        volume = float(np.log(((planes @ self.directions).max(0) ** -size).mean()))
        return _Shape(planes, hull.simplices, vertices, weights, np.nan_to_num(misses, nan=1e3).T, volume)

    def _disturbed(self, points: Array) -> list[Array]:
        return [np.vstack([points, np.repeat(w[:, None], points.shape[1], 1)]) for w in self.disturbances]

    def _moved(self, shape: _Shape, stride: float) -> Array:
        """The planes after the best move that the linearised conditions allow."""
        planes, (count, size), fixed = shape.planes, shape.planes.shape, len(self.own)
        order = np.argsort(-shape.misses, axis=None)[:MOST_CONDITIONS]
        tests, conditions = np.unravel_index(order, shape.misses.shape)
        points = self.centre + self.frame @ shape.vertices @ shape.means[tests].T
        each, (corner, plane) = np.arange(len(tests)), np.divmod(conditions, count)
        flat = corner < len(self.disturbances)
        both = np.vstack([points, self.disturbances[np.where(flat, corner, 0)].T])
        step = self.sample.simulator.disturbed_map
        by_point = np.einsum("ti,tij->tj", planes[plane] @ self.inverse, step.jacobian(both, size))
        if not flat.all():
            curved = self.curved.jacobian(points) / self.rooms
            by_point[~flat] = curved[each[~flat], conditions[~flat] - count * len(self.disturbances)]
        # A vertex v on the planes I moves by -A_I⁻¹·(dA_I·v).
        motion = np.zeros((shape.vertices.shape[1], size, count, size))
        for at, (meeting, inverse) in enumerate(zip(shape.corners, np.linalg.pinv(planes[shape.corners]), strict=True)):
            motion[at][:, meeting] = -inverse[:, :, None] * shape.vertices[:, at]
        moves = np.tensordot(shape.means[tests], motion, 1)
        slopes = np.einsum("ti,tipj->tpj", by_point @ self.frame, moves)
        slopes[each[flat], plane[flat]] += (self.inverse @ (step(both) - self.centre)).T[flat]
        slopes = np.nan_to_num(slopes[:, fixed:]).reshape(len(tests), -1)

        heights = planes @ self.directions
        weights = heights.max(0) ** -size
        growth = -size * (heights == heights.max(0)) * weights / heights.max(0) @ self.directions.T / weights.sum()
        program, unit = Polyhedron(slopes.shape[1] + 1), np.eye(slopes.shape[1] + 1)
        reach = stride * np.linalg.norm(planes[fixed:], axis=1).repeat(size)
        program.add(np.vstack([unit[:-1], -unit]), np.concatenate([reach, reach, [0]]))
        program.add(np.column_stack([slopes, -np.ones(len(tests))]), -shape.misses[tests, conditions])
        try:
            optimum = program.maximise(np.append(growth[fixed:], -PRICE))
        except SolverFailed:
            return planes
        return planes + np.vstack([0 * self.own, optimum.point[:-1].reshape(-1, size)]) if optimum else planes


class PlanesCandidate(Candidate):
    depth, effort = 0, 30.0

    def __init__(self, sample: MaximalSetSample, normals: Array) -> None:
        self.sample, self.normals = sample, normals

    def holds(self, points: Array) -> Array:
        return np.all(self.normals @ (points - self.sample.centre[:, None]) <= 1, axis=0)

    def prove(self) -> Core:
        sample, system, cuts = self.sample, self.sample.system, []
        for normal in self.normals:
            terms = decimals(normal, DIGITS / sample.scale)
            bound = short(1 + float(np.array(terms, float) @ sample.centre), DIGITS)
            cuts.append(Row({at: weight for at, weight in enumerate(terms) if weight}, bound))
        description = within_limits(system, [limit for limit in system.limits if affine_row(system, limit)], 0)
        description = description._replace(rows=(*description.rows, *cuts))
        evidence = prove_invariant(system, description, sample.points, proof_budget(system).share(BUDGET), sample.work)
        return Core(description, evidence, f"polytope of {len(cuts)} rows within the limits")


class FewRowsMethod:
    def __init__(self, sample: MaximalSetSample, options: Options) -> None:
        self.sample, self.count = sample, min(options.max_rows or 0, MOST_ROWS)

    def candidates(self, target: DepthTarget) -> Iterator[Candidate]:
        sample, size = self.sample, len(self.sample.system.states)
        affordable = 2 <= size <= MOST_STATES and len(sample.system.disturbances) <= MOST_DISTURBANCES
        if target.depth or not (self.count and affordable and sample.attractor and len(sample.fastest) > 10 * size):
            return
        if not sample.attractor.equilibrium.interior:
            return
        rate = sample.attractor.rate
        for contraction in dict.fromkeys(max(each, eased(rate, EASE)) for each in CONTRACTIONS):
            planes = Planes(sample, contraction)
            if (found := planes.largest(self.count)) is not None:
                yield PlanesCandidate(sample, found @ planes.inverse)
