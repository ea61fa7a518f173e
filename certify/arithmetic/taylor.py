"""Sparse Taylor models on a block of boxes, whose variables are scaled to t in [-1, 1].

At each point of its box, a function is within the remainder of its model's polynomial, and within the model's range.
Overflow makes a polynomial infinite or NaN, and then only the range counts.
The method is the checker's, so that a bound found here holds there too.
"""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from certify.arithmetic import intervals, series
from certify.arithmetic.blas import dot
from certify.arithmetic.intervals import Intervals
from certify.arithmetic.monomials import RADIUS, REMAINDER, SIZE, Basis, basis_of, product_plan, union
from certify.arithmetic.rounding import OUTWARD, TINY, Floats, centre_and_radius, error_of, margin_for, widen
from certify.arithmetic.steps import Affine, Step

_DIFFERENCE = Affine([Fraction(1), Fraction(-1)])
_CONSTANT = basis_of([()])


class Polynomial:
    """A row of coefficients for each monomial, then the remainder. That is at least TINY, which absorbs underflow."""

    __slots__ = ("_measures", "basis", "rows")

    def __init__(self, basis: Basis, rows: Floats) -> None:
        self.basis, self.rows = basis, rows
        self._measures: Floats | None = None

    def measures(self) -> Floats:
        if self._measures is None:
            self._measures = dot(self.basis.measures, np.abs(self.rows))
        return self._measures

    def cut(self, known: Floats) -> Floats:
        """A known range, cut down by this polynomial's."""
        measures = self.measures()
        # Adding SIZE - SIZE changes nothing, unless the sum of the centres may have overflowed.
        centre = dot(self.basis.centres, self.rows[:-1]) + (measures[SIZE] - measures[SIZE])
        ends = np.empty_like(known)
        np.fmax(centre - measures[RADIUS], known[0], out=ends[0])
        np.fmin(centre + measures[RADIUS], known[1], out=ends[1])
        return ends

    def influence(self, out: Floats) -> None:
        """Write, for each variable in use, Σ |coefficient|·degree²·exponent."""
        variables, matrix = self.basis.influence
        out[variables] = dot(matrix, np.abs(self.rows[:-1]))


class Expansion(NamedTuple):
    """What every smooth function of a model u needs."""

    centre: Floats
    powers: list[Polynomial]  # of u - centre, from 1 to the order
    next_power: Floats  # its range


class Model:
    __slots__ = ("_tight", "expansion", "polynomial", "range")

    def __init__(self, polynomial: Polynomial, known_range: Floats) -> None:
        self.polynomial, self.range = polynomial, known_range
        self._tight: Floats | None = None
        self.expansion: Expansion | None = None  # kept, since sin and cos often share an argument

    def tight(self) -> Floats:
        if self._tight is None:
            self._tight = self.polynomial.cut(self.range)
        return self._tight


class TaylorModels:
    """Runs steps on one block of boxes. The ranges decide where they are defined."""

    def __init__(self, ranges: Intervals, order: int) -> None:
        self.ranges, self.order = ranges, order

    def evaluate(self, step: Step, args: Sequence[Model]) -> Model:
        op = step.op
        if op == "sum" and args:
            polynomial = _combine(step.affine, [arg.polynomial for arg in args])
            return Model(polynomial, self.ranges.combine(step.affine, [arg.range for arg in args]))
        if args and op not in ("mul", "pow", "abs", "sign", "min", "max", "where"):
            return self._compose(step, args[0])
        values = self.ranges.evaluate(step, [arg.tight() for arg in args])
        if op == "mul":
            polynomial = self._multiply(args[0].polynomial, args[1].polynomial)
        elif op == "pow":
            polynomial = intervals.repeated_squaring(args[0].polynomial, step.index, self._multiply)
        elif op == "where":
            polynomial = _chosen(*args)
        elif op == "var":
            rows = np.array([*centre_and_radius(values), np.full(values.shape[1], TINY)])
            polynomial = Polynomial(basis_of([(), (step.index,)]), rows)
        else:
            polynomial = _kink(op, args) if args and op != "sign" else _constant(values)
        return Model(polynomial, values)

    def _multiply(self, left: Polynomial, right: Polynomial) -> Polynomial:
        plan = product_plan(left.basis, right.basis, self.order)
        rows = np.empty((len(plan.basis.monomials) + 1, left.rows.shape[1]))
        plan.multiply(left.rows, right.rows, rows[:-1])
        losses = dot(plan.losses, right.measures()[:SIZE])
        losses *= left.measures()[:SIZE]
        np.add.reduce(losses, axis=0, initial=TINY, out=rows[-1])
        return Polynomial(plan.basis, rows)

    def _expand(self, inner: Model) -> Expansion:
        span = inner.tight()
        centre = np.fmin(np.fmax(inner.polynomial.rows[0], span[0]), span[1])
        powers = [_shifted(inner.polynomial, centre)]
        for _ in range(1, self.order):
            powers.append(self._multiply(powers[-1], powers[0]))
        return Expansion(centre, powers, intervals.power(widen(span - centre), self.order + 1))

    def _compose(self, step: Step, inner: Model) -> Model:
        """A smooth function of a model, by Taylor's theorem, or just its range where that is tighter."""
        span = inner.tight()
        count = span.shape[1]
        centre, powers, next_power = inner.expansion = inner.expansion or self._expand(inner)
        # The centres and the spans go through the function side by side, which halves the calls.
        x = np.empty((2, 2 * count))
        x[:, :count], x[:, count:] = centre, span
        y, defined = self.ranges.apply(step.op, x)
        if defined is not None:
            self.ranges.require(step, span, defined[count:])
        values = y[:, count:].copy()
        *slopes, last = series.coefficients(step.op, x, y, self.order + 1)
        lagrange = intervals.multiply(last[:, count:], next_power)
        weights, errors = centre_and_radius(np.array([slope[:, :count] for slope in slopes]).swapaxes(0, 1))
        polynomial = _blend(powers, weights, errors, widen(y[:, :count] + lagrange))
        useful = (lagrange[1] - lagrange[0] < values[1] - values[0]) & (polynomial.rows[-1] < np.inf)
        if not useful.all():
            rows = np.where(useful, polynomial.rows, 0.0)
            rows[[0, -1]] = np.where(useful, rows[[0, -1]], _constant(values).rows)
            polynomial = Polynomial(polynomial.basis, rows)
        return Model(polynomial, values)


