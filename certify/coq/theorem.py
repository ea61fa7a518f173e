"""The exported file: the statement, the checker, the set, the evidence, and the theorems that follow."""

from collections.abc import Callable, Mapping, Sequence
from operator import methodcaller
from typing import Any, NamedTuple

from certify.checker import fields
from certify.checker.document import Document, read_set, written_set
from certify.checker.further.initial import read_question
from certify.checker.kinds.certified_set import MarginSet
from certify.checker.kinds.joined import Joined
from certify.checker.kinds.returning import Returning
from certify.coq import library
from certify.coq.equation import Reduced
from certify.coq.evidence import known
from certify.coq.flow import Link
from certify.coq.initial import Initial
from certify.coq.returning import ROWS, Cores, Havens
from certify.coq.rows import Rows
from certify.coq.statement import Statement
from certify.coq.terminal import Terminal
from certify.coq.text import BeyondReach, comment, wrapped
from certify.coq.tightened import Tightened
from certify.coq.worst_case import WorstCase

# The kinds of set that Coq replays, with their keys; and how each that has margins becomes a formula.
KINDS: dict[str, tuple[tuple[str, ...], Callable[..., Rows | Tightened] | None]] = {
    "rows": (("observables", "rows", "pull_back"), Rows),
    "maximal": (("steps",), Rows),
    "audit": (("conditions",), Rows),
    "tightened": (("phases", "centre", "weight"), Tightened),
    "tube": (("steps", "weight", "core"), None),
    "returning": (("steps", "generators", "frame", "cores"), None),
    "joined": (("core", "beside"), None),
}

CHECKER = "(** * 2. The checker, and the proof that it is sound *)"
_EVIDENCE = "(** * 4. The evidence, and its replay *)"
_OPENING = """\
(** A certificate, proved in Coq. certify wrote this file, and `coqc` checks it, given the Interval library.

    Compare part 1 with your problem, and read the theorems of part 5. Coq checks everything between them.
"""

# When Coq compares a formula with its twin, it is to unfold the twin and leave these alone.
_LEFT_FOLDED = """Rminus Rdiv IZR Q2R pow PI Rabs Rmin Rmax sqrt exp ln sin cos tan atan tanh euler rk4 at_stages
  cost_to_go quadratic"""
_UNFOLDED = "nth map plus minus times inner"  # or it would compare whole vectors, again and again
_SET_FORMERS = {
    "Certificate": "Certificate.in_core",
    "Tightened": "Tightened.stays",
    "Returning": "Certificate.in_core Checker.Returning.returns",
}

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


_UNCUT = (
    "fun x => conj (fun here => conj (proj1 here) (proj2 (proj1 (proj2 sound x _ here (proj2 (proj1 sound)))))) "
    "(fun H => converse_sound unlimited certificate 0 _ x complete (conj (conj (proj1 H) Logic.I) (proj2 H)))"
)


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
    left_out = {name: "Coq has no theorem for it" for name in document.claims if name not in _CLAIMS}
    while True:  # a claim that is given up may have added to the statement
        file = (_FlowFile if document.system.flows else _File)(document)
        for name, add in _CLAIMS.items():
            try:
                if name in document.claims.keys() - left_out.keys() or name == file.main:
                    add(file)
            except BeyondReach as obstacle:
                if name == file.main:
                    raise
                left_out = {name: str(obstacle), **left_out}
                break
        else:
            return file.parts(left_out)


