"""The one place that rounds.

The hardware rounds to nearest, so each of + - * / sqrt errs by at most `UNIT` times its result, or by less than
2^-1074 if it underflows. Results are pushed outward afterwards, by a bound on the errors of a whole formula.
An array of *ends* has shape (2, boxes): lower ends, then upper ends. An end that is NaN bounds nothing.
"""

import math
import sys
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike, NDArray

from certify.problem.errors import Undecided

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

UNIT = 2.0**-53
TINY = 2.0**-960  # far above any underflow, and far enough from the subnormals, which are slow
LARGEST = sys.float_info.max
OUTWARD = np.array([[-1.0], [1.0]])
_SPLITTER = 2.0**27 + 1


def require_nearest_rounding() -> None:
    """Some libraries change the floating-point mode when imported, which would void every bound here."""
    unit, smallest_normal = UNIT, sys.float_info.min  # names, so that the compiler cannot fold the tests
    if 1 + unit / 2 != 1 or 1 + 1.5 * unit == 1:
        raise Undecided(
            "the processor is not rounding to nearest; an imported library (codac does this) changed its mode"
        )
    if smallest_normal / 2 * 2 != smallest_normal:
        raise Undecided("the processor flushes small numbers to zero; an imported library changed its mode")


def nearest(value: Fraction | float) -> float:
    try:
        return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def below(value: Fraction) -> float:
    """The greatest float that is at most the value."""
    near = nearest(value)
    return near if near <= value else math.nextafter(near, -math.inf)


def above(value: Fraction) -> float:
    """The least float that is at least the value."""
    near = nearest(value)
    return near if near >= value else math.nextafter(near, math.inf)


def down(x: ArrayLike) -> Floats:
    """The next float downward, which is below every real that rounds to x."""
    with np.errstate(all="ignore"):
        return np.asarray(np.nextafter(x, -np.inf))


def up(x: ArrayLike) -> Floats:
    """The next float upward, which is above every real that rounds to x."""
    with np.errstate(all="ignore"):
        return np.asarray(np.nextafter(x, np.inf))


def error_of(roundings: int) -> float:
    """A bound on the relative error of so many roundings in a row, with room for those of applying the bound."""
    return roundings * UNIT * (1 + 2.0**-20)


def margin_for(roundings: int) -> float:
    """A factor that lifts a formula in positive numbers above its exact value, if it rounds so many times in a row."""
    return 1 + error_of(roundings + 4)


def widen(ends: Floats, roundings: int = 1) -> Floats:
    """Push computed ends outward, in place, past the error of so many roundings and of underflow."""
    error = np.abs(ends)
    error *= error_of(roundings + 1)
    error += TINY
    return spread(ends, error)


def spread(ends: Floats, error: Floats) -> Floats:
    """Move ends outward in place. The error must allow for one more rounding. Inward overflow gives NaN."""
    low, high = ends[0], ends[1]
    low -= error[0]
    high += error[1]
    return ends


def centre_and_radius(ends: Floats) -> tuple[Floats, Floats]:
    """A ball around the interval."""
    centre = 0.5 * ends[0] + 0.5 * ends[1]
    return centre, np.maximum(ends[1] - centre, centre - ends[0]) * margin_for(1)


def directed_sum(left: Floats, right: Floats) -> Floats:
    """left + right, rounded outward only where it is inexact. The error is exact, by Knuth's two-sum."""
    total = left + right
    part = total - left
    return _directed(total, (left - (total - part)) + (right - part))


def directed_product(left: Floats, right: Floats) -> Floats:
    """left * right, rounded outward only where it is inexact. The error is exact, by Dekker's product."""
    product = left * right
    (left_high, left_low), (right_high, right_low) = _halves(left), _halves(right)
    error = left_high * right_high - product + left_high * right_low + left_low * right_high + left_low * right_low
    error = np.where((np.abs(product) > TINY) & np.isfinite(error), error, np.nan)
    error = np.where(product == 0, np.sign(left) * np.sign(right), error)
    return _directed(product, error)


def _halves(x: Floats) -> tuple[Floats, Floats]:
    scaled = _SPLITTER * x
    high = scaled - (scaled - x)
    return high, x - high


def _directed(ends: Floats, error: Floats) -> Floats:
    """Step outward, unless the exact value, ends + error, is known to lie inward."""
    return np.where(error * OUTWARD <= 0, ends, np.nextafter(ends, OUTWARD * np.inf))
