"""Elementary functions at floats, from + - * / alone, since numpy and libm promise no error bound.

With u = 2^-53, each result is within 12u of the true value, relatively, apart from underflow; sin and cos add the
`reduction_error`. The comments add the errors up. In Horner's rule, the term of degree j is rounded 2j + 2 times.
Callers silence numpy's warnings.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from certify.arithmetic.rounding import Floats, error_of

ROUNDINGS = 13  # the relative error in units of u, with one to spare for terms of second order
PI = Fraction("3.14159265358979323846264338327950288419716939937510582097494459")
_LOG_2 = Fraction("0.69314718055994530941723212145817656807550013436025525412068001")
_LARGEST_ANGLE = 2.0**25
_WHOLE = 1.5 * 2.0**52  # adding this rounds to an integer, and leaves it in the lowest bits


def _pieces(value: Fraction, *places: int) -> list[float]:
    """Floats that add up to the value. All but the last end at a binary place, so that multiples are exact."""
    pieces = []
    for place in places:
        pieces.append(round(value * 2**place) / 2**place)
        value -= Fraction(pieces[-1])
    return [*pieces, float(value)]


_PI_PIECES = _pieces(PI, 24, 50)
_LOG_2_HIGH, _LOG_2_LOW = _pieces(_LOG_2, 32)
_EXPM1_SERIES = [1 / math.factorial(j + 1) for j in range(13)]
_SINE_SERIES = [(-1) ** j / math.factorial(2 * j + 1) for j in range(11)]
_LOG_SERIES = [2 / (2 * j + 1) for j in range(11)]
_ATAN_SERIES = [(-1) ** j / (2 * j + 1) for j in range(20)]


def _horner(series: Sequence[float], x: Floats) -> Floats:
    total = x * series[-1]
    for coefficient in series[-2:0:-1]:
        total += coefficient
        total *= x
    total += series[0]
    return total


def _exponential(x: Floats) -> tuple[Floats, Floats]:
    """k and p with exp(x) = 2^k·(1 + p), where p is within 6u."""
    x = np.minimum(np.maximum(x, -750.0), 750.0)  # exp has underflowed or overflowed by then
    k = np.rint(x * float(1 / _LOG_2))
    # |r| < 0.35. The first difference is exact, and the second costs p 1.2u and a negligible 2^-85·|k|.
    r = x - k * _LOG_2_HIGH
    r -= k * _LOG_2_LOW
    # The series is above 0.84. Horner's rule costs 2·exp(0.35)u/0.84 = 3.4u, the tail 0.2u, the last product u.
    r *= _horner(_EXPM1_SERIES, r)
    return k, r


def exp(x: Floats) -> Floats:
    k, p = _exponential(x)
    p += 1  # |p| < 0.43·(1 + p), so 3.6u in all
    return np.ldexp(p, k.astype(np.int32))


def tanh(x: Floats) -> Floats:
    k, p = _exponential(-2 * np.abs(x))
    scale = np.ldexp(1.0, k.astype(np.int32))
    # e = exp(-2|x|) - 1 is within 6u if k > -2, and the quotient magnifies that by 1.5 at most; otherwise 3u, by 2.
    e = scale * p + (scale - 1)
    return np.asarray(np.copysign(e / (2 + e), x))


def log(x: Floats) -> Floats:
    """For positive x."""
    mantissa, exponent = np.frexp(x)
    small = mantissa < math.sqrt(0.5)
    mantissa += mantissa * small
    k = (exponent - small).astype(np.float64)
    # log(m) = 2·atanh(s), with |s| < 0.172 within 2u. The series costs 1.3u with its tail, the product u.
    s = (mantissa - 1) / (mantissa + 1)
    s *= _horner(_LOG_SERIES, s * s)
    # The result is never much smaller than log(m), so with two more sums, 6.5u.
    s += k * _LOG_2_LOW
    s += k * _LOG_2_HIGH
    return np.asarray(s)


def atan(x: Floats) -> Floats:
    size = np.abs(x)
    middle, far = size > math.sqrt(2) - 1, size > math.sqrt(2) + 1
    # Turn back by 0, π/4 or π/2, to |t| < 0.4143 within 3u. The series costs 1.7u with its tail, the product u.
    t = np.where(far, -1 / size, (size - middle) / (size * middle + 1))
    t *= _horner(_ATAN_SERIES, t * t)
    # The result is at least atan|t| and half the turn, so the constant and the sum bring 5.7u to 8.7u.
    t += (middle.astype(np.float64) + far) * (math.pi / 4)
    return np.asarray(np.copysign(t, x))


class Wave(NamedTuple):
    """sin or cos, and the half turn that the argument is in: even where the function rises, odd where it falls.

    An argument within 2^-26 of a peak may be put on the wrong side. The value there is within u of the peak's.
    """

    value: Floats
    half_turn: Floats


def wave(op: str, x: Floats) -> Wave:
    """sin(x) or cos(x), as ±sin(r) with |r| < 1.571."""
    shifted = x * float(1 / PI)
    if op == "cos":
        shifted += 0.5
    shifted += _WHOLE
    half_turn = shifted - _WHOLE
    multiple = half_turn - 0.5 if op == "cos" else half_turn
    # The first two products are exact. So is the first difference, unless |x| < 1 and the result is near r.
    # Thus r is within 3u and the `reduction_error`, and sin does not magnify a relative error here.
    r = x - multiple * _PI_PIECES[0]
    r -= multiple * _PI_PIECES[1]
    r -= multiple * _PI_PIECES[2]
    # The series is above 0.636. Horner's rule and the square cost 3.6u/0.636 = 5.7u, the tail 0.1u, the product u.
    r *= _horner(_SINE_SERIES, r * r)
    bits = r.view(np.uint64)
    bits ^= shifted.view(np.uint64) << np.uint64(63)  # an odd half turn flips the sign
    return Wave(r, half_turn)


def reduction_error(x: Floats) -> Floats:
    """The absolute error of `wave` that comes from the last piece of π. It is infinite for huge or unknown angles."""
    size = np.abs(x)
    return np.where(size <= _LARGEST_ANGLE, size * 2.0**-100, np.inf)


def tan(x: Floats) -> tuple[Floats, Floats, Floats]:
    """The value, its absolute error apart from underflow, and the sign of cos(x). Too near a pole, the error is inf."""
    sine, cosine, absolute = wave("sin", x).value, wave("cos", x).value, reduction_error(x)
    value = sine / cosine
    # s/c errs by (e_s + |s/c|·e_c)/(|c| - e_c). Insisting on absolute < |c|·2^-24 keeps the divisor next to |c|.
    share = absolute / np.abs(cosine)
    size = np.abs(value)
    error = size * error_of(2 * ROUNDINGS) + 2 * share * (1 + size)
    return value, np.where(share < 2.0**-24, error, np.inf), np.sign(cosine)
