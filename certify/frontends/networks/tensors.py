"""The tensors of a network, as vectors of terms, and the three things that happen to them.

Their entries move, or are combined one by one, or are multiplied by weights.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from certify.frontends.terms import Term, array_term, entry_term, term_of
from certify.problem import limits
from certify.problem.errors import InputError, TooLarge

Array = np.ndarray[Any, Any]
Shape = tuple[int, ...]
ZERO, ONE = Term("0"), Term("1")
PADDING = -1  # in place of a position: this entry is 0


class Signal(NamedTuple):
    """A computed tensor. Each of its `places` is a position in the vector `term`, which has `length` entries."""

    term: Term
    length: int
    places: Array

    @property
    def shape(self) -> Shape:
        return self.places.shape


Tensor = Signal | Array


def require_small(shape: Sequence[int]) -> int:
    if (size := math.prod(shape)) > limits.WEIGHTS:
        raise TooLarge(f"a tensor has more entries than the limit of {limits.WEIGHTS:,}")
    return size


def signal(term: Term, shape: Shape) -> Signal:
    """The entries of a vector, row by row."""
    if not (size := require_small(shape)):
        raise InputError(f"it gives a tensor of the shape {shape}, which is empty")
    return Signal(term, size, np.arange(size).reshape(shape))


def constant(tensor: Any) -> Array:
    if isinstance(tensor, Signal):
        raise InputError("this takes a constant where the file has a computed value")
    return np.asarray(tensor)


def exact(value: float) -> Term:
    if not math.isfinite(value):
        raise InputError(f"a weight is {value}")
    return term_of(Fraction(value))


def weights(array: Array) -> Term:
    return array_term(np.vectorize(exact, [object])(array.astype(object)))


def entries(tensor: Tensor) -> list[Term]:
    if not isinstance(tensor, Signal):
        return [exact(value) for value in tensor.ravel().tolist()]
    term, places = tensor.term, tensor.places.ravel().tolist()
    listed = term.word == "["
    return [ZERO if place == PADDING else term.args[place] if listed else entry_term(term, place) for place in places]


def vector(tensor: Tensor) -> Term:
    """All entries, row by row."""
    if not isinstance(tensor, Signal):
        return weights(tensor.ravel())
    in_order = np.array_equal(tensor.places.ravel(), np.arange(tensor.length))
    return tensor.term if in_order else Term("[", *entries(tensor))


def moved(tensor: Tensor, change: Callable[[Any], Any]) -> Any:
    """`change` only picks and arranges the entries of an array."""
    result = np.asarray(change(tensor.places if isinstance(tensor, Signal) else tensor))
    require_small(result.shape)
    return tensor._replace(places=result) if isinstance(tensor, Signal) else result


def joined(tensors: Sequence[Tensor], axis: int) -> Tensor:
    if not any(isinstance(each, Signal) for each in tensors):
        return np.concatenate(list(map(constant, tensors)), axis)
    if len(tensors) == 1:
        return tensors[0]
    require_small([sum(math.prod(each.shape) for each in tensors)])
    terms, places = list[Term](), []
    for each in tensors:
        places.append(len(terms) + np.arange(math.prod(each.shape)).reshape(each.shape))
        terms += entries(each)
    return Signal(Term("[", *terms), len(terms), np.concatenate(places, axis))


def entrywise(rule: Callable[..., Term], *tensors: Tensor) -> Signal:
    shape = np.broadcast_shapes(*(each.shape for each in tensors))
    size = require_small(shape)

    def term(tensor: Tensor) -> Term:
        if not isinstance(tensor, Signal) and tensor.dtype.kind in "iub":
            raise InputError("it computes with integers, whose quotients are rounded and whose sums may wrap")
        if math.prod(tensor.shape) == 1 < size:
            return entries(tensor)[0]
        return vector(moved(tensor, lambda array: np.broadcast_to(array, shape)))

    return signal(rule(*map(term, tensors)), shape)


def by_rows(matrix: Array, rows: Signal) -> Signal:
    """The matrix times each row along the last axis."""
    *outer, width = rows.shape
    if matrix.shape[1] != width:
        raise ValueError(f"{matrix.shape[1]} weights for {width} values")
    if math.prod(outer) * matrix.size > limits.WEIGHTS:
        raise TooLarge(f"it uses weights more often than the limit of {limits.WEIGHTS:,}")
    term = weights(matrix)
    products = [Term("@", term, vector(rows._replace(places=row))) for row in rows.places.reshape(-1, width)]
    result = joined([signal(product, (len(matrix),)) for product in products], 0)
    return signal(vector(result), (*outer, len(matrix)))
