"""Which row of a model holds which monomial, and where the rows of a sum or a product go. No rounding happens here."""

from bisect import bisect_left
from collections.abc import Iterable
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from certify.checker.enclosing.taylor import ORDER
from certify.checker.fast.doubles import Indices

MOST_TERMS = 2_000  # so that SLACK pays for adding them up

Monomial = tuple[int, ...]  # its variables in order, each as often as it is a factor


class TooManyTerms(Exception):
    """The exact code must take this step."""


def _rank(monomial: Monomial) -> tuple[int, int, Monomial]:
    return len(monomial), len(set(monomial)), monomial


class Basis:
    """Monomials by rising degree, from the constant on. Squares come first in their degree."""

    def __init__(self, monomials: frozenset[Monomial]) -> None:
        self.monomials = sorted(monomials | {()}, key=_rank)
        self.row = {monomial: row for row, monomial in enumerate(self.monomials)}
        self.starts = [bisect_left(self.monomials, degree, key=len) for degree in range(ORDER + 2)]
        self.layers = [slice(start, stop) for start, stop in pairwise(self.starts) if start < len(self.monomials)]
        squares = sum(len(monomial) == 2 and monomial[0] == monomial[1] for monomial in self.monomials)
        self.squares = slice(self.starts[2], self.starts[2] + squares)

    def rows(self, monomials: Iterable[Monomial]) -> Indices | slice:
        rows = [self.row[monomial] for monomial in monomials]
        in_a_run = rows == list(range(rows[0], rows[0] + len(rows)))
        return slice(rows[0], rows[-1] + 1) if in_a_run else np.array(rows)


@lru_cache(maxsize=512)
def basis_of(monomials: frozenset[Monomial]) -> Basis:
    if len(monomials) > MOST_TERMS:
        raise TooManyTerms
    return Basis(monomials)


@lru_cache(maxsize=512)
def union(bases: tuple[Basis, ...]) -> tuple[Basis, list[Indices | slice]]:
    """The basis of a sum, and the rows in it of each part."""
    whole = basis_of(frozenset().union(*(basis.monomials for basis in bases)))
    return whole, [whole.rows(basis.monomials) for basis in bases]


class Stroke(NamedTuple):
    """One row of the left factor (side 0) or the right, times some rows of the other, adds to distinct `targets`."""

    side: int
    row: int
    others: slice
    targets: Indices | slice


@lru_cache(maxsize=512)
def product_plan(left: Basis, right: Basis) -> tuple[Basis, list[Stroke]]:
    """Each pair of monomials whose degrees add up to at most ORDER, once. One of the two has at most half of that."""
    strokes, half = [], ORDER // 2 + 1
    found: set[Monomial] = set()
    for side, (one, other) in enumerate([(left, right), (right, left)]):
        for row, first in enumerate(one.monomials[: one.starts[half]]):
            others = slice(other.starts[half] if side else 0, other.starts[ORDER - len(first) + 1])
            if products := [tuple(sorted(first + second)) for second in other.monomials[others]]:
                strokes.append((side, row, others, products))
                found.update(products)
            if len(found) > MOST_TERMS:
                raise TooManyTerms
    whole = basis_of(frozenset(found))
    return whole, [Stroke(side, row, others, whole.rows(products)) for side, row, others, products in strokes]
