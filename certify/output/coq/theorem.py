"""The exported file: the statement, the checker, the set, the evidence, and the theorems that follow."""

from collections.abc import Sequence
from typing import NamedTuple

from certify.checker import fields
from certify.checker.document import Document, read_set, written_set
from certify.output.coq import library, nodes
from certify.output.coq.evidence import Evidence, known
from certify.output.coq.formulas import Block
from certify.output.coq.script import Script, linear, number
from certify.output.coq.statement import Chain, Statement
from certify.output.coq.text import BeyondReach, comment, listed, long_list, wrapped
from certify.problem.inequalities import Limit
from certify.problem.syntax import parse_expression, parse_inequality

_SETS = {"rows": ("observables", "rows", "pull_back"), "maximal": ("steps",), "audit": ("conditions",)}

_OPENING = """\
(** An invariant set, proved in Coq. certify wrote this file, and `coqc` checks it, given the Interval library.

    Compare part 1 with your problem, and read the theorems of part 5. Coq checks everything between them. *)
"""

# When Coq compares a formula with its twin, it is to unfold the twin and leave these alone.
_LEFT_FOLDED = """\
Strategy 1000 [Rminus Rdiv IZR Q2R pow PI Rabs Rmin Rmax sqrt exp ln sin cos tan atan tanh
  euler rk4 at_stages Checker.Orbits.pull_back Checker.Certificate.in_core]."""

_UNDISTURBED = "forall x, S x -> defined x /\\ S (f x)"
_DISTURBED = "forall x w, S x -> W w -> defined x w /\\ S (f x w)"


class Parts(NamedTuple):
    """What comes before the checker, and after it."""

    statement: str
    proof: str


def content(document: Document) -> str:
    """Raises `BeyondReach` if the certificate uses a rule that Coq does not replay. It need not have been checked."""
    statement, proof = parts(document)
    checker = f"(** * 2. The checker, and the proof that it is sound *)\n\n{library.checker()}"
    return "\n".join([_OPENING, library.source("Statement"), statement, checker, proof])


def parts(document: Document) -> Parts:
    return _Export(document).parts()


