"""Points that are given in Python. Each number keeps its exact value, even if no double has it."""

import math
import re
from collections.abc import Callable, Sequence
from decimal import Decimal
from fractions import Fraction
from numbers import Rational
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from certify.arithmetic.rounding import nearest
from certify.frontends.labels import column_labels, frame_columns, order_of
from certify.problem.errors import InputError
from certify.problem.syntax import plain

_EXACT_INTEGERS = 2**53  # below this, every integer is a double
_LONGEST_FLOAT = 12_000  # digits: enough for any long double exactly
_LONG_EXPONENT = re.compile(r"[eE][+-]?0*+\d{6}")  # its exact value would fill the memory


class PointArray(NamedTuple):
    """`values[state, point]` is the nearest double. `exact` is None if that is always the number itself."""

    values: NDArray[np.float64]
    exact: Callable[[int], Sequence[Fraction] | None] | None
    shape: tuple[int, ...]  # of the answers


def read_point_array(points: Any, names: Sequence[str]) -> PointArray:
    """A point, or an array with a point in each row. Columns that are labelled with the names go by those."""
    if order := order_of(column_labels(points), names, "column"):
        points = frame_columns(points, order)
    try:
        array = np.atleast_1d(np.asarray(points))
        doubles = _are_doubles(array, mixed=not isinstance(points, np.ndarray))
        if not doubles:
            # To give a list one type, numpy rounds integers that stand beside floats, and prints floats beside text.
            array = np.atleast_1d(np.asarray(points, object))
        numbers = array if doubles else np.array([_exact(each) for each in array.flat], object)
    except (TypeError, ValueError, ZeroDivisionError) as error:
        raise InputError(f"points must be an array of numbers: {error}") from None
    if array.shape[-1] != len(names):
        raise InputError(f"a point is a row of {len(names)} numbers ({', '.join(names)}); got the shape {array.shape}")
    rows = numbers.reshape(-1, len(names))
    if doubles:
        return PointArray(np.asarray(rows, float).T, None, array.shape[:-1])
    values = np.array([nearest(each) for each in rows.flat], float).reshape(rows.shape)
    return PointArray(values.T, lambda point: _fractions(rows[point]), array.shape[:-1])


class _Rounded(float):
    """The nearest double to a number that is no fraction, such as SymPy's pi."""


def _fractions(point: NDArray[Any]) -> list[Fraction] | None:
    return None if any(isinstance(each, _Rounded) for each in point) else [Fraction(each) for each in point]


def _are_doubles(array: NDArray[Any], *, mixed: bool) -> bool:
    """`mixed` says that the floats of the array may have been integers."""
    if array.dtype.kind not in "biuf" or array.dtype.itemsize > 8:
        return False
    if array.dtype.kind == "f" and not mixed:
        return True
    sizes = np.abs(np.asarray(array, float))
    return not ((sizes >= _EXACT_INTEGERS) & (sizes < np.inf)).any()


def _exact(value: Any) -> Fraction | float:
    """A float stands for itself, and may be infinite or NaN."""
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value[()]
    if isinstance(value, float):
        return value
    if value is None:  # a missing value, as numpy reads it
        return math.nan
    if isinstance(value, Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    if isinstance(value, str | bytes | Decimal):
        text = plain(value.decode() if isinstance(value, bytes) else str(value)).strip()
        if text.lower().lstrip("+-") in ("inf", "infinity", "nan"):
            return float(text)
        if _LONG_EXPONENT.search(text.replace("_", "")):
            raise ValueError(f"the exponent of {text[:40]} has more than five digits")
        return Fraction(text)
    if isinstance(value, np.floating):
        # Its digits come from its bits. as_integer_ratio computes, and some libraries set long doubles to 53 bits.
        digits = np.format_float_scientific(value, _LONGEST_FLOAT, unique=False, trim="-")
        return Fraction(Decimal(digits)) if np.isfinite(value) else float(value)
    if isinstance(value, complex | np.complexfloating):
        if value.imag:
            raise ValueError(f"{value} is not real")
        return _exact(value.real)
    if hasattr(value, "_mpf_"):  # mpmath's protocol for a binary float of any length, which SymPy's follow too
        sign, mantissa, exponent, _ = value._mpf_
        if mantissa and abs(exponent) < 2**16:
            return (-1) ** sign * int(mantissa) * Fraction(2) ** int(exponent)
    double = float(value)
    return double if double == value else _Rounded(double)
