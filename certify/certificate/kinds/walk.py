"""What each kind's test of membership is given, and gives."""

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from certify.arithmetic.rounding import TINY, Floats, Mask, error_of

INSIDE, OUTSIDE, UNKNOWN = 1, 0, -1
BLOCK = 8192  # points at a time
MATRIX_ENTRIES = 2**18  # at a time, where each point has a matrix

Verdicts = NDArray[np.int8]
Columns = NDArray[np.intp]
Exact = Callable[[int], Sequence[Fraction] | None]  # a column's point, or None if it is not rational
Holds = Callable[[Floats], Mask]


class Points(NamedTuple):
    """One in each column. With `exact`, column i is only the nearest to the point `exact(i)`."""

    doubles: Floats
    exact: Exact | None

    def finite(self, columns: Columns) -> Columns:
        return columns[np.isfinite(self.doubles[:, columns]).all(0)]

    def rational(self, column: int) -> Sequence[Fraction] | None:
        """A finite point, exactly."""
        return self.exact(int(column)) if self.exact else list(map(Fraction, self.doubles[:, column].tolist()))

    def balls(self, columns: Columns, most: int = BLOCK) -> Iterator[tuple[Columns, Floats, Floats]]:
        """The finite ones among the columns, so many at a time, each with the centre and radius of a box about it."""
        columns, block = self.finite(columns), min(most, BLOCK)
        for start in range(0, len(columns), block):
            centre = self.doubles.take(part := columns[start : start + block], axis=1)
            yield part, centre, np.abs(centre) * error_of(1) + TINY if self.exact else np.zeros_like(centre)


class Walk(Protocol):
    """The tests of one set, made from the system and the set. A wrapper's asks that of the set within."""

    def settle(self, points: Points, verdicts: Verdicts) -> None:
        """Replace UNKNOWN by each verdict that can be proved, given the main claim."""

    def in_floats(self) -> Holds:
        """Which points seem to be in the set. This proves nothing."""


def open_in(verdicts: Verdicts) -> Columns:
    return np.flatnonzero(verdicts == UNKNOWN)
