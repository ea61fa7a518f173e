"""Proofs that some inequalities follow from others, within a box. Floating point only proposes.

Budgets count operations, so the same certificate always gives the same file.
"""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, Floats, to_float
from certify.arithmetic.tape import Tape
from certify.checker.intervals import Interval, exact
from certify.checker.linear import combination, largest, vector
from certify.problem.errors import TooLarge
from certify.problem.graph import Graph
from certify.problem.polynomials import linear_form

_MOST_BOXES = 4096
_CALL = 300  # a call to numpy costs as much as so many boxes
_MOST_ROUNDS = 16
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
    from scipy.optimize import linprog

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
    ends = np.where(abs(ends) < _HUGE, ends, [-np.inf, np.inf])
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

    options = {"presolve": False, "maxiter": 50 + 10 * len(atoms)}
    for goal in np.flatnonzero(~needed)[::-1][: budget // _lp_cost(len(nodes), len(atoms))].tolist():
        others = np.flatnonzero(kept & (np.arange(len(nodes)) != goal))
        best = linprog(-matrix[goal], matrix[others], -offsets[others], bounds=ends, options=options)
        if best.status == 0 and offsets[goal] - best.fun < 1e-9:
            duals = zip(others.tolist(), (-best.ineqlin.marginals).tolist(), strict=True)
            proposed = {row: Fraction(weight) for row, weight in duals if weight > 0}
            # A row that only touches the set follows by simple fractions or not at all.
            simple = {row: weight.limit_denominator(10_000) for row, weight in proposed.items()}
            kept[goal] = not (follows(goal, proposed) or follows(goal, simple))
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


def by_cover(question: Question, needed: Array, budget: int) -> Array:
    """Which to keep, so that on each box of a cover the others hold, or one that is kept fails throughout."""
    graph, nodes, root_low, root_high = question
    kept, low, high = needed.copy(), root_low[:, None], root_high[:, None]
    unsettled = ~kept[:, None]  # by inequality and box
    floats = Floats.of(graph, nodes)
    for _ in range(_MOST_ROUNDS):
        live = np.flatnonzero(kept | unsettled.any(1))
        program = graph.program([nodes[number] for number in live.tolist()])
        budget -= sum(1 + len(step.args) for step in program.steps) * (low.shape[1] + _CALL) * (len(low) + 1) ** 2
        if budget < 0 or not unsettled.any():
            break
        enclosure, _ = Tape(program).taylor(low, high, 2)
        keep_the_violated(floats((low + high) / 2), kept)
        unsettled[live] &= ~(enclosure.high <= 0)
        unsettled[:, (enclosure.low[kept[live]] > 0).any(0)] = False
        unsettled[kept] = False
        splits = 6 if low.shape[1] < 16 else 2
        _keep_the_telling(enclosure.low > 0, live, unsettled, kept, _MOST_BOXES >> splits)
        _give_up_the_hardest(unsettled, kept, _MOST_BOXES >> splits)
        going = unsettled.any(0)
        low, high, unsettled = low[:, going], high[:, going], unsettled[:, going]
        for _ in range(splits):
            low, high = _bisected(low, high, root_high - root_low)
            unsettled = np.hstack([unsettled, unsettled])
    return kept | unsettled.any(1)


def keep_the_violated(values: Array, kept: Array) -> None:
    """Keep more, until no sample meets those that are kept and breaks another."""
    values = values[:, np.isfinite(values).all(0) & (values > 0).any(0)]
    while (values := values[:, (values[kept] <= 0).all(0)]).size:
        kept[(values > 0).sum(1).argmax()] = True


def _keep_the_telling(fails: Array, live: Array, unsettled: Array, kept: Array, boxes: int) -> None:
    """Where orbits run off, late rows cannot be enclosed at all. An early one that rules out those boxes is cheaper."""
    while (going := unsettled.any(0)).sum() > boxes:
        counts = fails[:, going].sum(1)
        if counts.max() < boxes // 50:
            break
        best = counts.argmax()
        kept[live[best]], unsettled[live[best]], unsettled[:, fails[best]] = True, False, False


def _give_up_the_hardest(unsettled: Array, kept: Array, boxes: int) -> None:
    waiting = unsettled.sum(0)
    for number in np.argsort(-unsettled.sum(1), kind="stable"):
        if np.count_nonzero(waiting) <= boxes:
            break
        waiting -= unsettled[number]
        kept[number], unsettled[number] = True, False


def _bisected(low: Array, high: Array, sides: Array) -> tuple[Array, Array]:
    """The lower halves, and then the upper ones. They share their middles, so nothing is lost to rounding."""
    widest = np.arange(len(low))[:, None] == ((high - low) / np.where(sides > 0, sides, 1)[:, None]).argmax(0)
    middle = np.clip(low / 2 + high / 2, low, high)
    return np.hstack([low, np.where(widest, middle, low)]), np.hstack([np.where(widest, middle, high), high])