class _File:
    """Each claim adds its definitions, its evidence and its theorems."""

    def __init__(self, document: Document, statement: Statement | None = None) -> None:
        self._document, self._system = document, document.system
        self._statement = statement or Statement(document.system)
        self.main = "initial" if "initial" in document.claims and "invariant" not in document.claims else "invariant"
        self._evidence = ["Local Open Scope uint63_scope.", f"Definition problem := {self._statement.system}."]
        self._theories, self._definitions, self._theorems = list[str](), list[str](), list[Theorem]()
        self._worst = any(limit.written is not None for limit in self._system.limits)
        self._havens = Havens()
        self._settling: tuple[Rows | Tightened, str, str] | None = None  # the core, and proofs that S settles in it

    def invariant(self) -> None:
        system, claim = self._system, self._document.claims.get("invariant")
        written, description = _known_set(written_set(self._document)), read_set(self._document)
        if isinstance(description, Returning):
            formula, proof = self._returning(description, claim)
        elif isinstance(description, Joined):
            inner, first = self._with_margins(description.inner, _known_set(written["core"]), claim)
            beside, second = self._returning(description.returning, description.beside)
            formula, self._settling = f"fun x => {beside} x \\/ {inner} x", None
            proof = f"{'union_claim _' if system.disturbances else 'plain_union_claim'} _ _ _ _ _ ({second}) ({first})"
        else:
            formula, proof = self._with_margins(description.with_margins, written, claim)
        if self._worst:
            self._theories.append("Worst")
            self._evidence += WorstCase(system, self._statement).evidence
        self._definitions.append(f"Definition S : list R -> Prop :=\n{wrapped(formula)}.")
        claim = f"(exists x, S x) /\\ (forall x, S x -> X x) /\\ {_DISTURBED if system.disturbances else _UNDISTURBED}"
        self._theorems.append(Theorem("invariant", "S is not empty, lies in X, and no step leaves it.", claim, proof))

    def _for_every_w(self, proof: str) -> str:
        return f"worst_claim _ _ _ _ _ for_every_w ({proof})" if self._worst else proof

    def _with_margins(self, description: MarginSet | None, outer: dict[str, Any], claim: Any) -> tuple[str, str]:
        """The set's formula, and the proof that it is invariant."""
        written = _known_set(outer["core"]) if outer["kind"] == "tube" else outer
        kind = KINDS[written["kind"]][1]
        assert kind is not None
        core = kind(self._system, self._statement, description, written, claim)
        formula, proof, settles = core.formula, self._for_every_w(core.proof), core.settles
        if written is not outer:
            steps = f"(N.to_nat {outer['steps']})"
            formula = f"Checker.Orbits.tube f defined X W {steps} ({formula})"
            settles = f"(tube_settles _ _ _ _ _ _ _ _ {steps} (proj1 points) ({proof}) {settles})"
            proof = f"tube_claim _ _ _ _ _ {steps} ({proof})"
        self._theories += core.theories
        self._evidence += core.evidence
        self._definitions.append(_module("Core", core.data))
        self._theorems += filter(None, [_FURTHER.get(written["kind"])])
        self._havens, self._settling = ROWS if kind is Rows else Havens([None]), (core, settles, proof)
        return formula, proof

    def _returning(self, description: Returning, claim: Any) -> tuple[str, str]:
        cores = Cores(self._system, self._statement, description, claim)
        self._theories.insert(0, "Returning")  # first, so that it hides no name that the others' evidence uses
        self._evidence += cores.evidence
        self._definitions.append(_module("Cores", cores.data))
        self._havens = self._havens.joined(cores.havens)
        return cores.formula, self._for_every_w(cores.proof)

    def terminal_cost(self) -> None:
        if self._settling is None:
            raise BeyondReach("a terminal cost on a set that has no margins")
        core, settles, proof = self._settling
        cost = Terminal(self._document, self._statement, core)
        self._theories.append("Terminal")
        self._definitions += cost.definitions
        self._evidence += cost.evidence
        self._theorems.insert(-1, Theorem("terminal_cost", cost.remark, cost.claim, cost.proof(settles, proof)))

    def initial(self) -> None:
        if self._worst:
            raise BeyondReach("the claim 'initial' under a constraint that uses a disturbance")
        found = Initial(self._document, self._statement, self._havens)
        self._theories.insert(0, "Initial")
        self._evidence += found.evidence
        remark = "The initial set is not empty, and it is safe."
        self._theorems.append(Theorem("initial", remark, found.claim, found.proof))

    def parts(self, left_out: Mapping[str, str]) -> Parts:
        theorems, statement = self._theorems, self._statement
        evidence = [*self._evidence, *(f"Definition {each.name}_proof :=\n{wrapped(each.proof)}." for each in theorems)]
        formers = ["Orbits.pull_back", "Orbits.tube", *filter(None, map(_SET_FORMERS.get, self._theories))]
        folded = wrapped(" ".join(f"Checker.{name}" for name in dict.fromkeys(formers)))
        sections = [
            "(** * 3. The set *)",
            *self._set(),
            _EVIDENCE,
            _module("Evidence", evidence),
            f"Strategy 1000 [{_LEFT_FOLDED}\n{folded}].\nStrategy expand [{_UNFOLDED}].",
            "(** * 5. The theorems *)",
            *map(str, theorems),
        ]
        problem, names = f"{comment(self._system.name)}\n\n{statement}\n", [each.name for each in theorems]
        return Parts(problem, self._theories, "\n\n".join(sections) + "\n", names, left_out)

    def _set(self) -> list[str]:
        return [*self._statement.auxiliary, *self._definitions]


