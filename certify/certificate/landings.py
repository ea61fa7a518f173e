"""What tubes say of points: that every disturbed orbit lands in a set, or that one leaves X."""

import numpy as np
from flint import ctx

from certify.arithmetic.rounding import Floats, Mask
from certify.certificate.escapes import Escapes, Test
from certify.certificate.kinds.walk import INSIDE, OUTSIDE, UNKNOWN, Columns, Points, Verdicts, open_in
from certify.checker.enclosing.intervals import PRECISION
from certify.checker.enclosing.stepper import MOST_GENERATORS, Stepper
from certify.checker.enclosing.zonotopes import Tube, from_box
from certify.checker.fast.forms import Zonotopes
from certify.checker.fast.zonotopes import NEVER, Tubes
from certify.problem.errors import TooLarge
from certify.problem.model import System
from certify.problem.work import Work
from certify.sets.points import as_box

GENERATORS = (3, 10)  # for each state, and for two more. Most points need only the first
FEWEST = 24  # with fewer, a step is hardly cheaper, and more tubes burst


class Landings:
    """Tubes that must be in X until they have `arrived`, by step `steps`.

    With `clear`, which says that a tube is surely not there, an orbit fails only if it has never been.
    """

    def __init__(self, system: System, steps: int, frame: Floats, work: Work, generators: int = 0) -> None:
        self.stepper, self.steps, self.frame, self._work = Stepper.of(system), steps, frame, work
        self._escapes = Escapes(system)
        self._tubes: dict[int, Tubes | None] = {}
        *fewer, most = (min(max(each * (self.stepper.size + 2), FEWEST), MOST_GENERATORS) for each in GENERATORS)
        self._counts = sorted({*fewer, max(most, generators)})

    def first(self, points: Floats, arrived: Test) -> Columns:
        """For each point, a step at which its tube has surely arrived, or NEVER."""
        landed, starts = np.full(points.shape[1], NEVER), Zonotopes.from_boxes(points, points)
        for count in self._counts:
            rest = np.flatnonzero(landed == NEVER)
            landed[rest] = self._follow(count, rest, starts.part(rest), arrived, False)
        return landed

    def settle(
        self, points: Points, verdicts: Verdicts, arrived: Test, beyond: int = 0, clear: Test | None = None
    ) -> None:
        """Orbits are followed for `beyond` steps more, in search of one that leaves X."""
        for part, centre, radius in points.balls(open_in(verdicts)):
            starts = Zonotopes.from_boxes(centre - radius, centre + radius)
            within, own = self._within(points, part, starts), np.full(len(part), UNKNOWN, dtype=np.int8)
            for count in self._counts:
                rest = np.flatnonzero(within & (own == UNKNOWN))
                own[rest[self._follow(count, part[rest], starts.part(rest), arrived, True) != NEVER]] = INSIDE
                if count == self._counts[0]:
                    rest = open_in(own)
                    left = self._escapes.leave(part[rest], centre[:, rest], radius[:, rest], self.steps + beyond, clear)
                    own[rest[left]] = OUTSIDE
            verdicts[part] = own

    def _engine(self, count: int) -> Tubes | None:
        if count not in self._tubes:
            try:
                self._tubes[count] = Tubes(self.stepper, count, self.frame, self._work.tick)
            except TooLarge:
                self._tubes[count] = None
        return self._tubes[count]

    def _follow(self, count: int, columns: Columns, starts: Zonotopes, arrived: Test, inside: bool) -> Columns:
        if not len(columns) or not (tubes := self._engine(count)):
            return np.full(len(columns), NEVER)
        return tubes.follow(starts, self.steps, lambda k, some, there: arrived(k, columns[some], there), inside=inside)

    def _within(self, points: Points, part: Columns, starts: Zonotopes) -> Mask:
        """Which points are surely in X. Only exact arithmetic can tell for one that lies on a limit."""
        if not (tubes := self._engine(self._counts[0])):
            return np.zeros(len(part), dtype=bool)
        _, limits, defined = tubes.step(starts)
        within = np.asarray(defined & (limits.high[np.logical_not(self.stepper.idle)] <= 0).all(0))
        with ctx.workprec(PRECISION):
            for place in np.flatnonzero(~within & (limits.low <= 0).all(0)).tolist():
                if (point := points.rational(part[place])) is not None:
                    within[place] = any(Tube(self.stepper, 0).walk(from_box(as_box(point)), 0))
        return within
