"""A set that is given by rows on observables, which a maximal or audited set is too."""

from collections.abc import Sequence
from typing import Any

from certify.checker import fields
from certify.checker.kinds.certified_set import CertifiedSet
from certify.coq import nodes
from certify.coq.evidence import Evidence, known, root
from certify.coq.formulas import Block
from certify.coq.growth import ball
from certify.coq.script import Script, computed, linear, number
from certify.coq.statement import NOTHING, Statement
from certify.coq.text import BeyondReach, listed, long_list, wrapped
from certify.problem.inequalities import Limit
from certify.problem.model import System
from certify.problem.observables import Observable
from certify.problem.syntax import parse_expression, parse_inequality


class Rows:
    """`data` and `formula` define the set, `evidence` is replayed, and then `proof` is a term for the main claim.

    `region` gives a terminal cost the core and its twin, and `settles` shows that orbits reach it.
    """

    def __init__(
        self, system: System, statement: Statement, description: CertifiedSet, written: Any, claim: Any
    ) -> None:
        self._system, self._statement, self._set, self._written = system, statement, description, written
        if system.disturbances and (description.pull_back or written["kind"] == "maximal"):
            raise BeyondReach("a pulled-back or maximal set under disturbances")
        if written["kind"] == "audit" and any(limit.written is not None for limit in system.stated_limits):
            raise BeyondReach("an audit under a constraint that uses a disturbance")
        self.theories = ["Certificate"]
        texts = written.get("conditions", [])
        cuts = [(f"condition {place}", parse_inequality(text)) for place, text in enumerate(texts, 1)]
        self._row_limits = [*system.stated_limits, *system.conditions(texts)]
        conditions = statement.conditions(cuts) if written["kind"] == "audit" else NOTHING
        observables, twins = observed(system, statement, description.observables, "g")
        rows = [linear(row.terms.items(), -row.bound) for row in description.rows]
        self.data = [
            long_list("T", "observable", observables),
            "(** Each row is <= 0. [Term (P 25 2) 3] is 0.25 times observable 3, and M is for minus. *)",
            long_list("H", "sum", rows),
        ]
        self.evidence = self._replay(claim, twins, conditions)
        core, steps = f"Checker.Certificate.in_core {len(system.states)}", f"(N.to_nat {description.pull_back})"
        if system.disturbances:
            self.formula = f"{core} (fun x => f x W_centre) (fun x => defined x W_centre) Core.T Core.H"
            self.proof = "robust_claim _ _ sound"
        else:
            self.formula = f"Checker.Orbits.pull_back f defined X {steps} ({core} f defined Core.T Core.H)"
            self.proof = f"undisturbed_claim _ _ sound {steps}"
        self.quantities = len(description.observables)
        self.region, self.builder = "(Certificate.core problem certificate)", "(built_core problem certificate)"
        self.region_built = "(yields_core problem certificate)"
        self.settles = f"(core_settles _ _ sound {steps})"
        self.within = "(fun x here => proj1 (undisturbed_core _ _ sound x here))"

    def bounded(self, script: Script, claim: Any, first: int) -> None:
        """Prove the box about the core, whose rows are the first facts, and whose observables start at `first`."""
        root(script, claim["box"], first, len(self._set.observables), len(self._set.rows))

    def _replay(self, claim: Any, observables: Sequence[str], conditions: str) -> list[str]:
        system = self._system
        evidence = Evidence(system, self._set, claim)
        # Each limit as written follows from its pieces, and each of an audit's conditions from its rows.
        for places in self._statement.pieces:
            evidence.script.by_pieces(evidence.limit_facts[place] for place in places)
        for name in self._statement.inequalities["conditions"]:
            evidence.script.by_pieces(_named(name, self._row_limits))
        functions = limit_functions(system, list(evidence.functions.values()))
        derived = nodes.block(system, evidence.nodes)
        point = known(claim["witness"], "point", "radius")["point"]
        witness = listed([number(fields.number(each)) for each in fields.items(point)])
        lines = [
            long_list("T", "(nat * block)", observables),
            str(evidence.script),
            "Definition certificate := Certificate T Core.H",
            *map(wrapped, [conditions, witness, listed([functions, derived]), *evidence.coordinates, "main."]),
        ]
        test, sound = "accepted problem certificate", "accepted_sound _ _"
        if evidence.balls:
            self.theories.append("Contraction")
            lines += [
                ball(system, f"ball_{row}", row, len(self._set.rows), each) for row, each in evidence.balls.items()
            ]
            balls = listed([f"(ball_{row}, ball_{row}_within)" for row in evidence.balls])
            test, sound = f"contraction_accepted problem certificate {balls}", "contraction_sound _ _ _"
        lines += [computed("replayed", test), f"Definition sound := {sound} replayed."]
        if self._written["kind"] != "rows":
            steps = self._written.get("steps", 0)
            lines.append(str(self._converse(steps)))
            lines.append(
                computed("complete", f"converse_accepted {self._statement.as_stated} certificate {steps} converse")
            )
        return lines

    def _converse(self, steps: int) -> Script:
        """Each row of a maximal or audited set is a piece of a limit as written, some steps ahead."""
        names = [*self._statement.inequalities["X"], *self._statement.inequalities["conditions"]]
        script = Script("converse", (steps + 1) * len(names))
        for step in range(steps + 1):
            for limit in self._row_limits:
                script.by_pieces(step * len(names) + place for place, name in enumerate(names) if name == limit.name)
        return script


def observed(
    system: System, statement: Statement, observables: Sequence[Observable], prefix: str
) -> tuple[list[str], list[str]]:
    """Each as the set names it, and its twin. The functions that this defines are numbered after the prefix."""
    states = system.state_names
    texts = dict.fromkeys(text for _, text in observables if text not in states)
    if texts:
        statement.auxiliary.append("(** The functions that the set's rows use, besides the states. *)")
    functions = {
        name: (f"(fun x => x.[{place}]) (fun _ => True)", f"Block [] [At 0 {place}] Always")
        for place, name in enumerate(states)
    }
    for place, text in enumerate(texts, 1):
        name = f"{prefix}{place}"
        functions[text] = (f"{name} {name}_defined", statement.function(name, text))
    return (
        [f"Observable {step} {functions[text][0]}" for step, text in observables],
        [wrapped(f"({step}%nat, {functions[text][1]})").lstrip() for step, text in observables],
    )


def limit_functions(system: System, limits: Sequence[Limit]) -> str:
    """A block of x with the function of each limit. A worst case has no text."""
    if system.flows or any(limit.written is not None for limit in system.limits):
        return nodes.block(system, [limit.value.node for limit in limits])
    block = Block(system, state=system.state_names)
    return block.data([block.term(parse_expression(limit.function)) for limit in limits])


def _named(name: str, limits: Sequence[Limit]) -> list[int]:
    return [place for place, limit in enumerate(limits) if limit.name == name]
