"""The least P for which ‖x − x*‖²_P falls by the stage cost at samples of a set. That is a linear program."""

import numpy as np

from certify.arithmetic.floats import Array
from certify.dynamics.attractors import lyapunov_matrix
from certify.search.terminal.near import Loop
from certify.sets.climb import climb
from certify.sets.lp import Polyhedron
from certify.sets.obstacles import Cause, Obstacle
from certify.sets.region import Region

INWARD = (0.5, 1e-3)  # copies of the samples, this much nearer to the target
ROUNDS, CUTS, CLIMBS = 40, 30, 10
LARGEST = 1e3  # times the linearised loop's cost: a P beyond this is of no use
ROUND = 1e-6  # of the mean cost: keeps P definite where Q gives a mode no weight


class FittedWeights:
    def __init__(self, loop: Loop, region: Region) -> None:
        self.loop, self.region = loop, region
        points = region.points[:, loop.errors(region.points).any(0)]
        errors, scale = loop.errors(points), region.scale[loop.steered]
        spread = errors @ errors.T / errors.shape[1] + np.diag(1e-6 * scale) ** 2
        self._round = np.linalg.inv(spread) * np.trace(loop.stage @ spread) / loop.size  # as large as ℓ on the whole
        self._linear = lyapunov_matrix(loop.slope, 1.0, loop.stage + ROUND * self._round)
        self._frame = np.linalg.cholesky(self._linear).T  # in which the linearised loop's P is the identity
        self._pairs = np.triu_indices(loop.size)
        self._points = loop.inward(points, (1, *INWARD))
        self._spread = (unit := errors / np.sqrt(loop.value(self._linear, points))) @ unit.T
        self._spread /= errors.shape[1]

    def add(self, points: Array) -> None:
        self._points = np.hstack([self._points, points])

    def excess(self, weight: Array) -> float:
        """How many times the linearised loop's cost it is, on average."""
        return float(np.trace(weight @ self._spread))

    def least(self, margin: float) -> Array:
        """It falls by more than the stage cost, in every direction, so that a cover can show it. Raises `Obstacle`."""
        count = len(self._pairs[0])
        program, twice = Polyhedron(count), 2 - np.eye(self.loop.size)[self._pairs]
        program.add(np.vstack([np.eye(count), -np.eye(count)]), np.full(2 * count, LARGEST))
        objective = twice * (self._frame @ self._spread @ self._frame.T)[self._pairs]
        rows, needed = self._conditions(self._points, margin)
        entries = np.zeros(count)
        for _ in range(ROUNDS):
            shortfall = 1 - rows @ entries / needed
            if shortfall.max() < margin / 10:

                def heights(points: Array, entries: Array = entries) -> Array:
                    falls, wanted = self._conditions(points, margin)
                    return 1 - (falls @ entries / wanted)[None]

                self.add(climb(self.region.body, self._points, heights, CLIMBS, self.region.rng))
                rows, needed = self._conditions(self._points, margin)
                if (shortfall := 1 - rows @ entries / needed).max() < margin / 10:
                    break
            worst = np.argsort(-shortfall)[:CUTS]
            program.add(-rows[worst], -needed[worst])
            if (optimum := program.maximise(-objective)) is None:
                raise Obstacle(Cause.VIOLATED, "no quadratic cost falls on all of the core")
            entries = optimum.point
        weight = np.zeros((self.loop.size, self.loop.size))
        weight[self._pairs] = weight.T[self._pairs] = entries
        if not np.linalg.eigvalsh(weight)[0] > 0:
            raise Obstacle(Cause.VIOLATED, "no quadratic cost falls on all of the core")
        return self._frame.T @ weight @ self._frame

    def _conditions(self, points: Array, margin: float) -> tuple[Array, Array]:
        """For each point, the fall as a row on P's entries, and how much is needed. Both are relative to its size."""
        loop, (first, second) = self.loop, self._pairs
        later, paid = loop.advance(points)
        now, then = (self._frame @ loop.errors(each) for each in (points, later))
        sizes = (now**2).sum(0).clip(1e-300)
        falls = (now[first] * now[second] - then[first] * then[second]).T * np.where(first == second, 1, 2)
        needed = paid + margin * (paid + loop.value(self._round, points)) / 2
        return np.nan_to_num(falls / sizes[:, None]), np.nan_to_num(needed / sizes).clip(1e-300)
