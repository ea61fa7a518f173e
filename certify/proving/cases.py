"""Proofs by cases: split at kinks and jumps until exact rules decide each branch, or it is smooth."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from certify.arithmetic.floats import Array, Floats
from certify.checker.rules.cases import MOST_SPLITS, NESTED_SPLITS, flattened, read_gap
from certify.covers.adaptive import NotCovered, cover_by, nonpositive
from certify.covers.budget import Budget
from certify.covers.exact import ExactBoundsTest
from certify.covers.tree import Tree
from certify.problem.errors import InputError
from certify.problem.graph import ONE
from certify.problem.polynomials import linear_form
from certify.problem.writing import text_of
from certify.proving.apex import Apex
from certify.proving.branches import Branch, switches
from certify.proving.evidence import Direct, Proof, Split
from certify.proving.factors import NOISE, Factoring
from certify.proving.multipliers import fit_multipliers
from certify.proving.subject import Subject
from certify.sets.climb import climb
from certify.sets.obstacles import Cause
from certify.sets.points import Point, as_vector
from certify.sets.region import Region

SPLIT_COST = 2e4  # of a budget's operations
SMOOTH_COST = 10  # splits that a branch counts for if it needs samples and a cover
OUTER_SPLITS = 3  # within each other, from the outside
COVER_SHARE = 1 / 4  # of the budget, for each branch
CLIMBS = 8
SLIM = 1e-7  # of a goal's size: a smaller margin is taken for none


class Breached(NotCovered):
    """A linear program has found an exact point of S × W at which the goal is positive."""

    def __init__(self, goal: int, vertex: Point) -> None:
        super().__init__(Cause.VIOLATED, "a bound fails", as_vector(vertex))
        self.goal, self.vertex = goal, vertex


class Cases:
    """Proves goals of one set. `covers` are those of the branches, and are numbered from 1."""

    def __init__(self, subject: Subject, region: Region, budget: Budget, critical: Array) -> None:
        self.subject, self.graph, self.budget, self.critical = subject, subject.graph, budget, critical
        self.covers: list[Tree] = []
        self._region = region
        self._left = self._most = min(budget.leaves(SPLIT_COST, subject.work.effort), MOST_SPLITS)
        self._gaps: dict[int, tuple[str, int]] = {}
        self._goal, self._size = 0, 1.0

    @cached_property
    def _whole(self) -> Branch:
        return Branch.of(self.subject, self._region)

    def prove(self, goal: int, size: float) -> Proof:
        """Raises `NotCovered`. `size` is typical of the goal's values."""
        self._goal, self._size, kept = goal, size, len(self.covers)
        node = flattened(self.graph, [goal])[0]
        try:
            proof = self._from_outside(self._whole, node, OUTER_SPLITS) or self._on(self._whole, node)
        except NotCovered:
            del self.covers[kept:]
            raise
        if isinstance(proof, Split) or [node, *self._whole.known] == [goal, *self.subject.rows, *self.subject.faces]:
            return proof
        # It is a split that has the checker flatten the goal. This one leaves all points above.
        always = self._whole.sides(self.graph.constant(0))[0].flat_against([len(self._whole.known)])
        assert always is not None
        return Split("0", always, proof)

    def _from_outside(self, branch: Branch, node: int, depth: int) -> Proof | None:
        """A clip or a filter keeps its bound whatever it is given, so what lies within need not be split."""
        found = branch.empty or branch.rules.identity(node).proof
        outer = set(linear_form(self.graph, [(1, node)])[0]).intersection(switches(self.graph, [node]))
        if found or not depth or len(outer) != 1 or len(switches(self.graph, outer)) == 1:
            return found
        text, gap = self._written(branch.gap_of(outer.pop()))
        proofs = []
        for side in branch.sides(gap):
            if not (proof := self._from_outside(side, side.resolved(node), depth - 1)):
                return None
            proofs.append(proof)
        return Split(text, *proofs)

    def _on(self, branch: Branch, node: int) -> Proof:
        if branch.empty:
            return branch.empty
        outcome = branch.rules.prove(node, branch.whole.centre, branch.whole.scale)
        if outcome.proof:
            return outcome.proof
        if waiting := switches(self.graph, [node]) or switches(self.graph, branch.known):
            return self._split(branch, node, branch.gap_of(self._simplest(waiting)))
        if not outcome.vertex or not all(map(self.subject.forms.affine, [node, *branch.known])):
            return self._smooth(branch, node)
        if proof := branch.flat_against(branch.strict):
            return proof
        raise Breached(self._goal, self._within(branch, node, outcome.vertex))

    def _simplest(self, waiting: Sequence[int]) -> int:
        """An innermost switch. The fewer variables it has, the more goals share its branches."""
        inner = (node for node in waiting if len(switches(self.graph, [node])) == 1)
        return min(inner, key=lambda node: len(self.graph.variables(node)))

    def _split(self, branch: Branch, node: int, gap: int) -> Split:
        if len(branch.given) == NESTED_SPLITS or gap in branch.given:
            raise NotCovered(Cause.TOO_LARGE, f"a proof would need more than {NESTED_SPLITS} cases within each other")
        text, gap = self._written(gap)
        return Split(text, *(self._on(side, side.resolved(node)) for side in branch.sides(gap)))

    def _written(self, gap: int) -> tuple[str, int]:
        """The text of a gap, and the node that the checker will make of it."""
        self._spend(1)
        system = self.subject.system
        try:
            if gap not in self._gaps:
                text = text_of(self.graph, gap, [each.name for each in (*system.states, *system.disturbances)])
                self._gaps[gap] = text, read_gap(system, text).node
        except InputError:
            raise NotCovered(Cause.TOO_LARGE, "the condition of a case is too long to write") from None
        return self._gaps[gap]

    def _spend(self, splits: int) -> None:
        self.subject.work.tick()
        self._left -= splits
        if self._left < 0:
            raise NotCovered(Cause.BUDGET, f"the budget of {self._most:,} cases was spent")

    def _within(self, branch: Branch, node: int, vertex: Point) -> Point:
        """A vertex may lie on an open side, where a jump has its other value."""
        row, inner = self.subject.forms.affine(node), branch.inner_point()
        if not inner or row is None or not any(self.graph.nodes[each].op == "where" for each in self._all_switches()):
            return vertex
        there, inside = (sum(c * point[at] for at, c in row.terms.items()) - row.bound for point in (vertex, inner))
        share = ONE if inside > 0 else there / (there - inside) / 2
        return [value + share * (other - value) for value, other in zip(vertex, inner, strict=True)]

    def _all_switches(self) -> list[int]:
        return switches(self.graph, [self._goal, *self.subject.rows])

    def _smooth(self, branch: Branch, node: int) -> Proof:
        """By a cover, which gets a margin from multipliers or, where the goal is tight, from divisions."""
        self._spend(SMOOTH_COST)
        region, heights, number = branch.region, Floats.of(self.graph, [node]), len(self.covers) + 1
        if not region.points.size:
            return self._covered(branch, Direct({}, number), [node])
        peaks = climb(region.body, region.points, heights, CLIMBS, region.rng)
        peaks = np.hstack([peaks, self.critical[:, region.holds(self.critical)]])
        factoring = Factoring(self.subject, region, branch.rules, peaks, number)
        if (top := np.nanmax(values := heights(factoring.points)[0], initial=-np.inf)) > 10 * NOISE * self._size:
            raise NotCovered(Cause.VIOLATED, "a bound fails", factoring.points[:, np.flatnonzero(values == top)[0]])
        factored = factoring.of(node, self._size, (False,))
        if not factored and (apex := Apex.of(self.subject, branch.known, factoring, node, self._size)):
            gap = apex.next_gap()
            factored = apex.factored() if gap is None else None
            if not factored and (gap := apex.nearer() if gap is None else gap) is not None:
                return self._split(branch, node, gap)
        if not factored and top > -SLIM * self._size:
            factored = factoring.of(node, self._size, (True,))
        if factored:
            return self._covered(branch, *factored)
        multipliers = next(fit_multipliers(region, heights, peaks))
        try:
            return self._covered(branch, Direct(multipliers, number), [branch.rules.less(node, multipliers)])
        except NotCovered as failure:
            if not multipliers or failure.point is None or heights(failure.point[:, None])[0, 0] > 0:
                raise
        return self._covered(branch, Direct({}, number), [node])  # the multipliers spoiled it

    def _covered(self, branch: Branch, proof: Proof, goals: list[int]) -> Proof:
        if goals:
            domain, sizes = [*self.subject.rows, *branch.given], np.full(len(goals), self._size)
            test = ExactBoundsTest(self.graph, branch.whole.box, domain, goals, nonpositive(len(goals)), sizes)
            self.covers.append(cover_by(test, self.budget.share(COVER_SHARE), self.subject.work).tree)
        return proof
