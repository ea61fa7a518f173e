"""The exported file: the statement, the checker, the set, the evidence, and the theorems that follow."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from certify.checker import fields
from certify.checker.document import Document, read_set, written_set
from certify.coq import library
from certify.coq.evidence import known
from certify.coq.rows import Rows
from certify.coq.statement import Statement
from certify.coq.terminal import Terminal
from certify.coq.text import BeyondReach, comment, wrapped
from certify.coq.tightened import Tightened
from certify.coq.worst_case import WorstCase

# The kinds of set that Coq replays, with their keys; and how each becomes a formula, unless it wraps another.
KINDS: dict[str, tuple[tuple[str, ...], Callable[..., Rows | Tightened] | None]] = {
    "rows": (("observables", "rows", "pull_back"), Rows),
    "maximal": (("steps",), Rows),
    "audit": (("conditions",), Rows),
    "tightened": (("phases", "centre", "weight"), Tightened),
    "tube": (("steps", "weight", "core"), None),
}

_CLAIMS = ("invariant", "terminal_cost")
CHECKER = "(** * 2. The checker, and the proof that it is sound *)"
_EVIDENCE = "(** * 4. The evidence, and its replay *)"
_OPENING = """\
(** An invariant set, proved in Coq. certify wrote this file, and `coqc` checks it, given the Interval library.

    Compare part 1 with your problem, and read the theorems of part 5. Coq checks everything between them.
"""

# When Coq compares a formula with its twin, it is to unfold the twin and leave these alone.
_LEFT_FOLDED = """Rminus Rdiv IZR Q2R pow PI Rabs Rmin Rmax sqrt exp ln sin cos tan atan tanh euler rk4 at_stages
  cost_to_go quadratic"""
_UNFOLDED = "nth map plus minus times inner"  # or it would compare whole vectors, again and again
_SET_FORMERS = {"Certificate": "Certificate.in_core", "Tightened": "Tightened.stays"}

_UNDISTURBED = "forall x, S x -> defined x /\\ S (f x)"
_DISTURBED = "forall x w, S x -> W w -> defined x w /\\ S (f x w)"


class Theorem(NamedTuple):
    name: str
    remark: str
    claim: str
    proof: str  # a term, within the module Evidence

    def __str__(self) -> str:
        """The tactics named `no_check` leave their one check to the kernel, at `Qed`."""
        proof = f"Proof. exact_no_check Evidence.{self.name}_proof. Qed."
        return f"(** {self.remark} *)\nTheorem {self.name} :\n  {self.claim}.\n{proof}"


# What some kinds of set have besides.
_FURTHER = {
    "audit": Theorem(
        "audited",
        "S is X, cut by the conditions.",
        "forall x, S x <-> X x /\\ conditions x",
        "audit_claim _ _ sound _ complete",
    ),
    "maximal": Theorem(
        "maximal",
        "S holds every invariant set in X.",
        "forall A : list R -> Prop, (forall x, A x -> X x /\\ defined x /\\ A (f x)) -> forall x, A x -> S x",
        "maximal_claim _ _ _ _ complete eq_refl",
    ),
}


class Parts(NamedTuple):
    """What comes before the checker, the last files of it that are needed, and what comes after it."""

    statement: str
    theories: Sequence[str]
    proof: str
    theorems: Sequence[str]
    left_out: Mapping[str, str]  # the claims that have no theorem, each with the reason

    @property
    def named(self) -> str:
        return (
            f"the theorem{'s' * (len(self.theorems) > 1)} {' and '.join(f'`{name}`' for name in self.theorems[::-1])}"
        )

    def __str__(self) -> str:
        used, unused = library.words(self.statement + self.proof.partition(_EVIDENCE)[0])
        notes = [f"Its theorems: {', '.join(self.theorems)}."]
        notes += [f"It leaves out the claim {comment(name)[3:-3]}." for name in self.left_out]
        opening = _OPENING + "\n".join(f"    {note}" for note in notes) + " *)"
        checker = [f"{CHECKER}\n\n{unused}", library.checker(*self.theories), self.proof]
        return "\n\n".join([opening, "(** * 1. The problem *)", used.partition("\n")[2], self.statement, *checker])


def content(document: Document) -> str:
    return str(parts(document))


def parts(document: Document) -> Parts:
    """Raises `BeyondReach` if the main claim uses a rule that Coq does not replay. It need not have been checked."""
    if document.system.flows:
        raise BeyondReach('the exact flow (method = "exact")')
    left_out = {name: "Coq has no theorem for it" for name in document.claims if name not in _CLAIMS}
    try:
        return _parts(document, left_out)
    except BeyondReach as obstacle:
        if "terminal_cost" not in document.claims:
            raise
        return _parts(document, {"terminal_cost": str(obstacle), **left_out})


def _parts(document: Document, left_out: Mapping[str, str]) -> Parts:
    system, outer = document.system, _known_set(written_set(document))
    description, statement = read_set(document).with_margins, Statement(system)
    written = _known_set(outer["core"]) if outer["kind"] == "tube" else outer
    kind = KINDS[written["kind"]][1]
    assert kind is not None
    core = kind(system, statement, description, written, document.claims["invariant"])
    formula, proof, settles, theories = core.formula, core.proof, core.settles, [*core.theories]
    evidence = ["Local Open Scope uint63_scope.", f"Definition problem := {statement.system}.", *core.evidence]
    if any(limit.written is not None for limit in system.limits):
        theories.append("Worst")
        evidence += WorstCase(system, statement).evidence
        proof = f"worst_claim _ _ _ _ _ for_every_w ({proof})"
    if written is not outer:
        steps = f"(N.to_nat {outer['steps']})"
        formula = f"Checker.Orbits.tube f defined X W {steps} ({formula})"
        settles = f"(tube_settles _ _ _ _ _ _ _ _ {steps} (proj1 points) ({proof}) {settles})"
        proof = f"tube_claim _ _ _ _ _ {steps} ({proof})"
    claim = f"(exists x, S x) /\\ (forall x, S x -> X x) /\\ {_DISTURBED if system.disturbances else _UNDISTURBED}"
    theorems = [*filter(None, [_FURTHER.get(written["kind"])])]
    definitions = [_module("Core", core.data), f"Definition S : list R -> Prop :=\n{wrapped(formula)}."]
    if "terminal_cost" in document.claims.keys() - left_out.keys():
        cost = Terminal(document, statement, core)
        theories.append("Terminal")
        definitions += cost.definitions
        evidence += cost.evidence
        remark = "On S, the terminal cost is not negative, and falls by the stage cost."
        theorems.append(Theorem("terminal_cost", remark, cost.claim, cost.proof(settles, proof)))
    theorems.append(Theorem("invariant", "S is not empty, lies in X, and no step leaves it.", claim, proof))
    evidence += [f"Definition {each.name}_proof :=\n{wrapped(each.proof)}." for each in theorems]
    formers = " ".join(f"Checker.{name}" for name in ("Orbits.pull_back", "Orbits.tube", _SET_FORMERS[theories[0]]))
    sections = [
        "(** * 3. The set *)",
        *statement.auxiliary,
        *definitions,
        _EVIDENCE,
        _module("Evidence", evidence),
        f"Strategy 1000 [{_LEFT_FOLDED}\n  {formers}].\nStrategy expand [{_UNFOLDED}].",
        "(** * 5. The theorems *)",
        *map(str, theorems),
    ]
    problem = f"{comment(system.name)}\n\n{statement}\n"
    return Parts(problem, theories, "\n\n".join(sections) + "\n", [each.name for each in theorems], left_out)


def _known_set(written: Any) -> dict[str, Any]:
    if written["kind"] not in KINDS:
        raise BeyondReach(f"a set of the kind {fields.shown(written['kind'])}")
    return known(written, "kind", *KINDS[written["kind"]][0])


def _module(name: str, lines: list[str]) -> str:
    return "\n".join([f"Module {name}.", "Import Checker.", *lines, f"End {name}."])
