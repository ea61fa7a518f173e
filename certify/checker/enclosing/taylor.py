"""Taylor models of order 3 on a box, whose variables are scaled to t in [-1, 1].

A model encloses a function if, at each t, some choice of coefficients from its balls gives the function's value, and
that value lies in its `range`. The remainder lives in the radius of the constant, and arb does all the rounding.
"""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Protocol, Self, TypeVar

from flint import arb, ctx, fmpq

from certify.checker import effort
from certify.checker.enclosing.intervals import (
    ONE,
    PRECISION,
    ZERO,
    Box,
    Interval,
    Step,
    Unknown,
    above,
    below,
    steps_of,
)
from certify.problem.graph import Program
from certify.problem.work import untimed

ORDER = 3
_MOST_PRODUCTS = 100_000  # of two degrees' terms; more go into the remainder
_NOUGHT = arb(0)

# A monomial is an integer with two bits for each variable's exponent, so that multiplying is adding.
Terms = list[dict[int, arb]]  # for each degree, monomial -> coefficient


class _Range(Protocol):
    """An `Interval`, or the first pass's array of them."""

    def scaled(self, factor: fmpq | int, offset: fmpq | int = 0) -> Self: ...
    def times(self, other: Self) -> Self: ...
    def power(self, exponent: int) -> Self: ...
    def inverse(self) -> Self: ...


Range = TypeVar("Range", bound=_Range)


class Model:
    def __init__(self, terms: Terms, known_range: Interval) -> None:
        self.terms, self.range = terms, known_range

    @cached_property
    def norms(self) -> list[arb]:
        """For each degree, a bound on the size of its terms."""
        return [sum(map(abs, layer.values()), _NOUGHT) for layer in self.terms]

    @cached_property
    def tight(self) -> Interval:
        """The range, cut down by the polynomial's."""
        # A square lies in [0, 1], which is 1/2 ± 1/2.
        squares = [value for monomial, value in self.terms[2].items() if monomial.bit_count() == 1]
        others = [value for monomial, value in self.terms[2].items() if monomial.bit_count() > 1]
        spread = sum(map(abs, others), self.norms[1] + self.norms[3]) + sum(map(abs, squares), _NOUGHT) / 2
        centre = self.terms[0][0] + sum(squares, _NOUGHT) / 2
        try:
            return Interval(max(self.range.low, below(centre - spread)), min(self.range.high, above(centre + spread)))
        except Unknown:
            return self.range


def _constant(value: arb) -> Terms:
    return [{0: value}, {}, {}, {}]


def _linear(parts: Iterable[tuple[arb, Terms]], offset: arb) -> Terms:
    result = _constant(offset)
    for weight, terms in parts:
        for total, layer in zip(result, terms, strict=True):
            for monomial, value in layer.items():
                total[monomial] = total[monomial] + weight * value if monomial in total else weight * value
    return result


def _product(left: Model, right: Model) -> Terms:
    result = _constant(_NOUGHT)
    dropped = _NOUGHT
    for i, left_layer in enumerate(left.terms):
        for j, right_layer in enumerate(right.terms):
            if i + j > ORDER or len(left_layer) * len(right_layer) > _MOST_PRODUCTS:
                dropped += left.norms[i] * right.norms[j]
                continue
            total = result[i + j]
            for first, a in left_layer.items():
                for second, b in right_layer.items():
                    monomial = first + second
                    total[monomial] = total[monomial] + a * b if monomial in total else a * b
    result[0][0] += arb(0, dropped.abs_upper())
    return result


