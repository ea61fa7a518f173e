"""The Taylor models of `checker.enclosing.taylor`, with doubles for coefficients and one bound on all that they miss.

At each t in [-1, 1]ⁿ, the function is defined, lies in `range`, and is within `error` of the polynomial. A column whose
error is NaN claims nothing, and neither does any that is computed from it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from certify.checker.enclosing import taylor
from certify.checker.fast.doubles import HUGE, SLACK, TINY, Array, Span, outward
from certify.checker.fast.functions import expand
from certify.checker.fast.monomials import MOST_TERMS, Basis, basis_of, product_plan, union


class Model(NamedTuple):
    basis: Basis
    coefficients: Array  # a row for each monomial
    norms: list[Array]  # for each degree, the sum of the coefficients' sizes
    error: Array
    size: Array  # all the norms and the error together
    range: Span

    def part(self, columns: slice) -> "Model":
        basis, coefficients, norms, error, size, span = self
        norms = [norm[columns] for norm in norms]
        return Model(basis, coefficients[:, columns], norms, error[columns], size[columns], span.part(columns))


def _model(basis: Basis, coefficients: Array, error: Array, known: Span) -> Model:
    """Cuts the known range down by the polynomial's, and gives up the columns that are undefined or too large."""
    sizes = np.abs(coefficients)
    norms = [sizes[layer].sum(axis=0) for layer in basis.layers]
    centre, spread = coefficients[0], sum(norms[1:], error)
    size = norms[0] + spread
    if basis.squares.start < basis.squares.stop:  # a square lies in [0, 1], which is 1/2 ± 1/2
        centre = centre + coefficients[basis.squares].sum(axis=0) / 2
        spread = spread - sizes[basis.squares].sum(axis=0) / 2
    spread = spread + SLACK * size
    span = known.cut(centre - spread, centre + spread)
    error = np.where((size <= HUGE) & (span.low <= span.high), error, np.nan)
    return Model(basis, coefficients, norms, error, size, span)


def _ball(span: Span) -> tuple[Array, Array]:
    """A middle and a radius, with room for the rounding of a sum that the middle goes into."""
    low, high = span
    return (low + high) / 2, (high - low) / 2 + SLACK * (np.abs(low) + np.abs(high)) + TINY


def constant(values: Span) -> Model:
    middle, radius = _ball(values)
    return _model(basis_of(frozenset()), middle[None], radius, values)


def variable(index: int, side: Span) -> Model:
    """The side is widened a little, to middle + radius·t. Models need hold only at the t that fall on the side."""
    return _model(basis_of(frozenset({(index,)})), np.array(_ball(side)), np.full_like(side.low, TINY), side)


