"""The rule "direct": a cover shows that the goal, less multiples of known rows, is <= 0."""

from typing import Any

from certify.checker.enclosing.intervals import ZERO
from certify.checker.rules.facts import Facts, Goal


def prove(goal: Goal, facts: Facts, proof: Any) -> None:
    rest = facts.system.graph.combine(facts.less_multiples(goal, proof["multipliers"]))
    facts.leave_to_cover(proof["cover"], [rest], None, ZERO, goal.obligation)
