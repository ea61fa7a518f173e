"""Whether ranges in doubles meet a goal that is stated on exact intervals."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

import numpy as np
from flint import ctx, fmpq

from certify.checker.enclosing.goals import Reason, violated, within
from certify.checker.enclosing.intervals import PRECISION, Interval, Unknown, steps_of
from certify.checker.fast.doubles import HUGE, Mask, Span, above, below
from certify.problem.graph import Program

Test = Callable[[Span], Mask]  # the ranges have a row for each output, and count only where they are finite
_ANYTHING = Interval(fmpq(-2 * int(HUGE)), fmpq(2 * int(HUGE)))  # what no model exceeds


def goal_test(reason: Reason, clips: Sequence[Interval]) -> Test:
    """The two usual goals are tested in arrays, and any other by its own code."""
    accepts = reason.accepts
    if isinstance(accepts, partial) and accepts.func is violated:
        return lambda ranges: np.any(ranges.low[: accepts.args[0]] > 0, axis=0)
    if isinstance(accepts, partial) and accepts.func is within:
        lows, highs = np.empty((2, len(reason.outputs), 1))
        for row, (output, (low, high)) in enumerate(zip(reason.outputs, accepts.args[0], strict=True)):
            lows[row] = -math.inf if low is None or low <= clips[output].low else above(low)
            highs[row] = math.inf if high is None or high >= clips[output].high else below(high)
        return lambda ranges: np.all((ranges.low >= lows) & (ranges.high <= highs), axis=0)
    return partial(_one_by_one, accepts)


def _one_by_one(accepts: Callable[[list[Interval]], bool], ranges: Span) -> Mask:
    def passes(ends: list[list[float]]) -> bool:
        try:
            return accepts([Interval(*(fmpq(*end.as_integer_ratio()) for end in pair)) for pair in ends])
        except Unknown:
            return False

    with ctx.workprec(PRECISION):
        return np.array([passes(ends) for ends in np.transpose(ranges).tolist()], dtype=bool)


def clips_of(program: Program) -> list[Interval]:
    """Exact bounds that each step keeps wherever it has a model.

    A clipped value meets its limit with equality on whole regions, and no rounded arithmetic could confirm that.
    """
    clips = [_ANYTHING] * len(program.steps)
    short = tuple(step if len(step.args) <= 8 else step._replace(op="var", weights=()) for step in program.steps)
    if any(step.op in ("min", "max", "where") for step in short):
        with ctx.workprec(PRECISION):
            for place, step in enumerate(steps_of(Program(short, ()))):
                if step.op in ("sum", "min", "max", "abs", "mul", "pow", "where"):
                    with suppress(Unknown):
                        clips[place] = step.interval([clips[arg] for arg in step.args], ())
    return clips
