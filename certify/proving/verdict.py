"""What an audit can find."""

from collections.abc import Sequence
from decimal import Context, Decimal
from fractions import Fraction
from typing import Any, NamedTuple

from certify.problem.numbers import write_number

Point = list[Fraction]  # the states, then the disturbances


class Proof(NamedTuple):
    """The main claim's evidence, which the checker has yet to accept."""

    evidence: dict[str, Any]
    leaves: int


class Counterexample(NamedTuple):
    """A point of S × W whose successor is not in S, verified in the checker's rational intervals."""

    point: Point
    reason: str
    excess: Fraction | None = None  # a condition fails by at least this; None where something is undefined


class Open(NamedTuple):
    """Neither a proof nor a counterexample. The region is a box about all that was left open."""

    reason: str
    region: Sequence[tuple[Fraction, Fraction]] = ()


Finding = Proof | Counterexample | Open


def point_text(names: Sequence[str], point: Sequence[Fraction]) -> str:
    return ", ".join(f"{name} = {write_number(value)}" for name, value in zip(names, point, strict=False))


def rounded_down(value: Fraction, digits: int = 4) -> Fraction:
    return Fraction(Context(digits, "ROUND_FLOOR").divide(Decimal(value.numerator), Decimal(value.denominator)))


def amount_text(value: Fraction) -> str:
    """A number of a few digits, such as `rounded_down` gives."""
    number = (Decimal(value.numerator) / value.denominator).normalize()
    return f"{number:f}" if -5 <= number.adjusted() < 7 else f"{number:e}"


def shifted_text(name: str, centre: Fraction) -> str:
    """name - centre, as a factor."""
    return f"({name} {'-' if centre > 0 else '+'} {write_number(abs(centre))})" if centre else name