class Stack:
    """Models side by side, to be summed. Weights have a row for each model, and one column or one for each leaf.

    A weight may be off by a few roundings from the true one.
    """

    def __init__(self, models: Sequence[Model]) -> None:
        members: dict[Basis, list[int]] = {}
        for place, model in enumerate(models):
            members.setdefault(model.basis, []).append(place)
        self.basis, rows = union(tuple(members))
        self.blocks = [
            (targets, np.array(places), _stacked([models[place].coefficients for place in places]))
            for targets, places in zip(rows, members.values(), strict=True)
        ]
        error, size, low, high = np.array([(each.error, each.size, *each.range) for each in models]).transpose(1, 0, 2)
        room = SLACK * (1 + len(models) // MOST_TERMS) * size
        self.errors, self.ranges = error + room, Span(low - room, high + room)

    def span(self, weights: Array, rest: Span) -> Span:
        """The range of the sum, from the ranges of its parts."""
        rising, falling, (low, high) = np.maximum(weights, 0), np.minimum(weights, 0), self.ranges
        lowest, highest = _dot(rising, low) + _dot(falling, high), _dot(rising, high) + _dot(falling, low)
        return outward(lowest + rest.low, highest + rest.high)

    def sum(self, weights: Array, rest: Span, known: Span) -> Model:
        middle, radius = _ball(rest)
        coefficients = np.zeros((len(self.basis.monomials), self.errors.shape[1]))
        for targets, places, block in self.blocks:
            coefficients[targets] += np.einsum("kn,ktn->tn", weights[places], block)
        coefficients[0] += middle
        return _model(self.basis, coefficients, _dot(np.abs(weights), self.errors) + radius, known)


def _stacked(arrays: list[Array]) -> Array:
    return arrays[0][None] if len(arrays) == 1 else np.array(arrays)


def _dot(weights: Array, rows: Array) -> Array:
    return np.einsum("kn,kn->n", weights, rows)  # numpy's own loop, where `@` would call BLAS


def product(left: Model, right: Model, known: Span) -> Model:
    basis, strokes = product_plan(left.basis, right.basis)
    factors = left.coefficients, right.coefficients
    coefficients = np.zeros((len(basis.monomials), len(left.error)))
    for side, row, others, targets in strokes:
        coefficients[targets] += factors[side][row] * factors[1 - side][others]
    error = (left.error + SLACK * left.size) * right.size + sum(left.norms) * right.error + TINY
    for i, left_norm in enumerate(left.norms):
        for right_norm in right.norms[taylor.ORDER + 1 - i :]:
            error += left_norm * right_norm
    return _model(basis, coefficients, error, known)


def power(base: Model, exponent: int) -> Model:
    if exponent == 1:
        return base
    left = power(base, exponent - 1 if exponent % 2 else exponent // 2)
    return product(left, base if exponent % 2 else left, base.range.power(exponent))


def _kink(gap: Span) -> tuple[Array, Span]:
    """A share in [0, 1], and the range of max(d, 0) - share·d for d in the gap. That is largest at one of the ends."""
    rise, fall = np.maximum(gap.high, 0), np.maximum(-gap.low, 0)
    share = rise / (rise + fall + TINY)
    return share, outward(np.zeros_like(share), np.maximum((1 - share) * rise, share * fall))


def absolute(inner: Model) -> Model:
    share, rest = _kink(inner.range)  # |d| = 2·max(d, 0) - d
    return Stack([inner]).sum((2 * share - 1)[None], rest.scaled(2), inner.range.magnitude())


def _difference(both: Stack) -> Span:
    signs, nothing = np.array([[1.0], [-1.0]]), Span(np.zeros(1), np.zeros(1))
    return both.sum(signs, nothing, both.span(signs, nothing)).range


def extreme(op: str, left: Model, right: Model) -> Model:
    """With d = left - right, the larger is right + max(d, 0), and the smaller is left - max(d, 0)."""
    both = Stack([left, right])
    share, rest = _kink(_difference(both))
    if op == "max":
        return both.sum(np.array([share, 1 - share]), rest, Span(*np.maximum(left.range, right.range)))
    return both.sum(np.array([1 - share, share]), rest.scaled(-1), Span(*np.minimum(left.range, right.range)))


def chosen(gap: Model, first: Model, second: Model) -> Model:
    """The branch that the gap's sign picks. Where that is in doubt, their mean, give or take half their difference."""
    both, holds, fails = Stack([first, second]), gap.range.low >= 0, gap.range.high < 0
    share = np.where(holds, 1.0, np.where(fails, 0.0, 0.5))
    reach = np.where(holds | fails, 0.0, _difference(both).magnitude().high / 2)
    either = np.minimum(first.range.low, second.range.low), np.maximum(first.range.high, second.range.high)
    known = Span(*np.where(holds, first.range, np.where(fails, second.range, either)))
    return both.sum(np.array([share, 1 - share]), outward(-reach, reach), known)


def sign(inner: Model) -> Model:
    return constant(Span(np.where(inner.range.low > 0, 1.0, -1.0), np.where(inner.range.high < 0, -1.0, 1.0)))


def compose(op: str, inner: Model) -> Model:
    """A smooth function of a model, by Taylor's theorem, or just its values where that is tighter."""
    near = np.minimum(np.maximum(inner.coefficients[0], inner.range.low), inner.range.high)
    domain, values, centre, series, radii = expand(op, inner.range, near)
    offsets = inner.range.plus(-centre)
    remainder = taylor.fourth(op, domain, values).times(offsets.power(4))
    reach = offsets.magnitude().high
    doubt = 2 * (radii[0] + reach * (radii[1] + reach * (radii[2] + reach * radii[3])))
    rest = outward(remainder.low - doubt, remainder.high + doubt).plus(series[0])
    useful = remainder.high - remainder.low + doubt < values.high - values.low
    # Where the series is not used, the powers are those of 0, which cannot overflow.
    shift, offsets = np.where(useful, -centre, 0), Span(*np.where(useful, offsets, 0))
    delta = Stack([inner]).sum(1.0 * useful[None], Span(shift, shift), offsets)
    square = power(delta, 2)
    powers = Stack([delta, square, product(square, delta, offsets.power(3))])
    return powers.sum(np.where(useful, series[1:], 0), Span(*np.where(useful, rest, values)), values)
