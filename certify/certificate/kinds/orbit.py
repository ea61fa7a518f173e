"""Membership of a set with margins: follow the undisturbed orbit through its conditions until it is in the core.

Points go through ever dearer arithmetic until one decides: balls and intervals of doubles, ellipsoids, rationals.
"""

from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property

import numpy as np
from flint import ctx

from certify.arithmetic import floats
from certify.arithmetic.rounding import Floats, Mask
from certify.arithmetic.tape import Tape
from certify.certificate.core_test import CoreTest
from certify.certificate.kinds.walk import (
    INSIDE,
    MATRIX_ENTRIES,
    OUTSIDE,
    UNKNOWN,
    Exact,
    Holds,
    Points,
    Verdicts,
    open_in,
)
from certify.certificate.rounded_orbits import Places, RoundedOrbits
from certify.checker.enclosing.branches import SWITCHES
from certify.checker.enclosing.intervals import Box
from certify.checker.kinds.certified_set import MarginSet
from certify.problem.model import System
from certify.problem.observables import Lift, Orbit, Row
from certify.sets.frame import dense, meets
from certify.sets.points import as_box, as_vector

PRECISIONS = (128, 512, 2048)  # bits, for the points that doubles leave open
ROUNDING = 1e-12  # of a row's terms: without this room, no float would seem to lie in a flat set
_LOOK = 64  # steps in floats, after which the orbits that have failed or arrived are dropped
_LONG = 16  # steps from which boxes may have outgrown the errors that they hold


