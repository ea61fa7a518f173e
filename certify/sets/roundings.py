"""Exact points near a given one, short decimals first, so that a counterexample is easy to read and to retype."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction

from certify.arithmetic.floats import short
from certify.problem.graph import ZERO
from certify.problem.observables import Row
from certify.sets.points import Point
from certify.sets.region import Region

DIGITS = (*range(1, 17), 18, 21, 25)  # of the set's size; beyond 16, only a point from an exact LP gains
TOUCHING = Fraction(1, 10**8)  # of the set's size


def roundings(region: Region, point: Point, planes: Sequence[Row]) -> list[Point]:
    """The point rounded, also a little inward, and then exactly onto those of the planes that it nearly touches."""
    centre, scale = [Fraction(each) for each in region.centre], region.scale.tolist()

    def rounded(digits: int, pull: Fraction) -> Point:
        moved = (value + pull * (middle - value) for value, middle in zip(point, centre, strict=True))
        return [short(value, size * 10.0**-digits) for value, size in zip(moved, scale, strict=True)]

    plain = [rounded(digits, ZERO) for digits in DIGITS]
    # In a thin set, the pull must be far larger than the rounding.
    inward = [rounded(digits, Fraction(1, 10**pull)) for digits in DIGITS for pull in {digits, digits // 3 + 1}]
    equations = _touching(point, planes, scale)
    snapped = (_solved(equations, each) for each in plain)
    simple = [[value.limit_denominator(largest) for value in point] for largest in (100, 100_000)]
    distinct = dict.fromkeys(map(tuple, [*plain, *inward, *snapped, *simple, point]))
    return sorted(map(list, distinct), key=length)


def length(point: Point) -> tuple[bool, int]:
    """Decimals come before fractions, and then the fewer digits the better."""
    return any(10**300 % value.denominator for value in point), sum(value.denominator.bit_length() for value in point)


def onto(point: Point, planes: Sequence[Row], scale: Sequence[float]) -> Point:
    """The point moved exactly onto the planes, along the variables that have the most effect at their scale."""
    return _solved(_touching(point, planes, scale, math.inf), point)


def _touching(
    point: Point, planes: Sequence[Row], scale: Sequence[float], within: Fraction | float = TOUCHING
) -> list[tuple[int, Row]]:
    """Independent equations from the nearest planes, each solved for a variable that no later one has."""

    def distances() -> Iterator[tuple[Fraction, int]]:
        for number, (terms, bound) in enumerate(planes):
            if size := sum(abs(weight) * Fraction(scale[index]) for index, weight in terms.items()):
                yield abs(sum(weight * point[index] for index, weight in terms.items()) - bound) / size, number

    equations: list[tuple[int, Row]] = []
    for _, number in sorted(each for each in distances() if each[0] <= within):
        terms, bound = planes[number]
        for pivot, other in equations:
            factor = terms.get(pivot, ZERO) / other.terms[pivot]
            terms = {at: terms.get(at, ZERO) - factor * other.terms.get(at, ZERO) for at in terms | other.terms}
            bound -= factor * other.bound
        if terms := {index: weight for index, weight in terms.items() if weight}:
            pivot = max((abs(weight) * Fraction(scale[index]), index) for index, weight in terms.items())[1]
            equations.append((pivot, Row(terms, bound)))
    return equations


def _solved(equations: Sequence[tuple[int, Row]], point: Point) -> Point:
    point = list(point)
    for pivot, (terms, bound) in reversed(equations):
        point[pivot] += (bound - sum(weight * point[index] for index, weight in terms.items())) / terms[pivot]
    return point
