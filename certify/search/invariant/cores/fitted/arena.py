"""Where a polynomial is fitted: X within a window, with the points that it should hold and those that it must not."""

import math
from fractions import Fraction

import numpy as np

from certify.arithmetic.floats import Array, Floats, short, to_float
from certify.checker.kinds.rows import within_limits
from certify.dynamics.adversary import Adversary, pace, robust_samples
from certify.dynamics.maximal_set import MaximalSetSample
from certify.dynamics.orbits import LEAVES, fates
from certify.problem.observables import Lift, Row
from certify.search.invariant.resting import never_changing
from certify.sets.points import Root
from certify.sets.sample import OVERSHOOT, box_points, last_inside

PADDING = 0.1  # of the sample's extent, between it and the window
NEAR = 0.3  # of that extent: a bound of X that is no further off serves as the window's own
LATE = 20  # radii of travel, after which an orbit is taken to have settled
LATEST = 2000  # steps
FEW_ORBITS = 200  # that are followed so far, unless the window is to lie about them
SETTLED_PADDING = 0.1  # of the sample's extent, about where the orbits settle
BRAKING = 10  # no row may be approached faster than so many times its distance, per radius of travel
GENTLE_BRAKING = 3  # the same, where a cover cannot afford to trace the faces of X
CLEARANCE = 3e-3  # of a row's range, per radius of travel: by so much it must hold at the next step
AT_REST = 1e-5  # of the scale, in a step
FACE_DIGITS = 1e-3  # of a constant state's range
DRAWS = 4000  # of the window, for each state
BISECTIONS = 16  # which bring a draw onto an edge of X
FURTHEST = 0.3  # radii from the safe points, beyond which a doomed point counts as no further


