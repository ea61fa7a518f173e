"""Checks every claim of a certificate."""

from collections.abc import Collection
from importlib import import_module
from typing import Any

from flint import ctx

from certify.checker import fields, plant
from certify.checker.document import Document, written_set
from certify.checker.enclosing.intervals import PRECISION
from certify.problem.errors import require
from certify.problem.model import System
from certify.problem.reader import close_loop, difference, refined
from certify.problem.scheme import Refinement
from certify.problem.tables import at
from certify.problem.work import Work

# Each module has check(document, work), which raises unless the claim is proved, and describe(document).
# It is loaded only for a certificate that makes its claim.
CLAIMS = {
    "invariant": "invariant",
    "initial": "further.initial",
    "terminal_cost": "further.terminal",
    "volume": "further.volume",
    "convergence": "further.convergence",
    "lipschitz": "further.lipschitz",
    "reachable": "further.reachable",
    "equilibrium": "further.equilibrium",
    "interior": "further.interior",
    "decay": "further.decay",
    "tube_decay": "further.tube_decay",
    "mismatch": "further.mismatch",
}


def _module(claim: str) -> Any:
    return import_module(f"certify.checker.{CLAIMS[claim]}")


def check_document(document: Document, work: Work, problem_text: str | None = None) -> None:
    """Returns only if every claim is proved, and is about the given problem."""
    if problem_text is not None:
        part = difference(document.system.text, problem_text, document.system.controller, "initial" in document.claims)
        require(part is None, "problem", f"the certificate is about another problem: the {part} differ")
    with at(document.source), ctx.workprec(PRECISION):
        with at("claims"):
            fields.record(document.claims, optional=CLAIMS)
        if document.system.flows:
            with at("flow"):
                _check_flow(document, work)
        for kind in document.claims:
            with at(kind):
                _module(kind).check(document, work)


def _check_flow(document: Document, work: Work) -> None:
    """If this returns, a claim that holds for the document's map holds for the flow."""
    from certify.checker import flow

    scheme, claims = document.system.scheme, document.claims
    assert scheme is not None
    for kind in claims:
        require(kind in flow.CLAIMS, "flow", f"the claim {kind!r} is not proved for the exact flow")
        leaves_box = kind == "initial" and _module(kind).read_question(document).while_in_box
        require(leaves_box == scheme.while_in_box, "convention", f"the flow and the claim {kind!r} differ on the box")
    flow.check(refined(document.system, Refinement()), scheme, work)


def statements(document: Document, own: System | None = None, foreign: Collection[str] = ()) -> list[str]:
    """What the claims say, in words. This proves nothing.

    `own` is the user's statement of the same problem. The words then use its discretisation, and its names but for
    the `foreign` ones, which have another meaning in the user's file.
    """
    scheme = document.system.scheme
    if own is not None:
        controller = document.system.controller
        own = close_loop(own, controller) if controller else own
        document = _in_names(own.names.keys() - set(foreign), document)._replace(system=own)
    lines = [line for kind in CLAIMS if kind in document.claims for line in _module(kind).describe(document)]
    lines += plant.describe(document.system)
    if scheme:
        from certify.checker import flow

        question = _module("initial").read_question(document) if "initial" in document.claims else None
        reach = question.words() if question and (question.steps is not None or question.while_in_box) else None
        lines += flow.describe(document.system, scheme, reach)
    elif rule := document.system.discretization:
        step = " ".join(rule.step.split())
        lines.append(f"f is the discretised map ({rule.method}, step {step}): this holds at the sampling instants.")
    return lines


def _in_names(known: Collection[str], document: Document) -> Document:
    """The same claims, in the known names. Only an audit's conditions and a lift are told with names."""
    claims = document.claims
    if "invariant" in claims and (written := written_set(document))["kind"] == "audit":
        conditions = document.system.reworded(written["conditions"], known)
        claims = claims | {"invariant": claims["invariant"] | {"set": written | {"conditions": conditions}}}
    if "mismatch" in claims:
        claims = claims | {"mismatch": _module("mismatch").in_names(known, document)}
    return document._replace(claims=claims)
