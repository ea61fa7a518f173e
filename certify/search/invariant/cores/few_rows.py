"""X cut by as few planes as --max-rows allows, placed so that the polytope is large and f maps it well inside itself.

A plane is a·z <= 1, where z is the offset from the equilibrium in a frame that makes the sample round. Sequential
linear programs move the planes. Their conditions hold at points that move with them: vertices, and means of those.
"""

from collections.abc import Iterator
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, Floats, short
from certify.checker.kinds.rows import within_limits
from certify.dynamics.attractors import eased
from certify.dynamics.maximal_set import MaximalSetSample
from certify.problem.observables import Row, affine_row
from certify.proving.direct import prove_invariant
from certify.search.aim import Aim
from certify.search.invariant.candidates import Candidate, Core, Cost, DepthTarget, Method, proof_budget
from certify.sets.frame import Frame
from certify.sets.lp import Polyhedron, SolverFailed
from certify.sets.points import decimals
from certify.sets.sample import last_inside

MOST_STATES, MOST_DISTURBANCES = 5, 3  # beyond these, vertices and covers are too many
MOST_ROWS = 16  # more add next to nothing
# The contraction to reach, and the one for which the first planes are placed. Nearer to 1, the cover grows too large.
# The programs stop at local optima, so there are several starts.
ATTEMPTS = ((0.985, 0.985), (0.985, 0.95), (0.985, 0.91), (0.95, 0.93))
EASE = 0.7  # a slow loop is asked for no more than this, between its own rate and none
ROUNDS = 30  # at each price
FIRST_STRIDE, LEAST_STRIDE = 0.08, 2e-3
PRICES = (3, 20, 200)  # of a miss in contraction, against the logarithm of the volume
LEAST_GAIN = 1e-4
TOLERATED = 0.2  # of the contraction
DIRECTIONS = 4000
MOST_CONDITIONS = 2500  # of one program: the nearest to failing
LP_ROUNDS, CUTS = 12, 60  # few of those bind, so they are taken in as they break
BISECTIONS = 14
DIGITS = 1e-5
BUDGET = 10  # times a proof's usual one, since no other core has so few rows


