"""The rule "empty": a branch holds no point, so any goal holds on it."""

from typing import Any

from certify.checker import effort, fields
from certify.checker.rules.facts import Facts, Goal
from certify.problem.errors import require

NESTED_RULES = 20


def prove(goal: Goal, facts: Facts, proof: Any) -> None:
    effort.at_most(goal.depth + 1, NESTED_RULES, "factor and empty rules within each other")
    graph, absurd = facts.system.graph, facts.system.graph.constant(1)
    if proof["row"] is not None:
        row = fields.index(proof["row"], len(facts.known))
        require(row in facts.strict, "cases", f"for {goal.what}, row {row} is taken to be < 0, but may be 0")
        absurd = graph.combine([(-1, facts.known[row])])
    facts.prove(goal.part(absurd), proof["proof"])
