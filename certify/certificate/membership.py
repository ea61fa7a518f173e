"""Which points lie in a certified set. Each answer is proved, given that the core is invariant and within X."""

from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np
from flint import ctx
from numpy.typing import ArrayLike, NDArray

from certify.arithmetic.rounding import TINY, Floats, error_of
from certify.certificate.region import Region
from certify.checker.intervals import Interval
from certify.checker.intervals import exact as to_rational
from certify.problem.model import System
from certify.problem.observables import Description, Orbit, Row

INSIDE, OUTSIDE, UNKNOWN = 1, 0, -1
PRECISIONS = (128, 512, 2048)  # bits, for the points that doubles leave open
_BLOCK = 8192

Verdicts = NDArray[np.int8]


class Membership:
    """The test of one set: follow the orbit through X until it is in the core."""

    def __init__(self, system: System, description: Description) -> None:
        self.size, self.steps = len(system.states), description.pull_back
        orbit = Orbit(system, system.state_nodes)
        values = [orbit.value(observable) for observable in description.observables]
        guards = frozenset().union(*(value.guards for value in values))
        self._core = Region(system.graph, [value.node for value in values], description.rows, guards)
        limits = [limit.node for limit in system.limits]
        rows = [Row({index: Fraction(1)}, Fraction(0)) for index in range(len(limits))]
        self._limits = Region(
            system.graph, limits, rows, system.undisturbed(system.guards), system.undisturbed(system.successor)
        )
        # Looking for the core early saves steps. Do it so seldom that it never costs more than they do.
        self._stride = -(-self._core.cost // self._limits.cost)

    def classify(self, points: ArrayLike, exact: Callable[[int], Sequence[Fraction]] | None = None) -> Verdicts:
        """INSIDE, OUTSIDE or UNKNOWN for each column of `points`.

        The doubles are the points. With `exact`, column i is only the nearest to the point `exact(i)`.
        """
        points = np.asarray(points, dtype=np.float64)
        if points.ndim != 2 or len(points) != self.size:
            raise ValueError(f"expected an array of shape ({self.size}, points), not {points.shape}")
        verdicts = np.empty(points.shape[1], dtype=np.int8)
        with np.errstate(all="ignore"):
            for start in range(0, len(verdicts), _BLOCK):
                centre = points[:, start : start + _BLOCK]
                radius = np.abs(centre) * error_of(1) + TINY if exact else np.zeros_like(centre)
                found = self._in_doubles(centre, radius)
                found[np.isnan(centre).any(0) if exact else ~np.isfinite(centre).all(0)] = OUTSIDE
                verdicts[start : start + _BLOCK] = found
            for index in np.flatnonzero(verdicts == UNKNOWN).tolist():
                verdicts[index] = self._retry(points[:, index], index, exact)
        return verdicts

    def _looks_for_core(self, step: int) -> bool:
        return step == self.steps or (step + 1) % self._stride == 0

    def _in_doubles(self, centre: Floats, radius: Floats) -> Verdicts:
        verdicts = np.full(centre.shape[1], UNKNOWN, dtype=np.int8)
        active = np.arange(centre.shape[1])
        clean = np.ones(len(active), dtype=bool)  # every iterate so far is surely in X
        going = np.isfinite(centre).all(0)
        for step in range(self.steps + 1):
            if not going.all():
                active, clean, centre, radius = active[going], clean[going], centre[:, going], radius[:, going]
            if not len(active):
                break
            arrived = np.zeros(len(active), dtype=bool)
            if self._looks_for_core(step):
                arrived, missed, _, _ = self._core.on_balls(centre, radius)
                verdicts[active[arrived & clean]] = INSIDE
                if step == self.steps:
                    verdicts[active[missed]] = OUTSIDE
                    break
            within, left, centre, radius = self._limits.on_balls(centre, radius)
            verdicts[active[left]] = OUTSIDE
            clean &= within
            going = ~arrived & ~left & (radius < np.inf).all(0)
        return verdicts

    def _retry(self, doubles: Floats, index: int, exact: Callable[[int], Sequence[Fraction]] | None) -> int:
        try:
            point = exact(index) if exact else [Fraction(value) for value in doubles.tolist()]
        except (ValueError, OverflowError):
            if np.isfinite(doubles).all():
                raise
            return OUTSIDE  # truly infinite, not a number that is too large for a double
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
            within, successor = self._limits.on_box(box)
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
