"""Which points lie in a certified set: one rigorous walk along its wrappers, and one in floats."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from certify.certificate.kinds.joined import JoinedWalk
from certify.certificate.kinds.orbit import OrbitWalk
from certify.certificate.kinds.returning import ReturningWalk
from certify.certificate.kinds.tube import TubeWalk
from certify.certificate.kinds.walk import INSIDE as INSIDE
from certify.certificate.kinds.walk import OUTSIDE as OUTSIDE
from certify.certificate.kinds.walk import UNKNOWN as UNKNOWN
from certify.certificate.kinds.walk import Exact, Holds, Points, Verdicts, Walk
from certify.checker.kinds.certified_set import CertifiedSet, MarginSet
from certify.checker.kinds.joined import Joined
from certify.checker.kinds.returning import Returning
from certify.checker.kinds.tube import Tube
from certify.problem.model import System

WALKS: dict[type, Callable[[System, Any], Walk]] = {
    MarginSet: OrbitWalk,
    Returning: ReturningWalk,
    Tube: TubeWalk,
    Joined: JoinedWalk,
}


class Membership:
    def __init__(self, system: System, description: CertifiedSet) -> None:
        self.size = len(system.states)
        self._walk = next(WALKS[kind] for kind in type(description).__mro__ if kind in WALKS)(system, description)

    def classify(self, points: ArrayLike, exact: Exact | None = None) -> Verdicts:
        """INSIDE, OUTSIDE or UNKNOWN for each column of `points`. Each answer is proved, given the main claim.

        The doubles are the points. With `exact`, column i is only the nearest to the point `exact(i)`.
        """
        points = np.asarray(points, dtype=np.float64)
        if points.ndim != 2 or len(points) != self.size:
            raise ValueError(f"expected an array of shape ({self.size}, points), not {points.shape}")
        verdicts = np.full(points.shape[1], UNKNOWN, dtype=np.int8)
        with np.errstate(all="ignore"):
            verdicts[(np.isnan(points) if exact else ~np.isfinite(points)).any(0)] = OUTSIDE
            self._walk.settle(Points(points, exact), verdicts)
        return verdicts

    def in_floats(self) -> Holds:
        """A quick test, for estimates and pictures. It proves nothing."""
        return self._walk.in_floats()
