"""Counterexamples. This is the one place that decides whether an orbit breaks a limit. It uses no float."""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from flint import ctx

from certify.certificate.core_test import surely_undefined
from certify.checker.disturbances import disturbance_faces
from certify.checker.enclosing.intervals import (
    PRECISION,
    Box,
    Interval,
    Unknown,
    enclose,
    evaluator,
    fraction,
    steps_of,
)
from certify.checker.further.initial import Question
from certify.checker.further.initial_set import faces, require_start, start_nodes
from certify.problem.errors import Rejected
from certify.problem.inequalities import Limit
from certify.problem.model import System
from certify.problem.work import Work
from certify.proving.undefined_points import FAULTS
from certify.search.initial.starts import Start, texts_of
from certify.sets.points import MOST_BITS, Point, Root, as_box


class Violation(NamedTuple):
    """The orbit from `start` surely breaks `limit` at its last step, or else is surely undefined there."""

    start: Start
    disturbances: Sequence[Point]  # for each of the steps 0 to the last
    orbit: Sequence[Point]  # the middles of its enclosures. An undefined state has none
    limit: Limit | None
    excess: Fraction | None  # by at least so much
    fault: str = ""  # what is undefined
    root: Root = ()  # about the initial set, for a picture
    time: Fraction | None = None  # under an exact flow: how far into the step before the last, or 0 for at the last

    @property
    def step(self) -> int:
        return len(self.disturbances) - 1


class _Undefined(Exception):
    """Surely so. The argument says why."""


def replay(
    system: System, question: Question, start: Start, disturbances: Sequence[Point], work: Work
) -> Violation | None:
    """What this orbit surely breaks at its last step, or earlier if it is undefined. More bits are taken as needed."""
    graph, size = system.graph, len(system.states)
    try:
        require_start(system, texts_of(start), work)
    except Rejected:
        return None
    within = graph.program(disturbance_faces(system))
    for each in {tuple(each) for each in disturbances}:
        if any(face.high > 0 for face in enclose(within, as_box([*[Fraction(0)] * size, *each]))):
            return None
    if question.steps is not None and len(disturbances) > question.steps + 1:
        return None
    if system.flows:
        return _of_the_flow(system, question, start, disturbances, work)
    bits = PRECISION
    while bits <= MOST_BITS:
        try:
            with ctx.workprec(bits):
                return _followed(system, question, start, disturbances, work)
        except Unknown:
            bits *= 4
    return None


def _of_the_flow(
    system: System, question: Question, start: Start, disturbances: Sequence[Point], work: Work
) -> Violation | None:
    """The orbit that was given may have broken only a margin, so the solution is followed a little further."""
    from certify.proving.flow.solutions import broken

    own = [place for place, each in enumerate(system.disturbances) if each in system.own_disturbances]
    plan = [[each[place] for place in own] for each in disturbances]
    plan = (plan + plan[-1:] * (2 + len(plan) // 4))[: None if question.steps is None else question.steps + 1]
    state = enclose(system.graph.program(start_nodes(system, texts_of(start))), [])
    if not (found := broken(system, state, plan, work, last=False, while_in_box=question.while_in_box)):
        return None
    return Violation(start, plan[: len(found.samples)], found.samples, found.limit, found.excess, time=found.time)


def _followed(
    system: System, question: Question, start: Start, disturbances: Sequence[Point], work: Work
) -> Violation | None:
    """Raises Unknown if the enclosures are too wide to tell."""
    graph, size, last = system.graph, len(system.states), len(disturbances) - 1
    bounds = evaluator(graph.program(faces(system) if question.while_in_box else []))
    advance = _Strict(system, [*system.successor, *system.guards])
    state, orbit = evaluator(graph.program(start_nodes(system, texts_of(start))))([]), []
    for step, disturbance in enumerate(disturbances):
        work.tick()
        here = [*state, *as_box(disturbance)]
        orbit.append([fraction((low + high) / 2) for low, high in state])
        if any(face.low > 0 for face in bounds(here)):
            return None
        if any(face.high > 0 for face in bounds(here)):
            raise Unknown
        try:
            if step < last:
                state = advance(here)[:size]
        except _Undefined as failure:
            found = Violation(start, disturbances[: step + 1], orbit, None, None)
            beyond = found._replace(disturbances=disturbances[: step + 2], fault=str(failure))
            return _broken(system, found, here, sure=False) or beyond
    return _broken(system, Violation(start, disturbances, orbit, None, None), here, sure=True)


def _broken(system: System, found: Violation, here: Box, *, sure: bool) -> Violation | None:
    """With the limit that is broken by most. If `sure`, raises Unknown where more bits might show one."""
    broken, doubtful = [], False
    for limit in system.limits:
        try:
            nodes = [limit.as_written, *limit.value.guards]
            low, high = _Strict(system, nodes)(here)[0]
        except _Undefined as failure:
            return found._replace(limit=limit, fault=str(failure))
        except Unknown:
            doubtful = True
        else:
            broken += [found._replace(limit=limit, excess=fraction(low))] * bool(low > 0)
            doubtful |= high > 0
    if doubtful and sure and not broken:
        raise Unknown
    return max(broken, key=lambda each: each.excess or 0, default=None)


class _Strict:
    """Encloses nodes, and tells an operation that is surely undefined from one that only may be."""

    def __init__(self, system: System, nodes: Sequence[int]) -> None:
        program = system.graph.program(nodes)
        self._steps, self._outputs = steps_of(program), program.outputs

    def __call__(self, box: Box) -> list[Interval]:
        values: list[Interval] = []
        for step in self._steps:
            args = [values[arg] for arg in step.args]
            if step.op in FAULTS and surely_undefined(step.op, args[0]):
                raise _Undefined(FAULTS[step.op])
            values.append(step.interval(args, box))
        return [values[place] for place in self._outputs]
