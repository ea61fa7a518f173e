"""Disturbances that drive an orbit out of X, found by optimal control. What survives them estimates the robust set."""

import math
from collections.abc import Iterator, Sequence
from weakref import WeakKeyDictionary

import numpy as np

from certify.arithmetic.floats import Array, Floats
from certify.arithmetic.simulation import GRAZING
from certify.dynamics.maximal_set import MaximalSetSample

SETTLING = 3  # time constants of the attractor, after which a start is all but forgotten
SHORTEST, MOST_TURNS = 20, 400  # of the horizon, in steps and in turns
FEWEST_TURNS = 5  # that show which points are threatened
MOVE = 0.3  # of the set's radius: a turn holds its disturbance while a typical orbit moves so far
SHARPNESS = (8, 25, 80)  # of the soft maximum over limits and times, in each round
MOST_WORK = 1.5e8  # operations on single points in one round. Beyond this only a part of the sample is tried
FEWEST_TRIED = 400
FIRST_WAVE = 400  # of the most threatened points. Each later wave is as large as all before it
NUDGE = 1e-7  # of a variable's range, for a slope
AT_ONCE = 8000  # points whose slopes are taken in one call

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
        self._step, excess = Floats.of(system.graph, outputs), Floats.of(system.graph, limits)(sample.points)
        self._ranges = np.maximum(np.ptp(excess, axis=1, keepdims=True), 1e-300)
        self._low, self._high = self.simulator.disturbance_low[:, None], self.simulator.disturbance_high[:, None]
        variables = len(system.states) + len(system.disturbances)
        self.cost = self.turns * (self.hold + 2 * variables) * len(system.graph.needed(outputs))

    def survivors(self, points: Array) -> Array:
        """Which points withstand every sequence that was tried.

        The most threatened are attacked first, until the safer half of a wave comes through whole.
        """
        if not len(self._low):
            return self._follow(points, np.zeros((self.turns, 0, points.shape[1])))[1]
        threat = self._threat(points)
        alive, done = threat < np.inf, 0
        waiting = np.argsort(-threat, kind="stable")[points.shape[1] - alive.sum() :]
        while len(wave := waiting[done : max(2 * done, FIRST_WAVE)]):
            alive[wave], done = self._withstand(points[:, wave]), done + len(wave)
            if alive[wave[len(wave) // 2 :]].all():
                break
        return alive

    @np.errstate(all="ignore")
    def _threat(self, points: Array) -> Array:
        """How far two opposite corners of W move a limit, over the room left to it. Infinite if one breaks it."""
        size, limits, count = len(points), len(self._ranges), points.shape[1]
        places = self._at_both_corners(points)
        threat, spread = np.zeros(count), np.zeros((limits, count))
        for _ in range(min(self.turns, max(math.ceil(self.sample.last_exit / self.hold), FEWEST_TURNS))):
            self.sample.work.tick()
            for _ in range(self.hold):
                values = self._step(places)
                places[:size] = values[:size]
            first, second = np.hsplit(values[size : size + limits], 2)
            spread, room = np.maximum(spread, abs(first - second)), GRAZING * self._ranges - np.maximum(first, second)
            threat = np.maximum(threat, np.where(room >= 0, spread / (room + 1e-200), np.inf).max(0, initial=0))
        return np.nan_to_num(threat, nan=np.inf, posinf=np.inf)

    def _at_both_corners(self, points: Array) -> Array:
        return np.vstack([np.tile(points, 2), np.hstack([self._low, self._high]).repeat(points.shape[1], axis=1)])

    def _withstand(self, points: Array) -> Array:
        """Improve a plan from each of the two corners, side by side."""
        points, first = np.vsplit(self._at_both_corners(points), [len(points)])
        path, stays = self._follow(points, np.broadcast_to(first, (self.turns, *first.shape)))
        alive = np.arange(points.shape[1] // 2)
        for sharpness in SHARPNESS:
            kept = np.logical_and(*np.split(stays, 2))
            alive, path = alive[kept], path[..., np.tile(kept, 2)]
            if not len(alive):
                return np.zeros(points.shape[1] // 2, bool)
            plan = np.where(self._slopes(path, sharpness) > 0, self._high, self._low)
            path, stays = self._follow(path[0, : len(points)], plan)
        return np.isin(np.arange(points.shape[1] // 2), alive[np.logical_and(*np.split(stays, 2))])

    def _follow(self, points: Array, plan: Array) -> tuple[Array, Array]:
        """The states and disturbances at the start of each turn, and which orbits keep the limits."""
        size, limits = len(points), len(self._ranges)
        path = np.empty((len(plan), size + plan.shape[1], points.shape[1]))
        worst = np.full((limits, points.shape[1]), -np.inf)
        defined = np.ones(points.shape[1], bool)
        for places, disturbances in zip(path, plan, strict=True):
            self.sample.work.tick()
            places[:size], places[size:] = points, disturbances
            moving = places.copy()
            for _ in range(self.hold):
                values = self._step(moving)
                np.maximum(worst, values[size : size + limits], out=worst)
                defined &= np.isfinite(values).all(0)
                points = moving[:size] = values[:size]
        return path, defined & (worst <= GRAZING * self._ranges).all(0)

    @np.errstate(all="ignore")
    def _slopes(self, path: Array, sharpness: float) -> Array:
        """Of the nearest later approach to a limit, by each turn's disturbances. The adjoint runs backwards."""
        size, limits = self.simulator.size, len(self._ranges)
        adjoint, slopes = np.zeros((size, path.shape[2])), np.zeros_like(path[:, size:])
        for slope, (values, jacobian) in zip(slopes[::-1], self._linearised(path[::-1]), strict=True):
            for _ in range(self.hold):
                pulled = np.einsum("ijk,ik->jk", jacobian[:size], adjoint)
                adjoint = pulled[:size]
                slope += pulled[size:]
            weights = np.exp(sharpness * values[size : size + limits] / self._ranges) / self._ranges
            adjoint = adjoint + np.einsum("ijk,ik->jk", jacobian[size : size + limits, :size], weights)
        return slopes

    def _linearised(self, path: Array) -> Iterator[tuple[Array, Array]]:
        """A step's values and Jacobian at each turn. Only signs matter, so differences do, and cost far less."""
        _, variables, count = path.shape
        nudges = np.append(NUDGE * self.sample.scale, math.sqrt(NUDGE) * (self._high - self._low)) + 1e-300
        moves, batch = np.diag(nudges, 1)[:-1, :, None], max(AT_ONCE // (count * (variables + 1)), 1)
        for start in range(0, len(path), batch):
            self.sample.work.tick()
            places = path[start : start + batch].swapaxes(0, 1)[:, :, None] + moves[:, None]
            values = self._step(places.reshape(variables, -1)).reshape(-1, *places.shape[1:]).swapaxes(0, 1)
            yield from zip(values[:, :, 0], (values[:, :, 1:] - values[:, :, :1]) / nudges[:, None], strict=True)
