"""A sample of the maximal set O_∞, by simulation. Candidates are designed on it, and ranked by how much they hold."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from certify.arithmetic.floats import Array
from certify.arithmetic.simulation import Simulator
from certify.dynamics import equilibria
from certify.dynamics.attractors import Attractor, find_attractor
from certify.dynamics.census import EQUILIBRIUM, LimitSet, census
from certify.dynamics.equilibria import Equilibrium
from certify.dynamics.horizon import horizon_of, kept_step
from certify.dynamics.orbits import CAUGHT, LEAVES, WANDERS, fates
from certify.problem.limits import PULL_BACK
from certify.problem.model import System
from certify.problem.observables import Row, affine_row
from certify.problem.work import Work
from certify.sets.frame import Frame
from certify.sets.polytope import Parallels
from certify.sets.sample import uniform_points

SAMPLES = 4000  # which tell a coverage of 0.99 to about ±0.003
MOST_DRAWS = 1_000_000  # where the sample would take more, a random walk finds the set first
GIVEN_HORIZON = 4000  # steps for which given points are followed. They have come a long way already
WALKERS = 500
ENDS = 50  # of orbits, from which Newton's method starts
MOST_MOVES = 150  # of that walk, while it still spreads
MOVES_APART = 10  # between the states of the walk that serve as samples
UNBOUNDED_REACH = 100  # times the scale: the window that stands in for an unbounded set
FLAT_SLACK = Fraction(1, 10**11)  # of an equation's coefficients: more than rounding adds along an orbit
LATE, STILL_LEAVING = 0.75, 0.002  # so many exits so late in the horizon, for each orbit that stays, double it
WINDOW_PADDING = 0.2  # of the walkers' extent, since they stop short of the set's tips


def equations(system: System) -> dict[int, Row]:
    """The limits on several states that make X flat, since the opposite limit holds too."""
    rows = {
        at: row for at, limit in enumerate(system.limits) if (row := affine_row(system, limit)) and len(row.terms) > 1
    }
    parallels = Parallels()
    for number, row in rows.items():
        parallels.add(number, row)
    opposites = {at: Row({i: -weight for i, weight in row.terms.items()}, -row.bound) for at, row in rows.items()}
    return {number: rows[number] for number, row in opposites.items() if parallels.proof(row)}


class MaximalSetSample:
    """The sample, its orbits, and the equilibrium to which most of it converges."""

    def __init__(
        self,
        system: System,
        work: Work,
        seed: int = 0,
        operations: float = np.inf,
        given: tuple[Array, Array] | None = None,
    ) -> None:
        """Points of O_∞ and a scale may be `given`, if only their orbits matter."""
        self.system, self.work = system, work
        self._equations = equations(system)
        self.simulator = simulator = Simulator(self._with_slack(), operations)
        self._rng = np.random.default_rng(seed)
        self.scale = equilibria.first_scale(simulator)
        self.equilibria = equilibria.find_equilibria(simulator, self._rng, work.tick)
        self.hinted = equilibria.hinted_equilibrium(simulator) if system.equilibrium_hint else None
        self.horizon = horizon_of([*([self.hinted] if self.hinted else []), *self.equilibria])
        self.horizon = min(self.horizon, GIVEN_HORIZON) if given else self.horizon
        self.attractors: list[Attractor] = []
        self._add_attractors([*([self.hinted] if self.hinted else []), *self.equilibria])
        self.last_exit = 0  # the latest step at which a drawn orbit left X
        self.independent = True  # whether the samples are independent draws, or come from a random walk
        self.bounded = True  # whether O_∞ seems to be
        self.volume: float | None = None
        self.points = given[0] if given else self._sample()
        self.count = self.points.shape[1]
        self._orbit = {0: self.points}
        if given:
            self.scale = given[1]
        elif self.count > 1:
            reach = np.ptp(self.points, axis=1) / 2
            self.scale = np.where(reach > 0, reach, self.scale)
        self._choose_attractor()

    def inherit(self, wider: "MaximalSetSample", share: float, last_exit: int) -> None:
        """The given points are this share of a sample of nearly the same map. The others had left X by that step."""
        self.independent, self.bounded, self.horizon = wider.independent, wider.bounded, wider.horizon
        self.volume, self.last_exit = wider.volume and share * wider.volume, max(wider.last_exit, last_exit)
        if not wider.attractors:  # a census would follow every orbit to the horizon
            self.limit_sets = wider.limit_sets

    def _with_slack(self) -> System:
        """No float meets an equation, so the limits that make X flat get a little room."""
        graph, limits = self.system.graph, list(self.system.limits)
        for number, row in self._equations.items():
            slack = FLAT_SLACK * max(abs(row.bound), *map(abs, row.terms.values()))
            limits[number] = limits[number]._replace(node=graph.combine([(1, limits[number].node)], -slack))
        return replace(self.system, limits=tuple(limits))

    @cached_property
    def limit_sets(self) -> list[LimitSet]:
        """Where the sample's orbits end, the largest share first."""
        if self.attractor and len(self.fastest) == self.count:
            return [LimitSet(EQUILIBRIUM, self.attractor.point[:, None], 1.0, self.attractor)]
        known = self.attractors
        return (
            census(self.simulator, known, self.equilibria, self.points, self.scale, self.horizon, self.work)
            if self.count
            else []
        )

    def _add_attractors(self, found: Sequence[Equilibrium]) -> None:
        for each in found:
            known = any(attractor.ellipsoid.distance(each.point[:, None])[0] < 1 for attractor in self.attractors)
            if each.stable and each.interior and not known:
                self.work.tick()
                attractor = find_attractor(self.simulator, each, self.scale, self._rng)
                self.attractors += [attractor] if attractor else []

    def _choose_attractor(self) -> None:
        # With no attractor to catch them, a few orbits tell as much as all.
        followed = self.points if self.attractors else self.points[:, :ENDS]
        fate = fates(self.simulator, self.attractors, followed, self.work, self.horizon)
        if fate.last.shape[1]:  # Newton's method may have missed where these orbits are heading
            known = len(self.attractors)
            self._add_attractors(equilibria.equilibria_from(self.simulator, fate.last[:, :ENDS], self.work.tick))
            if len(self.attractors) > known:
                fate = fates(self.simulator, self.attractors, self.points, self.work, self.horizon)
        wandering = fate.attractor == WANDERS
        for number, attractor in enumerate(self.attractors):
            # A slow orbit that still closes in on an attractor at the horizon belongs to it.
            distance = attractor.ellipsoid.distance(fate.last)
            closing = (fate.attractor[wandering] == WANDERS) & (
                distance < attractor.ellipsoid.distance(self.points[:, wandering])
            )
            closing &= attractor.rate**self.horizon > 1e-4
            slow = np.flatnonzero(wandering)[closing]
            fate.attractor[slow], fate.time[slow] = number, self.horizon + distance[closing]
        self.basins = [int((fate.attractor == number).sum()) for number in range(len(self.attractors))]
        self.attractor: Attractor | None = None
        self.fastest = np.arange(self.count)  # the samples that converge, soonest first
        if self.attractors:
            hinted = self.attractors[0].equilibrium is self.hinted
            chosen = 0 if hinted else int(np.argmax(self.basins))
            self.attractor = self.attractors[chosen]
            self.fastest = np.argsort(np.where(fate.attractor == chosen, fate.time, np.inf))[: self.basins[chosen]]

    @property
    def centre(self) -> Array:
        """The chosen equilibrium or, failing that, a point whose orbit stays in X."""
        if self.attractor:
            return self.attractor.point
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
            if each in (step, kept_step(each)):
                self._orbit[each] = points
        return points

    def _staying(self, points: Array, horizon: int | None = None) -> Array:
        fate = fates(self.simulator, self.attractors, points, self.work, horizon or self.horizon)
        late = (fate.attractor == LEAVES) & (fate.time > LATE * self.horizon)
        if late.sum() > STILL_LEAVING * (fate.attractor != LEAVES).sum() + 1 and self.horizon < PULL_BACK:
            # No eigenvalue tells how slowly orbits pass a cycle, or a saddle outside X.
            self.horizon = min(2 * self.horizon, PULL_BACK)
            return self._staying(points, horizon)
        self.last_exit = max(self.last_exit, int(fate.time[fate.attractor == LEAVES].max(initial=0)))
        return fate.attractor != LEAVES

    def _sample(self) -> Array:
        low, high = self.simulator.low, self.simulator.high
        if np.isfinite(high - low).all():
            found = self._draw(*self._flat_window(low, high) if self._equations else (low, np.diag(high - low)))
            if self.volume is not None:
                return found
        else:
            found = equilibria.guesses(self.simulator, 4 * SAMPLES, self._rng)
            found = found[:, self._staying(found)]
        if self.attractors:
            found = np.hstack(
                [
                    found,
                    *(attractor.ellipsoid.points(np.full(WALKERS, CAUGHT), self._rng) for attractor in self.attractors),
                ]
            )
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
            for _ in range(MOVES_APART):
                walkers = self._move(walkers)
            batches.append(walkers)
        return np.hstack(batches)

    def _flat_window(self, low: Array, high: Array) -> tuple[Array, Array]:
        """A parallelepiped within the plane of a flat X, that holds all of it."""
        matrix, bounds = Frame(low / 2 + high / 2, self.scale).rows(list(self._equations.values()))
        inverse = np.linalg.pinv(matrix)
        along = np.linalg.svd(matrix)[2].T * (np.arange(len(low)) >= np.linalg.matrix_rank(matrix))
        along *= abs(along).sum(0)
        return low / 2 + high / 2 + self.scale * (inverse @ bounds - along.sum(1)), 2 * self.scale[:, None] * along

    def _draw_near(self, point: Array) -> Array:
        """An unbounded O_∞ has no uniform law, so a window about an equilibrium stands in for it."""
        point = self.attractors[0].point if self.attractors else point
        low = np.where(np.isfinite(self.simulator.low), self.simulator.low, point - UNBOUNDED_REACH * self.scale)
        high = np.where(np.isfinite(self.simulator.high), self.simulator.high, point + UNBOUNDED_REACH * self.scale)
        return self._draw(low, np.diag(high - low))

    def _draw(self, corner: Array, sides: Array) -> Array:
        """Uniform points of O_∞ within a parallelepiped. Sets `volume` unless they are too rare."""
        points, self.volume = uniform_points(self._staying, corner, sides, SAMPLES, MOST_DRAWS, self._rng)
        return points

    def _move(self, walkers: Array) -> Array:
        """One step of a walk that keeps the uniform law on O_∞, and adapts to its shape."""
        size, count = walkers.shape
        first, second = self._rng.integers(count, size=(2, count))
        stride = 10 ** self._rng.uniform(-0.7, 0.4, count) / np.sqrt(size)
        proposed = walkers + stride * (walkers[:, first] - walkers[:, second])
        return np.where(self._staying(proposed, self.horizon // (1 if self.attractors else 10)), proposed, walkers)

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
            pad = WINDOW_PADDING * np.ptp(along, axis=1)
            low, high = along.min(1) - pad, along.max(1) + pad
            if not windows:
                low, high = np.maximum(low, self.simulator.low), np.minimum(high, self.simulator.high)
            windows.append((axes @ low, axes * (high - low)))
        return min(windows, key=lambda window: np.linalg.slogdet(window[1])[1])
