"""A returning set, for theories/Returning.v."""

import re
from collections.abc import Sequence
from fractions import Fraction
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

from certify.checker import fields
from certify.checker.enclosing.cover import numbered
from certify.checker.kinds.returning import Returning
from certify.coq import legs, nodes
from certify.coq.evidence import known
from certify.coq.legs import Leg
from certify.coq.rows import observed
from certify.coq.script import computed
from certify.coq.statement import Statement
from certify.coq.text import BeyondReach, listed, long_list, wrapped
from certify.problem.model import System


class Havens(NamedTuple):
    """The cores in which an orbit from the initial set may end: Coq's list, and the proof that they are safe."""

    places: Sequence[int | None] = ()  # of each core in that list, if it is there
    facts: str = "[]"
    proof: str = "(Forall_nil _)"

    def joined(self, other: "Havens") -> "Havens":
        count = sum(place is not None for place in self.places)
        places = [*self.places, *(None if place is None else count + place for place in other.places)]
        return Havens(places, f"({self.facts} ++ {other.facts})", f"(havens_joined _ _ _ {self.proof} {other.proof})")


ROWS = Havens([0], "[core_facts problem certificate]", "(core_haven _ _ sound)")


class Cores:
    """`data` and `formula` define the set, `evidence` is replayed, and then `proof` is a term for the main claim."""

    def __init__(self, system: System, statement: Statement, description: Returning, claim: Any) -> None:
        cores, self._steps = description.cores, description.steps
        trees = fields.items(known(claim, "set", "witness", "covers")["covers"], len(cores))
        groups: dict[tuple[tuple[Fraction, ...], ...], list[int]] = {}
        for place, core in enumerate(cores):
            groups.setdefault(tuple(map(tuple, core.ranges)), []).append(place)
        order = [place for group in groups.values() for place in group]
        self._places = sorted(range(len(cores)), key=order.__getitem__)

        views = [core.as_rows(system).observables for core in cores]
        names, twins = map(iter, observed(system, statement, [each for view in views for each in view], "h"))
        self.data = ["(** Each row is <= 0. [Term (P 25 2) 3] is 0.25 times observable 3, and M is for minus. *)"]
        self.evidence = []
        for place, (core, view, tree) in enumerate(zip(cores, views, trees, strict=True)):
            self.data.append(long_list(f"T{place}", "observable", list(islice(names, len(view)))))
            self.data.append(long_list(f"H{place}", "sum", legs.rows(system, core)))
            self.evidence += legs.region(f"cover_{place}", system, core, tree, partial(self._leg, place))
            twin = wrapped(listed(list(islice(twins, len(view)))))
            self.evidence.append(f"Definition core_{place} := Region\n{twin} Cores.H{place} cover_{place}.")
        self.data.append(long_list("each", "(list observable * list sum)", [f"(T{at}, H{at})" for at in order], "; "))

        entries = []
        for place, (ranges, group) in enumerate(groups.items()):
            self.evidence.append(long_list(f"group_{place}", "region", [f"core_{at}" for at in group], "; "))
            entries.append(f"({legs.unmoved(system, ranges)}, group_{place})")
        point = listed(list(map(nodes.constant, description.witness(system, claim))))
        arguments = f"problem {description.generators} core_frame {self._steps} groups (Block [] {point} Always)"
        self.evidence += [
            long_list("groups", "(block * list region)", entries),
            f"Definition core_frame :=\n{wrapped(legs.frame_chart(system, description.frame))}.",
            computed("returned", f"returning_accepted {arguments}"),
        ]
        self.proof, self.formula = "returning_claim _ _ _ _ _ _ returned", self._formula(system, statement)
        if not system.disturbances:
            self.proof = f"plain_claim _ _ ({self.proof}) (conj eq_refl Logic.I)"
        facts = "(map (region_facts problem) (all_cores groups))"
        self.havens = Havens(self._places, facts, "(returning_havens _ _ _ _ _ _ returned)")

    def _leg(self, source: int, token: str) -> Leg:
        if not (found := re.fullmatch("k([0-9]{1,9})(c[0-9]+)?", token)):
            raise BeyondReach(f"the token {token[:40]!r} of a cover")
        steps, target = int(found[1]), numbered(found[2], "c", len(self._places)) if found[2] else source
        return Leg(steps, max(steps, min(legs.patience(steps), self._steps)), self._places[target])

    def _formula(self, system: System, statement: Statement) -> str:
        size, limits = len(system.states), "X"
        if any(limit.written is not None for limit in system.limits):  # the tubes know only their worst cases
            self.data.append(f"Definition worst_cases :=\n{wrapped(statement.limits)}.")
            limits = f"(fun x => length x = {size}%nat /\\ Checker.Syntax.holds [x] Cores.worst_cases)"
        if system.disturbances:
            step, calm = f"f defined {limits} W", "(fun x => f x W_centre) (fun x => defined x W_centre)"
        else:
            step = "(fun x _ => f x) (fun x _ => defined x) X (fun w : list R => length w = 0%nat /\\ True)"
            calm = "f defined"
        cores = f"(Checker.Returning.in_cores {size} {calm} Cores.each)"
        return f"Checker.Returning.returns {step} {cores} (N.to_nat {self._steps})"
