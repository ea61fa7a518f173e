"""A tightened set, for theories/Tightened.v. There the curved limits come first, then the affine ones and the cuts."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from certify.checker import fields
from certify.checker.enclosing.algebra import exact_matrix
from certify.checker.enclosing.intervals import Interval, Unknown, enclose, exact, fraction
from certify.checker.kinds import tightened
from certify.coq.evidence import known
from certify.coq.script import Script, computed, linear, number, numbers, only, outward, slack
from certify.coq.slopes import Slopes
from certify.coq.statement import Statement
from certify.coq.text import BeyondReach, listed, long_list, wrapped
from certify.problem.graph import ONE, ZERO
from certify.problem.model import System
from certify.problem.observables import Row, affine_row

_FOR_DOUBLES = 10**10  # a step in parts is enclosed in doubles, so its value needs so many times the slack


class Tightened:
    """It has the same parts as `Rows`."""

    theories = ("Tightened",)

    def __init__(
        self, system: System, statement: Statement, description: tightened.Tightened, written: Any, claim: Any
    ) -> None:
        if not system.disturbances:
            raise BeyondReach("a tightened set without disturbances")
        self._system, self._tightening = system, description.tightening
        rows = [affine_row(system, limit) for limit in system.limits]
        self._order = sorted(range(len(rows)), key=lambda place: rows[place] is not None)
        self._curved = [limit for limit, row in zip(system.limits, rows, strict=True) if row is None]
        self._first = [*(row for row in rows if row is not None), *self._tightening.phases[0].cuts]
        self._box = outward(system)
        twin = statement.curved(self._curved)
        self.data = [
            f"Definition middle := {numbers(self._tightening.centre)}.",
            long_list("weight", "(list number)", list(map(numbers, self._tightening.weight))),
            long_list("cuts", "cut", list(map(_cut, self._first))),
            long_list("spans", "(list move)", self._spans()),
        ]
        sizes = f"{len(system.states)} {len(system.states) + len(system.disturbances)} {len(self._curved)}"
        self.formula = (
            f"Checker.Tightened.stays {sizes} (fun x => f x W_centre) (fun x => defined x W_centre) curved "
            "Core.middle Core.weight (concat Core.spans) Core.cuts (fun _ => 0)"
        )
        self.evidence = self._replay(statement, twin, known(claim, "set", "slopes")["slopes"])
        self.proof = "tightened_claim _ _ replayed"
        self.quantities, self._sides = len(system.states), description.state_box(system, claim)
        ellipsoid = f"{len(system.states)} (Slopes.size problem) Core.middle Core.weight"
        self.region, self.builder = f"(in_ellipsoid {ellipsoid})", "(built_ellipsoid problem certificate)"
        self.region_built = "(yields_ellipsoid problem certificate)"
        self.settles = "(proj2 (tightening_sound _ _ replayed))"
        self.within = (
            f"(fun x here => proj1 (proj2 (tightened_claim _ _ replayed)) x (proj1 (proj1 {self.settles} x here)))"
        )

    def bounded(self, script: Script, _: Any, first: int) -> None:
        """Prove the box about the ellipsoid, which is the first fact. The states are the quantities from `first` on."""
        sides = []
        for place, (low, high) in enumerate(self._sides, first):
            share, ends = linear([(0, fraction(high - low) / 4)]), []
            for sign, end in ((-ONE, fraction(low)), (ONE, fraction(high))):
                face = script.add(f"Algebra (Own {linear([(place, sign)], -sign * end)}) {share}")
                ends.append(f"({number(end)}, {only(face)})")
            sides.append(f"({place}, {ends[0]}, {ends[1]})")
        script.add(f"Root {listed(sides)}", 0)

    def _spans(self) -> list[str]:
        found = []
        for place, (cuts, spans) in enumerate(self._tightening.phases):
            found += [f"[Cut {listed(list(map(_cut, cuts)))}]"] * bool(place)
            for steps, growth in spans:
                ordered = [*(growth[limit] for limit in self._order), *growth[len(self._order) :]]
                found.append(f"repeat (Step {numbers(ordered)}) (N.to_nat {steps})")
        return found

    def _replay(self, statement: Statement, curved: str, proofs: Any) -> list[str]:
        system, phases, states = self._system, self._tightening.phases, len(self._system.states)
        faces = [
            Row({states + place: sign}, sign * end)
            for place, ends in enumerate(self._box)
            for sign, end in zip((-ONE, ONE), ends, strict=True)
        ]
        functions, rows, lines = [*system.successor, *(limit.node for limit in self._curved)], self._first, []
        for place, proof in enumerate(fields.items(proofs, len(phases))):
            rows = [*rows, *phases[place].cuts] if place else rows
            lines.append(Slopes(system, functions, rows, faces, proof).definition(f"slopes_{place}"))
        weight = exact_matrix(self._tightening.weight)
        if not weight.det():
            raise BeyondReach("a singular weight")
        half_widths = [ZERO] * states + [(high - low) / 2 for low, high in self._box]
        scripts = [self._about_disturbances(), self._about_middle(len(functions)), self._about_limits(statement)]
        record = [
            f"{curved} Core.middle Core.weight Core.cuts (concat Core.spans)",
            f"slopes_0 {listed([f'slopes_{place}' for place in range(1, len(phases))])}",
            listed([numbers(map(fraction, row)) for row in weight.inv().tolist()]),
            f"{listed(list(map(_cut, faces)))} {numbers(half_widths)} {self._at_middle(functions)}",
            f"{' '.join(script.name for script in scripts)}.",
        ]
        lines += [*map(str, scripts), "Definition certificate := Tightening", *map(wrapped, record)]
        return [*lines, computed("replayed", "tightening_accepted problem certificate")]

    def _about_disturbances(self) -> Script:
        """W lies within its rational faces, and within its half widths of its centre."""
        script = Script("about_W", 2 * len(self._box))
        for face in range(2 * len(self._box)):
            script.by_algebra(only(face))
        for _ in range(2 * len(self._system.states)):
            script.by_algebra()
        for face in range(2 * len(self._box)):
            script.by_algebra(only(face ^ 1))  # the upper side comes first here
        return script

    def _about_middle(self, functions: int) -> Script:
        script = Script("about_middle", 0)
        for _ in range(2 * len(self._box) + 2 * functions * (not self._system.flows)):
            script.by_algebra()
        if self._system.flows:  # a step in parts is vast once it is multiplied out, so it is only enclosed
            claims = [f"(Target {len(script.results) + place}, Zero, None)" for place in range(2 * functions)]
            first = script.cover(claims, len(claims), "b", [], last=True)
            script.results += range(first, first + len(claims))
        return script

    def _about_limits(self, statement: Statement) -> Script:
        script = Script("about_X", len(self._curved) + len(self._first))
        for places in statement.pieces:
            script.by_pieces(map(self._order.index, places))
        return script

    def _at_middle(self, functions: Sequence[int]) -> str:
        system, centre = self._system, self._tightening.centre
        point = [Interval(exact(each), exact(each)) for each in centre]
        try:
            values = enclose(system.graph.program(system.undisturbed(functions)), point)
        except Unknown:
            raise BeyondReach("an ellipsoid at whose centre f may be undefined") from None
        middles = [round(fraction(value.low), 30) for value in values]
        wider = _FOR_DOUBLES if system.flows else 1
        return f"({numbers(middles)}, {numbers(wider * slack(max(map(abs, (each, *centre)))) for each in middles)})"


def _cut(row: Row) -> str:
    weights = (row.terms.get(place, Fraction(0)) for place in range(max(row.terms, default=-1) + 1))
    return f"({numbers(weights)}, {number(row.bound)})"
