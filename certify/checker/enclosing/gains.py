"""Legs into a contracting ball, with the slopes of f multiplied along them. fast/gains.py is the twin."""

from collections.abc import Sequence
from typing import NamedTuple

from flint import arb, arb_mat, ctx, fmpq

from certify.checker.enclosing.intervals import PRECISION, Interval
from certify.checker.enclosing.legs import DROPPED, Course, Leg
from certify.checker.enclosing.plans import Plan
from certify.checker.enclosing.returns import in_turn
from certify.checker.enclosing.zonotopes import Tube, from_box, image
from certify.problem.work import Work

SQUARINGS = 8  # leave a bound on the norm of an n × n matrix at most n^(1/512) times too large


class Descent(NamedTuple):
    """The course has one source, a convex set, and one haven, the ball. All else is in the ball's norm.

    A leg's *gain* at step t is the product of its slopes before that step.
    """

    course: Course
    slopes: Plan  # the Jacobian, row by row
    rate: fmpq  # the slope on the ball


class Batch(NamedTuple):
    """No gain may exceed `spread`, or `overshoot`·rate^t."""

    descent: Descent
    spread: fmpq
    overshoot: fmpq
    legs: Sequence[Leg]
    deadline: float | None


def confirmed(batch: Batch) -> list[bool]:
    """A verdict for each leg, up to the first that fails."""
    (course, slopes, rate), tick = batch.descent, Work(deadline=batch.deadline).tick
    size = course.stepper.size
    (_, rows), ball = course.sources[0].shape.plans(tick), course.havens[0].plan(size)

    def holds(leg: Leg) -> bool:
        start, gain = from_box(leg.box), arb(1)
        if leg.end == DROPPED:
            return bool(image(rows, start, tick=tick)[leg.steps].range.low > 0)
        for step, here in enumerate(tube.walk(start, leg.steps)):
            if step == leg.steps:
                return bool(image(ball, here, tick=tick)[0].range.high <= 0)
            gain *= steepest([form.range for form in image(slopes, here, tick=tick)], size)
            if not (gain <= arb(batch.spread) and gain <= batch.overshoot * arb(rate) ** (step + 1)):
                break
        return False

    with ctx.workprec(PRECISION):
        tube = Tube(course.stepper, course.generators, course.frame, tick)
        return in_turn(holds, batch.legs)


def steepest(entries: Sequence[Interval], size: int) -> arb:
    """At least ‖M‖₂ for each matrix M in these intervals, which list its rows in turn."""
    middle = arb_mat(size, size, [(low + high) / 2 for low, high in entries])
    radius = arb_mat(size, size, [(high - low) / 2 for low, high in entries])
    return (_norm(middle) + _norm(radius)).abs_upper()


def _norm(matrix: arb_mat, squarings: int = SQUARINGS) -> arb:
    """‖M‖₂² is ‖MᵀM‖₂, which is at most the trace."""
    square = matrix.transpose() * matrix
    return (_norm(square, squarings - 1) if squarings else square.trace()).abs_upper().sqrt()
