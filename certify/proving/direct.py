"""Proves a given set invariant, goal by goal: by an exact rule where there is one, and otherwise by a cover."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from fractions import Fraction

import numpy as np

from certify.arithmetic.floats import Array, Floats
from certify.checker.enclosing.intervals import Interval, exact
from certify.checker.kinds.certified_set import CertifiedSet
from certify.covers.adaptive import Bounds, BoundsTest, NotCovered, cover_by, nonpositive
from certify.covers.budget import Budget
from certify.covers.exact import ExactBoundsTest
from certify.covers.forecast import Foresight
from certify.covers.tree import Tree, domain_reasons
from certify.problem.graph import ONE
from certify.problem.model import System
from certify.problem.observables import Lift
from certify.problem.work import Work
from certify.proving.branches import affine_in_pieces, switches
from certify.proving.cases import Breached, Cases
from certify.proving.evidence import Direct, DomainRow, Identity, Invariance, Proof, Side, Witness, used_domain
from certify.proving.exact_rules import ExactRules
from certify.proving.factors import Factored, Factoring
from certify.proving.multipliers import fit_multipliers
from certify.proving.subject import Subject
from certify.proving.witness import witness
from certify.sets.climb import climb
from certify.sets.obstacles import Cause, Obstacle
from certify.sets.points import ExactValues
from certify.sets.polytope import Multipliers
from certify.sets.region import Region

STAGES = (1 / 80, 1 / 20, 1 / 5, 1)  # of the budget: each choice of multipliers gets a small one before any gets more
TOWARDS_DECREASE = (Fraction(6, 10), Fraction(95, 100))
FITS = 3  # of the multipliers, before a cover goes without them
NEARLY = 1e-9  # of a goal's size: floats cannot tell the sign of less
CLIMBS = 8  # rounds, which bring a sampled maximum near enough to fit multipliers on
ROUGH_EDGE = 12  # bisections, which are enough where no counterexample is wanted
MOST_CRITICAL = 500  # points kept from a failed cover, for the next fit


class DirectProof:
    """The exact rules are tried at once. `open` lists the goals that they leave to a cover."""

    splits = True  # whether it may use cases

    def __init__(self, subject: Subject, region: Region, foreseen: Foresight | None = None) -> None:
        self.subject, self.region, self._foreseen = subject, region, foreseen
        self.rules = rules = ExactRules(subject.forms, [*subject.rows, *subject.faces], len(region.box), subject.work)
        self.outcomes = [rules.prove(node, region.centre, region.scale) for node in subject.goals]
        self.open = [number for number, outcome in enumerate(self.outcomes) if not outcome.proof]
        self.targets = [subject.goals[number] for number in self.open]
        self.heights = Floats.of(subject.graph, self.targets)
        self.sizes = typical_sizes(self.heights(region.points))
        self._factored: dict[int, Factored] = {}
        self._branch_covers: Sequence[Tree] = ()

    def peaks(self, starts: Array) -> Array:
        """Where the open goals are locally largest. Raises `Obstacle` if floats clearly see one fail."""
        peaks = np.hstack([starts, climb(self.region.body, starts, self.heights, CLIMBS, self.region.rng)])
        heights = (self.heights(peaks) / self.sizes[:, None]).max(0, initial=-np.inf)
        if (heights > NEARLY).any():
            raise Obstacle(Cause.VIOLATED, "a bound fails", peaks[:, np.nanargmax(heights)])
        return peaks[:, starts.shape[1] :]

    def prove(self, budget: Budget, critical: Array, suggested: Mapping[int, Multipliers] | None = None) -> Invariance:
        """Raises `NotCovered`. Multipliers are fitted on the region's samples and on the `critical` points.

        A caller who knows them for some rows at the next step has them `suggested`, and then none are fitted.
        """
        if not self.open:
            return self._prove(budget, critical, suggested)
        subject, factoring = self.subject, Factoring(self.subject, self.region, self.rules, critical)
        goals, graph = dict(zip(self.open, self.targets, strict=True)), subject.graph
        tight = [at for at, size in zip(self.open, self.sizes, strict=True) if factoring.is_tight(goals[at], size)]
        kinked = [at for at in tight if switches(graph, [goals[at], *subject.rows]) and not self._plain(goals[at])]
        pieces = [at for at in self.open if affine_in_pieces(graph, [goals[at], *subject.rows])]
        cases = Cases(subject, self.region, budget, critical)
        first = sorted({*kinked, *pieces}) if kinked else []  # the branches are shared, so these come cheap
        rest = self._by_cases(cases, first)
        try:
            return rest._by_division(factoring, budget, critical, suggested)
        except NotCovered:
            last = rest._by_cases(cases, sorted({*tight, *pieces}.difference(first)))
            if last.open == rest.open:
                raise
        return last._by_division(factoring, budget, critical, suggested)

    def prove_by_cases(self, budget: Budget) -> Invariance:
        """For a set whose rows are known to be tight, or affine in pieces."""
        none, cases = self.region.points[:, :0], Cases(self.subject, self.region, budget, self.region.points[:, :0])
        return self._by_cases(cases, self.open, needed=True)._prove(budget, none, None)

    def _plain(self, goal: int) -> bool:
        """Whether intervals show it on the whole box, as they do for a state that the map clips."""
        box = [Interval(exact(low), exact(high)) for low, high in self.region.box]
        values = ExactValues(self.subject.graph, [goal]).on(box)
        return values is not None and values[0].high <= 0

    def _by_cases(self, cases: Cases, numbers: Sequence[int], *, needed: bool = False) -> "DirectProof":
        """What is left once cases have proved those of these goals that they can."""
        proofs = {}
        for number in numbers if self.splits else ():
            try:
                proofs[number] = cases.prove(self.subject.goals[number], self.sizes[self.open.index(number)])
            except NotCovered as failure:
                if needed or isinstance(failure, Breached):
                    raise
        rest = self.without(proofs) if proofs else self
        rest._branch_covers = cases.covers
        return rest

    def _by_division(
        self, factoring: Factoring, budget: Budget, critical: Array, suggested: Mapping[int, Multipliers] | None
    ) -> Invariance:
        for number, goal, size in zip(self.open, self.targets, self.sizes, strict=True):
            if factored := factoring.of(goal, size):
                self._factored[number] = factored
        try:
            return self._prove(budget, critical, suggested)
        except NotCovered as failure:
            if not self._factored or failure.cause is Cause.BUDGET:
                raise
        self._factored.clear()  # samples misjudged a sign
        return self._prove(budget, critical, suggested)

    def _prove(self, budget: Budget, critical: Array, suggested: Mapping[int, Multipliers] | None) -> Invariance:
        if suggested is not None:
            first = len(self.subject.system.limits)
            return self._by_cover([suggested.get(number - first, {}) for number in self.open], budget)
        for _ in range(FITS if self.open else 0):
            fitted = list(fit_multipliers(self.region, self.heights, critical))
            try:
                return self._by_cheapest_cover(fitted, budget)
            except NotCovered as failure:
                places = failure.centres()
                inside = places[:, self.region.holds(places)]
                # Only a goal that the multipliers spoiled is worth another fit.
                if failure.point is None or not any(fitted) or (self.heights(inside) > 0).any():
                    raise
                critical = np.hstack([critical, inside[:, :MOST_CRITICAL]])
        return self._by_cover([{}] * len(self.open), budget)

    def without(self, proofs: Mapping[int, Proof]) -> "DirectProof":
        """What is left to prove once these goals have their proofs."""
        rest, kept = copy(self), [place for place, number in enumerate(self.open) if number not in proofs]
        rest.outcomes = [each._replace(proof=proofs.get(at, each.proof)) for at, each in enumerate(self.outcomes)]
        rest.open, rest.targets = [self.open[place] for place in kept], [self.targets[place] for place in kept]
        rest.heights, rest.sizes, rest._factored = Floats.of(self.subject.graph, rest.targets), self.sizes[kept], {}
        return rest

    def _by_cheapest_cover(self, fitted: list[Multipliers], budget: Budget) -> Invariance:
        moved = (self._towards_decrease(fitted, share) for share in TOWARDS_DECREASE)
        variants, failures = [fitted, *filter(fitted.__ne__, moved)], []
        for share in STAGES if len(variants) > 1 else STAGES[-1:]:
            for multipliers in list(variants):
                try:
                    return self._by_cover(multipliers, budget.share(share))
                except NotCovered as failure:
                    failures += [failure] if multipliers is fitted else []
                    if failure.point is not None and multipliers is fitted:
                        raise
                    if failure.point is not None:  # no budget mends that
                        variants.remove(multipliers)
        raise failures[-1]

    def _towards_decrease(self, fitted: list[Multipliers], share: Fraction) -> list[Multipliers]:
        """Each curved row's multiplier on itself, moved towards 1.

        The goal is then nearly V(f(x)) - V(x). Designers make that a diagonal form, which suits boxes.
        """
        subject, moved = self.subject, []
        for number, multipliers in zip(self.open, fitted, strict=True):
            row = number - len(subject.system.limits)
            own = multipliers.get(row, 0)
            curved = 0 < own < 1 and not subject.forms.nearly_affine(subject.rows[row])
            moved.append(multipliers | {row: own + share * (1 - own)} if curved else multipliers)
        return moved

    def _by_cover(self, fitted: list[Multipliers], budget: Budget) -> Invariance:
        subject, region, graph = self.subject, self.region, self.subject.graph
        proofs = [each.proof for each in self.outcomes]
        goals: list[int] = []
        for number, multipliers in zip(self.open, fitted, strict=True):
            if number in self._factored:
                proofs[number], parts = self._factored[number]
                goals += parts
                continue
            multipliers = self.outcomes[number].multipliers or multipliers
            goals.append(self.rules.less(subject.goals[number], multipliers))
            proofs[number] = Direct(multipliers, 0)
        guards, trees = guards_outside(subject.lift, goals), []
        if goals or guards:
            sizes = typical_sizes(Floats.of(graph, [*goals, *guards])(region.points))
            bounds = nonpositive(len(goals), len(guards))
            test = self._test([*goals, *guards], bounds, sizes)
            if self._foreseen:
                self._foreseen.require(test, subject.work)
            trees.append(cover_by(test, budget, subject.work).tree)
        if self._branch_covers:  # their numbers start at 1
            trees = [*(trees or [Tree(domain_reasons(0), np.zeros(1, int))]), *self._branch_covers]
        return self._assembled([proof for proof in proofs if proof], trees, defined=0 if guards else None)

    def _test(self, goals: Sequence[int], bounds: Bounds, sizes: Array) -> BoundsTest:
        return ExactBoundsTest(self.subject.graph, self.region.box, self.subject.rows, goals, bounds, sizes)

    def _assembled(self, proofs: Sequence[Proof], trees: Sequence[Tree], defined: int | None) -> Invariance:
        subject, rows = self.subject, self.subject.description.rows
        covers, used = used_domain(trees, len(rows))
        # In a certificate, the faces of W come after the rows of the domain.
        proofs = [each.renumbered(lambda at: at + len(used) * (at >= len(rows))) for each in proofs]
        box = [Side.between(low, high, Identity) for low, high in subject.box.sides()]
        return Invariance(
            box=[*box, *[None] * (len(subject.lift.now) - len(box))],
            witness=self.witness(),
            domain=[DomainRow(*rows[number], {number: ONE}) for number in used],
            limits=proofs[: len(subject.system.limits)],
            model=None,
            successors=proofs[len(subject.system.limits) :],
            defined=defined,
            covers=covers,
        )

    def witness(self) -> Witness:
        subject, size = self.subject, len(self.subject.system.states)
        tries = [self.region.centre[:size], *self.region.points.T[:20, :size]]
        try:
            return witness(subject.lift, subject.description.rows, tries, self.region.scale[:size])
        except Obstacle:
            if not subject.members and not (next(subject.sampled_regions(), None) and subject.members):
                raise
        # The set is flat, or thinner than doubles can show.
        shortest = min(subject.members, key=lambda point: max(value.denominator for value in point))
        return Witness(shortest[:size], [Fraction(0)] * size)


def prove_invariant(
    system: System,
    description: CertifiedSet,
    seeds: Array,
    budget: Budget,
    work: Work,
    suggested: Mapping[int, Multipliers] | None = None,
    fitted_row: int | None = None,
    start: Callable[[Subject, Region], DirectProof] = DirectProof,
) -> Invariance:
    """For a set that a search proposes, with some states that may lie in it. Raises `Obstacle` if it is not proved."""
    proof = _sampled(Subject(system, description, work, fitted_row), seeds, start)
    return proof.prove(budget, proof.peaks(proof.region.points), suggested)


def prove_by_cases(system: System, description: CertifiedSet, seeds: Array, budget: Budget, work: Work) -> Invariance:
    """As `prove_invariant`, for a set that is kept with equality. No cover of the whole is tried."""
    return _sampled(Subject(system, description, work), seeds, DirectProof).prove_by_cases(budget)


def _sampled(subject: Subject, seeds: Array, start: Callable[[Subject, Region], DirectProof]) -> DirectProof:
    if subject.box.unbounded():
        raise Obstacle(Cause.UNBOUNDED, "the rows do not bound the set")
    region = subject.region()
    seeds = np.vstack([seeds, region.draws(seeds.shape[1])[len(seeds) :]])
    region.sample(seeds[:, region.holds(seeds)], ROUGH_EDGE)
    if not region.points.size and not (region := next(subject.sampled_regions(), region)).points.size:
        raise Obstacle(Cause.NO_POINT, "no point of the set was found")
    return start(subject, region)


def typical_sizes(values: Array) -> Array:
    """Of each row's values, by which goals are compared."""
    sizes = np.quantile(abs(np.where(np.isfinite(values), values, 0)), 0.8, axis=1) if values.size else values.sum(1)
    return np.where(sizes > 0, sizes, 1.0)


def guards_outside(lift: Lift, shown: Iterable[int]) -> list[int]:
    """The partial operations that a cover of the nodes `shown` does not prove defined."""
    graph = lift.system.graph
    return [node for node in sorted(lift.open_guards.difference(graph.needed(shown))) if graph.value(node) is None]
