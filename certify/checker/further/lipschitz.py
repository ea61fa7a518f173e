"""A1: the undisturbed map is defined on X, and Lipschitz there with a stated constant."""

from certify.checker import fields
from certify.checker.document import Document
from certify.checker.enclosing.convex import read_hull
from certify.checker.enclosing.slopes import Norm, about_map, check_slope, stated_bound
from certify.problem.numbers import write_number
from certify.problem.work import Work


def check(document: Document, work: Work) -> None:
    claim = fields.record(document.claims["lipschitz"], "hull", "slope")
    hull = read_hull(document.system, claim["hull"], work)
    check_slope(hull, Norm(None, hull.size, work), claim["slope"])


def describe(document: Document) -> list[str]:
    bound = write_number(stated_bound(fields.record(document.claims["lipschitz"], "hull", "slope")["slope"]))
    return about_map(document.system, [f"f is defined on X, and ‖f(x) − f(y)‖ ≤ {bound}·‖x − y‖ for x and y in X."])
