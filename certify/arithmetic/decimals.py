"""Short decimals for what people will read, and expressions written with them."""

import math
from collections.abc import Iterable
from decimal import Context, Decimal
from fractions import Fraction

from certify.problem.numbers import write_number


def rounded_down(value: Fraction | float, digits: int = 4) -> Fraction:
    exact = Fraction(value)
    return Fraction(Context(digits, "ROUND_FLOOR").divide(Decimal(exact.numerator), Decimal(exact.denominator)))


def rounded_up(value: Fraction | float, digits: int = 4) -> Fraction:
    return -rounded_down(-value, digits)


def root_above(square: Fraction) -> Fraction:
    """A decimal of about five digits, at or just above the square root."""
    return _short_root(square, 1) if square else square


def root_below(square: Fraction) -> Fraction:
    return _short_root(square, -1)


def _short_root(square: Fraction, side: int) -> Fraction:
    unit = Fraction(10) ** (math.floor((math.log10(square.numerator) - math.log10(square.denominator)) / 2) - 4)
    root = math.isqrt(math.floor(square / unit**2)) * unit
    return root + unit if side > 0 and root**2 < square else root


def amount_text(value: Fraction) -> str:
    """A number of a few digits, such as `rounded_down` gives."""
    number = (Decimal(value.numerator) / value.denominator).normalize()
    return f"{number:f}" if -5 <= number.adjusted() < 7 else f"{number:e}"


def shifted_text(name: str, centre: Fraction) -> str:
    """name - centre, as a factor."""
    return f"({name} {'-' if centre > 0 else '+'} {write_number(abs(centre))})" if centre else name


def sum_text(terms: Iterable[tuple[Fraction, str]]) -> str:
    """Σ weight·factor. An empty factor stands for 1."""

    def product(size: Fraction, factor: str) -> str:
        return write_number(size) if not factor else factor if size == 1 else f"{write_number(size)}*{factor}"

    parts = [f"{'-' if weight < 0 else '+'} {product(abs(weight), factor)}" for weight, factor in terms if weight]
    text = " ".join(parts) or "+ 0"
    return f"{'-' * text.startswith('-')}{text[2:]}"
