"""The exported file: the statement, the checker, the set, the evidence, and the theorems that follow."""

from collections.abc import Callable
from typing import Any, NamedTuple

from certify.checker import fields
from certify.checker.document import Document, read_set, written_set
from certify.coq import library
from certify.coq.evidence import known
from certify.coq.rows import Rows
from certify.coq.statement import Statement
from certify.coq.text import BeyondReach, comment, wrapped
from certify.coq.tightened import Tightened

# The kinds of set that Coq replays, with their keys; and how each becomes a formula, unless it wraps another.
KINDS: dict[str, tuple[tuple[str, ...], Callable[..., Rows | Tightened] | None]] = {
    "rows": (("observables", "rows", "pull_back"), Rows),
    "maximal": (("steps",), Rows),
    "audit": (("conditions",), Rows),
    "tightened": (("phases", "centre", "weight"), Tightened),
    "tube": (("steps", "weight", "core"), None),
}

_OPENING = """\
(** An invariant set, proved in Coq. certify wrote this file, and `coqc` checks it, given the Interval library.

    Compare part 1 with your problem, and read the theorems of part 5. Coq checks everything between them. *)
"""

# When Coq compares a formula with its twin, it is to unfold the twin and leave these alone.
_LEFT_FOLDED = "Rminus Rdiv IZR Q2R pow PI Rabs Rmin Rmax sqrt exp ln sin cos tan atan tanh euler rk4 at_stages"
_SET_FORMERS = {"Certificate": "Certificate.in_core", "Tightened": "Tightened.stays"}

_UNDISTURBED = "forall x, S x -> defined x /\\ S (f x)"
_DISTURBED = "forall x w, S x -> W w -> defined x w /\\ S (f x w)"
# For some kinds of set: a remark, a name, a further claim, and its proof.
_FURTHER = {
    "audit": (
        "S is X, cut by the conditions.",
        "audited",
        "forall x, S x <-> X x /\\ conditions x",
        "Checker.Certificate.audit_claim _ _ Evidence.replayed _ Evidence.complete",
    ),
    "maximal": (
        "S holds every invariant set in X.",
        "maximal",
        "forall A : list R -> Prop, (forall x, A x -> X x /\\ defined x /\\ A (f x)) -> forall x, A x -> S x",
        "Checker.Certificate.maximal_claim _ _ _ _ Evidence.complete eq_refl",
    ),
}


class Parts(NamedTuple):
    """What comes before the checker, the last file of it that is needed, and what comes after it."""

    statement: str
    theory: str
    proof: str


def content(document: Document) -> str:
    """Raises `BeyondReach` if the certificate uses a rule that Coq does not replay. It need not have been checked."""
    statement, theory, proof = parts(document)
    checker = f"(** * 2. The checker, and the proof that it is sound *)\n\n{library.checker(theory)}"
    return "\n".join([_OPENING, library.source("Statement"), statement, checker, proof])


def parts(document: Document) -> Parts:
    system, outer = document.system, _known_set(written_set(document))
    if limit := next((each for each in system.limits if each.written is not None), None):
        raise BeyondReach(f"a constraint that uses a disturbance, such as {fields.shown(limit.name)}")
    description, statement = read_set(document).with_margins, Statement(system)
    written = _known_set(outer["core"]) if outer["kind"] == "tube" else outer
    kind = KINDS[written["kind"]][1]
    assert kind is not None
    core = kind(system, statement, description, written, document.claims["invariant"])
    formula, proof = core.formula, core.proof
    if written is not outer:
        steps = f"(N.to_nat {outer['steps']})"
        formula = f"Checker.Orbits.tube f defined X W {steps} ({formula})"
        proof = f"Checker.Orbits.tube_claim _ _ _ _ _ {steps} ({proof})"
    claim = f"(exists x, S x) /\\ (forall x, S x -> X x) /\\ {_DISTURBED if system.disturbances else _UNDISTURBED}"
    formers = " ".join(f"Checker.{name}" for name in ("Orbits.pull_back", "Orbits.tube", _SET_FORMERS[core.theory]))
    evidence = ["Local Open Scope uint63_scope.", f"Definition problem := {statement.system}.", *core.evidence]
    sections = [
        "(** * 3. The set *)",
        _module("Core", core.data),
        f"Definition S : list R -> Prop :=\n{wrapped(formula)}.",
        "(** * 4. The evidence, and its replay *)",
        _module("Evidence", evidence),
        f"Strategy 1000 [{_LEFT_FOLDED}\n  {formers}].",
        "(** * 5. The theorems *)",
        *([_theorem(*_FURTHER[written["kind"]])] if written["kind"] in _FURTHER else []),
        _theorem("S is not empty, lies in X, and no step leaves it.", "invariant", claim, proof),
    ]
    problem = f"(** * 1. The problem *)\n{comment(system.name)}\n\n{statement}\n"
    return Parts(problem, core.theory, "\n\n".join(sections) + "\n")


def _known_set(written: Any) -> dict[str, Any]:
    if written["kind"] not in KINDS:
        raise BeyondReach(f"a set of the kind {fields.shown(written['kind'])}")
    return known(written, "kind", *KINDS[written["kind"]][0])


def _module(name: str, lines: list[str]) -> str:
    return "\n".join([f"Module {name}.", "Import Checker.", *lines, f"End {name}."])


def _theorem(remark: str, name: str, claim: str, proof: str) -> str:
    """The tactics named `no_check` leave their one check to the kernel, at `Qed`."""
    return f"(** {remark} *)\nTheorem {name} :\n  {claim}.\nProof. exact_no_check ({proof}). Qed."
