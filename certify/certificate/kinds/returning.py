"""Membership of a returning set: the tube from a point is followed until it lies in a core."""

from functools import cache, cached_property, partial

import numpy as np

from certify.arithmetic.rounding import Floats, Mask, nearest
from certify.certificate.kinds.walk import Columns, Holds, Points, Verdicts
from certify.certificate.landings import Landings
from certify.checker.enclosing.intervals import fraction
from certify.checker.fast.forms import Zonotopes
from certify.checker.fast.returns import CoreForms
from certify.checker.fast.zonotopes import NEVER
from certify.checker.kinds.returning import Returning
from certify.problem.model import System
from certify.problem.work import Work


class ReturningWalk:
    def __init__(self, system: System, returning: Returning, work: Work | None = None) -> None:
        self._system, self._set = system, returning
        frame = np.array([list(map(nearest, row)) for row in returning.frame])
        self._landings = Landings(system, returning.steps, frame, work or Work(), returning.generators)
        self._forms = cache(lambda core: CoreForms(returning.shape(core)))

    def settle(self, points: Points, verdicts: Verdicts) -> None:
        self._landings.settle(points, verdicts, partial(self._arrived, points), clear=self._clear)

    def landings(self, points: Floats) -> Columns:
        """For each point, a step at which its tube is surely in a core, having been in X; or NEVER."""
        return self._landings.first(points, partial(self._arrived, Points(points, None)))

    def in_floats(self) -> Holds:
        return lambda points: np.asarray(self.landings(points) != NEVER)

    @cached_property
    def _boxes(self) -> Floats:
        """About the cores, indexed [end, state, core, 1]. An end that cannot be bounded is NaN."""
        boxes = []
        for core in range(len(self._set.cores)):
            root = np.array([[nearest(fraction(end)) for end in side] for side in self._set.shape(core).root])
            whole = self._forms(core).starts(*root.T[:, :, None])
            boxes.append([whole.low, whole.high])
        return np.array(boxes).transpose(1, 2, 0, 3)

    def _arrived(self, points: Points, _: int, columns: Columns, there: Zonotopes) -> Mask:
        low, high = self._boxes
        inside, near = np.zeros(there.number, dtype=bool), np.ones((low.shape[1], there.number), dtype=bool)
        for state in self._landings.stepper.moving:
            near &= ~((there.low[state] < low[state]) | (there.high[state] > high[state]))
        for core in np.flatnonzero(near.any(1)).tolist():
            if len(some := np.flatnonzero(near[core] & ~inside)):
                some = some[(self._forms(core).excess(there.part(some)).high <= 0).all(0)]
                inside[some] = self._in_ranges(points, columns[some], core)
        return inside

    def _in_ranges(self, points: Points, columns: Columns, core: int) -> Mask:
        """Rounding keeps order, so only a tie of doubles needs the exact point."""
        inside = np.ones(len(columns), dtype=bool)
        for state, (low, high) in zip(self._landings.stepper.constant, self._set.cores[core].ranges, strict=True):
            values, ends = points.doubles[state, columns], [nearest(low), nearest(high)]
            inside &= (ends[0] <= values) & (values <= ends[1])
            for place in np.flatnonzero(inside & np.isin(values, ends)).tolist():
                inside[place] = (point := points.rational(columns[place])) is not None and low <= point[state] <= high
        return inside

    def _clear(self, _: int, __: Columns, there: Zonotopes) -> Mask:
        """Which zonotopes surely meet no core."""
        low, high = self._boxes
        clear, near = np.ones(there.number, dtype=bool), np.ones((low.shape[1], there.number), dtype=bool)
        for state in range(len(low)):
            near &= ~((there.high[state] < low[state]) | (there.low[state] > high[state]))
        for core in np.flatnonzero(near.any(1)).tolist():
            if len(some := np.flatnonzero(near[core] & clear)):
                clear[some] = (self._forms(core).excess(there.part(some)).low > 0).any(0)
        return clear
