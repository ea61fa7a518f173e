"""Settles one set: exact rules first, then the search for a counterexample, then a cover, and last the lift."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np

from certify.arithmetic.decimals import amount_text, rounded_down
from certify.arithmetic.floats import Array, short
from certify.checker.kinds.rows import within_limits
from certify.covers.adaptive import NotCovered
from certify.covers.budget import Budget
from certify.lifting.given_set import prove_by_lift
from certify.problem.inequalities import Limit
from certify.problem.model import System
from certify.problem.work import Work
from certify.proving.cases import Breached
from certify.proving.counterexamples import Breach, CounterexampleSearch
from certify.proving.direct import NEARLY, DirectProof
from certify.proving.evidence import Invariance
from certify.proving.subject import Subject
from certify.proving.undefined_points import UndefinedPointSearch
from certify.proving.verdict import Open, Proved, Refuted, Verdict
from certify.search.audit.by_norm import prove_by_norm
from certify.sets.obstacles import Cause
from certify.sets.points import as_columns
from certify.sets.region import Region

BUDGET = Budget(160e6, 400_000)  # more than `run` gives a candidate, as there is no other set to fall back on
# A cover with few variables and a clear margin is sure to close, so it is tried again with so many times the budget.
SECOND_BUDGET, FEW_VARIABLES, CLEAR_MARGIN = 16, 5, 1e-3
MANY_STATES = 6  # from here on a cover of an ellipsoid is long, so its norm is tried first
ROUNDING = 1e-6  # of a row's size: doubles, or printing them to some seven digits, can make a set fail by so much
LONGEST_ROW = 120  # characters of a condition in a message

Rule = Callable[[DirectProof, Budget], Invariance | None]


class GivenSet(Subject):
    """X, cut by the conditions. `limits` has the user's inequality for each row."""

    def __init__(self, system: System, conditions: Sequence[str], work: Work) -> None:
        self.limits: list[Limit] = [*system.limits, *system.conditions(conditions)]
        super().__init__(system, within_limits(system, self.limits, 0), work)


def shortened(limit: Limit) -> str:
    text = str(limit)
    return text if len(text) <= LONGEST_ROW else f"{text[:80]} … {text[-30:]}"


