"""Smooth functions. numpy promises nothing about its own, so arb gives their series at the points of a grid."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from flint import arb, ctx

from certify.checker.enclosing import taylor
from certify.checker.enclosing.intervals import PRECISION
from certify.checker.fast.doubles import SLACK, TINY, Array, Mask, Span, outward

GRID_BITS = 8
MOST_POINTS = 50_000  # remembered for one function
MANY_POINTS, MOST_COUNTED = 1000, 4096  # at once, and cells among them: then counting is quicker than searching
# The grid has 2^GRID_BITS points in each unit of 2^e, where e is the exponent of x, clipped to these.
GRID_EXPONENTS = {
    **dict.fromkeys(("exp", "sin", "cos", "tan"), (0, 0)),
    **dict.fromkeys(("atan", "tanh"), (0, 1000)),
    **dict.fromkeys(("sqrt", "log"), (-1000, 1000)),
}
Entry = Callable[[str, float], list[float]]
_tables: dict[tuple[str, Entry], tuple[Array, Array]] = {}  # sorted points, and a row of the entry for each


class Expansion(NamedTuple):
    """A function on `domain`, which holds `centre`. Its coefficients there are within `radii` of `series`, but for
    a few roundings."""

    domain: Span
    values: Span
    centre: Array
    series: Array
    radii: Array


def expand(op: str, x: Span, near: Array) -> Expansion:
    """About a point close to `near`, which lies in x. The values are NaN unless the function is defined on all of x."""
    if op == "inv":
        y = 1 / near
        series = np.array([y, -y * y, y * y * y, -y * y * y * y])
        return Expansion(x, x.inverse(), near, series, np.zeros_like(series))
    points = np.array([_on_grid(op, x.low, np.floor), _on_grid(op, x.high, np.ceil), _on_grid(op, near, np.rint)])
    first, last, middle = _look_up(op, points, _entry).transpose(0, 2, 1)
    ends, room = np.array([first[0], last[0]]), 2 * np.array([first[4], last[4]])
    domain, values = Span(*points[:2]), outward((ends - room).min(axis=0), (ends + room).max(axis=0))
    return Expansion(domain, _range(op, domain, values).only(x.low <= x.high), points[2], middle[:4], middle[4:])


def values_at(op: str, x: Array) -> tuple[Array, Array]:
    """The function at these doubles, and bounds on the errors. NaN unless it is defined."""
    points = _on_grid(op, x, np.rint)
    table, step = _cells(op, points), x - points
    return ((table[3] * step + table[2]) * step + table[1]) * step + table[0], table[4]


def may_meet_pole(x: Span) -> Mask:
    """Of tan."""
    return _may_meet(x, math.pi, Fraction(1, 2))


def _range(op: str, x: Span, ends: Span) -> Span:
    """The function's range, given the hull of its values at the two ends."""
    if op in ("sin", "cos"):
        peak = Fraction(1, 4) if op == "sin" else Fraction(0)
        low = np.where(_may_meet(x, 2 * math.pi, peak + Fraction(1, 2)), -1, ends.low)
        return Span(low, np.where(_may_meet(x, 2 * math.pi, peak), 1, ends.high)).cut(-1, 1)
    if op == "tan":
        return ends.only(~may_meet_pole(x))
    if op == "log":
        return ends.only(x.low > 0)
    if op == "sqrt":
        return ends.only(x.low >= 0).cut(0, math.inf)
    return ends.cut(*{"exp": (0, math.inf), "tanh": (-1, 1), "atan": (-2, 2)}[op])


def _may_meet(x: Span, period: float, phase: Fraction) -> Mask:
    """Whether x may hold period·(phase + k) for an integer k."""
    turns = x.scaled(1 / period, -phase)
    return ~(np.ceil(turns.low) > turns.high)


def _on_grid(op: str, x: Array, rounded: Callable[[Array], Array]) -> Array:
    """Every step is exact: x is scaled by a power of 2, and scaled down only if it is large."""
    least, most = GRID_EXPONENTS[op]
    if least == most == 0:
        return rounded(x * 2.0**GRID_BITS) * 2.0**-GRID_BITS
    shift = GRID_BITS - np.minimum(np.maximum(np.frexp(x)[1], least), most)
    return np.ldexp(rounded(np.ldexp(x, shift)), -shift)


def _cells(op: str, points: Array) -> Array:
    """Each point's cell, along a new first axis. Many points in a short stretch are counted off from its start.

    They are multiples of 2^-GRID_BITS, so a short distance between two is exact, and so is the way back.
    """
    if GRID_EXPONENTS[op][0] == 0 and points.size > MANY_POINTS:
        first = points.min()
        if (count := (points.max() - first) * 2**GRID_BITS) < MOST_COUNTED:
            table = _look_up(op, first + np.arange(count + 1) / 2**GRID_BITS, _cell)[:, :5]
            return table.T.take(((points - first) * 2**GRID_BITS).astype(np.intp), 1, mode="clip")
    return np.moveaxis(_look_up(op, points, _cell), -1, 0)


def _look_up(op: str, points: Array, entry: Entry) -> Array:
    points = np.where(np.isfinite(points), points, math.inf)
    known, rows = _tables.get((op, entry)) or _no_table()
    if len(known) > MOST_POINTS:
        known, rows = _no_table()
    places = np.searchsorted(known, points)
    if missing := sorted(set(points[known[places] != points].tolist())):
        with ctx.workprec(PRECISION):
            entries = [entry(op, point) for point in missing]
        gaps = np.searchsorted(known, missing)
        _tables[op, entry] = known, rows = np.insert(known, gaps, missing), np.insert(rows, gaps, entries, axis=0)
        places = np.searchsorted(known, points)
    return rows.take(places, axis=0)


def _no_table() -> tuple[Array, Array]:
    return np.array([math.inf]), np.full((1, 8), math.nan)


def _entry(op: str, point: float) -> list[float]:
    """The midpoints of the four Taylor coefficients, and then their radii."""
    series = taylor.series(op, arb(point))
    return [*map(float, series), *(float(ball.rad()) for ball in series)]


def _cell(op: str, point: float) -> list[float]:
    """A cubic in x - point, and how far its computed value can be from the function where x rounds to the point."""
    least, most = GRID_EXPONENTS[op]
    half = arb(2) ** (min(max(math.frexp(point)[1], least), most) - GRID_BITS - 1)
    series = taylor.series(op, arb(point))
    cubic = [float(ball) for ball in series]
    true = [*series[:3], taylor.series(op, arb(point, half))[3]]
    error = sum((abs(true[k] - cubic[k]) + abs(cubic[k]) * 2.0**-49) * half**k for k in range(4))
    return [*cubic, float(arb(error).abs_upper()) * (1 + SLACK) + TINY, 0, 0, 0]