def _constant(ends: Floats) -> Polynomial:
    centre, radius = centre_and_radius(ends)
    return Polynomial(_CONSTANT, np.array([centre, np.maximum(radius, TINY)]))


def _shifted(polynomial: Polynomial, centre: Floats) -> Polynomial:
    rows = polynomial.rows.copy()
    rows[0] -= centre
    rows[-1] = (rows[-1] + np.abs(rows[0]) * error_of(1)) * margin_for(2)
    return Polynomial(polynomial.basis, rows)


def _weighted_sum(parts: Sequence[Polynomial], weights: Sequence[float] | Floats) -> Polynomial:
    """Σ weight·part, whose remainder is left for the caller to fill."""
    basis, places = union(tuple([part.basis for part in parts]))
    rows = np.zeros((len(basis.monomials) + 1, parts[0].rows.shape[1]))
    for part, weight, place in zip(parts, weights, places, strict=True):
        rows[place] += part.rows[:-1] * weight
    return Polynomial(basis, rows)


def _combine(affine: Affine, parts: Sequence[Polynomial]) -> Polynomial:
    total = _weighted_sum(parts, affine.weights)
    if affine.offset:
        total.rows[0] += affine.offset
    measures = np.array([part.measures()[REMAINDER : SIZE + 1] for part in parts]).reshape(len(parts), -1)
    carried, size = dot(affine.sizes, measures).reshape(2, -1)
    size += affine.offset_size
    size *= affine.error
    np.add(carried, size, out=total.rows[-1])
    return total


def _blend(parts: Sequence[Polynomial], weights: Floats, errors: Floats | float, offset: Floats) -> Polynomial:
    """offset + Σ (weight ± error)·part, with weights and an interval of offsets for each box."""
    total = _weighted_sum(parts, weights)
    centre, radius = centre_and_radius(offset)
    total.rows[0] += centre
    rounding = error_of(len(parts) + 1)
    carried, size = np.array([part.measures()[REMAINDER : SIZE + 1] for part in parts]).swapaxes(0, 1)
    losses = np.abs(weights) * (carried + rounding * size) + errors * (carried + size)
    total.rows[-1] = (losses.sum(axis=0) + radius + rounding * np.abs(centre) + TINY) * margin_for(len(parts) + 8)
    return total


def _difference(left: Model, right: Model) -> Floats:
    return _combine(_DIFFERENCE, [left.polynomial, right.polynomial]).cut(widen(left.tight() - right.tight()[::-1]))


def _chosen(gap: Model, first: Model, second: Model) -> Polynomial:
    """The branch that the gap's sign picks. Where that is in doubt, their mean, give or take half their difference."""
    holds, fails = gap.tight()[0] >= 0, gap.tight()[1] < 0
    share = np.where(holds, 1.0, np.where(fails, 0.0, 0.5))
    reach = np.where(holds | fails, 0.0, np.abs(_difference(first, second)).max(axis=0) / 2 + TINY)
    return _blend([first.polynomial, second.polynomial], np.array([share, 1 - share]), 0.0, reach * OUTWARD)


def _kink(op: str, args: Sequence[Model]) -> Polynomial:
    """abs, min or max, as a mean of the two branches and a bound on the rest."""
    left, right = args[0].polynomial, args[-1].polynomial
    gap = widen(2 * args[0].tight()) if op == "abs" else _difference(*args)
    # With d = left - right in [-behind, ahead], max(d, 0) - share·d lies between 0 and its larger value at an end.
    behind, ahead = np.maximum(gap * OUTWARD, 0.0)
    rest = 1 - ahead / np.maximum(ahead + behind, TINY)
    share = 1 - rest  # exact, so that the two add up to 1
    excess = np.maximum(rest * ahead, share * behind) * margin_for(1) + TINY
    zero = np.zeros_like(excess)
    if op == "min":
        return _blend([left, right], np.array([rest, share]), 0.0, np.array([-excess, zero]))
    return _blend([left, right], np.array([share, -rest if op == "abs" else rest]), 0.0, np.array([zero, excess]))
