"""The monomials of sparse Taylor models, and cached plans for adding and multiplying them."""

from collections import Counter
from collections.abc import Iterable
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from certify.arithmetic.blas import ONE_THREAD
from certify.arithmetic.rounding import Floats, error_of, margin_for

Monomial = tuple[int, ...]  # its variables in order, with repeats
Rows = NDArray[np.intp]

MAX_ORDER = 4
# The rows of a model's measures. Those before these hold the 1-norm of each degree.
REMAINDER, SIZE, RADIUS = MAX_ORDER + 1, MAX_ORDER + 2, MAX_ORDER + 3
_PLANS = 4096


class Basis:
    """Monomials in order of degree, the constant first. A model has a row for each, then one for its remainder."""

    def __init__(self, monomials: frozenset[Monomial]) -> None:
        self.monomials = sorted(monomials, key=lambda monomial: (len(monomial), monomial))
        self.rows = {monomial: row for row, monomial in enumerate(self.monomials)}

    @cached_property
    def centres(self) -> Floats:
        """The centre of each monomial's range: a square lies in [0, 1], and any other in [-1, 1]."""
        return np.array([1.0] + [0.5 * (monomial[::2] == monomial[1::2]) for monomial in self.monomials[1:]])

    @cached_property
    def measures(self) -> Floats:
        """From the sizes of a model's rows to its measures. RADIUS bounds the model about the sum of its `centres`."""
        count = len(self.monomials)
        matrix = np.zeros((RADIUS + 1, count + 1))
        matrix[[len(monomial) for monomial in self.monomials], range(count)] = 1
        matrix[REMAINDER, count] = 1
        matrix[SIZE, :count] = margin_for(count)
        # The error is that of summing the centres, and then of adding the radius.
        matrix[RADIUS] = np.append(1 - self.centres + error_of(count + 3), 1) * margin_for(count + 4)
        return matrix

    @cached_property
    def influence(self) -> tuple[Rows, Floats]:
        """The variables in use and, for each and for each monomial, degree²·exponent."""
        variables = sorted({variable for monomial in self.monomials for variable in monomial})
        matrix = [
            [len(monomial) ** 2 * monomial.count(variable) for monomial in self.monomials] for variable in variables
        ]
        return np.array(variables, dtype=np.intp), np.array(matrix, dtype=float).reshape(-1, len(self.monomials))


_shared_basis = lru_cache(_PLANS)(Basis)


def basis_of(monomials: Iterable[Monomial]) -> Basis:
    """Equal bases are one object, so that plans are found by identity."""
    return _shared_basis(frozenset(monomials))


@lru_cache(_PLANS)
def union(bases: tuple[Basis, ...]) -> tuple[Basis, list[Rows | slice]]:
    """The basis of a sum, and the rows in it of each part's monomials."""
    whole = basis_of(monomial for basis in bases for monomial in basis.monomials)
    places: list[Rows | slice] = []
    for basis in bases:
        rows = [whole.rows[monomial] for monomial in basis.monomials]
        places.append(slice(len(rows)) if rows[-1] == len(rows) - 1 else np.array(rows))
    return whole, places


class Product:
    """How to multiply polynomials on two bases, up to an order."""

    def __init__(self, left: Basis, right: Basis, order: int) -> None:
        pairs = []
        for i, first in enumerate(left.monomials):
            for j, second in enumerate(right.monomials):
                if len(first) + len(second) > order:
                    break
                pairs.append((tuple(sorted(first + second)), i, j))
        counts = Counter(monomial for monomial, _, _ in pairs)
        self.basis = basis_of(counts)
        # Layer k holds the k-th pair of each monomial. With the busiest monomials first, it adds to the leading rows.
        rank = {monomial: place for place, (monomial, _) in enumerate(counts.most_common())}
        layers: list[list[tuple[int, int, int]]] = [[] for _ in range(max(counts.values()))]
        for monomial, i, j in sorted(pairs, key=lambda pair: rank[pair[0]]):
            counts[monomial] -= 1
            layers[counts[monomial]].append((i, j, self.basis.rows[monomial]))
        self._layers: list[Rows] = [np.array(layer).T.copy() for layer in layers]
        self._left, self._right, self._targets = np.concatenate(self._layers, axis=1)
        self._work = len(pairs) * len(rank)
        # A pair of degrees that is kept costs its rounding; one that is dropped, or has a remainder, costs it all.
        degrees = np.arange(REMAINDER + 1)
        kept = degrees[:, None] + degrees <= order
        roundings = len(left.monomials) + len(right.monomials) + 2 * REMAINDER + 4
        self.losses: Floats = np.where(kept, error_of(len(layers)), 1.0) * margin_for(roundings)

    @cached_property
    def _gather(self) -> Floats:
        return np.asarray(np.arange(len(self.basis.monomials))[:, None] == self._targets, dtype=float)

    def multiply(self, left: Floats, right: Floats, out: Floats) -> None:
        # For few boxes, one matrix product beats a pass for each layer.
        if self._work * max(left.shape[1], 4) <= ONE_THREAD:
            terms = left.take(self._left, axis=0)
            terms *= right.take(self._right, axis=0)
            np.dot(self._gather, terms, out=out)
            return
        total = left.take(self._layers[0][0], axis=0)
        total *= right.take(self._layers[0][1], axis=0)
        for left_rows, right_rows, _ in self._layers[1:]:
            terms = left.take(left_rows, axis=0)
            terms *= right.take(right_rows, axis=0)
            total[: len(terms)] += terms
        out[self._layers[0][2]] = total


product_plan = lru_cache(_PLANS)(Product)
