"""How far the law's value in the C's doubles can be from its exact value."""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from flint import ctx, fmpq

from certify.certificate.filtering.stages import Stages
from certify.checker.enclosing.intervals import ONE, PRECISION, ZERO, Interval, Unknown, apply, fraction
from certify.checker.enclosing.stepper import Stepper
from certify.output.export.filter.instructions import Instruction

UNBOUNDED = 10**6  # how far a state that has no bound is taken to go
UNIT, TINY = fmpq(1, 2**52), fmpq(1, 2**300)
SERIES = fmpq(1, 2**41)  # of the functions in c/functions.c, times 1 + the sizes of the argument or the value
_NAMES = {"SINE": "sin", "EXPONENTIAL": "exp", "LOGARITHM": "log", "ARCTANGENT": "atan", "TANH": "tanh"}


class Value(NamedTuple):
    """The exact value and the double are both in `range`, and at most `error` apart."""

    range: Interval
    error: fmpq

    @property
    def size(self) -> fmpq:
        return self.range.magnitude().high


def law_errors(stages: Stages, law: Sequence[Instruction]) -> list[Fraction | None]:
    """For each input, over all measurements of states within their bounds. None if intervals give no bound."""
    values: list[Value | None] = []
    for (low, high), noise in zip(
        Stepper.of(stages.system).bounds, [*stages.noise, *[None] * stages.states], strict=False
    ):
        low = min(ZERO, high or ZERO) - UNBOUNDED if low is None else low
        side = Interval(low, max(ZERO, low) + UNBOUNDED if high is None else high)
        values.append(Value(side.plus(noise) if noise else side, ZERO))
    values += [None] * (stages.inputs + len(stages.disturbances))
    errors: list[Fraction | None] = [None] * stages.inputs
    with ctx.workprec(PRECISION):
        for each in law:
            args = [value for arg in each.args if (value := values[arg])]
            try:
                values.append(found := _value(each, args) if len(args) == len(each.args) else None)
            except Unknown:
                values.append(found := None)
            if each.op == "GIVE" and found:
                errors[each.number] = fraction(found.error)
    return errors


def _value(instruction: Instruction, args: Sequence[Value]) -> Value:
    values, carried, own = _exactly(instruction, args)
    own += TINY
    found = Value(values.plus(Interval(-own, own)), Interval(carried, carried).plus(Interval(own, own)).high)
    if found.size >= 2**200:
        raise Unknown
    return found


def _exactly(instruction: Instruction, args: Sequence[Value]) -> tuple[Interval, fmpq, fmpq]:
    """The exact operation's range, what it makes of its arguments' errors, and the bound on its own rounding."""
    op = instruction.op
    if op == "SUM":
        values, carried, own = Interval(ZERO, ZERO), ZERO, ZERO
        for weight, arg in zip(instruction.weights, [Value(Interval(ONE, ONE), ZERO), *args], strict=True):
            values, most = values.plus(weight.times(arg.range)), weight.magnitude().high
            carried += most * arg.error
            own += ((len(args) + 3) * UNIT * most + weight.high - weight.low + TINY) * arg.size
        return values, carried, own
    x, y = args[0], args[-1]
    if op in ("PRODUCT", "SQUARE"):
        values = x.range.times(y.range) if op == "PRODUCT" else x.range.power(2)
        return values, x.size * y.error + y.size * x.error, UNIT * x.size * y.size
    if op in ("CLIP", "GIVE"):  # an input is clipped to bounds that are rounded inward
        low, high = instruction.ends
        ends = [end if low is None else max(end, low) for end in x.range]
        values = Interval(*(end if high is None else min(end, high) for end in ends))
        return values, x.error, 2 * UNIT * values.magnitude().high
    if op == "WHERE":  # a rounded gap may take the other branch
        jump = x.size if y.error and y.range.low < 0 <= y.range.high else ZERO
        return Interval(min(x.range.low, ZERO), max(x.range.high, ZERO)), x.error + jump, ZERO
    if op == "ROOT":
        values = apply("sqrt", Interval(*(max(end, ZERO) for end in x.range)))
        carried = apply("sqrt", Interval(x.error, x.error)).high
        return values, min(carried, x.error / (2 * values.low)) if values.low > 0 else carried, UNIT * values.high
    if op == "INVERSE":
        most = (values := x.range.inverse()).magnitude().high
        return values, x.error * most**2, UNIT * most
    if (op == "SINE" and x.size > 2**30) or (op == "LOGARITHM" and x.range.low < TINY):
        raise Unknown
    most = (values := apply(_NAMES[op], x.range)).magnitude().high
    slope = most if op == "EXPONENTIAL" else 1 / x.range.low if op == "LOGARITHM" else ONE
    return values, x.error * slope, SERIES * (1 + (x.size if op == "SINE" else most))
