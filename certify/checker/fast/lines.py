"""The lines of enclosing/lines.py, for like atoms. Ranges have a row for each atom and a column for each tube.

A line is true but for 2,000 roundings of the largest |slope·argument|, |offset| and |value|, for which the caller pays.
Where an atom may be undefined, its values are NaN.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from certify.checker.enclosing.plans import Atom
from certify.checker.enclosing.stepper import PIECES
from certify.checker.fast.doubles import TINY, Array, Span, nearest
from certify.checker.fast.functions import may_meet_pole, values_at

_SHARES = np.arange(PIECES + 1)[:, None, None] / PIECES
_LOST = 2.0**-1000  # pays for underflow in a bend. TINY cannot, as an argument may be as wide as HUGE², and is squared


class Line(NamedTuple):
    """The atom is from `low` to `high`, and within `error` of slope·x + second·y + offset."""

    slope: Array | float
    offset: Array | float
    error: Array
    low: Array
    high: Array
    second: Array | float = 0.0


def rule_for(atoms: Sequence[Atom]) -> Callable[..., Line]:
    """A function of the arguments' ranges. The atoms have one operation and one power."""
    op, power = atoms[0].op, atoms[0].power
    floor = np.array([[-math.inf if atom.ends[0] is None else nearest(atom.ends[0])] for atom in atoms])
    ceiling = np.array([[math.inf if atom.ends[1] is None else nearest(atom.ends[1])] for atom in atoms])
    if op == "clip":
        return partial(_clip, floor, ceiling)
    if op == "sqrt":
        return lambda x: _smooth(op, 0, Span(*np.maximum(x, floor)))
    return _square if power == 2 else _RULES.get(op) or partial(_smooth, op, power)


def _product(x: Span, y: Span) -> Line:
    a, b = (x.low + x.high) * 0.5, (y.low + y.high) * 0.5
    corners = np.array([x.low * y.low, x.low * y.high, x.high * y.low, x.high * y.high])
    return Line(b, -a * b, (x.high - a) * (y.high - b), corners.min(0), corners.max(0), a)


def _square(x: Span) -> Line:
    slope, (near, far) = x.low + x.high, x.magnitude()
    error = (x.high - x.low) ** 2 * 0.125
    return Line(slope, error - slope * slope * 0.25, error, near * near, far * far)


def _clip(floor: Array | float, ceiling: Array | float, x: Span) -> Line:
    points = np.array([x.low, x.high, np.maximum(x.low, floor), np.minimum(x.high, ceiling)])
    points = np.maximum(np.minimum(points, x.high), x.low)
    values = np.maximum(np.minimum(points, ceiling), floor)
    low, high = values[0], values[1]
    slope = (high - low) / (np.maximum(high - x.low, x.high - low) + TINY)
    return Line(slope, *_halves(values - slope * points), low, high)


def _absolute(x: Span) -> Line:
    points = np.array([x.low, x.high, np.minimum(np.maximum(x.low, 0), x.high)])
    values = np.abs(points)
    slope = (values[1] - values[0]) / (x.high - x.low + TINY)
    return Line(slope, *_halves(values - slope * points), values[2], values.max(0))


def _sign(x: Span) -> Line:
    low, high = np.where(x.low > 0, 1.0, -1.0), np.where(x.high < 0, -1.0, 1.0)
    return Line(0.0, (low + high) * 0.5, (high - low) * 0.5, low, high)


def _larger(difference: Span, q: Span, p: Span) -> Line:
    slope, offset, error, *_ = _clip(0.0, math.inf, difference)
    return Line(slope, offset, error, np.maximum(p.low, q.low), np.maximum(p.high, q.high), 1.0)


def _chosen(difference: Span, q: Span, p: Span, gap: Span) -> Line:
    first, second = gap.low >= 0, gap.high < 0
    share = np.where(first, 1.0, np.where(second, 0.0, 0.5))
    error = np.where(first | second, 0.0, 0.5) * np.maximum(difference.high, -difference.low)
    low, high = np.where(first, p, np.where(second, q, [np.minimum(p.low, q.low), np.maximum(p.high, q.high)]))
    return Line(share, 0.0, error, low, high, 1.0)


_RULES: dict[str, Callable[..., Line]] = {
    "mul": _product,
    "abs": _absolute,
    "sign": _sign,
    "max": _larger,
    "where": _chosen,
}


def _halves(samples: Array) -> tuple[Array, Array]:
    low, high = samples.min(0), samples.max(0)
    return (low + high) * 0.5, (high - low) * 0.5


def _smooth(op: str, power: int, x: Span) -> Line:
    width = x.high - x.low
    points = x.low + width * _SHARES
    points[-1] = x.high
    gap = (points[1:] - points[:-1]).max(0)
    sag = gap * gap * 0.125  # from a chord, for each unit of |f''|
    samples, doubt = _samples(op, power, points)
    low, high = samples.min(0) - doubt, samples.max(0) + doubt
    slope = (samples[-1] - samples[0]) / (width + TINY)
    if op == "sin":
        room = np.minimum(np.maximum(high, -low) + sag, 1) * sag
        low, high = np.maximum(low - room, -1), np.minimum(high + room, 1)
    elif op == "pow" and power % 2 == 0:
        room, low = _bend(op, power, x, Span(low, high)) * sag, np.where((x.low < 0) & (x.high > 0), 0, low)
    else:
        room = np.fmin((_bend(op, power, x, Span(low, high)) + _LOST) * sag, np.abs(slope) * gap)
    if op in ("inv", "tan"):  # the others' domains are intervals, so their samples tell
        low = np.where(may_meet_pole(x) if op == "tan" else (x.low <= 0) & (x.high >= 0), np.nan, low)
    offset, error = _halves(samples - slope * points)
    error += room + doubt
    radius = (high - low) * 0.5
    sloped = error < radius
    return Line(slope * sloped, np.where(sloped, offset, low + radius), np.minimum(error, radius), low, high)


def _samples(op: str, power: int, points: Array) -> tuple[Array, Array | float]:
    """The values, and how far the worst of each column may be off beside its roundings."""
    if op == "inv":
        return 1 / points, 0.0
    if op == "sqrt":
        return np.sqrt(points), 0.0  # which IEEE 754 rounds correctly
    if op == "pow":
        result = points
        for bit in f"{power:b}"[1:]:
            result = result * result * points if bit == "1" else result * result
        return result, 0.0
    values, errors = values_at(op, points)
    return values, errors.max(0)


def _bend(op: str, power: int, x: Span, y: Span) -> Array:
    """A bound on |f''| over x, where f is in y, but for underflow."""
    if op == "pow":
        return power * (power - 1) * _samples(op, power - 2, np.maximum(x.high, -x.low))[0]
    if op == "log":
        return 1 / x.low / x.low
    if op == "atan":
        near, far = x.magnitude()
        return np.minimum(2 * far / (1 + near * near) ** 2, 2 / 3)
    least, most = y.magnitude()
    if op == "sqrt":
        return 0.25 / least / least / least
    if op == "tanh":
        return np.minimum(2 * most * (1 + 2.0**-50 - least * least), 0.8)
    return most if op == "exp" else 2 * most * (most * most + (op == "tan"))
