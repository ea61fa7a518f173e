"""Under every sequence from W, every orbit from the initial set is defined and in X: for ever, or up to a horizon.

With `while_in_box`, only until it first leaves the states' bounds. proofs/initial.md has the argument.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from certify.checker import effort, fields
from certify.checker.disturbances import disturbance_box
from certify.checker.document import Document, read_set
from certify.checker.enclosing import legs
from certify.checker.enclosing.cover import box_text, leaves, numbered
from certify.checker.enclosing.intervals import Box, Interval, exact, steps_of
from certify.checker.enclosing.legs import DROPPED, HORIZON, OUTSIDE, Course, Haven, Leg, Source
from certify.checker.enclosing.plans import FREE, Ends, bounds_of
from certify.checker.enclosing.returns import Shape, doubtful
from certify.checker.enclosing.stepper import MOST_GENERATORS, MOST_STEPS, Stepper
from certify.checker.enclosing.zonotopes import Frame
from certify.checker.further.initial_set import faces, initial_of, require_root, require_start
from certify.checker.kinds.certified_set import MarginSet
from certify.checker.kinds.parallelotopes import Core, read_cores, read_matrix
from certify.checker.kinds.returning import EXACT_SHARE, MOST_CORES, PORTION, SHARE, SHARE_COEFFICIENTS
from certify.problem.errors import InputError, Rejected, require
from certify.problem.model import System
from certify.problem.observables import Lift, Orbit
from certify.problem.tables import at
from certify.problem.work import Work

LONGEST_HORIZON = 10**9
KEYS = ("steps", "while_in_box", "witness", "box", "generators", "frame", "traps", "covers")


class Question(NamedTuple):
    steps: int | None = None  # the horizon. None is for ever
    while_in_box: bool = False

    def words(self) -> str:
        horizon = "for ever" if self.steps is None else f"at steps 0 to {self.steps}"
        if not self.while_in_box:
            return horizon
        return f"{horizon + ', ' if self.steps is not None else ''}for as long as it stays within the states' bounds"


def read_question(document: Document) -> Question:
    claim = fields.record(document.claims["initial"], *KEYS)
    if not isinstance(claim["while_in_box"], bool):
        raise InputError("while_in_box: expected true or false")
    with at("steps"):
        steps = None if claim["steps"] is None else fields.index(claim["steps"], LONGEST_HORIZON + 1)
    return Question(steps, claim["while_in_box"])


def course_of(
    system: System,
    question: Question,
    root: Box,
    traps: Sequence[Core],
    cores: Sequence[MarginSet],
    generators: int,
    frame: Frame,
) -> Course:
    """The first source is the initial set, which `root` must hold, and the others are the traps.

    The havens are the traps and then the cores.
    """
    graph, stepper, conditions = system.graph, Stepper.of(system), initial_of(system).conditions
    limits, nodes = [limit.node for limit in system.limits], [each.node for each in conditions]

    def sure(met: Sequence[bool], known: Sequence[int]) -> list[bool]:
        return [holds or node in known for holds, node in zip(met, limits, strict=True)]

    boxed = sure(stepper.met(stepper.bounds), faces(system)) if question.while_in_box else [False] * len(limits)
    first, later = (list(map(max, boxed, each)) for each in (sure(stepper.met(root), nodes), stepper.kept))
    orbit, own = Orbit(system, system.state_nodes), graph.program(system.state_nodes)
    sources = [Source(Shape(own, root, graph.program(nodes), len(nodes)), root, first)]
    sources += [Source(trap.shape(orbit), stepper.bounds, [True] * len(limits)) for trap in traps]
    fixed: list[Ends] = [side if index in system.constant_states else FREE for index, side in enumerate(root)]
    havens = [_haven(system, each, fixed) for each in (*(trap.as_rows(system) for trap in traps), *cores)]
    return Course(stepper, generators, frame, question.while_in_box, later, sources, havens)


def _haven(system: System, region: MarginSet, fixed: Sequence[Ends]) -> Haven:
    """Rows that are limits, or that the constant states settle, need no test. They may hold with equality."""
    lift, limits = Lift(system, region.observables), {limit.node for limit in system.limits}
    rows = list(map(lift.excess, region.rows))
    program = system.graph.program(rows)
    ranges = bounds_of(steps_of(program), fixed)
    highs = (ranges[place][1] for place in program.outputs)
    rows = [row for row, high in zip(rows, highs, strict=True) if row not in limits and (high is None or high > 0)]
    return Haven(system.graph.program([*rows, *sorted(lift.now_guards)]), len(rows))


def read_course(document: Document, work: Work) -> Course:
    system, claim, question = document.system, document.claims["initial"], read_question(document)
    with at("box"):
        sides = (fields.items(side, 2) for side in fields.items(claim["box"], len(system.states)))
        root = [Interval(*(exact(fields.number(end)) for end in side)) for side in sides]
    with at("generators"):
        generators = fields.index(claim["generators"], MOST_GENERATORS + 1)
    with at("frame"):
        frame = read_matrix(claim["frame"], system)
    with at("traps"):
        effort.at_most(len(fields.items(claim["traps"])), MOST_CORES, "traps")
        traps = read_cores(system, claim["traps"], work)
    require(question.while_in_box or not traps, "convention", "only a claim while in the box may have traps")
    require_root(system, root, work)
    cores = read_set(document, work).safe_cores(system) if "invariant" in document.claims else []
    return course_of(system, question, root, traps, cores, generators, frame)


def read_legs(document: Document, course: Course, work: Work) -> Iterator[Leg]:
    horizon, traps = read_question(document).steps, len(course.sources) - 1
    trees = list(map(fields.text, fields.items(document.claims["initial"]["covers"], len(course.sources))))
    effort.at_most(sum(tree.count("s") + 1 for tree in trees), effort.COVER_LEAVES, "leaves in the covers")
    for source, (tree, (shape, _, _)) in enumerate(zip(trees, course.sources, strict=True)):
        for box, token in leaves(tree, shape.root, "cover"):
            work.tick()
            if not (found := re.fullmatch("k([0-9]{1,9})(h|o|[ct][0-9]+)", token)):
                yield Leg(source, box, numbered(token, "x", shape.rows), DROPPED)
                continue
            effort.at_most(steps := int(found[1]), MOST_STEPS, "steps in a tube")
            if found[2] == "h":
                require(not source, "horizon", "a trap is entered at any step, so its tubes have no horizon")
                require(horizon is not None and horizon <= steps, "horizon", f"a tube stops at step {steps}")
                yield Leg(source, box, steps, HORIZON)
            elif found[2] == "o":
                require(course.while_in_box, "convention", "a tube leaves the box, and the claim does not allow it")
                yield Leg(source, box, steps, OUTSIDE)
            elif found[2].startswith("t"):
                require(steps > 0 or not source, "return", "a tube from a trap to a trap must take a step")
                yield Leg(source, box, steps, numbered(found[2], "t", traps))
            else:
                require(len(course.havens) > traps, "premise", "the claim 'invariant' is missing")
                yield Leg(source, box, steps, traps + numbered(found[2], "c", len(course.havens) - traps))


def check(document: Document, work: Work) -> None:
    system, course = document.system, read_course(document, work)
    disturbance_box(system)
    course.stepper.require_affordable(course.generators)
    with at("witness"):
        point = list(map(fields.text, fields.items(document.claims["initial"]["witness"], len(system.states))))
        require_start(system, point, work)
    with at("covers"):
        found, done = read_legs(document, course, work), 0
        while some := list(islice(found, PORTION)):
            _check_legs(course, some, work)
            work.advance(f"{(done := done + len(some)):,} tubes from the initial set are checked")


def _check_legs(course: Course, found: list[Leg], work: Work) -> None:
    def batch(some: Sequence[Leg]) -> tuple[Course, Sequence[Leg], float | None]:
        return course, some, work.deadline

    if not work.exact:
        from certify.checker.fast.legs import confirmed

        share = min(SHARE, 1 + SHARE_COEFFICIENTS // (course.stepper.size * (course.generators + 1)))
        found = list(doubtful(found, batch, confirmed, share, work))
    for leg in doubtful(found, batch, legs.confirmed, EXACT_SHARE, work):
        place = f"the leaf {box_text(leg.box)} of {f'trap {leg.source - 1}' if leg.source else 'the initial set'}"
        if leg.end == DROPPED:
            raise Rejected("cover", f"{place} may meet condition {leg.steps}")
        raise Rejected("tube", f"the tube from {place} may break a limit, or miss its end at step {leg.steps}")


def describe(document: Document) -> list[str]:
    system, question = document.system, read_question(document)
    orbits = "under every sequence from W, every orbit" if system.own_disturbances else "every orbit"
    return [f"The initial set is not empty, and {orbits} from it is defined and in X {question.words()}."]