class _Export:
    def __init__(self, document: Document) -> None:
        self.system, self.written = document.system, written_set(document)
        self.kind, self.claim = self.written["kind"], document.claims["invariant"]
        if self.kind not in _SETS:
            raise BeyondReach(f"a set of the kind {fields.shown(self.kind)}")
        known(self.written, "kind", *_SETS[self.kind])
        self.set = read_set(document)
        if self.system.disturbances and (self.set.pull_back or self.kind == "maximal"):
            raise BeyondReach("a pulled-back or maximal set under disturbances")
        self.statement = Statement(self.system)
        self.evidence = Evidence(self.system, self.set, self.claim)
        texts = self.written.get("conditions", [])
        self.cuts = [(f"condition {place}", parse_inequality(text)) for place, text in enumerate(texts, 1)]
        self.cut_limits = self.system.conditions(texts)

    def parts(self) -> Parts:
        conditions = self.statement.conditions(self.cuts)
        if self.kind == "audit" and not self.cuts:
            self.statement.definitions.append("Definition conditions (state : list R) : Prop := True.")
        observables, twins = self.observables()
        title = f"(** * 1. The problem *)\n{comment(self.system.name)}"
        proof = [
            "(** * 3. The set *)",
            self.the_set(observables),
            "(** * 4. The evidence, and its replay *)",
            self.replay(twins, conditions),
            "(** * 5. The theorems *)",
            *self.theorems(),
        ]
        return Parts("\n\n".join([title, *self.statement.definitions]) + "\n", "\n\n".join(proof) + "\n")

    def observables(self) -> tuple[list[str], list[str]]:
        """Each as the set names it, and its twin."""
        states = self.system.state_names
        texts = dict.fromkeys(text for _, text in self.set.observables if text not in states)
        if texts:
            self.statement.definitions.append("(** The functions that the set's rows use, besides the states. *)")
        functions = {
            name: (f"(fun x => x.[{place}]) (fun _ => True)", f"Block [] [At 0 {place}] Always")
            for place, name in enumerate(states)
        }
        for place, text in enumerate(texts, 1):
            functions[text] = (f"g{place} g{place}_defined", self.statement.function(f"g{place}", text))
        return (
            [f"Observable {step} {functions[text][0]}" for step, text in self.set.observables],
            [wrapped(f"({step}%nat, {functions[text][1]})").lstrip() for step, text in self.set.observables],
        )

    def the_set(self, observables: Sequence[str]) -> str:
        rows = [linear(row.terms.items(), -row.bound) for row in self.set.rows]
        core = "Checker.Certificate.in_core {} {} Core.T Core.H"
        if self.system.disturbances:
            whole = core.format(len(self.system.states), "(fun x => f x W_centre) (fun x => defined x W_centre)")
        else:
            core = core.format(len(self.system.states), "f defined")
            whole = f"Checker.Orbits.pull_back f defined X (N.to_nat {self.set.pull_back})\n    ({core})"
        return "\n".join(
            [
                "Module Core.\nImport Checker.",
                long_list("T", "observable", observables),
                "(** Each row is <= 0. [Term (P 25 2) 3] is 0.25 times observable 3, and M is for minus. *)",
                long_list("H", "sum", rows),
                "End Core.\n",
                f"Definition S : list R -> Prop :=\n  {whole}.",
            ]
        )

    def replay(self, observables: Sequence[str], conditions: str) -> str:
        script = self.evidence.script
        # Each limit as written follows from its pieces, and each of an audit's conditions from its rows.
        for name in _link_names(self.statement.limits):
            script.by_pieces(self.evidence.limit_facts[place] for place in _named(name, self.system.limits))
        for name in _link_names(self.cuts):
            script.by_pieces(len(self.system.limits) + place for place in _named(name, self.cut_limits))
        block = Block(self.system, state=self.system.state_names)
        helpers = block.data([block.term(parse_expression(text)) for text in self.evidence.functions])
        derived = nodes.block(self.system.graph.program(self.evidence.nodes), len(self.system.states))
        point = known(self.claim["witness"], "point", "radius")["point"]
        witness = listed([number(fields.number(each)) for each in fields.items(point)])
        lines = [
            "Module Evidence.\nImport Checker.\nLocal Open Scope uint63_scope.",
            f"Definition problem := {self.statement.system}.",
            long_list("T", "(nat * block)", observables),
            str(script),
            "Definition certificate := Certificate T Core.H",
            "\n".join(map(wrapped, [conditions, witness, f"{listed([helpers, derived])} main."])),
            _computed("replayed", "accepted problem certificate"),
        ]
        if self.kind != "rows":
            steps = self.written.get("steps", 0)
            lines += [
                str(self.converse(steps)),
                _computed("complete", f"converse_accepted problem certificate {steps} converse"),
            ]
        return "\n".join([*lines, "End Evidence.\n", _LEFT_FOLDED])

    def converse(self, steps: int) -> Script:
        """Each row of a maximal or audited set is a piece of a limit as written, some steps ahead."""
        names = _link_names([*self.statement.limits, *self.cuts])
        script = Script("converse", (steps + 1) * len(names))
        for step in range(steps + 1):
            for limit in [*self.system.limits, *self.cut_limits]:
                script.by_pieces(step * len(names) + place for place, name in enumerate(names) if name == limit.name)
        return script

    def theorems(self) -> list[str]:
        found = []
        if self.kind == "audit":
            claim = "forall x, S x <-> X x /\\ conditions x"
            found.append(
                _theorem("S is X, cut by the conditions.", "audited", claim, "audit_claim", "_ Evidence.complete")
            )
        if self.kind == "maximal":
            claim = (
                "forall A : list R -> Prop, (forall x, A x -> X x /\\ defined x /\\ A (f x)) -> forall x, A x -> S x"
            )
            remark = "S holds every invariant set in X."
            found.append(_theorem(remark, "maximal", claim, "maximal_claim", "_ _ Evidence.complete eq_refl"))
        disturbed = bool(self.system.disturbances)
        claim = f"(exists x, S x) /\\ (forall x, S x -> X x) /\\ {_DISTURBED if disturbed else _UNDISTURBED}"
        rule = ("robust_claim", "") if disturbed else ("undisturbed_claim", f"(N.to_nat {self.set.pull_back})")
        return [*found, _theorem("S is not empty, lies in X, and no step leaves it.", "invariant", claim, *rule)]


def _link_names(chains: Sequence[Chain]) -> list[str]:
    return [name for name, links in chains for _ in links]


def _named(name: str, limits: Sequence[Limit]) -> list[int]:
    return [place for place, limit in enumerate(limits) if limit.name == name]


def _computed(name: str, test: str) -> str:
    return f"Lemma {name} : {test} = true.\nProof. vm_cast_no_check (eq_refl true). Qed."


def _theorem(remark: str, name: str, claim: str, rule: str, rest: str) -> str:
    """The tactics named `no_check` leave their one check to the kernel, at `Qed`."""
    given = "_ _" if rule == "maximal_claim" else "_ _ Evidence.replayed"
    proof = f"exact_no_check (Checker.Certificate.{rule} {given} {rest}".rstrip()
    return f"(** {remark} *)\nTheorem {name} :\n  {claim}.\nProof. {proof}). Qed."
