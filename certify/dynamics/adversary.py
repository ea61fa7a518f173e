"""Disturbances that drive an orbit out of X, found by optimal control. What survives them estimates the robust set."""

import math
from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np

from certify.arithmetic.floats import Array, Floats
from certify.dynamics.maximal_set import MaximalSetSample

SETTLING = 3  # time constants of the attractor, after which a start is all but forgotten
SHORTEST, MOST_TURNS = 20, 400  # of the horizon, in steps and in turns
MOVE = 0.3  # of the set's radius: a turn holds its disturbance while a typical orbit moves so far
SHARPNESS = (8, 25, 80)  # of the soft maximum over limits and times, in each round
MOST_WORK = 1.5e8  # operations on single points in one round. Beyond this only a part of the sample is tried
FEWEST_TRIED = 400

_fates: WeakKeyDictionary[MaximalSetSample, Array] = WeakKeyDictionary()


def pace(sample: MaximalSetSample) -> float:
    """How far one step moves a typical state, in radii of the maximal set. It is small for a finely sampled loop."""
    moves = np.linalg.norm((sample.at(1) - sample.points) / sample.scale[:, None], axis=0)
    return float(np.clip(np.quantile(moves, 0.7), 1e-6, 1))


def robust_samples(sample: MaximalSetSample) -> Array:
    """For the first samples, and usually all, whether each seems to lie in the maximal robust set."""
    if not sample.system.disturbances or not sample.count:
        return np.ones(sample.count, bool)
    if sample not in _fates:
        adversary = Adversary(sample, [limit.node for limit in sample.system.limits])
        _fates[sample] = adversary.survivors(sample.points[:, : max(int(MOST_WORK / adversary.cost), FEWEST_TRIED)])
    return _fates[sample]


def robust_share(sample: MaximalSetSample) -> float:
    """The share of O_∞ that the maximal robust set seems to take. A sequence that is missed makes it too large."""
    return float(robust_samples(sample).mean()) if sample.count else 0.0


class Adversary:
    """Tries to make one of the `limits` positive, or f undefined, by corners of W."""

    def __init__(self, sample: MaximalSetSample, limits: Sequence[int]) -> None:
        self.sample, self.simulator, system = sample, sample.simulator, sample.system
        settling = SETTLING / (1 - sample.attractor.rate) if sample.attractor and system.disturbances else 0
        horizon = max(1.5 * sample.last_exit, settling, SHORTEST)
        self.hold = max(int(min(MOVE / pace(sample), horizon / SHORTEST)), 1)
        self.turns = min(math.ceil(horizon / self.hold), MOST_TURNS)
        outputs = [*system.successor, *limits, *system.guards]
        self._step, self._excess = Floats.of(system.graph, outputs), Floats.of(system.graph, limits)
        self._ranges = np.maximum(np.ptp(self._excess(sample.points), axis=1, keepdims=True), 1e-300)
        variables = len(system.states) + len(system.disturbances)
        self.cost = self.turns * (self.hold + 2 * variables) * len(system.graph.needed(outputs))

    def survivors(self, points: Array) -> Array:
        """Which points withstand every sequence that was tried."""
        low, high = (ends[:, None] for ends in (self.simulator.disturbance_low, self.simulator.disturbance_high))
        alive = np.arange(points.shape[1])
        for first in (low, high) if len(low) else (low,):
            path, stays = self._follow(points[:, alive], np.broadcast_to(first, (self.turns, len(low), len(alive))))
            alive = alive[stays]
            for sharpness in SHARPNESS if len(low) else ():
                if len(alive):
                    plan = np.where(self._slopes(path[..., stays], sharpness) > 0, high, low)
                    path, stays = self._follow(points[:, alive], plan)
                    alive = alive[stays]
        return np.isin(np.arange(points.shape[1]), alive)

    def _follow(self, points: Array, plan: Array) -> tuple[Array, Array]:
        """The states and disturbances at the start of each turn, and which orbits keep the limits."""
        size, limits = len(points), len(self._ranges)
        path, stays = [], np.ones(points.shape[1], bool)
        for disturbances in plan:
            self.sample.work.tick()
            path.append(np.vstack([points, disturbances]))
            for _ in range(self.hold):
                values = self._step(np.vstack([points, disturbances]))
                stays &= (values[size : size + limits] <= 0).all(0) & np.isfinite(values).all(0)
                points = values[:size]
        return np.array(path), stays

    @np.errstate(all="ignore")
    def _slopes(self, path: Array, sharpness: float) -> Array:
        """Of the nearest later approach to a limit, by each turn's disturbances. The adjoint runs backwards."""
        size, limits = self.simulator.size, len(self._ranges)
        adjoint, slopes = np.zeros((size, path.shape[2])), []
        for places in path[::-1]:
            self.sample.work.tick()
            jacobian = np.ascontiguousarray(self._step.jacobian(places).transpose(1, 2, 0))
            slope = np.zeros_like(places[size:])
            for _ in range(self.hold):
                pulled = np.einsum("ijk,ik->jk", jacobian[:size], adjoint)
                adjoint, slope = pulled[:size], slope + pulled[size:]
            weights = np.exp(sharpness * self._excess(places) / self._ranges) / self._ranges
            adjoint = adjoint + np.einsum("ijk,ik->jk", jacobian[size : size + limits, :size], weights)
            slopes.append(slope)
        return np.array(slopes[::-1])