class Attempt:
    def __init__(self, subject: GivenSet, region: Region) -> None:
        self.subject, self.region, self.work = subject, region, subject.work
        self.proof = proof = DirectProof(subject, region)
        self.rows = [number - len(subject.system.limits) for number in proof.open]  # the limits are rows, so not open
        self.breaches = CounterexampleSearch(region, subject.forms, proof.targets, self.work)
        own = subject.lift.open_guards.intersection(subject.system.guards)
        self.poles = [
            UndefinedPointSearch(region, subject.forms, guards, name, self.work)
            for guards, name in ((own, "f"), (subject.lift.open_guards - own, "a condition on the successor"))
        ]

    def refute(self) -> Refuted | None:
        """A counterexample that needs no cover to find."""
        if self.subject.box.unbounded():  # the vertices lie absurdly far out, and are the last resort
            return self._refute_from(self.region.points)
        return self.at_vertex() or self._refute_from(self.region.points)

    def at_vertex(self) -> Refuted | None:
        """A counterexample from the exact LP."""
        outcomes = (self.proof.outcomes[number] for number in self.proof.open)
        vertices = [(at, each.vertex) for at, each in enumerate(outcomes) if each.vertex]
        vertices.sort(key=lambda entry: -self.breaches.relative(as_columns([entry[1]]))[entry[0], 0])
        breach = next(filter(None, (self.breaches.near(*entry) for entry in vertices)), None)
        return self._explained(breach) if breach else None

    def _refute_from(self, starts: Array) -> Refuted | None:
        undefined = next(filter(None, (poles.search(starts) for poles in self.poles)), None)
        # Floats make light of some poles, such as that of tanh(1/x). A point that they confirm is more convincing.
        if undefined and not (self.breaches.heights(as_columns([undefined.point])) <= 0).all():
            return undefined
        starts = np.hstack([starts, *(points for poles in self.poles for points in poles.surroundings())])
        if breach := self.breaches.search(starts):
            return self._explained(breach)
        return undefined or next(filter(None, (poles.irrational for poles in self.poles)), None)

    def _explained(self, breach: Breach) -> Refuted:
        row, excess = self.rows[breach.target], rounded_down(breach.excess)
        limit = self.subject.limits[row]
        source = limit.name if row >= len(self.subject.system.limits) else f"X, {limit.name}"
        amount = f"{'' if excess == breach.excess else 'at least '}{amount_text(excess)}"
        reason = f"the successor of this point breaks {shortened(limit)} ({source}) by {amount}"
        return Refuted(reason + self._rounding_remark(breach), breach.point, excess)

    def _rounding_remark(self, breach: Breach) -> str:
        """If no row is seen to fail by more than rounding explains."""
        seen = self.breaches.seen().max()
        small = breach.excess <= ROUNDING * self.breaches.sizes[breach.target] and seen <= ROUNDING
        if not small or len(self.subject.limits) == len(self.subject.system.limits):
            return ""
        return "; rounding the set's numbers can cause so small a failure, and --nearest looks for a set just beside it"

    def prove(self) -> Verdict[Invariance]:
        """After `refute` has found nothing. The cover may yet lead to a counterexample."""
        self.work.progress(f"proving {len(self.rows)} of the set's {len(self.subject.rows)} rows by cases or a cover")
        many = len(self.subject.system.states) >= MANY_STATES
        if many and (evidence := prove_by_norm(self.proof, BUDGET)):
            return Proved("the set is invariant", evidence)
        return self._by_cover(BUDGET, [prove_by_lift] if many else [prove_by_lift, prove_by_norm])

    def _by_cover(self, budget: Budget, other_rules: Sequence[Rule]) -> Verdict[Invariance]:
        try:
            return Proved("the set is invariant", self.proof.prove(budget, self.breaches.tops))
        except NotCovered as failure:
            if isinstance(failure, Breached) and (
                breach := self.breaches.near(self.proof.targets.index(failure.goal), failure.vertex)
            ):
                return self._explained(breach)
            places = failure.centres()
            inside = places[:, self.region.holds(places)]
            if refuted := self._refute_from(inside if inside.size else places):
                return refuted
            for rule in other_rules if failure.cause is Cause.BUDGET else ():
                if evidence := rule(self.proof, BUDGET):
                    return Proved("the set is invariant", evidence)
            if failure.cause is Cause.BUDGET and budget is BUDGET and self._promising():
                self.work.progress("every row has a margin, so the cover gets a larger budget")
                return self._by_cover(BUDGET.share(SECOND_BUDGET), [])
            return self._left_open(failure)

    def _promising(self) -> bool:
        heights = self.breaches.seen()
        return len(self.region.box) <= FEW_VARIABLES and bool(heights.max(initial=-np.inf) < -CLEAR_MARGIN)

    def _left_open(self, failure: NotCovered) -> Open:
        assert failure.boxes
        box = []
        for low, high, (first, last) in zip(
            failure.boxes[0].min(1), failure.boxes[1].max(1), self.region.box, strict=True
        ):
            unit = max(high - low, 1e-15 * abs(high)) / 100
            box.append((max(short(low, unit, math.floor), first), min(short(high, unit, math.ceil), last)))
        return Open(f"no counterexample was found, but {self._obstacle(failure)}", failure.cause, box)

    def _obstacle(self, failure: NotCovered) -> str:
        if any(poles.doubtful for poles in self.poles) and failure.cause is not Cause.BUDGET:
            return "f and the conditions could not be shown to be defined throughout"
        if self.subject.lift.now_guards and not np.isfinite(self.region.excess(failure.centres())).all():
            return "a condition is undefined on part of X, which a proof cannot exclude; add bounds that leave it out"
        if not self.rows:
            return f"f could not be shown to be defined throughout: {failure}"
        heights = self.breaches.seen().max(1)
        tightest = int(heights.argmax())
        row = str(self.subject.limits[self.rows[tightest]])[:LONGEST_ROW]
        if heights[tightest] > -NEARLY:
            return f"{row} seems to be met with equality at the next step, which no rule could prove here"
        margin = amount_text(rounded_down(Fraction(-heights[tightest] * self.breaches.sizes[tightest]), 2))
        return f"{failure} before the proof was whole; the least margin seen is about {margin}, for {row}"
