"""The linear law whose maximal set is largest, among those that cost at most so many times what LQR does."""

from collections.abc import Callable

import numpy as np

from certify.arithmetic.floats import Array
from certify.dynamics.attractors import lyapunov_matrix
from certify.dynamics.lqr import Linearised
from certify.dynamics.maximal_set import MaximalSetSample
from certify.problem.model import System
from certify.problem.work import Work
from certify.sets.sample import last_inside

ROUNDS = 5  # each samples about the set of the best law so far
GAIN = 1.02  # a round that enlarges the set by less is the last
POINTS, OUTER_VOLUME = 1500, 6.0  # they fill the set, scaled to so many times its volume
SOFTNESS = 0.03  # of the way from the target to a limit: an orbit that passes it by this much counts a quarter
ITERATIONS = 15
OPERATIONS = 4e9  # of simulation in one round
NUDGE = 1e-4
SPARE = 1 - 1e-4  # of the cap, for the rounding of the gain


class Tuning:
    """A gain is LQR's plus a move, in coordinates where the cost grows like 1 + ‖move‖²."""

    def __init__(self, linear: Linearised, cost_at_most: float, saturate: bool) -> None:
        self.linear, self.plant, self.saturate = linear, linear.plant, saturate
        self.cap, self.lqr, size = max(SPARE * cost_at_most, 1), linear.lqr(), linear.plant.size
        best = linear.cost_to_go(self.lqr)
        self._unit = np.linalg.inv(best + 1e-12 * np.trace(best) * np.eye(size)) / size
        spread = lyapunov_matrix((linear.a - linear.b @ self.lqr).T, 1.0, self._unit)
        self._left = np.linalg.inv(np.linalg.cholesky(linear.r + linear.b.T @ best @ linear.b)).T
        self._right = np.linalg.inv(np.linalg.cholesky(spread))

    def gain(self, move: Array) -> Array:
        return self.lqr + self._left @ move.reshape(self.lqr.shape) @ self._right

    def room(self, move: Array) -> float:
        """Positive within the cap. It stays finite as the loop becomes unstable, where the cost does not."""
        if (rate := self.linear.rate(gain := self.gain(move))) >= 1:
            return -rate
        return self.cap / max(float(np.trace(self._unit @ self.linear.cost_to_go(gain))), 1) - 1

    def largest(self, loop: Callable[[Array], System], work: Work) -> Array:
        best = np.zeros(self.lqr.size)
        sample = MaximalSetSample(loop(self.lqr), work)
        first = volume = _log_volume(sample)
        for _ in range(ROUNDS if self.cap > 1 and sample.count > POINTS / 10 else 0):
            move = self._climbed(best, sample, work)
            tried = MaximalSetSample(loop(self.gain(move)), work)
            if not (growth := np.exp(_log_volume(tried) - volume)) > 1:
                break
            best, sample, volume = move, tried, _log_volume(tried)
            work.progress(f"tuning the law: its maximal set is about {np.exp(volume - first):.2f} times that of LQR")
            if growth < GAIN:
                break
        return self.gain(best)

    def _climbed(self, start: Array, sample: MaximalSetSample, work: Work) -> Array:
        from scipy.optimize import minimize

        plant, size = self.plant, self.plant.size
        target = self.linear.target[:size, None]
        points = target + OUTER_VOLUME ** (1 / size) * (sample.points - target)
        points = points[:, ((points >= plant.low[:size, None]) & (points <= plant.high[:size, None])).all(0)]
        horizon = min(2 * sample.last_exit + 10, sample.horizon)
        affordable = OPERATIONS * work.effort / (ITERATIONS * (len(start) + 3) * horizon * sample.simulator.step_cost)
        points = points[:, : int(np.clip(affordable, POINTS / 10, POINTS))]

        def loss(move: Array) -> float:
            work.tick()
            return -float(np.log(self._shares(self.gain(move)[None], points, horizon)[0] + 1e-12))

        def slope(move: Array) -> Array:
            moves = np.vstack([move, move + NUDGE * np.eye(len(move))])
            shares = np.log(self._shares(np.array(list(map(self.gain, moves))), points, horizon) + 1e-12)
            return (shares[0] - shares[1:]) / NUDGE

        reach = np.sqrt(self.cap - 1)
        found = minimize(
            loss,
            start,
            jac=slope,
            method="SLSQP",
            bounds=[(each - reach, each + reach) for each in start],
            constraints={"type": "ineq", "fun": self.room},
            options={"maxiter": ITERATIONS, "ftol": 1e-3},
        ).x

        def allowed(moves: Array) -> Array:
            return np.array([self.room(move) >= 0 for move in moves.T])

        return last_inside(allowed, np.zeros((len(start), 1)), np.nan_to_num(found)[:, None], 20)[:, 0]

    def _shares(self, gains: Array, points: Array, horizon: int) -> Array:
        """For each gain, the share of the points whose orbits stay in X, counted softly so that it has a slope."""
        from scipy.special import expit

        plant, size = self.plant, self.plant.size
        state, rest = np.split(self.linear.target[:, None], [size])
        rooms = -plant.excess(self.linear.target[:, None])
        counted = rooms[:, 0] > 0
        if self.saturate:
            counted &= [limit.name not in plant.system.input_names for limit in plant.system.limits]
        gains, count = gains * self.linear.units, points.shape[1]
        states, worst = np.tile(points, len(gains)), np.full(len(gains) * count, -1.0)
        with np.errstate(all="ignore"):
            for step in range(horizon):
                errors = (states - state).reshape(size, len(gains), count).transpose(1, 0, 2)
                inputs = rest - (gains @ errors).transpose(1, 0, 2).reshape(len(rest), -1)
                if self.saturate:
                    inputs = np.clip(inputs, plant.low[size:, None], plant.high[size:, None])
                both = np.vstack([states, inputs])
                excess = plant.excess(both) / rooms
                # No law moves the first state, which is within its bounds.
                worst = np.maximum(worst, excess[counted & ~(self._bounds & (step == 0))].max(0, initial=-1))
                states = plant.step(both)
        return expit(-np.nan_to_num(worst, nan=np.inf) / SOFTNESS).reshape(len(gains), count).mean(1)

    @property
    def _bounds(self) -> Array:
        system = self.plant.system
        return np.array([limit.name in system.state_names for limit in system.limits], bool)


def _log_volume(sample: MaximalSetSample) -> float:
    """Of the target's basin. Where draws cannot measure the volume, the spread of the points stands in for it."""
    if sample.attractor is None or sample.attractor.equilibrium is not sample.hinted or len(sample.fastest) < 2:
        return -np.inf
    if sample.volume is not None:
        return float(np.log(sample.volume * len(sample.fastest) / sample.count))
    return float(np.linalg.slogdet(12 * np.atleast_2d(np.cov(sample.points[:, sample.fastest])))[1] / 2)
