"""Intervals of doubles, whose rounding is bounded beforehand. An end that is NaN says that nothing is known."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from flint import fmpq
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]
Rational = Fraction | fmpq | int

SLACK = 2.0**-40  # of the sizes that go into a result. One rounding costs 2⁻⁵³, so this pays for 8,000
TINY = 2.0**-400  # pays for underflow, even if what was lost is then multiplied by HUGE
HUGE = 2.0**200  # no model is larger


def arithmetic_is_standard() -> bool:
    """Whether this thread's doubles behave as we assume. A library can change that at any time."""
    one = np.ones(19)  # an odd length, so that both the vector loop and the scalar one run
    unit, nan = one * 2.0**-53, one * math.nan
    with np.errstate(all="ignore"):
        facts = (
            one + unit == 1,
            (one + 2 * unit) + unit == 1 + 2.0**-51,
            one + 1.5 * unit == 1 + 2.0**-52,
            -one - 1.5 * unit == -1 - 2.0**-52,
            one / 10 == 0.1,
            np.einsum("kn,kn->n", [one, unit], [one, 1.5 * one]) == 1 + 2.0**-52,
            one * 2.0**1023 * 2 == math.inf,
            one * 2.0**-1022 / 4 * 4 == 2.0**-1022,
            np.isnan([0 * nan, np.minimum(one, nan), np.minimum(nan, one), np.maximum(one, nan), np.maximum(nan, one)]),
            ~((nan <= one) | (nan >= one)),
        )
    return all(fact.all() for fact in facts)


def nearest(value: Rational) -> float:
    try:
        return int(value.numerator) / int(value.denominator)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def above(value: Rational) -> float:
    """A double at or above the value, which is the value itself if that is a double of moderate size."""
    guess = max(nearest(value), -HUGE)
    if guess == math.inf or fmpq(*guess.as_integer_ratio()) >= fmpq(value.numerator, value.denominator):
        return guess
    return guess + (abs(guess) * 2.0**-52 + TINY)


def below(value: Rational) -> float:
    return -above(-value)


class Span(NamedTuple):
    """An interval for each leaf. Its methods enclose what those of `Interval` do."""

    low: Array
    high: Array

    def magnitude(self) -> "Span":
        return Span(np.maximum(np.maximum(self.low, -self.high), 0), np.maximum(self.high, -self.low))

    def scaled(self, factor: Rational | float, offset: Rational = 0) -> "Span":
        weight, shift = factor if isinstance(factor, float) else nearest(factor), nearest(offset)
        low, high = self if weight >= 0 else self[::-1]
        return outward(low * weight, high * weight).plus(shift)

    def plus(self, shift: Array | float) -> "Span":
        """The shift may itself be rounded."""
        room = SLACK * np.abs(shift)
        return outward(self.low + (shift - room), self.high + (shift + room))

    def times(self, other: "Span") -> "Span":
        corners = np.array([self.low * other.low, self.low * other.high, self.high * other.low, self.high * other.high])
        return outward(corners.min(axis=0), corners.max(axis=0))

    def power(self, exponent: int) -> "Span":
        """The exponent is at most 1,000, and so is the number of roundings that the result feels."""
        result = base = np.array(self if exponent % 2 else self.magnitude())
        for bit in f"{exponent:b}"[1:]:
            result = result * result * base if bit == "1" else result * result
        low, high = outward(*result)
        return Span(low if exponent % 2 else np.maximum(low, 0), high)

    def inverse(self) -> "Span":
        return outward(1 / self.high, 1 / self.low).only((self.low > 0) | (self.high < 0))

    def only(self, defined: Mask) -> "Span":
        return Span(np.where(defined, self.low, np.nan), np.where(defined, self.high, np.nan))

    def cut(self, low: Array | float, high: Array | float) -> "Span":
        return Span(np.maximum(self.low, low), np.minimum(self.high, high))

    def part(self, index: int | slice | Indices) -> "Span":
        """Along the first axis."""
        return Span(self.low[index], self.high[index])


def outward(low: Array, high: Array) -> Span:
    """From ends whose errors are small beside their own sizes."""
    return Span(low - (SLACK * np.abs(low) + TINY), high + (SLACK * np.abs(high) + TINY))


def around(value: Rational, count: int) -> Span:
    return Span(np.full(count, below(value)), np.full(count, above(value)))
