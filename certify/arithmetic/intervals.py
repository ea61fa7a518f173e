"""Interval arithmetic on arrays of ends (see `rounding`). A lower end is never +inf, nor an upper end -inf."""

import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from certify.arithmetic import elementary
from certify.arithmetic.blas import dot
from certify.arithmetic.rounding import (
    OUTWARD,
    TINY,
    Floats,
    Mask,
    directed_product,
    directed_sum,
    down,
    error_of,
    spread,
    up,
    widen,
)
from certify.arithmetic.steps import Affine, Step, ends_of

Value = TypeVar("Value")

PI_ENDS = ends_of(elementary.PI)
_FUNCTION_ERROR = error_of(elementary.ROUNDINGS + 1)


def repeated_squaring(base: Value, exponent: int, multiply: Callable[[Value, Value], Value]) -> Value:
    result = base
    for bit in bin(exponent)[3:]:
        result = multiply(result, result)
        if bit == "1":
            result = multiply(result, base)
    return result


def combine(affine: Affine, args: Sequence[Floats]) -> Floats:
    terms = np.array([arg if rising else arg[::-1] for arg, rising in zip(args, affine.rising, strict=True)])
    terms = terms.reshape(len(args), -1)
    total = dot(affine.weight_row, terms)
    if affine.offset:
        total += affine.offset
    error = dot(affine.sizes, np.abs(terms, out=terms))
    error += affine.offset_size
    error *= affine.error
    return spread(total.reshape(2, -1), error.reshape(2, -1))


def multiply(left: Floats, right: Floats) -> Floats:
    straight, crossed = left * right, left * right[::-1]
    least, greatest = np.minimum(straight, crossed), np.maximum(straight, crossed, out=crossed)
    np.minimum(least[0], least[1], out=straight[0])
    np.maximum(greatest[0], greatest[1], out=straight[1])
    return widen(straight)


def magnitude(x: Floats) -> Floats:
    ends = np.negative(x[::-1])
    low, high = ends[0], ends[1]
    np.fmax(low, x[0], out=low)
    np.maximum(high, x[1], out=high)
    return _not_negative(ends)


def power(x: Floats, exponent: int) -> Floats:
    if exponent == 1:
        return x
    if exponent % 2:
        return widen(repeated_squaring(x, exponent, np.multiply), exponent - 1)
    return _not_negative(widen(repeated_squaring(magnitude(x), exponent, np.multiply), exponent - 1))


def inverse(x: Floats) -> Floats:
    """1/x, unknown where x may be zero."""
    ends = 1 / x[::-1]
    positive, negative = x[0] > 0, x[1] < 0
    np.fmax(ends[0], 0.0, out=ends[0], where=positive)  # an unknown end is as good as an infinite one
    np.fmin(ends[1], 0.0, out=ends[1], where=negative)
    return np.where(positive | negative, widen(ends), np.nan)


def wave(op: str, x: Floats) -> Floats:
    """sin or cos."""
    values, half_turn = elementary.wave(op, x)
    error = _function_error(values, x) + elementary.reduction_error(x)
    lows, highs = values - error, values + error
    # A maximum follows each even half turn, and a minimum each odd one.
    troughs_before, peaks_before = np.floor(0.5 * half_turn), np.ceil(0.5 * half_turn)
    low = np.where(troughs_before[0] == troughs_before[1], np.minimum(lows[0], lows[1]), -1.0)
    high = np.where(peaks_before[0] == peaks_before[1], np.maximum(highs[0], highs[1]), 1.0)
    return _within(np.array([low, high]), 1.0)


def _function_error(values: Floats, x: Floats) -> Floats:
    """For a function that underflows only next to zero, where it is no larger than x. Its zero stays exact."""
    return np.abs(values) * _FUNCTION_ERROR + np.minimum(np.abs(x), TINY)


def _not_negative(ends: Floats) -> Floats:
    low = ends[0]
    np.fmax(low, 0.0, out=low)
    return ends


def _within(ends: Floats, bound: float) -> Floats:
    np.fmax(ends[0], -bound, out=ends[0])
    np.fmin(ends[1], bound, out=ends[1])
    return ends


