"""A3 and A4 by tubes: from a convex set that holds X, every orbit enters a ball in X on which f contracts.

The constants come from the slopes along the tubes. This rests on the claim `equilibrium`, for x*.
proofs/further.md has the argument.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import islice
from typing import Any

from flint import fmpq

from certify.checker import effort, fields
from certify.checker.document import Document
from certify.checker.enclosing import gains
from certify.checker.enclosing.convex import read_hull
from certify.checker.enclosing.cover import box_text, leaves, numbered
from certify.checker.enclosing.gains import Batch, Descent
from certify.checker.enclosing.intervals import Box, exact, fraction
from certify.checker.enclosing.legs import DROPPED, Course, Haven, Leg, Source
from certify.checker.enclosing.plans import FREE, plan_of
from certify.checker.enclosing.returns import Shape, doubtful
from certify.checker.enclosing.slopes import Norm, map_guards, stated_bound
from certify.checker.enclosing.stepper import MOST_GENERATORS, MOST_STEPS, Stepper, require_affordable
from certify.checker.enclosing.zonotopes import Frame
from certify.checker.further import decay, equilibrium
from certify.checker.kinds.parallelotopes import read_matrix
from certify.checker.kinds.returning import EXACT_SHARE, PORTION, SHARE, SHARE_COEFFICIENTS
from certify.checker.rules.contraction import contracted_ball
from certify.problem.derivatives import jacobian, slope_guards
from certify.problem.errors import Rejected, require
from certify.problem.model import System
from certify.problem.tables import at
from certify.problem.work import Work

KEYS = ("hull", "weight", "stretch", "ball", "slope", "inside", "generators", "frame", "cover", "overshoot", "spread")


def course_of(system: System, root: Box, hull: Sequence[int], ball: int, generators: int, frame: Frame) -> Course:
    """From where the nodes `hull` are <= 0 in the root, to where `ball` is. Tubes may leave X, but meet no jump."""
    graph, successor = system.graph, system.undisturbed(system.successor)
    program = graph.program([*successor, *map_guards(system), *slope_guards(graph, successor)])
    source = Source(Shape(graph.program(system.state_nodes), root, graph.program(hull), len(hull)), root, [])
    stepper = Stepper(program, 0, [FREE] * len(root), [])
    return Course(stepper, generators, frame, False, [], [source], [Haven(graph.program([ball]), 1)])


def descent_of(system: System, course: Course, weight: Any, rate: Fraction, work: Work) -> Descent:
    """T·J·T⁻¹ is multiplied out before it is enclosed, since intervals of J would lose the weight's condition."""
    graph, norm = system.graph, Norm(weight, course.stepper.size, work)

    def product(line: Sequence[fmpq], row: Sequence[int]) -> int:
        work.tick()
        return graph.combine(zip(map(fraction, line), row, strict=True))

    table = jacobian(graph, system.undisturbed(system.successor), range(norm.size))
    for factor in (list(zip(*norm.inverse, strict=True)), norm.weight):  # each round also transposes
        table = [[product(line, row) for row in table] for line in factor]
    plan = plan_of(graph.program([entry for row in table for entry in row]), norm.size, tick=work.tick)
    require_affordable(plan, course.generators)
    return Descent(course, plan, exact(rate))


def read_legs(tree: str, course: Course, work: Work) -> Iterator[Leg]:
    shape = course.sources[0].shape
    for box, token in leaves(tree, shape.root, "cover"):
        work.tick()
        if token.startswith("x"):
            yield Leg(0, box, numbered(token, "x", shape.rows), DROPPED)
        else:
            effort.at_most(steps := numbered(token, "k", 10**9), MOST_STEPS, "steps in a tube")
            yield Leg(0, box, steps, 0)


def check(document: Document, work: Work) -> None:
    system, claim = document.system, fields.record(document.claims["tube_decay"], *KEYS)
    centre, hull = equilibrium.read_centre(document), read_hull(system, claim["hull"], work)
    hull.require_bounded("root")
    norm = Norm(claim["weight"], hull.size, work)
    ball, rate = contracted_ball(system, centre, norm, claim["ball"], claim["slope"], work)
    require(rate > 0, "contraction", "the rate of decay is not between 0 and 1")
    ball.require_in_limits(claim["inside"], "ball ⊆ X")
    distortion = decay.check_distortion(norm, claim["stretch"], work)
    spread, overshoot = (exact(fields.number(claim[key]) / distortion) for key in ("spread", "overshoot"))
    require(min(spread, overshoot) >= 1, "constants", "a constant is too small for step 0")
    with at("generators"):
        generators = fields.index(claim["generators"], MOST_GENERATORS + 1)
    with at("frame"):
        frame = read_matrix(claim["frame"], system)
    root = tuple(hull.box[index] for index in range(hull.size))
    course = course_of(system, root, hull.excesses, ball.excesses[-1], generators, frame)
    course.stepper.require_affordable(generators)
    whole = Batch(descent_of(system, course, claim["weight"], rate, work), spread, overshoot, [], work.deadline)
    with at("cover"):
        found, done = read_legs(fields.text(claim["cover"]), course, work), 0
        while some := list(islice(found, PORTION)):
            _check_legs(whole._replace(legs=some), work)
            work.advance(f"{(done := done + len(some)):,} tubes from X are checked")


def _check_legs(whole: Batch, work: Work) -> None:
    def batch(some: Sequence[Leg]) -> Batch:
        return whole._replace(legs=some)

    found, course = whole.legs, whole.descent.course
    if not work.exact:
        from certify.checker.fast.gains import confirmed

        share = min(SHARE, 1 + SHARE_COEFFICIENTS // (course.stepper.size * (course.generators + 1)))
        found = list(doubtful(found, batch, confirmed, share, work))
    for leg in doubtful(found, batch, gains.confirmed, EXACT_SHARE, work):
        place = box_text(leg.box)
        if leg.end == DROPPED:
            raise Rejected("cover", f"the leaf {place} may meet row {leg.steps} of the hull")
        faults = f"meet a break in f, be steeper than the constants allow, or miss the ball at step {leg.steps}"
        raise Rejected("tube", f"the tube from the leaf {place} may {faults}")


def describe(document: Document) -> list[str]:
    claim = fields.record(document.claims["tube_decay"], *KEYS)
    overshoot, spread = fields.number(claim["overshoot"]), fields.number(claim["spread"])
    return decay.in_words(document.system, overshoot, stated_bound(claim["slope"]), spread, "X")
