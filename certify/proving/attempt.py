"""Settles one set: exact rules first, then the search for a counterexample, and then a cover."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from certify.arithmetic.floats import Array, Floats, short
from certify.covers.adaptive import NotCovered, leaf_cost, subdivide
from certify.covers.exact import ExactSubdivision
from certify.lifting.domain import Frame
from certify.problem.errors import Undecided
from certify.proving.counterexamples import NEARLY, Breach, CounterexampleSearch
from certify.proving.direct import DirectProof
from certify.proving.exact_rules import ExactRules
from certify.proving.multipliers import fit_multipliers
from certify.proving.subject import Subject, centres
from certify.proving.undefined_points import UndefinedPointSearch
from certify.proving.verdict import Counterexample, Finding, Open, Proof, amount_text, rounded_down
from certify.proving.witness import witness
from certify.sets.polytope import Multipliers
from certify.sets.region import Region, as_floats

SHARES = (Fraction(6, 10), Fraction(95, 100))
BUDGETS = (0.5e6, 2e6, 8e6, 40e6)  # what the cover may cost the checker, in the microseconds of `leaf_cost`
MOST_LEAVES = 150_000
FITS = 3  # of the multipliers, before a cover goes without them


class Attempt:
    def __init__(self, subject: Subject, zone: Region) -> None:
        self.subject, self.zone, self.work = subject, zone, subject.work
        rules = ExactRules(subject.forms, [*subject.rows, *subject.faces], len(zone.box), self.work)
        self.outcomes = [rules.identity(node) for node in subject.successors]
        self.proofs = [
            outcome.proof or rules.quadratic(node, zone.centre, zone.scale)
            for node, outcome in zip(subject.successors, self.outcomes, strict=True)
        ]
        self.open = [number for number, proof in enumerate(self.proofs) if not proof]
        self.breaches = CounterexampleSearch(
            zone, subject.forms, [subject.successors[number] for number in self.open], self.work
        )
        own = subject.lift.open_guards.intersection(subject.system.guards)
        self.poles = [
            UndefinedPointSearch(zone, subject.forms, guards, name, self.work)
            for guards, name in ((own, "f"), (subject.lift.open_guards - own, "a condition on the successor"))
        ]

    def refute(self) -> Counterexample | None:
        """A counterexample that needs no cover to find."""
        if self.subject.bounds.unbounded():  # the vertices lie absurdly far out, and are the last resort
            return self._refute_from(self.zone.points)
        return self.at_vertex() or self._refute_from(self.zone.points)

    def at_vertex(self) -> Counterexample | None:
        """A counterexample from the exact LP."""
        vertices = [(at, vertex) for at, number in enumerate(self.open) if (vertex := self.outcomes[number].vertex)]
        vertices.sort(key=lambda entry: -self.breaches.relative(as_floats([entry[1]]))[entry[0], 0])
        breach = next(filter(None, (self.breaches.near(*entry) for entry in vertices)), None)
        return self._explained(breach) if breach else None

    def _refute_from(self, starts: Array) -> Counterexample | None:
        undefined = next(filter(None, (poles.search(starts) for poles in self.poles)), None)
        # Floats make light of some poles, such as that of tanh(1/x). A point that they confirm is more convincing.
        if undefined and not (self.breaches.heights(as_floats([undefined.point])) <= 0).all():
            return undefined
        starts = np.hstack([starts, *(points for poles in self.poles for points in poles.surroundings())])
        if breach := self.breaches.search(starts):
            return self._explained(breach)
        return undefined or next(filter(None, (poles.irrational for poles in self.poles)), None)

    def _explained(self, breach: Breach) -> Counterexample:
        limit, excess = self.subject.limits[self.open[breach.target]], rounded_down(breach.excess)
        text = str(limit) if len(str(limit)) <= 120 else f"{str(limit)[:80]} … {str(limit)[-30:]}"
        source = limit.name if self.open[breach.target] >= len(self.subject.system.limits) else f"X, {limit.name}"
        amount = f"{'' if excess == breach.excess else 'at least '}{amount_text(excess)}"
        return Counterexample(breach.point, f"the successor of this point breaks {text} ({source}) by {amount}", excess)

    def prove(self) -> Finding:
        """After `refute` has found nothing. The cover may yet lead to a counterexample."""
        self.work.progress(f"proving {len(self.open)} of the set's {len(self.proofs)} rows by a cover")
        critical = self.breaches.tops
        for turn in range(FITS + 1):
            fitted = list(fit_multipliers(self.zone, self.breaches.heights, critical)) if turn < FITS else None
            try:
                return self._by_cheapest_cover(fitted or [{}] * len(self.open))
            except NotCovered as failure:
                places = centres(failure)
                inside = places[:, self.zone.holds(places)]
                if found := self._refute_from(inside if inside.size else places):
                    return found
                if failure.point is None or not any(fitted or ()):
                    return self._left_open(failure)
                critical = np.hstack([self.breaches.tops, critical, inside[:, :500]])
        raise AssertionError("the last turn has no multipliers")

    def _by_cheapest_cover(self, fitted: list[Multipliers]) -> Proof:
        """Finding a cover costs far less than checking it, so several are tried within each budget."""
        variants = [fitted, *filter(fitted.__ne__, (self._towards_decrease(fitted, share) for share in SHARES))]
        failures = []
        for budget in BUDGETS if len(variants) > 1 else BUDGETS[-1:]:
            for multipliers in variants:
                try:
                    return self._by_cover(multipliers, budget)
                except NotCovered as failure:
                    if multipliers is fitted and failure.point is not None:
                        raise
                    failures += [failure] if multipliers is fitted else []
        raise failures[-1]

    def _towards_decrease(self, fitted: list[Multipliers], share: Fraction) -> list[Multipliers]:
        """Each curved row's multiplier on itself, moved towards 1.

        The goal is then nearly V(f(x)) - V(x). Designers make that a diagonal form, which suits boxes.
        """
        moved = []
        for number, multipliers in zip(self.open, fitted, strict=True):
            own = multipliers.get(number, 0)
            curved = 0 < own < 1 and not self.subject.forms.nearly_affine(self.subject.rows[number])
            moved.append(multipliers | {number: own + share * (1 - own)} if curved else multipliers)
        return moved

    def _by_cover(self, fitted: list[Multipliers], budget: float) -> Proof:
        subject, zone, size = self.subject, self.zone, len(self.subject.system.states)
        direct = DirectProof(subject.system, subject.description, Frame(zone.centre[:size], zone.scale[:size]))
        limits = [direct.prove(limit.node) for limit in subject.system.limits]
        multipliers = dict(zip(self.open, fitted, strict=True))
        successors = [
            proof
            or direct.by_cover(subject.successors[number], self.outcomes[number].multipliers or multipliers[number])
            for number, proof in enumerate(self.proofs)
        ]
        goals, bounds = direct.cover_goals()
        trees, leaves = [], 0
        if goals:
            values = abs(Floats.of(subject.graph, [*self.breaches.targets, *goals[len(self.open) :]])(zone.points))
            sizes = np.where(np.isfinite(values), values, 0).mean(1)
            job = ExactSubdivision(subject.graph, zone.box, subject.rows, goals, sizes)
            most_leaves = min(int(budget / leaf_cost(subject.graph, goals)) + 1, MOST_LEAVES)
            cover = subdivide(job, bounds, most_leaves, self.work, None)
            trees, leaves = [cover.tree], cover.leaves
        return Proof(direct.assembled(subject.bounds.evidence(), self._witness(), limits, successors, trees), leaves)

    def _witness(self) -> dict[str, Any]:
        subject, size = self.subject, len(self.subject.system.states)
        tries = [self.zone.centre[:size], *self.zone.points.T[:20, :size]]
        try:
            return witness(subject.lift, subject.description.rows, tries, self.zone.scale[:size])
        except Undecided:
            if not subject.members:
                raise
        # The set is flat, or thinner than doubles can show.
        shortest = min(subject.members, key=lambda point: max(value.denominator for value in point))
        return {"point": shortest[:size], "radius": [Fraction(0)] * size}

    def _left_open(self, failure: NotCovered) -> Open:
        assert failure.boxes
        region = []
        for low, high, (first, last) in zip(
            failure.boxes[0].min(1), failure.boxes[1].max(1), self.zone.box, strict=True
        ):
            unit = max(high - low, 1e-15 * abs(high)) / 100
            region.append((max(short(low, unit, math.floor), first), min(short(high, unit, math.ceil), last)))
        return Open(f"no counterexample was found, but {self._obstacle(failure)}", region)

    def _obstacle(self, failure: NotCovered) -> str:
        if any(poles.doubtful for poles in self.poles) and "leaves" not in str(failure):
            return "f and the conditions could not be shown to be defined throughout"
        if self.subject.lift.now_guards and not np.isfinite(self.zone.excess(centres(failure))).all():
            return "a condition is undefined on part of X, which a proof cannot exclude; add bounds that leave it out"
        if not self.open:
            return f"f could not be shown to be defined throughout: {failure}"
        heights = self.breaches.relative(np.hstack([self.zone.points, self.breaches.tops])).max(1)
        tightest = int(heights.argmax())
        row = str(self.subject.limits[self.open[tightest]])[:120]
        if heights[tightest] > -NEARLY:
            return f"{row} seems to be met with equality at the next step, which no rule could prove here"
        margin = amount_text(rounded_down(Fraction(-heights[tightest] * self.breaches.sizes[tightest]), 2))
        return f"{failure} before the proof was whole; the least margin seen is about {margin}, for {row}"