def _power(base: Model, exponent: int) -> Model:
    if exponent == 1:
        return base
    left = _power(base, exponent - 1 if exponent % 2 else exponent // 2)
    return Model(_product(left, base if exponent % 2 else left), base.tight.power(exponent))


def _maximum(left: Terms, right: Terms, gap: Interval) -> Terms:
    """The larger of two models, whose difference d lies in `gap`."""
    if gap.low >= 0:
        return left
    if gap.high <= 0:
        return right
    # On the gap, max(d, 0) - share·d lies between 0 and its value at either end, which is the same at both.
    share = gap.high / (gap.high - gap.low)
    return _linear([(arb(share), left), (arb(1 - share), right)], Interval(ZERO, -share * gap.low).ball())


def _difference(left: Model, right: Model) -> Interval:
    terms = _linear([(arb(1), left.terms), (arb(-1), right.terms)], _NOUGHT)
    return Model(terms, left.tight.plus(right.tight.scaled(-1))).tight


def _chosen(gap: Interval, first: Model, second: Model) -> Terms:
    """Across a jump, all that is known is that either branch is within half their difference of their mean."""
    if gap.low >= 0 or gap.high < 0:
        return first.terms if gap.low >= 0 else second.terms
    reach, half = _difference(first, second).magnitude().high / 2, arb(fmpq(1, 2))
    return _linear([(half, first.terms), (half, second.terms)], Interval(-reach, reach).ball())


def _negated(terms: Terms) -> Terms:
    return _linear([(arb(-1), terms)], _NOUGHT)


def series(op: str, c: arb) -> list[arb]:
    """The Taylor coefficients of orders 0 to 3 at c."""
    if op == "inv":
        y = 1 / c
        return [y, -y * y, y * y * y, -y * y * y * y]
    y = getattr(c, op)()
    if op == "exp":
        return [y, y, y / 2, y / 6]
    if op == "log":
        return [y, 1 / c, -1 / (2 * c * c), 1 / (3 * c * c * c)]
    if op == "sqrt":
        return [y, y / (2 * c), -y / (8 * c * c), y / (16 * c * c * c)]
    if op == "atan":
        slope = 1 / (1 + c * c)
        return [y, slope, -c * slope * slope, (c * c - fmpq(1, 3)) * slope * slope * slope]
    if op in ("sin", "cos"):
        slope = c.cos() if op == "sin" else -c.sin()
        return [y, slope, -y / 2, -slope / 6]
    sign = {"tan": 1, "tanh": -1}[op]
    slope = 1 + sign * y * y
    return [y, slope, sign * y * slope, slope * (y * y + fmpq(sign, 3))]


def fourth(op: str, x: Range, y: Range) -> Range:
    """The Taylor coefficient of order 4 anywhere on x, where the function's values lie in y."""
    if op == "inv":
        return y.power(5)
    if op in ("exp", "sin", "cos"):
        return y.scaled(fmpq(1, 24))
    if op == "log":
        return x.inverse().power(4).scaled(fmpq(-1, 4))
    if op == "sqrt":
        return y.inverse().power(7).scaled(fmpq(-5, 128))
    if op == "atan":
        return x.times(x.power(2).scaled(-1, 1)).times(x.power(2).scaled(1, 1).inverse().power(4))
    sign = {"tan": 1, "tanh": -1}[op]
    return y.times(y.power(2).scaled(sign, 1)).times(y.power(2).scaled(sign, fmpq(2, 3)))


def _compose(op: str, inner: Model, values: Interval) -> Terms:
    """A smooth function of a model, by Taylor's theorem, or just its `values` if that is tighter."""
    span = inner.tight
    try:
        centre = min(max(below(inner.terms[0][0].mid()), span.low), span.high)
        offsets = span.scaled(ONE, -centre)
        remainder = fourth(op, span, values).times(offsets.power(4))
    except Unknown:
        return _constant(values.ball())
    if remainder.high - remainder.low >= values.high - values.low:
        return _constant(values.ball())
    constant, *slopes = series(op, arb(centre))
    delta = Model([{0: inner.terms[0][0] - centre}, *inner.terms[1:]], offsets)
    square = _power(delta, 2)
    powers = [delta.terms, square.terms, _product(square, delta)]
    return _linear(zip(slopes, powers, strict=True), constant + remainder.ball())


def _model(step: Step, args: list[Model], box: Box) -> Model:
    if step.op == "sum":
        terms = _linear(zip(map(arb, step.weights), (arg.terms for arg in args), strict=True), arb(step.offset))
        return Model(terms, step.interval([arg.range for arg in args], box))
    if step.op == "pow":
        return _power(args[0], step.power_or_input)
    values = step.interval([arg.tight for arg in args], box)
    if step.op == "var":
        terms = _constant(arb((values.low + values.high) / 2))
        terms[1][1 << 2 * step.power_or_input] = arb((values.high - values.low) / 2)
    elif step.op == "pi":
        terms = _constant(arb.pi())
    elif step.op == "mul":
        terms = _product(*args)
    elif step.op == "sign":
        terms = _constant(values.ball())
    elif step.op == "where":
        terms = _chosen(args[0].tight, args[1], args[2])
    elif step.op == "abs":
        terms = _maximum(args[0].terms, _negated(args[0].terms), args[0].tight.scaled(2))
    elif step.op in ("min", "max"):
        left, right = args
        gap = _difference(left, right)
        if step.op == "max":
            terms = _maximum(left.terms, right.terms, gap)
        else:
            terms = _negated(_maximum(_negated(right.terms), _negated(left.terms), gap))
    else:
        terms = _compose(step.op, args[0], values)
    return Model(terms, values)


def evaluator(program: Program, tick: Callable[[], None] = untimed) -> Callable[[Box], list[Interval]]:
    """A function that encloses the program's outputs on a box, and so proves them defined there."""
    steps, outputs = steps_of(program), set(program.outputs)
    last_user = {arg: place for place, step in enumerate(steps) for arg in (place, *step.args)}
    done_after: list[list[int]] = [[] for _ in steps]
    for arg, place in last_user.items():
        done_after[place].append(arg)

    def run(box: Box) -> list[Interval]:
        models: dict[int, Model] = {}
        results, held = {}, 0
        for place, step in enumerate(steps):
            tick()
            models[place] = model = _model(step, [models[arg] for arg in step.args], box)
            if place in outputs:
                results[place] = model.tight
            held += sum(map(len, model.terms))
            effort.at_most(held, effort.TAYLOR_TERMS, "Taylor coefficients")
            for arg in done_after[place]:
                held -= sum(map(len, models.pop(arg).terms))
        return [results[output] for output in program.outputs]

    return run


def enclose(program: Program, box: Box) -> list[Interval]:
    with ctx.workprec(PRECISION):
        return evaluator(program)(box)
