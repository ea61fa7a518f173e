"""Membership of a tube's set: a point is in the set within, or its disturbed orbits are followed until they are."""

from functools import cached_property

import numpy as np

from certify.arithmetic.rounding import Floats, Mask
from certify.certificate.kinds.orbit import OrbitWalk
from certify.certificate.kinds.walk import INSIDE, MATRIX_ENTRIES, OUTSIDE, Holds, Points, Verdicts, open_in
from certify.certificate.tubes import NEVER, Tubes
from certify.checker.kinds.tube import Tube
from certify.problem.model import System


class TubeWalk:
    def __init__(self, system: System, tube: Tube) -> None:
        self._system, self._tube, self._inner = system, tube, OrbitWalk(system, tube.inner)

    @cached_property
    def _tubes(self) -> Tubes:
        return Tubes(self._system, self._tube)

    def settle(self, points: Points, verdicts: Verdicts) -> None:
        # Tubes settle most points of a deep inner set at no more cost than its own test would.
        for test in [self._by_inner, self._by_tubes][:: -1 if self._tube.inner.pull_back else 1]:
            test(points, verdicts)

    def _by_inner(self, points: Points, verdicts: Verdicts) -> None:
        columns, inner = open_in(verdicts), verdicts.copy()
        self._inner.settle(points, inner)
        verdicts[inner == INSIDE] = INSIDE
        # No tube can start from a number that is too large for a double, so only X can rule it out.
        for index in np.setdiff1d(columns[inner[columns] == OUTSIDE], points.finite(columns)).tolist():
            verdicts[index] = self._inner.by_limits(points, index)

    def _by_tubes(self, points: Points, verdicts: Verdicts) -> None:
        for part, centre, radius in points.balls(open_in(verdicts), MATRIX_ENTRIES // len(points.doubles) ** 2):
            missed = self._tubes.landings(centre, radius) == NEVER
            verdicts[part[~missed]] = INSIDE
            verdicts[part[missed][self._tubes.escapes(centre[:, missed], radius[:, missed])]] = OUTSIDE

    def in_floats(self) -> Holds:
        inner = self._inner.in_floats()

        def holds(points: Floats) -> Mask:
            inside = inner(points)
            beyond = points[:, ~inside]
            with np.errstate(all="ignore"):
                inside[~inside] = self._tubes.landings(beyond, np.zeros_like(beyond)) != NEVER
            return inside

        return holds
