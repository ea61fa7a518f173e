"""The undisturbed map contracts a ball within X into its own interior, which so holds exactly one equilibrium."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from flint import fmpq

from certify.checker import fields
from certify.checker.document import Document
from certify.checker.enclosing.convex import Convex, read_point
from certify.checker.enclosing.intervals import Interval, Unknown, enclose, exact, fraction
from certify.checker.enclosing.slopes import Norm, about_map, check_slope
from certify.problem.errors import Rejected, require
from certify.problem.model import System
from certify.problem.numbers import write_number
from certify.problem.observables import Row
from certify.problem.work import Work


def read_centre(document: Document) -> list[Fraction]:
    require("equilibrium" in document.claims, "premise", "the claim 'equilibrium' is missing")
    claim = fields.record(document.claims["equilibrium"], "centre", "weight", "ball", "slope", "inside")
    return read_point(claim["centre"], len(document.system.states))


def check(document: Document, work: Work) -> None:
    centre, claim = read_centre(document), document.claims["equilibrium"]
    norm = Norm(claim["weight"], len(centre), work)
    ball, _ = contracted_ball(document.system, centre, norm, claim["ball"], claim["slope"], work)
    ball.require_in_limits(claim["inside"], "ball ⊆ X")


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


def describe(document: Document) -> list[str]:
    centre = read_centre(document)
    ball = fields.record(document.claims["equilibrium"]["ball"], "radius", "reach")
    near = f"within {write_number(max(read_point(ball['reach'], len(centre))))} of"
    point = ", ".join(map(write_number, centre))
    line = f"f has a stable equilibrium x* in the interior of X, {near} ({point}) in each state."
    return about_map(document.system, [line])
