"""Proofs that some inequalities follow from others, within a box. Floating point only proposes.

Budgets count operations, so the same certificate always gives the same file.
"""

from collections.abc import Sequence
from fractions import Fraction
from itertools import compress
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, Floats, to_float
from certify.arithmetic.tape import Tape
from certify.checker.enclosing.intervals import Interval, exact
from certify.checker.enclosing.linear import combination, largest, vector
from certify.covers.budget import Budget
from certify.covers.subdivision import Boxes, Placement, Turn, subdivide
from certify.covers.tree import Token, domain_reasons
from certify.problem.errors import TooLarge
from certify.problem.graph import Graph
from certify.problem.polynomials import linear_form
from certify.problem.work import Work
from certify.sets.lp import Polyhedron, SolverFailed

_MOST_BOXES = 1024  # that go on from one examination
_CALL = 300  # a call to numpy costs as much as so many boxes
_LEVELS = (0, *range(6, 41, 2))  # at which boxes are examined: a call is dearer than a few needless halves
_HUGE = 1e9  # a bound that would only upset the solver
_LP_CALL = 3000  # and a call to the solver as much as so many entries of its matrix

Form = tuple[dict[int, Fraction], Fraction]


class Question(NamedTuple):
    """Which of the inequalities node <= 0 can go, without adding a point of the box to those that meet them all?"""

    graph: Graph
    nodes: Sequence[int]
    low: Array
    high: Array


