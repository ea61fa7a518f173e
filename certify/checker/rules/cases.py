"""The rule "cases": a goal has one proof where a gap is < 0, and another where it is >= 0.

In each branch, the kinks and jumps that this decides give way to their values. proofs/cases.md has the argument.
"""

from collections.abc import Sequence
from typing import Any

from certify.checker import effort, fields
from certify.checker.enclosing.branches import resolved, switch
from certify.checker.enclosing.linear import vector
from certify.checker.rules import Place
from certify.checker.rules.facts import Facts, Goal
from certify.problem import limits
from certify.problem.errors import require
from certify.problem.graph import Graph
from certify.problem.model import System
from certify.problem.polynomials import linear_form
from certify.problem.scope import Value, evaluate
from certify.problem.syntax import parse_expression

MOST_SPLITS = 20_000  # in one claim
NESTED_SPLITS = 64


def prove(goal: Goal, facts: Facts, proof: Any) -> None:
    effort.at_most(next(facts.splits), MOST_SPLITS, "splits into cases")
    effort.at_most(len(facts.branch) + 1, NESTED_SPLITS, "cases within each other")
    graph, gap = facts.system.graph, read_gap(facts.system, proof["gap"])
    nodes = flattened(graph, [goal.node(), *facts.known])
    partial = {guard for guard in gap.guards if graph.value(guard) is None}
    require(partial <= set(graph.needed(nodes)), "cases", f"{goal.what} is split by a gap that may be undefined")
    place = Place.ANY | Place.BRANCH if goal.place & (Place.SUCCESSOR | Place.BRANCH) else Place.ANY
    for key, below in (("below", True), ("above", False)):
        row = gap.node if below else graph.combine([(-1, gap.node)])
        node, *known = on_side(graph, nodes, row, strict=below)
        branch = facts.given(row, strict=below)
        branch.known[:-1] = known
        # Corners of W stand for all of W only if the rows leave w free.
        form, offset = linear_form(graph, [(1, row)])
        states = {state: index for index, state in enumerate(facts.system.state_nodes)}
        if form.keys() <= states.keys():
            branch.polytope = facts.polytope.cut(vector({states[each]: form[each] for each in form}), -offset)
        else:
            branch.polytope = facts.polytope.cut({}, 0)
        branch.prove(Goal.of(node, place, goal.obligation, goal.what)._replace(depth=goal.depth), proof[key])


def read_gap(system: System, written: Any) -> Value:
    effort.at_most(len(fields.text(written)), limits.EXPRESSION_CHARACTERS, "characters in a gap")
    return evaluate(system.graph, parse_expression(written, system.names), system.names)


def flattened(graph: Graph, nodes: Sequence[int]) -> list[int]:
    """The same functions, without the kinks and jumps whose gaps are constant, and with no sum within a sum."""
    return on_side(graph, nodes, graph.constant(0), strict=False)


def on_side(graph: Graph, nodes: Sequence[int], row: int, *, strict: bool) -> list[int]:
    """The same functions where the row is <= 0, or < 0 if `strict`."""
    terms, offset = linear_form(graph, [(1, row)])

    def branch(op: str, args: Sequence[int]) -> int | None:
        gap, below, above = switch(graph, op, args)
        form, shift = linear_form(graph, [(1, gap)])
        slope = next((form.get(term, 0) / weight for term, weight in terms.items()), 0)
        if form != {term: slope * weight for term, weight in terms.items() if slope}:
            return None
        shift -= slope * offset  # so that gap = slope·row + shift
        if slope <= 0 <= shift:
            return above
        if shift <= 0 <= slope and (shift < 0 or strict or op != "where"):
            return below
        return None

    return resolved(graph, nodes, branch, flatten=True)
