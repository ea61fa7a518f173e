"""Polynomials on a box, in Chebyshev's basis."""

from collections.abc import Sequence
from fractions import Fraction
from functools import reduce
from itertools import product
from operator import mul

import numpy as np
from numpy.polynomial import chebyshev

from certify.arithmetic.decimals import shifted_text, sum_text
from certify.arithmetic.floats import Array, short, to_float
from certify.problem.numbers import write_number
from certify.sets.frame import Frame


class Chebyshev:
    """The polynomials up to a total degree, on about the box from `low` to `high`."""

    def __init__(self, low: Array, high: Array, degree: int) -> None:
        self.degree, self.shape = degree, (degree + 1,) * len(low)
        self._centre = [short(end, size / 10) for end, size in zip(low / 2 + high / 2, high - low, strict=True)]
        self._radius = [short(size / 2, size / 20) for size in high - low]
        self.frame = Frame(*(np.array(list(map(to_float, each))) for each in (self._centre, self._radius)))
        self.exponents = np.array([each for each in product(*map(range, self.shape)) if sum(each) <= degree]).T
        self.size = self.exponents.shape[1]

    def _factors(self, points: Array) -> Array:
        """Indexed [variable, degree, point]."""
        return chebyshev.chebvander(self.frame.points(points), self.degree).transpose(0, 2, 1)

    def terms(self, points: Array) -> Array:
        """Each polynomial of the basis, in a row."""
        terms = np.ones((self.size, points.shape[1]))
        for factors, exponents in zip(self._factors(points), self.exponents, strict=True):
            terms *= factors[exponents]
        return terms

    def values(self, weights: Array, points: Array) -> Array:
        """weights·terms, with far less work."""
        *others, last = self._factors(points)
        values = self._table(weights).reshape(-1, self.degree + 1) @ last
        for factors in reversed(others):
            values = np.einsum("ijk,jk->ik", values.reshape(len(values) // len(factors), *factors.shape), factors)
        return values[0]

    def _table(self, weights: Array) -> Array:
        table = np.zeros(self.shape)
        table[tuple(self.exponents)] = weights
        return table

    def text(self, weights: Array, names: Sequence[str], tolerance: float) -> str:
        """In short decimals, which move no value on the box by more than the tolerance.

        Degree k is written as the product of T₁, T₂, T₄, … by the binary digits of k. Like powers these need no names,
        but they do not cancel each other, so that a cover needs up to a hundred times fewer leaves.
        """
        degrees, bits = range(self.degree + 1), range(self.degree.bit_length())
        table, change = self._table(weights), np.zeros((len(degrees),) * 2)
        for degree in degrees:
            parts = (chebyshev.Chebyshev.basis(2**bit) for bit in bits if degree >> bit & 1)
            change[degree, : degree + 1] = reduce(mul, parts, chebyshev.Chebyshev([1])).coef
        factors = []
        for name, centre, radius in zip(names, self._centre, self._radius, strict=True):
            table, shifted = np.tensordot(table, np.linalg.inv(change), (0, 0)), shifted_text(name, centre)
            doubling = [shifted if radius == 1 else f"({shifted}/{write_number(radius)})"]
            for _ in bits:
                doubling.append(f"(2*{doubling[-1]}^2 - 1)")
            factors.append([_product(*(doubling[bit] for bit in bits if degree >> bit & 1)) for degree in degrees])
        return sum_text(_nested(table, factors, tolerance / self.size))


def _product(*factors: str) -> str:
    return "*".join(filter(None, factors))


def _nested(table: Array, factors: Sequence[Sequence[str]], resolution: float) -> list[tuple[Fraction, str]]:
    """Terms that collect the factors of the first variable, which leaves few products for a cover to enclose."""
    if not factors:
        return [(weight, "")] if (weight := short(float(table), resolution)) else []
    terms = []
    for part, factor in zip(table, factors[0], strict=False):
        inner = _nested(part, factors[1:], resolution)
        if factor and len(inner) > 1:
            terms.append((Fraction(1), f"{factor}*({sum_text(inner)})"))
        else:
            terms += [(weight, _product(factor, other)) for weight, other in inner]
    return terms
