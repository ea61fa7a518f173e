"""Intervals with rational ends. Each result encloses the true value at every point of its inputs.

Arithmetic is exact while the numbers are short, and rounds outward to flint's working precision beyond that.
"""

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import NamedTuple

from flint import arb, ctx, fmpq

from certify.problem.graph import Program
from certify.problem.work import untimed

PRECISION = 96  # bits
ZERO, ONE = fmpq(0), fmpq(1)
_HUGE = arb(2) ** 16384
_TINY = arb(2) ** -2048


class Unknown(Exception):
    """The value may be undefined somewhere on the input, or is too large to enclose."""


def exact(value: Fraction | int) -> fmpq:
    return fmpq(value.numerator, value.denominator)


def fraction(value: fmpq) -> Fraction:
    return Fraction(int(value.p), int(value.q))


def above(ball: arb) -> fmpq:
    """A rational of bounded size at or above every point of the ball."""
    end = ball.upper()
    if not abs(end) < _HUGE:
        raise Unknown
    if abs(end) < _TINY:
        return _TINY.fmpq() if end > 0 else ZERO
    return end.fmpq()


def below(ball: arb) -> fmpq:
    return -above(-ball)


class Interval(NamedTuple):
    low: fmpq
    high: fmpq

    def ball(self) -> arb:
        return arb(self.low).union(arb(self.high))

    def plus(self, other: "Interval") -> "Interval":
        return _outward(self.low + other.low, self.high + other.high)

    def scaled(self, factor: fmpq | int, offset: fmpq | int = 0) -> "Interval":
        low, high = (self.low, self.high) if factor >= 0 else (self.high, self.low)
        return _outward(low * factor + offset, high * factor + offset)

    def times(self, other: "Interval") -> "Interval":
        corners = (self.low * other.low, self.low * other.high, self.high * other.low, self.high * other.high)
        return _outward(min(corners), max(corners))

    def power(self, exponent: int) -> "Interval":
        base = self if exponent % 2 else self.magnitude()
        if exponent <= 8:
            return _outward(base.low**exponent, base.high**exponent)
        return base.through(lambda end: end**exponent)

    def inverse(self) -> "Interval":
        if not (self.low > 0 or self.high < 0):
            raise Unknown
        return Interval(1 / self.high, 1 / self.low)

    def magnitude(self) -> "Interval":
        return Interval(max(self.low, -self.high, ZERO), max(self.high, -self.low))

    def through(self, increasing: Callable[[arb], arb]) -> "Interval":
        return Interval(below(increasing(arb(self.low))), above(increasing(arb(self.high))))


Box = Sequence[Interval]


def _outward(low: fmpq, high: fmpq) -> Interval:
    if max(low.height_bits(), high.height_bits()) > 4 * ctx.prec:
        return Interval(below(arb(low)), above(arb(high)))
    return Interval(low, high)


def _may_hold_integer(low: arb, high: arb) -> bool:
    return bool(below(low).ceil() <= above(high))


def _wave(x: Interval, function: Callable[[arb], arb], peak: fmpq) -> Interval:
    """sin or cos, whose maxima lie at 2π·(peak + k)."""
    ends = [function(arb(end)) for end in x]
    low, high = (arb(end) / (2 * arb.pi()) - peak for end in x)
    return Interval(
        -ONE if _may_hold_integer(low - fmpq(1, 2), high - fmpq(1, 2)) else max(-ONE, min(map(below, ends))),
        ONE if _may_hold_integer(low, high) else min(ONE, max(map(above, ends))),
    )


def apply(op: str, x: Interval) -> Interval:
    """A function of one argument."""
    if op == "abs":
        return x.magnitude()
    if op == "sign":
        return Interval(ONE if x.low > 0 else -ONE, -ONE if x.high < 0 else ONE)
    if op == "sin":
        return _wave(x, arb.sin, fmpq(1, 4))
    if op == "cos":
        return _wave(x, arb.cos, ZERO)
    if op == "inv":
        return x.inverse()
    if op == "tan":
        defined = not _may_hold_integer(*(arb(end) / arb.pi() - fmpq(1, 2) for end in x))
    else:
        defined = {"sqrt": x.low >= 0, "log": x.low > 0, "exp": True, "atan": True, "tanh": True}[op]
    if not defined:
        raise Unknown
    return x.through(getattr(arb, op))


class Step(NamedTuple):
    """A graph node with flint's numbers."""

    op: str
    args: tuple[int, ...]
    power_or_input: int
    weights: tuple[fmpq, ...]
    offset: fmpq

    def interval(self, args: Sequence[Interval], box: Box) -> Interval:
        if self.op == "sum":
            low = high = self.offset
            for count, (weight, (first, last)) in enumerate(zip(self.weights, args, strict=True), 1):
                low += weight * (first if weight > 0 else last)
                high += weight * (last if weight > 0 else first)
                if not count % 32:  # unrelated denominators pile up
                    low, high = _outward(low, high)
            return _outward(low, high)
        if self.op == "var":
            return box[self.power_or_input]
        if self.op == "pi":
            return Interval(below(arb.pi()), above(arb.pi()))
        if self.op == "mul":
            return args[0].times(args[1])
        if self.op == "pow":
            return args[0].power(self.power_or_input)
        if self.op in ("min", "max"):
            pick = min if self.op == "min" else max
            return Interval(pick(args[0].low, args[1].low), pick(args[0].high, args[1].high))
        if self.op == "where":
            gap, one, other = args
            either = Interval(min(one.low, other.low), max(one.high, other.high))
            return one if gap.low >= 0 else other if gap.high < 0 else either
        return apply(self.op, args[0])


def steps_of(program: Program) -> list[Step]:
    return [
        Step(op, args, index, tuple(map(exact, weights)), exact(offset))
        for op, args, index, weights, offset in program.steps
    ]


def evaluator(program: Program, tick: Callable[[], None] = untimed) -> Callable[[Box], list[Interval]]:
    """A function that encloses the program's outputs on a box, and so proves them defined there."""
    steps = steps_of(program)

    def run(box: Box) -> list[Interval]:
        values: list[Interval] = []
        for step in steps:
            tick()
            values.append(step.interval([values[arg] for arg in step.args], box))
        return [values[output] for output in program.outputs]

    return run


def enclose(program: Program, box: Box, tick: Callable[[], None] = untimed) -> list[Interval]:
    with ctx.workprec(PRECISION):
        return evaluator(program, tick)(box)
