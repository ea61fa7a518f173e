"""Polynomials in time that bound a row of exp(Mt) from above, for `weighed` in theories/Weights.v."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import accumulate
from math import ceil
from typing import NamedTuple

from certify.coq.text import BeyondReach

_DEGREE = 8
_UNIT = 10**16  # coefficients are rounded up to multiples of its inverse
_MOST_COEFFICIENTS = 200_000
_REFINEMENTS = 6  # how often the pieces are halved, once they are short enough to keep the weights from being negative

Vector = list[Fraction]
Matrix = Sequence[Sequence[Fraction]]


class Weights(NamedTuple):
    most: Vector
    pieces: list[list[Vector]]  # for each weight, its coefficients from degree 1 on


def weights_for(slopes: Matrix, time: int, defects: Vector, remainders: Vector) -> tuple[Fraction, list[Weights]]:
    """The length of a piece, and weights by which the defects give no more than each remainder."""
    size, count, tries = len(slopes), 1, 0
    while tries <= _REFINEMENTS and count * size * size * _DEGREE <= _MOST_COEFFICIENTS:
        span = Fraction(time, count)
        scaled = [[span * each for each in row] for row in slopes]
        rows = [row for i in range(size) if (row := _row(scaled, i, count))]
        if len(rows) == size:
            if all(_inner(row.most, defects) <= most for row, most in zip(rows, remainders, strict=True)):
                return span, rows
            tries += 1
        count *= 2
    raise BeyondReach("a remainder of the flow that leaves no room above what its defects and slopes give")


def _row(slopes: Matrix, index: int, count: int) -> Weights | None:
    """None if the pieces are too long."""
    start = [Fraction(j == index) for j in range(len(slopes))]
    most, pieces = start, []
    for _ in range(count):
        terms = [start]
        for degree in range(1, _DEGREE + 1):
            terms.append([_up(each / degree) for each in _times(terms[-1], slopes)])
        if (last := _padded(terms.pop(), slopes)) is None:
            return None
        each_weight = [list(own) for own in zip(*terms, last, strict=True)]
        sums = [list(accumulate(own)) for own in each_weight]
        if min(map(min, sums)) < 0:
            return None
        start, most = [own[-1] for own in sums], [max(old, *own) for old, own in zip(most, sums, strict=True)]
        pieces.append([own[1:] if any(own[1:]) else [] for own in each_weight])
    return Weights(most, pieces)


def _padded(last: Vector, slopes: Matrix) -> Vector | None:
    """The last coefficients, raised until their share of the derivative pays for the terms that are cut off."""
    raised = last
    for _ in range(len(last) + 4):
        needed = [own + each / _DEGREE for own, each in zip(last, _times(raised, slopes), strict=True)]
        if all(have >= need for have, need in zip(raised, needed, strict=True)):
            return raised
        raised = [max(have, _up(2 * need - own)) for have, need, own in zip(raised, needed, last, strict=True)]
    return None


def _up(value: Fraction) -> Fraction:
    return Fraction(ceil(value * _UNIT), _UNIT)


def _inner(left: Sequence[Fraction], right: Sequence[Fraction]) -> Fraction:
    return sum((a * b for a, b in zip(left, right, strict=True) if a and b), Fraction(0))


def _times(row: Vector, matrix: Matrix) -> Vector:
    return [_inner(row, column) for column in zip(*matrix, strict=True)]