class _FlowFile(_File):
    """Each claim is replayed for the disturbed map, and then carried over to the differential equation."""

    def __init__(self, document: Document) -> None:
        kinds = _kinds(written_set(document)) if "invariant" in document.claims else []
        self._reduced = Reduced(document.system, merge="tightened" in kinds)
        super().__init__(document, self._reduced)
        self._link = Link(document.system, self._reduced.equation)
        self._evidence[1:] = ["Import Reduced.", *self._link.evidence, "(** The claims, for the map. *)"]
        self._worst = False  # the link shows the limits for every w

    def invariant(self) -> None:
        super().invariant()
        if _FURTHER["audit"] in self._theorems:
            self._theorems[self._theorems.index(_FURTHER["audit"])] = Theorem(
                "audited",
                "S is the set that is audited.",
                f"forall x, S x <-> length x = {len(self._system.states)}%nat /\\ conditions x",
                _UNCUT,
            )
        remark = "S is not empty. From S there is just one solution, which meets the limits throughout and ends in S."
        claim, proof = self._reduced.equation.invariance, self._link.invariant(self._theorems.pop().proof)
        self._theorems.append(Theorem("invariant", remark, claim, proof))

    def terminal_cost(self) -> None:
        raise BeyondReach("a terminal cost of the exact flow")

    def initial(self) -> None:
        super().initial()
        found = self._theorems.pop()
        self._theorems.append(found._replace(proof=self._link.initial(found.proof, *read_question(self._document))))

    def parts(self, left_out: Mapping[str, str]) -> Parts:
        self._theories.insert(0, "Flow")  # first, so that it hides no name that the others' evidence uses
        return super().parts(left_out)

    def _set(self) -> list[str]:
        remark = "(** The disturbed map that stands for the flow. The theorems do not ask you to trust it. *)"
        inner = _module("Reduced", [f"\n{each}" for each in super()._set()])
        return [f"{remark}\n{inner}", *["Definition S : list R -> Prop := Reduced.S."] * (self.main == "invariant")]


def _kinds(written: Any) -> list[Any]:
    """Of a set, and of its cores."""
    return [written.get("kind"), *_kinds(written.get("core"))] if isinstance(written, dict) else []


_CLAIMS: dict[str, Callable[[_File], None]] = {
    name: methodcaller(name) for name in ("invariant", "terminal_cost", "initial")
}


def _known_set(written: Any) -> dict[str, Any]:
    if written["kind"] not in KINDS:
        raise BeyondReach(f"a set of the kind {fields.shown(written['kind'])}")
    return known(written, "kind", *KINDS[written["kind"]][0])


def _module(name: str, lines: list[str]) -> str:
    return "\n".join([f"Module {name}.", "Import Checker.", *lines, f"End {name}."])
