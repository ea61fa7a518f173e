"""Legs: tubes from a leaf of the initial set, or of a trap, to where nothing more need be shown.

fast/legs.py confirms most of them first.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from flint import ctx

from certify.checker.enclosing.intervals import PRECISION, Box, Interval
from certify.checker.enclosing.plans import Ends, Plan, plan_of
from certify.checker.enclosing.returns import Shape, in_turn
from certify.checker.enclosing.stepper import Stepper
from certify.checker.enclosing.zonotopes import Frame, Tube, cut, from_box, image
from certify.problem.graph import Program
from certify.problem.work import Work

DROPPED, OUTSIDE, HORIZON = -3, -2, -1  # the ends of a leg that are no haven


class Source(NamedTuple):
    """Its points are in the shape and within the bounds, and meet the limits that are `sure`."""

    shape: Shape
    bounds: Sequence[Ends]
    sure: Sequence[bool]


class Haven(NamedTuple):
    """A state of X is in it if `test` is defined, and its first `rows` outputs are <= 0."""

    test: Program
    rows: int

    def plan(self, states: int) -> Plan:
        return plan_of(self.test, states, self.rows)


class Course(NamedTuple):
    """What all legs share. `sure` are the limits that need no test after a step."""

    stepper: Stepper
    generators: int
    frame: Frame
    while_in_box: bool
    sure: Sequence[bool]
    sources: Sequence[Source]
    havens: Sequence[Haven]


class Leg(NamedTuple):
    """Every orbit from the source's part in the box is defined and in X up to step `steps`, where it meets its end.

    If the end is DROPPED, the box breaks the row `steps` of the source instead.
    """

    source: int
    box: Box
    steps: int
    end: int


def confirmed(batch: tuple[Course, Sequence[Leg], float | None]) -> list[bool]:
    """A verdict for each leg, up to the first that fails."""
    course, legs, deadline = batch
    tick, stepper = Work(deadline=deadline).tick, course.stepper
    plans = cache(lambda source: course.sources[source].shape.plans())
    tests = cache(lambda haven: course.havens[haven].plan(stepper.size))

    def holds(leg: Leg) -> bool:
        (chart, test), (_, bounds, sure) = plans(leg.source), course.sources[leg.source]
        here = image(chart, from_box(leg.box), tick=tick) if leg.source else from_box(leg.box)
        if leg.end == DROPPED:
            return bool(image(test, here, tick=tick)[leg.steps].range.low > 0)
        here = cut(here, bounds)
        for step in range(leg.steps + 1):
            if course.while_in_box:
                if any(_beyond(form.range, ends) for form, ends in zip(here, stepper.bounds, strict=True)):
                    return True
                here = cut(here, stepper.bounds)
            after, limits = tube.step(here)
            if not all(known or limit.high <= 0 for known, limit in zip(sure, limits, strict=True)):
                return False
            if step < leg.steps:
                here, sure = after, course.sure
        if leg.end < 0:
            return leg.end == HORIZON
        return all(form.range.high <= 0 for form in image(tests(leg.end), here, tick=tick))

    with ctx.workprec(PRECISION):
        tube = Tube(stepper, course.generators, course.frame, tick)
        return in_turn(holds, legs)


def _beyond(side: Interval, ends: Ends) -> bool:
    low, high = ends
    return bool((low is not None and side.high < low) or (high is not None and side.low > high))