class Arena:
    """The window lies about the whole sample or, if `settled`, only about where its orbits end up.

    Given some `room`, it leaves out the values of the constant states at which orbits end with less than that share of
    the usual distance from the limits.

    Arrays hold a point in each column: a state, or a pair of a state and a disturbance.
    """

    def __init__(self, sample: MaximalSetSample, settled: bool, most_faces: int, room: float = 0.0) -> None:
        self.sample, self.simulator, system = sample, sample.simulator, sample.system
        self.size, self.pace, self.rng = len(system.states), pace(sample), np.random.default_rng(5)
        self.late = sample.points if settled else sample.points[:, :FEW_ORBITS]
        for _ in range(min(int(LATE / self.pace), LATEST)):
            self.late = self.simulator.map(self.late)
        self._inner = self.late if settled else sample.points
        self.low, self.high = self.simulator.low.copy(), self.simulator.high.copy()
        limits = within_limits(system, system.limits, 0)
        self._narrowed, faces = bool(room), self._ranges_with(room) if room else []
        faces += self._window(SETTLED_PADDING * settled * 2 * sample.scale, max(most_faces - len(faces), 0))
        self.description = limits.cut_by(faces)
        self.bounded = bool(np.isfinite(self.high - self.low).all())
        lift = Lift(system, limits.observables)
        self._rows = [lift.excess(row) for row in self.description.rows]
        self._excess = Floats.of(system.graph, self._rows)
        self._step = Floats.of(system.graph, [*system.successor, *system.guards])
        self.settled = settled
        self.gentle = self.size > 3 and bool(system.disturbances)  # whether the cover is so dear that it comes first

    def _ranges_with(self, room: float) -> list[Row]:
        """Narrow `low` and `high` in the constant states, each time by the face that loses least."""
        system, late, points = self.sample.system, self.late, self._inner
        for _ in range(LATEST):
            late, before = self.simulator.map(late), late
            if not (abs(late - before).max(1) > AT_REST * self.sample.scale).any():
                break
        moving = ~never_changing(system, (limit.node for limit in system.limits))
        ranges = np.ptp(self.simulator.excess(points), axis=1, keepdims=True) + 1e-300
        rooms = (-self.simulator.excess(late) / ranges)[moving].min(0, initial=1)
        sides = [(index, sign) for index in system.constant_states for sign in (-1, 1)]
        along = np.array([sign * late[index] for index, sign in sides])
        kept, cut, cramped = np.ones(len(rooms), bool), set(), rooms < room * np.median(rooms)
        while len(waiting := np.flatnonzero(kept & cramped)):
            left = kept & (along < along[:, [waiting[rooms[waiting].argmin()]]])
            if not (counts := (left & ~cramped).sum(1)).any():
                break
            kept = left[counts.argmax()]
            cut.add(counts.argmax())
        rows = []
        for place, (index, sign) in enumerate(sides):
            ends, reach, unit = self.high if sign > 0 else self.low, along[place, kept].max(), np.ptp(points[index])
            if place in cut:
                rows.append(Row({index: Fraction(sign)}, bound := short(reach, FACE_DIGITS * unit, math.ceil)))
                ends[index] = sign * to_float(bound)
        self.late, self._inner = late[:, kept], points[:, self._in_window(points)]
        return rows

    def _in_window(self, states: Array) -> Array:
        return np.all((self.low[:, None] <= states) & (states <= self.high[:, None]), axis=0)

    def _window(self, room: Array, most_faces: int) -> list[Row]:
        """Narrow `low` and `high` by the faces that cut off most, and return these as rows."""
        extent, cuts = np.ptp(self._inner, axis=1) + room, []
        for sign, ends in ((-1, self.low), (1, self.high)):
            for index, reach in enumerate((sign * self._inner).max(1) + room):
                if (gap := (sign * ends[index] - reach) / extent[index]) > NEAR:
                    bound = short(reach + PADDING * extent[index], PADDING * extent[index] / 2, math.ceil)
                    cuts.append((gap, index, sign, bound))
        chosen = sorted(cuts, reverse=True)[:most_faces]
        for _, index, sign, bound in chosen:
            (self.high if sign > 0 else self.low)[index] = sign * to_float(bound)
        return [Row({index: Fraction(sign)}, bound) for _, index, sign, bound in chosen]

    def survey(self) -> None:
        """Find the `safe` points, the `doomed` ones, and the pairs that are `exits`. The window must be bounded."""
        sample, count = self.sample, DRAWS * self.size
        self._ranges = np.ptp(self._excess(self._inner), axis=1, keepdims=True)
        pairs = self.paired(np.hstack([self.draws(count, 3 * OVERSHOOT), self.draws(count)]))
        cutting = ~self._invariant_faces(pairs)[:, None]
        self.multipliers = cutting * max(1 - (GENTLE_BRAKING if self.gentle else BRAKING) * self.pace, 0)
        self._clearance = cutting * CLEARANCE * self.pace * self._ranges
        self.exits = pairs[:, self.step(pairs)[1]]
        drawn = self.draws(DRAWS)
        if self.settled or not sample.system.disturbances:
            stays = Adversary(sample, self._rows).survivors(drawn)
            self.safe, self.doomed = drawn[:, stays], drawn[:, ~stays]
        else:
            robust = robust_samples(sample)
            tried = sample.points[:, : len(robust)]
            within = self._in_window(tried) | (not self._narrowed)
            self.safe = tried[:, robust & within]
            self.doomed = np.hstack([tried[:, ~robust & within], drawn[:, ~self._staying(drawn)]])
        self.remoteness = self._remoteness()

    def _invariant_faces(self, pairs: Array) -> Array:
        """The rows, such as x >= 0 for a population, that the arena keeps with equality. They get no clearance."""
        now, later = self._excess(pairs), self._excess(self._step(pairs))
        along = ((now == 0) & (later == 0)).sum(1) > (now == 0).sum(1) / 2
        approached = (self._excess(self.late) > -CLEARANCE * self._ranges).any(1)
        return (later <= 0).all(1) & (
            along | approached | (self._narrowed & never_changing(self.sample.system, self._rows))
        )

    def _staying(self, states: Array) -> Array:
        sample = self.sample
        return fates(self.simulator, sample.attractors, states, sample.work, sample.last_exit + 1).attractor != LEAVES

    def _remoteness(self) -> Array:
        """How far each doomed point lies from the safe ones, beyond the spacing of those."""
        radii = (self.high - self.low)[:, None] / 2
        safe, doomed = ((each - self.low[:, None]) / radii for each in (self.safe[:, :1000], self.doomed))
        squares = ((safe**2).sum(0)[:, None] - 2 * safe.T @ doomed).min(0, initial=np.inf) + (doomed**2).sum(0)
        return np.clip(np.sqrt(abs(squares)) - 2 * max(safe.shape[1], 1) ** (-1 / self.size), 0, FURTHEST)

    @property
    def box(self) -> Root:
        return [(Fraction(low), Fraction(high)) for low, high in zip(self.low, self.high, strict=True)]

    def holds(self, states: Array) -> Array:
        return np.all(self._excess(states) <= 0, axis=0)

    def towards(self, inner: Array, outer: Array) -> Array:
        """The outer states or, in place of one that is not in the arena, one on its edge."""
        outer = np.clip(outer, self.low[:, None], self.high[:, None])
        beyond = ~self.holds(outer)
        outer[:, beyond] = last_inside(self.holds, inner[:, beyond], outer[:, beyond], BISECTIONS)
        return outer

    def some(self, points: Array, count: int) -> Array:
        return points[:, self.rng.integers(points.shape[1], size=count)]

    def draws(self, count: int, overshoot: float = OVERSHOOT / 3) -> Array:
        """States of the arena, many of them on its faces."""
        return self.towards(self.some(self._inner, count), box_points(self.low, self.high, count, self.rng, overshoot))

    def paired(self, states: Array) -> Array:
        return np.vstack([states, self.simulator.disturbances(states.shape[1], self.rng)])

    def step(self, pairs: Array) -> tuple[Array, Array]:
        """The successors, and which pairs are exits: they leave the arena, or nearly. Those are left in place."""
        values = self._step(pairs)
        keeps = self._excess(values) <= self.multipliers * self._excess(pairs) - self._clearance
        exits = ~(keeps.all(0) & np.isfinite(values).all(0))
        return np.where(exits, pairs[: self.size], values[: self.size]), exits
