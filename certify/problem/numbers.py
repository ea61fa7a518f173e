"""Exact numbers, to and from text."""

import re
from fractions import Fraction

from certify.problem import limits
from certify.problem.errors import InputError, TooLarge

_EXACT = re.compile(r"[+-]?(?:[0-9]+/[0-9]+|(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE](?P<exponent>[+-]?[0-9]+))?)")


def is_number(text: str) -> bool:
    return len(text) <= limits.NUMBER_CHARACTERS and _EXACT.fullmatch(text) is not None


def read_number(text: str) -> Fraction:
    """The exact value of a decimal or of p/q."""
    if len(text) > limits.NUMBER_CHARACTERS:
        raise TooLarge(f"a number is longer than the limit of {limits.NUMBER_CHARACTERS} characters")
    match = _EXACT.fullmatch(text)
    if not match:
        raise InputError(f"{text[:80]!r} is not a number")
    exponent = (match["exponent"] or "").lstrip("+-0")
    limit = -limits.NEGATIVE_EXPONENT if (match["exponent"] or "").startswith("-") else limits.DECIMAL_EXPONENT
    if int(exponent[:10] or 0) > abs(limit):
        raise TooLarge(f"the exponent of {text[:80]} is beyond the limit of {limit}")
    try:
        return Fraction(text)
    except ZeroDivisionError:
        raise InputError(f"{text[:80]} divides by zero") from None
    except ValueError:
        raise TooLarge(f"a number has more digits than fit the limit of {limits.NUMBER_BITS} bits") from None


def write_number(value: Fraction | int) -> str:
    """The exact text of a number: a decimal where it has one, otherwise p/q."""
    top, bottom = value.numerator, value.denominator
    if bottom == 1:
        return str(top)
    twos = (bottom & -bottom).bit_length() - 1
    rest, fives = bottom >> twos, 0
    while rest % 5 == 0:
        rest, fives = rest // 5, fives + 1
    places = max(twos, fives)
    if rest != 1 or places > limits.DECIMAL_EXPONENT:
        return f"{top}/{bottom}"
    sign, digits = "-" * (top < 0), str(abs(top) * 10**places // bottom)
    if places > len(digits) + 5:
        return f"{sign}{digits}e-{places}"
    digits = digits.rjust(places + 1, "0")
    return f"{sign}{digits[:-places]}.{digits[-places:]}"


def require_short(value: Fraction) -> Fraction:
    """Refuse a coefficient so long that exact arithmetic on it would stall."""
    if max(value.numerator.bit_length(), value.denominator.bit_length()) > limits.NUMBER_BITS:
        raise TooLarge(f"a coefficient grows beyond the limit of {limits.NUMBER_BITS} bits")
    return value