def by_multipliers(question: Question, needed: Array, budget: int) -> Array:
    """Which to keep, if each subexpression that is not a sum is taken as a free variable within its bounds."""
    graph, nodes, low, high = question
    kept = np.ones(len(nodes), bool)
    forms, atoms = _linear_forms(graph, nodes, budget)
    if not atoms:
        return kept
    ranges = Tape(graph.program(atoms)).intervals(low[:, None], high[:, None])
    ends = np.hstack([ranges.low, ranges.high])
    box = {
        atom: Interval(*(exact(Fraction(end)) for end in pair))
        for atom, pair in zip(atoms, ends, strict=True)
        if np.isfinite(pair).all()
    }
    matrix = np.array([[to_float(terms.get(atom, 0)) for atom in atoms] for terms, _ in forms])
    offsets = np.array([to_float(offset) for _, offset in forms])
    if not np.isfinite(matrix).all() or not np.isfinite(offsets).all():
        return kept

    def follows(goal: int, multipliers: dict[int, Fraction]) -> bool:
        """Exactly: the goal, less the multiples of other rows, is <= 0 on the whole box."""
        parts = [(exact(1), goal), *((-exact(weight), row) for row, weight in multipliers.items())]
        rest = combination((weight, vector(forms[row][0])) for weight, row in parts)
        offset = sum(weight * exact(forms[row][1]) for weight, row in parts)
        return rest.keys() <= box.keys() and bool(largest(rest, box) + offset <= 0)

    polyhedron, reach = Polyhedron(len(atoms)), np.append(-ends[:, 0], ends[:, 1])
    polyhedron.add(matrix, -offsets)
    polyhedron.add(np.kron([[-1], [1]], np.eye(len(atoms)))[abs(reach) < _HUGE], reach[abs(reach) < _HUGE])
    for goal in np.flatnonzero(~needed)[::-1][: budget // _lp_cost(len(nodes), len(atoms))].tolist():
        polyhedron.set_bound(goal, 1 - offsets[goal])  # loosened, so that it binds only if the others let it fail
        try:
            best = polyhedron.maximise(matrix[goal])
        except SolverFailed:
            best = None
        if best and offsets[goal] + best.value < 1e-9:
            others = np.flatnonzero(kept & (best.multipliers[: len(nodes)] > 0)).tolist()
            proposed = {row: Fraction(best.multipliers[row]) for row in others if row != goal}
            # A row that only touches the set follows by simple fractions or not at all.
            simple = {row: weight.limit_denominator(10_000) for row, weight in proposed.items()}
            kept[goal] = not (follows(goal, proposed) or follows(goal, simple))
        polyhedron.set_bound(goal, -offsets[goal] if kept[goal] else np.inf)
    return kept


def _linear_forms(graph: Graph, nodes: Sequence[int], budget: int) -> tuple[list[Form], list[int]]:
    """The nodes' forms and the atoms in them, or nothing if not even one linear program fits the budget."""
    forms, atoms = [], set[int]()
    for node in reversed(nodes):  # the deepest first, so as to give up soon
        try:
            forms.append(linear_form(graph, [(1, node)]))
        except TooLarge:
            return [], []
        atoms.update(forms[-1][0])
        if _lp_cost(len(nodes), len(atoms)) > budget:
            return [], []
    return forms[::-1], sorted(atoms)


def _lp_cost(rows: int, columns: int) -> int:
    return _LP_CALL + rows * columns * (1 + columns // 16)


class _Signs(NamedTuple):
    reason: Array
    side: Array
    holds: Array  # throughout, by inequality and box
    fails: Array
    at_centre: Array


class _SignTest:
    """The signs of the inequalities on boxes. Between levels, the order narrows `live` to those that still matter."""

    reasons: Sequence[Token] = domain_reasons(0)
    cost = 1.0

    def __init__(self, question: Question) -> None:
        self._graph, self._nodes, low, high = question
        self._placement = Placement([(Fraction(first), Fraction(last)) for first, last in zip(low, high, strict=True)])
        self.sides, self._wide, self._floats = len(low), (high > low)[:, None], Floats.of(self._graph, self._nodes)
        self.narrow(np.ones(len(self._nodes), bool))

    def narrow(self, live: Array) -> None:
        self._live, self._program = live, self._graph.program(list(compress(self._nodes, live)))

    def operations(self, boxes: int) -> int:
        return sum(1 + len(step.args) for step in self._program.steps) * (boxes + _CALL) * (self.sides + 1) ** 2

    def examine(self, boxes: Boxes) -> _Signs:
        side = (boxes.width * self._wide).argmax(0)
        holds, fails = np.zeros((2, len(self._nodes), len(side)), bool)
        if _level(boxes) not in _LEVELS:
            return _Signs(0 * side, side, holds, fails, np.zeros(holds.shape))
        low, high = self._placement(boxes)
        values, _ = Tape(self._program).taylor(low, high, 2)
        holds[self._live], fails[self._live] = values.high <= 0, values.low > 0
        return _Signs(0 * side, side, holds, fails, self._floats((low + high) / 2))


def _level(boxes: Boxes) -> int:
    return -round(np.log2(boxes.width[:, 0]).sum())


def by_cover(question: Question, needed: Array, budget: int) -> Array:
    """Which to keep, so that on each box of a cover the others hold, or one that is kept fails throughout."""
    if not np.isfinite([question.low, question.high]).all() or (test := _SignTest(question)).operations(1) > budget:
        return np.ones_like(needed)
    kept, unsettled = needed.copy(), ~needed[:, None]  # the second by inequality and box

    def by_level(boxes: Boxes, found: _Signs, _room: int) -> Turn:
        nonlocal budget, unsettled
        if (level := _level(boxes)) in _LEVELS:
            budget -= test.operations(len(found.side))
            keep_the_violated(found.at_centre, kept)
            unsettled &= ~(found.holds | found.fails[kept].any(0) | kept[:, None])
            _keep_the_telling(found.fails, unsettled, kept)
            _give_up_the_hardest(unsettled, kept)
            test.narrow(kept | unsettled.any(1))
        split = np.flatnonzero(unsettled.any(0))
        if level == _LEVELS[-1] or test.operations(2 * len(split)) > budget:
            return Turn()
        unsettled = unsettled[:, split].repeat(2, axis=1)
        return Turn(split)

    subdivide(test, by_level, Budget(), Work())
    return kept | unsettled.any(1)


def keep_the_violated(values: Array, kept: Array) -> None:
    """Keep more, until no sample meets those that are kept and breaks another."""
    values = values[:, np.isfinite(values).all(0) & (values > 0).any(0)]
    while (values := values[:, (values[kept] <= 0).all(0)]).size:
        kept[(values > 0).sum(1).argmax()] = True


def _keep_the_telling(fails: Array, unsettled: Array, kept: Array) -> None:
    """Where orbits run off, late rows cannot be enclosed at all. An early one that rules out those boxes is cheaper."""
    while (going := unsettled.any(0)).sum() > _MOST_BOXES:
        counts = fails[:, going].sum(1)
        if counts.max() < _MOST_BOXES // 50:
            break
        best = counts.argmax()
        kept[best], unsettled[best], unsettled[:, fails[best]] = True, False, False


def _give_up_the_hardest(unsettled: Array, kept: Array) -> None:
    waiting = unsettled.sum(0)
    for number in np.argsort(-unsettled.sum(1), kind="stable"):
        if np.count_nonzero(waiting) <= _MOST_BOXES:
            break
        waiting -= unsettled[number]
        kept[number], unsettled[number] = True, False
