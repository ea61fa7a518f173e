"""Convex quadratic rows, exactly: their centres, and tangent planes that the quadratic rule accepts."""

from collections.abc import Iterator
from decimal import Context
from fractions import Fraction
from typing import NamedTuple

from certify.problem.graph import ONE, ZERO
from certify.problem.observables import Row
from certify.sets.forms import Forms, degree

_SIX_DIGITS = Context(6)


class Square(NamedTuple):
    """weight·(form·(x, 1))². The form is 1 at the pivot, and 0 before it."""

    pivot: int
    weight: Fraction
    form: list[Fraction]


class ConvexQuadratic(NamedTuple):
    """Σ squares + rest·(x, 1) <= 0. An ellipsoid, or degenerate: a cylinder, a paraboloid, a point or nothing."""

    squares: list[Square]
    rest: list[Fraction]

    @classmethod
    def of(cls, forms: Forms, node: int, size: int) -> "ConvexQuadratic | None":
        """node <= 0, if the node is a convex quadratic in the states with rational coefficients."""
        polynomial = forms.polynomial(node)
        if polynomial is None or degree(polynomial) != 2:
            return None
        matrix = [[ZERO] * (size + 1) for _ in range(size + 1)]
        for monomial, weight in polynomial.items():
            places = [forms.variable(((symbol, 1),)) for symbol, exponent in monomial for _ in range(exponent)]
            i, j, *_ = [*places, size, size]
            if i is None or j is None:
                return None
            matrix[i][j] += weight / 2
            matrix[j][i] += weight / 2
        squares = []
        for pivot in range(size):
            line = matrix[pivot]
            if line[pivot] < 0 or (not line[pivot] and any(line[:size])):
                return None
            if line[pivot]:
                form = [entry / line[pivot] for entry in line]
                squares.append(Square(pivot, line[pivot], form))
                matrix = [_less(other, other[pivot], form) for other in matrix]
        return cls(squares, [2 * entry for entry in matrix[size][:size]] + [matrix[size][size]])

    def centre(self) -> list[Fraction]:
        """A point at which every square vanishes."""
        point = [ZERO] * (len(self.rest) - 1) + [ONE]
        for pivot, _, form in reversed(self.squares):
            point[pivot] = -sum((weight * value for weight, value in zip(form, point, strict=True)), ZERO)
        return point[:-1]

    def tangents(self) -> Iterator[Row]:
        """Rows that hold on the set, facing along each axis that it bounds and, if it is degenerate, each square."""
        size = len(self.rest) - 1
        axes = [[Fraction(index == pivot) for index in range(size + 1)] for pivot, _, _ in self.squares]
        yield self._tangent([ZERO] * len(self.squares))
        for direction in axes + [square.form for square in self.squares if len(self.squares) < size]:
            shares = []
            for pivot, weight, form in self.squares:
                shares.append(direction[pivot] / weight)
                direction = _less(direction, direction[pivot], form)
            if not any(direction[:size]):
                norm = sum(share**2 * square.weight for share, square in zip(shares, self.squares, strict=True))
                reach = _root((abs(self.rest[size]) or Fraction(1, 10**24)) / norm)
                yield from (self._tangent([sign * reach * share for share in shares]) for sign in (-1, 1))

    def _tangent(self, values: list[Fraction]) -> Row:
        """y² >= 2·t·y - t², for each square y² and its value t."""
        line = self.rest
        for value, (_, weight, form) in zip(values, self.squares, strict=True):
            line = _less(line, -2 * weight * value, form)
            line[-1] -= weight * value**2
        return Row({index: weight for index, weight in enumerate(line[:-1]) if weight}, -line[-1])


def _less(line: list[Fraction], factor: Fraction, other: list[Fraction]) -> list[Fraction]:
    return [entry - factor * taken for entry, taken in zip(line, other, strict=True)]


def _root(value: Fraction) -> Fraction:
    return Fraction(_SIX_DIGITS.sqrt(_SIX_DIGITS.divide(value.numerator, value.denominator)))
