"""Checks every claim of a certificate."""

from flint import ctx

from certify.checker import decay, equilibrium, fields, interior, invariant, lipschitz, reachable, volume
from certify.checker.document import Document
from certify.checker.intervals import PRECISION
from certify.problem.errors import require
from certify.problem.reader import difference
from certify.problem.tables import at
from certify.problem.work import Work

# Each module has check(document, work), which raises unless the claim is proved, and describe(document).
CLAIMS = {
    "invariant": invariant,
    "volume": volume,
    "lipschitz": lipschitz,
    "reachable": reachable,
    "equilibrium": equilibrium,
    "interior": interior,
    "decay": decay,
}


def check_document(document: Document, work: Work, problem_text: str | None = None) -> None:
    """Returns only if every claim is proved, and is about the given problem."""
    if problem_text is not None:
        part = difference(document.system.text, problem_text)
        require(part is None, "problem", f"the certificate is about another problem: the {part} differ")
    with at(document.source), ctx.workprec(PRECISION):
        with at("claims"):
            fields.record(document.claims, optional=CLAIMS)
        for kind in document.claims:
            with at(kind):
                CLAIMS[kind].check(document, work)


def statements(document: Document) -> list[str]:
    """What the claims say, in words. This proves nothing."""
    lines = [line for kind in CLAIMS if kind in document.claims for line in CLAIMS[kind].describe(document)]
    if rule := document.system.discretization:
        lines.append(
            f"f is the discretised map ({rule.method}, step {rule.step}): this holds at the sampling instants."
        )
    return lines
