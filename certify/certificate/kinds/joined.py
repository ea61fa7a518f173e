"""Membership of a union: a point is in one part, or outside both."""

import numpy as np

from certify.arithmetic.rounding import Floats, Mask
from certify.certificate.kinds.orbit import OrbitWalk
from certify.certificate.kinds.returning import ReturningWalk
from certify.certificate.kinds.walk import INSIDE, OUTSIDE, UNKNOWN, Holds, Points, Verdicts
from certify.checker.kinds.joined import Joined
from certify.problem.model import System


class JoinedWalk:
    def __init__(self, system: System, joined: Joined) -> None:
        self._inner, self._returning = OrbitWalk(system, joined.inner), ReturningWalk(system, joined.returning)

    def settle(self, points: Points, verdicts: Verdicts) -> None:
        inner = verdicts.copy()
        self._inner.settle(points, inner)
        verdicts[inner == INSIDE] = INSIDE
        self._returning.settle(points, verdicts)
        verdicts[(verdicts == OUTSIDE) & (inner == UNKNOWN)] = UNKNOWN

    def in_floats(self) -> Holds:
        inner, returning = self._inner.in_floats(), self._returning.in_floats()

        def holds(points: Floats) -> Mask:
            inside = np.array(inner(points))
            inside[~inside] = returning(points[:, ~inside])
            return inside

        return holds