class OrbitWalk:
    def __init__(self, system: System, description: MarginSet) -> None:
        self._system, self._description, self.steps = system, description, description.pull_back
        self._tightened: dict[int, CoreTest] = {}

    def settle(self, points: Points, verdicts: Verdicts) -> None:
        for part, centre, radius in points.balls(open_in(verdicts)):
            verdicts[part] = self._in_doubles(centre, radius, None)
        if len(open_in(verdicts)) and self.steps and not self._description.tightens:
            for part, centre, radius in points.balls(open_in(verdicts)):
                verdicts[part[self._arrive_sharply(centre, radius)]] = INSIDE
        if self.steps >= _LONG and len(points.finite(open_in(verdicts))) and self._orbits:
            most = max(MATRIX_ENTRIES // len(points.doubles) ** 2, 1)
            for part, centre, radius in points.balls(open_in(verdicts), most):
                verdicts[part] = self._in_doubles(centre, radius, self._orbits)
        for index in open_in(verdicts).tolist():
            verdicts[index] = self._retry(points.doubles[:, index], index, points.exact)

    def by_limits(self, points: Points, index: int) -> int:
        """OUTSIDE if the exact point is surely not in X, and otherwise UNKNOWN."""
        try:
            point = points.exact(index) if points.exact else None
        except (ValueError, OverflowError):
            point = None
        if point is None:  # infinite, or NaN
            return OUTSIDE
        limits = self._limits.with_rows(_rows([Fraction(0)] * len(self._system.limits)))  # without the cuts
        with ctx.workprec(PRECISIONS[0]):
            within, _ = limits.on_box(as_box(point))
        return OUTSIDE if within is False else UNKNOWN

    def in_floats(self) -> Holds:
        system, description = self._system, self._description
        lift = Lift(system, description.observables)
        size = len(lift.now)
        observe = floats.Floats.of(system.graph, [*lift.now, *lift.now_guards])
        matrix = dense([row.terms for row in description.rows], size)
        bounds = as_vector([row.bound for row in description.rows])

        def in_core(points: Floats) -> Mask:
            values = observe(points)
            defined = np.isfinite(values).all(0)
            rounding = ROUNDING * abs(matrix) @ abs(values[:size, defined]).max(1, initial=0)
            return np.asarray(meets(matrix, bounds + rounding, values[:size]) & defined)

        if not self.steps:
            return in_core
        advance = floats.Floats.of(
            system.graph, [*system.undisturbed(system.successor), *description.conditions(system)]
        )

        def holds(points: Floats) -> Mask:
            inside, active = np.zeros(points.shape[1], bool), np.arange(points.shape[1])
            kept = ~inside
            for step, shift in enumerate(self.rounded_shifts):
                if step and step % _LOOK == 0:
                    inside[active] = there = kept & in_core(points)
                    active, points = active[going := kept & ~there], points[:, going]
                    kept = kept[going]
                if not len(active):
                    return inside
                points, excess = np.split(advance(points), [len(system.states)])
                kept &= np.all(excess[: len(shift)] + shift <= ROUNDING * abs(points).max(0), axis=0)
            inside[active] = kept & in_core(points)
            return inside

        return holds

    @cached_property
    def _core(self) -> CoreTest:
        orbit = Orbit(self._system, self._system.state_nodes)
        values = [orbit.value(observable) for observable in self._description.observables]
        guards = frozenset().union(*(value.guards for value in values))
        return CoreTest(self._system.graph, [value.node for value in values], self._description.rows, guards)

    @cached_property
    def _shifts(self) -> list[list[Fraction]]:
        return list(self._description.shifts(self._system))

    @cached_property
    def rounded_shifts(self) -> list[Floats]:
        """To nearest, as a column for each step before the core."""
        return [as_vector(each)[:, None] for each in self._shifts[:-1]]

    @cached_property
    def _limits(self) -> CoreTest:
        system = self._system
        guards, successor = frozenset(system.undisturbed(system.guards)), system.undisturbed(system.successor)
        return CoreTest(system.graph, self._description.conditions(system), _rows(self._shifts[0]), guards, successor)

    def _conditions(self, step: int) -> CoreTest:
        """What the orbit must meet at this step."""
        if not self._description.tightens:
            return self._limits
        if step not in self._tightened:
            self._tightened[step] = self._limits.with_rows(_rows(self._shifts[step]))
        return self._tightened[step]

    @cached_property
    def _orbits(self) -> RoundedOrbits | None:
        return RoundedOrbits.of(self._system, self._system.undisturbed(self._system.successor))

    def _looks_for_core(self, step: int) -> bool:
        """Looking early saves steps. Do it so seldom that it never costs more than they do."""
        return step == self.steps or (step + 1) % -(-self._core.cost // self._limits.cost) == 0

    def _in_doubles(self, centre: Floats, radius: Floats, orbits: RoundedOrbits | None) -> Verdicts:
        verdicts = np.full(centre.shape[1], UNKNOWN, dtype=np.int8)
        active = np.arange(centre.shape[1])
        clean = np.ones(len(active), dtype=bool)  # every iterate so far is surely in X
        here = Places.about(centre, radius) if orbits else None
        for step in range(self.steps + 1):
            arrived = np.zeros(len(active), dtype=bool)
            if self._looks_for_core(step):
                arrived, missed, _, _ = self._core.on_balls(centre, radius)
                verdicts[active[arrived & clean]] = INSIDE
                if step == self.steps:
                    verdicts[active[missed]] = OUTSIDE
                    break
            within, left, successor, radius = self._conditions(step).on_balls(centre, radius)
            verdicts[active[left]] = OUTSIDE
            clean &= within
            if orbits and here:
                successor, radius = (here := orbits.after(here, step)).balls()
            centre, going = successor, ~arrived & ~left & (radius < np.inf).all(0)
            if not going.any():
                break
            if not going.all():
                active, clean, here = active[going], clean[going], here and here.part(going)
                centre, radius = centre.compress(going, axis=1), radius.compress(going, axis=1)
        return verdicts

    @cached_property
    def _sharp_tapes(self) -> tuple[Tape, Tape] | None:
        """The core's rows; and the limits and the step. Each has its guards last. None unless f can stop on a limit."""
        system, graph = self._system, self._system.graph
        step = system.undisturbed([*system.successor, *system.guards])
        if all(graph.nodes[node].op not in SWITCHES for node in graph.needed(step)):
            return None
        lift = Lift(system, self._description.observables)
        core = [*map(lift.excess, self._description.rows), *lift.now_guards]
        return Tape(graph.program(core)), Tape(graph.program([*self._description.conditions(system), *step]))

    def _arrive_sharply(self, centre: Floats, radius: Floats) -> Mask:
        """Which boxes surely reach the core. A state that f clips lies exactly on its limit, which no ball shows."""
        arrived, active = np.zeros(centre.shape[1], bool), np.arange(centre.shape[1])
        if not self._sharp_tapes:
            return arrived
        (core, advance), rows, limits = self._sharp_tapes, len(self._description.rows), len(self._shifts[0])
        low, high = (np.where(radius > 0, np.nextafter(centre + s * radius, s * np.inf), centre) for s in (-1, 1))
        for step in range(self.steps + 1):
            if step == self.steps or step % _LONG == _LONG - 1:
                found = core.intervals(low, high, sharp=True)
                arrived[active] = found.defined.all(0) & (found.high[:rows] <= 0).all(0)
            found = advance.intervals(low, high, sharp=True)
            going = ~arrived[active] & found.defined.all(0) & (found.high[:limits] <= 0).all(0)
            going &= np.isfinite([found.low, found.high]).all((0, 1))
            active, (low, high) = active[going], (ends[limits : limits + len(centre), going] for ends in found[:2])
            if not len(active):
                break
        return arrived

    def _retry(self, doubles: Floats, index: int, exact: Exact | None) -> int:
        try:
            point = exact(index) if exact else [Fraction(value) for value in doubles.tolist()]
        except (ValueError, OverflowError):
            if np.isfinite(doubles).all():
                raise
            return OUTSIDE  # truly infinite, not a number that is too large for a double
        if point is None:
            return UNKNOWN
        box = as_box(point)
        for precision in PRECISIONS:
            with ctx.workprec(precision):
                verdict = self._in_rationals(box, last_try=precision == PRECISIONS[-1])
            if verdict != UNKNOWN:
                break
        return verdict

    def _in_rationals(self, box: Box, *, last_try: bool) -> int:
        clean = True
        for step in range(self.steps):
            if self._looks_for_core(step) and self._core.on_box(box)[0]:
                return INSIDE if clean else UNKNOWN
            within, successor = self._conditions(step).on_box(box)
            if within is False:
                return OUTSIDE
            # After a doubt, all that is left to prove is that the orbit leaves X later.
            clean = clean and within is True
            if successor is None or not (clean or last_try):
                return UNKNOWN
            box = successor
        arrived, _ = self._core.on_box(box)
        if arrived is False:
            return OUTSIDE
        return INSIDE if arrived and clean else UNKNOWN


def _rows(shifts: Sequence[Fraction]) -> list[Row]:
    return [Row({index: Fraction(1)}, -shift) for index, shift in enumerate(shifts)]
