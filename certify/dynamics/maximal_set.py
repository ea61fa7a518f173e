"""A sample of the maximal set O_∞, by simulation. Candidates are designed on it, and ranked by how much they hold."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array
from certify.arithmetic.simulation import Simulator
from certify.dynamics import equilibria
from certify.dynamics.equilibria import Equilibrium, Trap
from certify.problem.model import System
from certify.problem.work import Work

SAMPLES = 4000
HORIZON = 2000  # an orbit that stays in X this long counts as staying for ever
MOST_DRAWS = 1_000_000
WALKERS = 500
MOST_MOVES = 150
UNBOUNDED_REACH = 100
TRAP_DEPTH = 0.5  # an orbit this far inside a trap counts as converged
LEAVES, WANDERS = -2, -1


class Fates(NamedTuple):
    trap: Array  # the trap that the orbit enters, or WANDERS, or LEAVES
    time: Array  # when it does so, with a fraction that orders ties
    last: Array  # where the orbits that wander end up


def fates(simulator: Simulator, traps: Sequence[Trap], points: Array, work: Work, horizon: int = HORIZON) -> Fates:
    trap, time = np.full(points.shape[1], WANDERS), np.full(points.shape[1], float(horizon))
    alive = np.arange(points.shape[1])
    for step in range(horizon):
        later, going = simulator.advance(points)
        trap[alive[~going]], time[alive[~going]] = LEAVES, step
        if step % 4 == 0:
            work.tick()
            for number, each in enumerate(traps):
                distance = each.distance(points)
                caught = going & (distance < TRAP_DEPTH)
                rate = max(each.equilibrium.rate, 0.1)
                trap[alive[caught]] = number
                time[alive[caught]] = step + np.log(distance[caught] / TRAP_DEPTH + 1e-300) / -np.log(rate)
                going &= ~caught
        points, alive = (later, alive) if going.all() else (later[:, going], alive[going])
        if not len(alive):
            break
    return Fates(trap, time, points)


class MaximalSetSample:
    """The sample, its orbits, and the equilibrium to which most of it converges."""

    def __init__(self, system: System, work: Work, seed: int = 0) -> None:
        self.system, self.work = system, work
        self.simulator = simulator = Simulator(system)
        self._rng = np.random.default_rng(seed)
        self.scale = equilibria.first_scale(simulator)
        self.equilibria = equilibria.find_equilibria(simulator, self._rng)
        self.hinted = equilibria.hinted_equilibrium(simulator) if system.equilibrium_hint else None
        self.traps: list[Trap] = []
        self._add_traps([*([self.hinted] if self.hinted else []), *self.equilibria])
        self.last_exit = 0  # the latest step at which a drawn orbit left X
        self.independent = True  # whether the samples are independent draws, or come from a random walk
        self.bounded = True  # whether O_∞ seems to be
        self.volume: float | None = None
        self.points = self._sample()
        self.count = self.points.shape[1]
        self._orbit = {0: self.points}
        if self.count > 1:
            reach = np.ptp(self.points, axis=1) / 2
            self.scale = np.where(reach > 0, reach, self.scale)
        self._choose_trap()

    def _add_traps(self, found: Sequence[Equilibrium]) -> None:
        for each in found:
            known = any(trap.distance(each.point[:, None])[0] < 1 for trap in self.traps)
            if each.stable and each.interior and not known:
                trap = equilibria.find_trap(self.simulator, each, self.scale, self._rng)
                self.traps += [trap] if trap else []

    def _choose_trap(self) -> None:
        fate = fates(self.simulator, self.traps, self.points, self.work)
        if fate.last.shape[1]:  # Newton's method may have missed where these orbits are heading
            known = len(self.traps)
            self._add_traps(equilibria.equilibria_from(self.simulator, fate.last[:, :50]))
            if len(self.traps) > known:
                fate = fates(self.simulator, self.traps, self.points, self.work)
        wandering = fate.trap == WANDERS
        for number, trap in enumerate(self.traps):
            # A slow orbit that still closes in on a trap at the horizon belongs to it.
            distance = trap.distance(fate.last)
            closing = (fate.trap[wandering] == WANDERS) & (distance < trap.distance(self.points[:, wandering]))
            closing &= trap.equilibrium.rate**HORIZON > 1e-4
            slow = np.flatnonzero(wandering)[closing]
            fate.trap[slow], fate.time[slow] = number, HORIZON + distance[closing]
        self.basins = [int((fate.trap == number).sum()) for number in range(len(self.traps))]
        self.trap: Trap | None = None
        self.fastest = np.arange(self.count)  # the samples that converge, soonest first
        if self.traps:
            hinted = self.traps[0].equilibrium is self.hinted
            chosen = 0 if hinted else int(np.argmax(self.basins))
            self.trap = self.traps[chosen]
            self.fastest = np.argsort(np.where(fate.trap == chosen, fate.time, np.inf))[: self.basins[chosen]]

    @property
    def centre(self) -> Array:
        """The chosen equilibrium or, failing that, a point whose orbit stays in X."""
        if self.trap:
            return self.trap.equilibrium.point
        inner = [each.point for each in self.equilibria if each.interior and each.rate < 1 + equilibria.MARGINAL]
        return max(inner or self.at(50).T[:50], key=self._room)

    def _room(self, point: Array) -> float:
        return -float(abs((point - self.points.mean(1)) / self.scale).max()) if self.count else 0.0

    def at(self, step: int) -> Array:
        """The sample after some undisturbed steps."""
        known = max(each for each in self._orbit if each <= step)
        points = self._orbit[known]
        for each in range(known + 1, step + 1):
            points = self.simulator.map(points)
            if each <= 48 or each % (4 if each < 400 else 64) == 0:
                self._orbit[each] = points
        return points

    def _staying(self, points: Array, horizon: int = HORIZON) -> Array:
        fate = fates(self.simulator, self.traps, points, self.work, horizon)
        self.last_exit = max(self.last_exit, int(fate.time[fate.trap == LEAVES].max(initial=0)))
        return fate.trap != LEAVES

    def _sample(self) -> Array:
        low, high = self.simulator.low, self.simulator.high
        if np.isfinite(high - low).all():
            found = self._draw(low, np.diag(high - low))
            if self.volume is not None:
                return found
        else:
            found = equilibria.guesses(self.simulator, 4 * SAMPLES, self._rng)
            found = found[:, self._staying(found)]
        if self.traps:
            found = np.hstack([found, *(trap.points(np.full(WALKERS, TRAP_DEPTH), self._rng) for trap in self.traps)])
        if found.shape[1] <= 2 * len(low):
            return found
        # O_∞ is a tiny part of the box, or there is no box: let a random walk find its extent, and draw from that.
        walkers = self._spread_out(found[:, self._rng.integers(found.shape[1], size=WALKERS)])
        if not self.bounded:
            return self._draw_near(walkers[:, abs(walkers / self.scale[:, None]).max(0).argmin()])
        drawn = self._draw(*self._window(walkers))
        if self.volume is not None:
            return drawn
        self.independent = False
        batches = []
        for _ in range(SAMPLES // WALKERS):
            for _ in range(10):
                walkers = self._move(walkers)
            batches.append(walkers)
        return np.hstack(batches)

    def _draw_near(self, point: Array) -> Array:
        """An unbounded O_∞ has no uniform law, so a window about an equilibrium stands in for it."""
        point = self.traps[0].equilibrium.point if self.traps else point
        low = np.where(np.isfinite(self.simulator.low), self.simulator.low, point - UNBOUNDED_REACH * self.scale)
        high = np.where(np.isfinite(self.simulator.high), self.simulator.high, point + UNBOUNDED_REACH * self.scale)
        return self._draw(low, np.diag(high - low))

    def _draw(self, corner: Array, sides: Array) -> Array:
        """Uniform points of O_∞ within a parallelepiped. Sets `volume` unless they are too rare."""
        kept: list[Array] = []
        found = drawn = 0
        while found < SAMPLES:
            needed = SAMPLES if not drawn else int(1.1 * (SAMPLES - found) * drawn / max(found, 1)) + 100
            if drawn > SAMPLES and drawn + needed > MOST_DRAWS:
                return np.hstack(kept)
            points = corner[:, None] + sides @ self._rng.random(
                (len(corner), min(needed, 16 * drawn or needed, 100_000))
            )
            kept.append(points[:, self._staying(points)])
            found, drawn = found + kept[-1].shape[1], drawn + points.shape[1]
        self.volume = abs(float(np.linalg.det(sides))) * found / drawn
        return np.hstack(kept)[:, :SAMPLES]

    def _move(self, walkers: Array) -> Array:
        """One step of a walk that keeps the uniform law on O_∞, and adapts to its shape."""
        size, count = walkers.shape
        first, second = self._rng.integers(count, size=(2, count))
        stride = 10 ** self._rng.uniform(-0.7, 0.4, count) / np.sqrt(size)
        proposed = walkers + stride * (walkers[:, first] - walkers[:, second])
        return np.where(self._staying(proposed, HORIZON // (1 if self.traps else 10)), proposed, walkers)

    def _spread_out(self, walkers: Array) -> Array:
        sizes = []
        for move in range(MOST_MOVES):
            walkers = self._move(walkers)
            sizes.append(np.log(np.linalg.svd(self._centred(walkers), compute_uv=False) + 1e-300).mean())
            if move >= 20 and sizes[-1] - sizes[-11] < 0.02:
                return walkers
            if abs(self._centred(walkers)).max() > 1e7:
                break
        self.bounded = bool(np.isfinite(self.simulator.high - self.simulator.low).all())
        return walkers

    def _centred(self, points: Array) -> Array:
        return (points - points.mean(1, keepdims=True)) / self.scale[:, None]

    def _window(self, walkers: Array) -> tuple[Array, Array]:
        """A parallelepiped well around the walkers, along the states or along their principal axes."""
        windows: list[tuple[Array, Array]] = []
        spread = np.maximum(walkers.std(1), 1e-12 * self.scale)
        principal = np.linalg.svd((walkers - walkers.mean(1, keepdims=True)) / spread[:, None], full_matrices=False)[0]
        for axes in (np.eye(len(walkers)), spread[:, None] * principal):
            along = np.linalg.solve(axes, walkers)
            pad = 0.2 * np.ptp(along, axis=1)
            low, high = along.min(1) - pad, along.max(1) + pad
            if not windows:
                low, high = np.maximum(low, self.simulator.low), np.minimum(high, self.simulator.high)
            windows.append((axes @ low, axes * (high - low)))
        return min(windows, key=lambda window: np.linalg.slogdet(window[1])[1])
