"""The main claim: S is not empty, S ⊆ X, and for every x in S and w in W, f(x, w) is defined and in S.

Each kind of set has its own proof of it.
"""

from certify.checker.document import Document, read_set, written_set
from certify.checker.kinds import kind_of
from certify.problem.errors import InputError
from certify.problem.tables import at
from certify.problem.work import Work


def check(document: Document, work: Work) -> None:
    if not isinstance(claim := document.claims["invariant"], dict):
        raise InputError("expected an object")
    read_set(document, work).prove(document.system, claim, work)


def describe(document: Document) -> list[str]:
    written = written_set(document)
    step = " and w in W, f(x, w)" if document.system.own_disturbances else ", f(x)"
    with at("set"):
        more = kind_of(written).describe(written)
    if any(limit.written is not None for limit in document.system.stated_limits):
        more += ["In X, a constraint that uses a disturbance holds for every w in W."]
    return [f"S is not empty, S ⊆ X, and for every x in S{step} is defined and in S.", *more]
