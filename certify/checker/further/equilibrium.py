"""The undisturbed map contracts a ball within X into its own interior, which so holds exactly one equilibrium."""

from fractions import Fraction

from certify.checker import fields
from certify.checker.document import Document
from certify.checker.enclosing.convex import read_point
from certify.checker.enclosing.slopes import Norm, about_map
from certify.checker.rules.contraction import contracted_ball
from certify.problem.errors import require
from certify.problem.model import System
from certify.problem.numbers import write_number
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


def name_in(system: System) -> str:
    """A plant's x* is its target, which need not be this equilibrium."""
    return "x_e" if system.plant else "x*"


def describe(document: Document) -> list[str]:
    centre = read_centre(document)
    ball = fields.record(document.claims["equilibrium"]["ball"], "radius", "reach")
    near = f"within {write_number(max(read_point(ball['reach'], len(centre))))} of"
    point = ", ".join(map(write_number, centre))
    name = name_in(document.system)
    line = f"f has a stable equilibrium {name} in the interior of X, {near} ({point}) in each state."
    return about_map(document.system, [line])