class _Shape(NamedTuple):
    planes: Array  # X's own come first
    corners: Array  # for each vertex, the planes that meet there
    vertices: Array
    means: Array  # the test points, as weights on the vertices
    misses: Array  # for each test point and condition; all should be <= 0
    log_volume: float

    def merit(self, price: float) -> float:
        return self.log_volume - price * float(self.misses.max(0, initial=0).sum())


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
        # As a share of its room, a curved limit compares with a plane.
        self.curved = Floats.of(
            system.graph, [each.node for each, row in zip(system.limits, rows, strict=True) if not row]
        )
        self.rooms = -self.curved(self.centre)
        self.disturbances = np.array(
            list(product(*zip(simulator.disturbance_low, simulator.disturbance_high, strict=True)))
        )
        directions = np.random.default_rng(6).normal(size=(size, DIRECTIONS))
        self.directions = directions / np.linalg.norm(directions, axis=0)

    def largest(self, count: int, haste: float) -> Array | None:
        """So many planes beyond X's own, in the frame."""
        best = self._shape(self._first(count, haste))
        for price in PRICES:
            stride = FIRST_STRIDE
            for _ in range(ROUNDS):
                if best is None or stride < LEAST_STRIDE:
                    break
                self.sample.work.tick()
                best = self._with_spare_plane(best, price)
                tried = self._shape(self._moved(best, stride, price))
                better = tried is not None and tried.merit(price) > best.merit(price) + LEAST_GAIN
                best, stride = (tried, min(1.5 * stride, 2 * FIRST_STRIDE)) if better else (best, stride / 2)
            if best is None or best.misses.max() <= TOLERATED * (1 - self.contraction):
                break
        else:
            return None
        if best is None:
            return None
        return best.planes[[at for at in np.unique(best.corners) if at >= len(self.own)]]

    def _first(self, count: int, haste: float) -> Array:
        """Of the linearised limits after some steps that each shrink by `haste`, those that cut off the most."""
        sample = self.sample
        assert sample.attractor is not None
        slope = self.inverse @ sample.attractor.equilibrium.jacobian @ self.frame / haste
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
        from scipy.spatial import ConvexHull, QhullError

        size = planes.shape[1]
        try:
            hull = ConvexHull(planes)  # of the polar, whose facets are the vertices
        except (QhullError, ValueError):
            return None
        if not (hull.equations[:, -1] < -1e-6).all():
            return None
        vertices, count = (hull.equations[:, :-1] / -hull.equations[:, -1:]).T, len(hull.simplices)
        each = np.eye(count)
        ends = np.array([(at, other) for at, near in enumerate(hull.neighbors) for other in near if at < other]).T
        means = [each, *(share * each[ends[0]] + (1 - share) * each[ends[1]] for share in (0.25, 0.5, 0.75))]
        on = np.array([(hull.simplices == plane).any(1) for plane in hull.vertices])
        for face in (*on, *(one & other for one, other in combinations(on, 2) if size > 3)):
            if face.any():  # its middle, and halfway from there to each vertex
                means += [face[None] / face.sum(), (each[face] + face / face.sum()) / 2]
        weights = np.vstack(means)
        offsets = self.frame @ vertices @ weights.T
        if len(self.rooms):  # a test point beyond a curved limit is drawn in to it

            def within(shares: Array) -> Array:
                return np.all(self.curved(self.centre + shares * offsets) <= 0, axis=0)

            shares = last_inside(within, np.zeros((1, len(weights))), np.ones((1, len(weights))), BISECTIONS)
            weights, offsets = weights * shares.T, offsets * shares
        gauges = []
        for later in map(self.sample.simulator.disturbed_map, self._disturbed(self.centre + offsets)):
            gauges += [planes @ self.inverse @ (later - self.centre), 1 + self.curved(later) / self.rooms]
        misses = np.vstack(gauges) - self.contraction
        volume = float(np.log(((planes @ self.directions).max(0) ** -size).mean()))
        return _Shape(planes, hull.simplices, vertices, weights, np.nan_to_num(misses, nan=1e3).T, volume)

    def _disturbed(self, points: Array) -> list[Array]:
        return [np.vstack([points, np.repeat(w[:, None], points.shape[1], 1)]) for w in self.disturbances]

    def _gradients(self, shape: _Shape, tests: Array, conditions: Array) -> tuple[Array, Array]:
        """Of some misses: by their test points, and by the planes that they test."""
        count, step = len(shape.planes), self.sample.simulator.disturbed_map
        points = self.centre + self.frame @ shape.vertices @ shape.means[tests].T
        corner, plane = np.divmod(conditions, count + len(self.rooms))
        both, flat = np.vstack([points, self.disturbances[corner].T]), plane < count
        normals = shape.planes[np.where(flat, plane, 0)] @ self.inverse
        if not flat.all():
            curved = self.curved.jacobian(step(both)) / self.rooms
            normals[~flat] = curved[np.flatnonzero(~flat), plane[~flat] - count]
        by_point = np.einsum("ti,tij->tj", normals, step.jacobian(both, len(points)))
        by_plane = np.zeros((len(tests), *shape.planes.shape))
        by_plane[np.flatnonzero(flat), plane[flat]] = (self.inverse @ (step(both) - self.centre)).T[flat]
        return by_point @ self.frame, by_plane

    def _with_spare_plane(self, shape: _Shape, price: float) -> _Shape:
        """A plane that touches nothing has no slope to follow, so it is put where it cuts off the worst miss."""
        spare = np.setdiff1d(np.arange(len(self.own), len(shape.planes)), shape.corners)
        test, condition = np.unravel_index([shape.misses.argmax()], shape.misses.shape)
        normal = self._gradients(shape, test, condition)[0][0]
        reach = normal @ shape.vertices @ shape.means[test[0]] - max(shape.misses.max(), 0)
        if not len(spare) or not reach > 0:
            return shape
        planes = shape.planes.copy()
        planes[spare[0]] = normal / reach
        tried = self._shape(planes)
        return tried if tried and tried.merit(price) > shape.merit(price) else shape

    def _moved(self, shape: _Shape, stride: float, price: float) -> Array:
        """The planes after the best move that the linearised conditions allow."""
        planes, (count, size), fixed = shape.planes, shape.planes.shape, len(self.own)
        below_worst = shape.misses - shape.misses.max(0, initial=0)
        tests, conditions = np.unravel_index(np.argsort(-below_worst, axis=None)[:MOST_CONDITIONS], shape.misses.shape)
        by_point, by_plane = self._gradients(shape, tests, conditions)
        # A vertex v on the planes I moves by -A_I⁻¹·(dA_I·v).
        motion = np.zeros((shape.vertices.shape[1], size, count, size))
        for at, (meeting, inverse) in enumerate(zip(shape.corners, np.linalg.pinv(planes[shape.corners]), strict=True)):
            motion[at][:, meeting] = -inverse[:, :, None] * shape.vertices[:, at]
        slopes = np.einsum("ti,tipj->tpj", by_point, np.tensordot(shape.means[tests], motion, 1)) + by_plane
        slopes = np.nan_to_num(slopes[:, fixed:]).reshape(len(tests), -1)

        heights = planes @ self.directions
        weights = heights.max(0) ** -size
        growth = -size * (heights == heights.max(0)) * weights / heights.max(0) @ self.directions.T / weights.sum()
        # The unknowns are the move, and then by how much each condition still fails.
        moving, priced = slopes.shape[1], shape.misses.shape[1]
        program, unit = Polyhedron(moving + priced), np.eye(moving + priced)
        reach = stride * np.linalg.norm(planes[fixed:], axis=1).repeat(size)
        program.add(np.vstack([unit[:moving], -unit]), np.concatenate([reach, reach, np.zeros(priced)]))
        rows, bounds = np.hstack([slopes, -np.eye(priced)[conditions]]), -shape.misses[tests, conditions]
        objective, found = np.append(growth[fixed:], np.full(priced, -price)), np.zeros(moving + priced)
        for turn in range(LP_ROUNDS):
            broken = rows @ found - bounds
            if turn and broken.max() < TOLERATED * (1 - self.contraction) / 10:
                break
            worst = np.argsort(-broken)[:CUTS]
            program.add(rows[worst], bounds[worst])
            try:
                optimum = program.maximise(objective)
            except SolverFailed:
                break
            found = optimum.point if optimum else found
        return planes + np.vstack([0 * self.own, found[:moving].reshape(-1, size)])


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
        description = within_limits(system, system.limits, 0)
        description = description.cut_by(cuts)
        evidence = prove_invariant(system, description, sample.points, proof_budget(system).share(BUDGET), sample.work)
        return Core(description, evidence, f"polytope of {len(cuts)} rows within the limits")


class FewRowsMethod(Method):
    cost = Cost.MODERATE

    def __init__(self, sample: MaximalSetSample, aim: Aim) -> None:
        super().__init__(sample, aim)
        self.count = min(aim.max_rows or 0, MOST_ROWS)

    def candidates(self, target: DepthTarget) -> Iterator[Candidate]:
        sample, size = self.sample, len(self.sample.system.states)
        affordable = 2 <= size <= MOST_STATES and len(sample.system.disturbances) <= MOST_DISTURBANCES
        if target.depth or not (self.count and affordable and sample.attractor and len(sample.fastest) > 10 * size):
            return
        if not sample.attractor.equilibrium.interior:
            return
        rate = sample.attractor.rate
        for contraction, haste in ATTEMPTS:
            sample.work.progress(f"placing {self.count} rows")
            planes = Planes(sample, max(contraction, eased(rate, EASE)))
            if (found := planes.largest(self.count, haste)) is not None:
                yield PlanesCandidate(sample, found @ planes.inverse)
