"""Every undisturbed orbit from S converges: it enters one of some balls, each of which f₀ contracts into itself.

It builds on the main claim, by which such an orbit reaches the core and stays there.
proofs/further.md has the argument.
"""

from collections.abc import Sequence
from fractions import Fraction
from functools import partial, reduce
from typing import Any

from certify.checker import effort, fields
from certify.checker.document import Document, read_set
from certify.checker.enclosing import cover, goals
from certify.checker.enclosing.convex import read_point
from certify.checker.enclosing.intervals import ZERO, Box, fraction
from certify.checker.enclosing.slopes import Norm, stated_bound
from certify.checker.rules.contraction import BALL_KEYS, ball_level, require_ball_row, squared_drift
from certify.problem import limits
from certify.problem.errors import InputError, Rejected, require
from certify.problem.model import System
from certify.problem.numbers import write_number
from certify.problem.observables import Lift, Orbit
from certify.problem.tables import at
from certify.problem.work import Work

MOST_BALLS = 64
FINEST_PLACE = 12  # decimals, at most, to which a limit is stated


def _balls(document: Document) -> list[dict[str, Any]]:
    balls = fields.items(fields.record(document.claims["convergence"], "balls", "entry")["balls"])
    effort.at_most(len(balls), MOST_BALLS, "balls")
    if not balls:
        raise InputError("expected at least one ball")
    return [fields.record(ball, *BALL_KEYS) for ball in balls]


def check(document: Document, work: Work) -> None:
    system, description = document.system, read_set(document, work)
    require(description.keeps_core, "convergence", "it needs a core that is invariant")
    with at("balls"):
        levels = [ball_level(system, ball, work) for ball in _balls(document)]
    with at("entry"):
        entry, lift = document.claims["convergence"]["entry"], Lift(system, description.observables, work.tick)
        rows = [lift.excess(row) for row in description.rows]
        level = reduce(partial(system.graph.apply, "min"), levels)
        if fields.variant(entry, "rule", row=("row",), descent=("factor", "tree")) == "row":
            require_ball_row(system, rows[fields.index(entry["row"], len(rows))], level, work)
        else:
            root = description.state_box(system, document.claims["invariant"])
            _check_descent(system, root, rows, level, entry, work)


def _check_descent(system: System, root: Box, rows: Sequence[int], level: int, entry: Any, work: Work) -> None:
    """From each point of the core, some steps lead into a ball, or multiply the level by at most the factor."""
    graph, orbit, factor = system.graph, Orbit(system, system.state_nodes, work.tick), fields.number(entry["factor"])
    require(factor < 1, "descent", "the factor is not below 1")
    tokens, nodes = cover.read_tree(fields.text(entry["tree"]), len(root), "entry"), {}
    for token in dict.fromkeys(tokens):
        work.tick()
        if token.startswith("x"):
            nodes[token] = rows[cover.numbered(token, "x", len(rows))]
        elif not token.startswith("s"):
            point = orbit.point(cover.numbered(token, "[cd]", limits.OBSERVABLE_STEP + 1))
            [later] = graph.substitute([level], dict(enumerate(point)))
            aim = (-factor, level) if token.startswith("d") else (-1, graph.constant(1))
            nodes[token] = graph.combine([(1, later), aim])
    program = graph.program(list(nodes.values()))
    excluded, holds = partial(goals.violated, 1), partial(goals.within, [(None, ZERO)])
    reasons = {
        token: goals.Reason([output], excluded if token.startswith("x") else holds)
        for token, output in zip(nodes, program.outputs, strict=True)
    }
    cover.check_tree(tokens, root, [goals.Family(program, reasons)], work, "entry")


def describe(document: Document) -> list[str]:
    system = document.system
    try:
        places = "; or ".join(_place(system, ball) for ball in _balls(document))
    except Rejected as failure:
        raise InputError(failure.detail) from None
    orbit = "With w at the centre of W, every orbit" if system.disturbances else "Every orbit"
    return [f"{orbit} from S converges to an equilibrium that is, in each state, {places}."]


def _place(system: System, ball: dict[str, Any]) -> str:
    """|x* - p| <= |f₀(p) - p|/(1 - slope), which is a share of the radius, and so of the ball's reach in each state."""
    centre, sizes = read_point(ball["centre"], len(system.states)), fields.record(ball["ball"], "radius", "reach")
    room = (1 - stated_bound(ball["slope"])) * fields.number(sizes["radius"])
    drift = fraction(squared_drift(system, centre, Norm(ball["weight"], len(centre), Work()), Work()))
    shares = (Fraction(1, 10**digits) for digits in range(FINEST_PLACE, 0, -1))
    share = next((each for each in shares if drift <= (each * room) ** 2), Fraction(1))
    if not drift:
        return f"exactly ({', '.join(map(write_number, centre))})"
    # Half of the stated distance pays for shortening the centre.
    reach, unit = share * max(read_point(sizes["reach"], len(centre))), Fraction(1, 10**FINEST_PLACE)
    while unit < 2 * reach:
        unit *= 10
    return f"within {write_number(unit)} of ({', '.join(write_number(round(at / unit) * unit) for at in centre)})"
