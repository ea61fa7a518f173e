"""Taylor coefficients of the smooth functions, as intervals."""

from fractions import Fraction
from functools import cache
from math import factorial, prod

from certify.arithmetic.intervals import combine, inverse, multiply, power, wave
from certify.arithmetic.rounding import Floats, widen
from certify.arithmetic.steps import Affine


def coefficients(op: str, x: Floats, y: Floats, count: int) -> list[Floats]:
    """g⁽ᵏ⁾/k! anywhere on x, for k from 1 to `count` (5 at most), where g's values lie in y."""
    orders = range(1, count + 1)
    if op == "exp":
        return [_scaled(y, 1 / factorial(k)) for k in orders]
    if op in ("sin", "cos"):
        slope = wave("cos", x) if op == "sin" else -wave("sin", x)[::-1]
        return [_scaled(slope if k % 2 else y, (-1) ** (k // 2) / factorial(k)) for k in orders]
    if op == "inv":
        return [_scaled(power(y, k + 1), (-1) ** k) for k in orders]
    if op == "log":
        base = inverse(x)
        return [_scaled(power(base, k), (-1) ** (k - 1) / k) for k in orders]
    if op == "sqrt":
        base = inverse(y)
        return [_scaled(power(base, 2 * k - 1), prod(0.5 - j for j in range(k)) / factorial(k)) for k in orders]
    if op == "atan":
        square = power(x, 2)
        slope = inverse(_line(square, 1, 1))
        return [slope, *(multiply(_atan_factor(k, x, square), power(slope, k)) for k in orders[1:])]
    sign = {"tan": 1, "tanh": -1}[op]
    square = power(y, 2)
    slope = _line(square, sign, 1)
    return [slope, *(multiply(_tangent_factor(k, sign, y, square), slope) for k in orders[1:])]


def _atan_factor(k: int, x: Floats, square: Floats) -> Floats:
    """The coefficient of order k, times (1 + x²)^k."""
    if k == 2:
        return -x[::-1]
    if k == 3:
        return _line(square, 1, -1, 3)
    if k == 4:
        return multiply(x, _line(square, -1, 1))
    return _line(power(_line(square, 1, -1), 2), 1, -4, 5)


def _tangent_factor(k: int, sign: int, y: Floats, square: Floats) -> Floats:
    """The coefficient of order k, over the slope, for a function with y' = 1 + sign·y²."""
    if k == 2:
        return _scaled(y, sign)
    if k == 3:
        return _line(square, 1, sign, 3)
    if k == 4:
        return multiply(y, _line(square, sign, 2, 3))
    return _line(power(_line(square, 1, sign, 2), 2), 1, -7, 60)


def _scaled(x: Floats, factor: float) -> Floats:
    """For a factor that was rounded once at most."""
    ends = (x if factor > 0 else x[::-1]) * factor
    return ends if abs(factor) == 1 else widen(ends, 2)


def _line(x: Floats, slope: int, numerator: int, denominator: int = 1) -> Floats:
    return combine(_affine(slope, numerator, denominator), [x])


@cache
def _affine(slope: int, numerator: int, denominator: int) -> Affine:
    return Affine([Fraction(slope)], Fraction(numerator, denominator))
