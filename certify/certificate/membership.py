"""Which points lie in a certified set. Each answer is proved, given that the core is invariant and within X."""

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from functools import cached_property

import numpy as np
from flint import ctx
from numpy.typing import ArrayLike, NDArray

from certify.arithmetic.rounding import TINY, Floats, error_of
from certify.arithmetic.simulation import Simulator
from certify.certificate.core_test import CoreTest
from certify.certificate.ellipsoids import Ellipsoids
from certify.certificate.tubes import NEVER, Tubes
from certify.checker.enclosing.intervals import Interval
from certify.checker.enclosing.intervals import exact as to_rational
from certify.problem.errors import TooLarge
from certify.problem.model import System
from certify.problem.observables import Description, Orbit, Row

INSIDE, OUTSIDE, UNKNOWN = 1, 0, -1
PRECISIONS = (128, 512, 2048)  # bits, for the points that doubles leave open
_BLOCK = 8192
_MATRIX_ENTRIES = 2**18
_LONG = 16  # steps from which boxes may have outgrown the errors that they hold

Verdicts = NDArray[np.int8]
Exact = Callable[[int], Sequence[Fraction] | None]  # a column's point, or None if it is not rational


class Membership:
    """The test of one set: follow the orbit through X until it is in the core.

    Points go through ever dearer arithmetic until one decides: boxes of doubles, ellipsoids, then rational intervals.
    """

    def __init__(self, system: System, description: Description) -> None:
        self._system, self.size, self.steps = system, len(system.states), description.pull_back
        orbit = Orbit(system, system.state_nodes)
        values = [orbit.value(observable) for observable in description.observables]
        guards = frozenset().union(*(value.guards for value in values))
        self._core = CoreTest(system.graph, [value.node for value in values], description.rows, guards)
        self._description, self._shifts = description, list(description.shifts(system))
        guards, successor = frozenset(system.undisturbed(system.guards)), system.undisturbed(system.successor)
        self._limits = CoreTest(system.graph, description.conditions(system), _rows(self._shifts[0]), guards, successor)
        self._tightened: dict[int, CoreTest] = {}
        # Looking for the core early saves steps. Do it so seldom that it never costs more than they do.
        self._stride = -(-self._core.cost // self._limits.cost)

    def classify(self, points: ArrayLike, exact: Exact | None = None) -> Verdicts:
        """INSIDE, OUTSIDE or UNKNOWN for each column of `points`.

        The doubles are the points. With `exact`, column i is only the nearest to the point `exact(i)`.
        """
        points = np.asarray(points, dtype=np.float64)
        if points.ndim != 2 or len(points) != self.size:
            raise ValueError(f"expected an array of shape ({self.size}, points), not {points.shape}")
        verdicts = np.full(points.shape[1], UNKNOWN, dtype=np.int8)

        def balls(part: NDArray[np.intp]) -> tuple[Floats, Floats]:
            centre = points.take(part, axis=1)
            return centre, np.abs(centre) * error_of(1) + TINY if exact else np.zeros_like(centre)

        def settle(columns: NDArray[np.intp], block: int, ellipsoids: Ellipsoids | None) -> None:
            for part in _parts(columns, block):
                verdicts[part] = self._in_doubles(*balls(part), ellipsoids)

        def by_orbits(columns: NDArray[np.intp]) -> None:
            settle(columns[finite[columns]], _BLOCK, None)
            left_open = columns[finite[columns] & (verdicts[columns] == UNKNOWN)]
            if len(left_open) and self.steps >= _LONG and self._ellipsoids:
                settle(left_open, _MATRIX_ENTRIES // self.size**2, self._ellipsoids)
            for index in columns[verdicts[columns] == UNKNOWN].tolist():
                verdicts[index] = self._retry(points[:, index], index, exact)
            if self._description.tube:  # that was only the core
                for index in columns[verdicts[columns] == OUTSIDE].tolist():
                    verdicts[index] = UNKNOWN if finite[index] else self._beyond_doubles(index, exact)

        def by_tubes(columns: NDArray[np.intp]) -> None:
            for part in _parts(columns[finite[columns]], _MATRIX_ENTRIES // self.size**2):
                verdicts[part] = self._by_tubes(*balls(part))

        # Tubes settle most points of a deep core at no more cost than its own test would.
        tests = [by_orbits] if not self._description.tube else [by_orbits, by_tubes][:: -1 if self.steps else 1]
        with np.errstate(all="ignore"):
            finite = np.isfinite(points).all(0)
            verdicts[np.isnan(points).any(0) if exact else ~finite] = OUTSIDE
            for test in tests:
                test(np.flatnonzero(verdicts == UNKNOWN))
        return verdicts

    def _beyond_doubles(self, index: int, exact: Exact | None) -> int:
        """No tube can start from a number that is too large for a double, so only X can rule it out."""
        try:
            point = exact(index) if exact else None
        except (ValueError, OverflowError):
            point = None
        if point is None:  # infinite, or NaN
            return OUTSIDE
        limits = self._limits.with_rows(_rows([Fraction(0)] * len(self._system.limits)))  # without the core's cuts
        with ctx.workprec(PRECISIONS[0]):
            within, _ = limits.on_box([Interval(value, value) for value in map(to_rational, point)])
        return OUTSIDE if within is False else UNKNOWN

    def _by_tubes(self, centre: Floats, radius: Floats) -> Verdicts:
        verdicts = np.where(self._tubes.landings(centre, radius) == NEVER, UNKNOWN, INSIDE).astype(np.int8)
        rest = np.flatnonzero(verdicts == UNKNOWN)
        verdicts[rest[self._tubes.escapes(centre[:, rest], radius[:, rest])]] = OUTSIDE
        return verdicts

    @cached_property
    def _tubes(self) -> Tubes:
        return Tubes(self._system, self._description)

    def _conditions(self, step: int) -> CoreTest:
        """What the orbit must meet at this step."""
        if not self._description.tightening:
            return self._limits
        if step not in self._tightened:
            self._tightened[step] = self._limits.with_rows(_rows(self._shifts[step]))
        return self._tightened[step]

    @cached_property
    def _ellipsoids(self) -> Ellipsoids | None:
        system, box = self._system, Simulator(self._system)
        widths = box.high - box.low  # in the user's own units, the largest state's errors would swamp the others
        weight = np.diag(1 / np.where(np.isfinite(widths) & (widths > 0), widths, 1))
        try:
            return Ellipsoids(system.graph, system.undisturbed(system.successor), weight=weight)
        except TooLarge:
            return None

    def _looks_for_core(self, step: int) -> bool:
        return step == self.steps or (step + 1) % self._stride == 0

    def _in_doubles(self, centre: Floats, radius: Floats, ellipsoids: Ellipsoids | None) -> Verdicts:
        verdicts = np.full(centre.shape[1], UNKNOWN, dtype=np.int8)
        active = np.arange(centre.shape[1])
        clean = np.ones(len(active), dtype=bool)  # every iterate so far is surely in X
        shape = ellipsoids.around(radius) if ellipsoids else np.empty((len(active), 0))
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
            if ellipsoids:
                successor, shape = ellipsoids.advance(centre, shape)
                radius = ellipsoids.radius(shape)
            centre, going = successor, ~arrived & ~left & (radius < np.inf).all(0)
            if not going.any():
                break
            if not going.all():
                active, clean, shape = active[going], clean[going], shape[going]
                centre, radius = centre.compress(going, axis=1), radius.compress(going, axis=1)
        return verdicts

    def _retry(self, doubles: Floats, index: int, exact: Exact | None) -> int:
        try:
            point = exact(index) if exact else [Fraction(value) for value in doubles.tolist()]
        except (ValueError, OverflowError):
            if np.isfinite(doubles).all():
                raise
            return OUTSIDE  # truly infinite, not a number that is too large for a double
        if point is None:
            return UNKNOWN
        box = [Interval(value, value) for value in map(to_rational, point)]
        for precision in PRECISIONS:
            with ctx.workprec(precision):
                verdict = self._in_rationals(box, last_try=precision == PRECISIONS[-1])
            if verdict != UNKNOWN:
                break
        return verdict

    def _in_rationals(self, box: list[Interval], *, last_try: bool) -> int:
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


def _parts(columns: NDArray[np.intp], most: int) -> Iterator[NDArray[np.intp]]:
    block = min(most, _BLOCK)
    return (columns[start : start + block] for start in range(0, len(columns), block))