class Intervals:
    """Runs steps on one block of boxes, and notes where they may be undefined."""

    def __init__(self, low: Floats, high: Floats) -> None:
        self.low, self.high = low, high
        self.undefined: dict[int, Mask] = {}  # by the step's place
        self.near_misses = np.zeros(low.shape[1], dtype=bool)  # boxes where only rounding may have failed a sqrt

    combine = staticmethod(combine)
    multiply = staticmethod(multiply)
    power = staticmethod(power)

    def evaluate(self, step: Step, args: Sequence[Floats]) -> Floats:
        op = step.op
        if op == "sum":
            return self.combine(step.affine, args) if args else self._constant(step.affine.offset_ends)
        if op == "mul":
            return self.multiply(args[0], args[1])
        if op == "pow":
            return self.power(args[0], step.index)
        if op == "var":
            return np.array([self.low[step.index], self.high[step.index]])
        if op == "pi":
            return self._constant(PI_ENDS)
        if op == "max":
            return np.array([np.fmax(args[0][0], args[1][0]), np.maximum(args[0][1], args[1][1])])
        if op == "min":
            return np.array([np.minimum(args[0][0], args[1][0]), np.fmin(args[0][1], args[1][1])])
        if op == "where":
            gap, first, second = args
            either = np.array([np.minimum(first[0], second[0]), np.maximum(first[1], second[1])])
            return np.where(gap[0] >= 0, first, np.where(gap[1] < 0, second, either))
        values, defined = self.apply(op, args[0])
        if defined is not None:
            self.require(step, args[0], defined)
        return values

    def require(self, step: Step, x: Floats, defined: Mask) -> None:
        if not defined.all():
            self.undefined[step.place] = ~defined
            if step.op == "sqrt":
                self.near_misses |= ~defined & (x[0] > -(2.0**-30) * (1 + np.abs(x[1])))

    def apply(self, op: str, x: Floats) -> tuple[Floats, Mask | None]:
        """A function of one argument and, if it is partial, where it is surely defined."""
        if op in ("sin", "cos"):
            return wave(op, x), None
        if op == "abs":
            return magnitude(x), None
        if op == "sign":
            return np.array([np.where(x[0] > 0, 1.0, -1.0), np.where(x[1] < 0, -1.0, 1.0)]), None
        if op == "inv":
            return inverse(x), (x[0] > 0) | (x[1] < 0)
        if op == "sqrt":
            return self.square_root(x), x[0] >= 0
        if op == "exp":
            values = elementary.exp(x)
            np.minimum(values[0], 1 / TINY, out=values[0])  # leaves a lower end that later steps can still use
            return _not_negative(widen(values, elementary.ROUNDINGS)), None
        if op == "log":
            values = elementary.log(x)
            return spread(values, np.abs(values) * _FUNCTION_ERROR), x[0] > 0
        if op == "tan":
            values, error, side = elementary.tan(x)
            # Less than π holds one pole at most, at which cos would change its sign.
            defined = (side[0] == side[1]) & (x[1] - x[0] < math.pi) & (error[0] + error[1] < np.inf)
            return spread(values, error + _function_error(values, x)), defined
        function, bound = {"atan": (elementary.atan, PI_ENDS[1, 0] / 2), "tanh": (elementary.tanh, 1.0)}[op]
        values = function(x)
        return _within(spread(values, _function_error(values, x)), bound), None

    def square_root(self, x: Floats) -> Floats:
        root = np.sqrt(x)
        return spread(root, root * error_of(2))

    def _constant(self, ends: Floats) -> Floats:
        return np.repeat(ends, self.low.shape[1], axis=1)


class SharpIntervals(Intervals):
    """Slower, but exact results stay exact, so that sqrt(1 - x^2) is defined on [-1, 1]."""

    @staticmethod
    def combine(affine: Affine, args: Sequence[Floats]) -> Floats:
        total = affine.offset_ends
        for weight, arg in zip(affine.weight_ends, args, strict=True):
            total = directed_sum(total, SharpIntervals.multiply(weight, arg))
        return total

    @staticmethod
    def multiply(left: Floats, right: Floats) -> Floats:
        corners = np.array([directed_product(a, b) for a in left for b in right])
        return np.array([corners[:, 0].min(axis=0), corners[:, 1].max(axis=0)])

    @staticmethod
    def power(x: Floats, exponent: int) -> Floats:
        if exponent % 2 == 0:
            return repeated_squaring(magnitude(x), exponent, SharpIntervals.multiply)
        low, high = (repeated_squaring(np.array([end, end]), exponent, SharpIntervals.multiply) for end in x)
        return np.array([low[0], high[1]])

    def square_root(self, x: Floats) -> Floats:
        root = np.sqrt(x)
        inward_square = directed_product(root[::-1], root[::-1])[::-1]
        return np.where((inward_square - x) * OUTWARD >= 0, root, np.array([down(root[0]), up(root[1])]))
