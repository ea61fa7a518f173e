"""The rule "contraction": the row is that of a ball, which the undisturbed map contracts into itself."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from flint import fmpq

from certify.checker import fields
from certify.checker.enclosing.algebra import constant_value
from certify.checker.enclosing.convex import Convex, read_point
from certify.checker.enclosing.intervals import Interval, Unknown, enclose, exact, fraction
from certify.checker.enclosing.slopes import Norm, check_slope
from certify.checker.rules.facts import Facts, Goal
from certify.problem.errors import Rejected, require
from certify.problem.model import System
from certify.problem.numbers import require_short
from certify.problem.observables import Row
from certify.problem.polynomials import Expander
from certify.problem.work import Work

BALL_KEYS = ("centre", "weight", "ball", "slope")


def prove(goal: Goal, facts: Facts, proof: Any) -> None:
    assert goal.row is not None
    require(not facts.disturbances, "contraction", "a ball's contraction ignores the disturbances")
    level = ball_level(facts.system, proof["ball"], facts.work)
    require_ball_row(facts.system, facts.known[goal.row], level, facts.work)


def ball_level(system: System, written: Any, work: Work) -> int:
    """|x - p|²/r², once f₀ is proved to contract the ball, on which that is at most 1, into itself."""
    centre = read_point(fields.record(written, *BALL_KEYS)["centre"], len(system.states))
    norm = Norm(written["weight"], len(centre), work)
    for number in (*centre, *read_point(fields.record(written["ball"], "radius", "reach")["reach"], len(centre))):
        require_short(number)  # the claim prints them
    contracted_ball(system, centre, norm, written["ball"], written["slope"], work)
    square = squared_distance(system, system.state_nodes, centre, norm)
    return system.graph.combine([(1 / fields.number(written["ball"]["radius"]) ** 2, square)])


def require_ball_row(system: System, excess: int, level: int, work: Work) -> None:
    """The row holds on the ball, and nowhere else."""
    gap = constant_value(Expander(system.graph, tick=work.tick), [(1, level), (-1, excess)])
    require(gap is not None and gap.low == gap.high == 1, "row", "the row is not that of the ball")


def contracted_ball(
    system: System, centre: Sequence[Fraction], norm: Norm, written: Any, slope: Any, work: Work
) -> tuple[Convex, Fraction]:
    """The ball |x - p| <= r and a rate below 1, once f is proved to contract it into its interior at that rate."""
    fields.record(written, "radius", "reach")
    radius, reach = fields.number(written["radius"]), read_point(written["reach"], len(centre))
    require(radius > 0, "ball", "the radius is not positive")
    rows = []
    for index, (middle, half, inverse_row) in enumerate(zip(centre, reach, norm.inverse, strict=True)):
        widest = exact(radius) ** 2 * sum(entry * entry for entry in inverse_row)  # by Cauchy and Schwarz
        require(half > 0 and widest <= exact(half) ** 2, "ball", "the ball is wider than its box")
        rows += [Row({index: Fraction(sign)}, sign * middle + half) for sign in (-1, 1)]
    graph, square = system.graph, squared_distance(system, system.state_nodes, centre, norm)
    ball = Convex(system, work, rows, [graph.combine([(1, square)], -(radius**2))])
    rate = check_slope(ball, norm, slope)
    require(rate < 1, "contraction", "the slope's bound is not below 1")
    # |f(x) - p| <= rate·r + |f(p) - p|
    moved = squared_drift(system, centre, norm, work)
    require(moved < exact((1 - rate) * radius) ** 2, "contraction", "f moves the ball's centre too far")
    return ball, rate


def squared_drift(system: System, centre: Sequence[Fraction], norm: Norm, work: Work) -> fmpq:
    """At least |f(p) - p|²."""
    drift = system.graph.program([squared_distance(system, system.undisturbed(system.successor), centre, norm)])
    try:
        return enclose(drift, [Interval(exact(each), exact(each)) for each in centre], work.tick)[0].high
    except Unknown:
        raise Rejected("contraction", "f may be undefined at the centre") from None


def squared_distance(system: System, point: Sequence[int], centre: Sequence[Fraction], norm: Norm) -> int:
    graph = system.graph
    offsets = [graph.combine([(1, node)], -each) for node, each in zip(point, centre, strict=True)]
    images = [graph.combine(zip(map(fraction, row), offsets, strict=True)) for row in norm.weight]
    return graph.combine((1, graph.power(image, 2)) for image in images)
