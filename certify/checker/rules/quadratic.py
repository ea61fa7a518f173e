"""The rule "quadratic": the goal, less multiples of known rows, is a quadratic that is never positive."""

from typing import Any

from certify.checker.enclosing.algebra import never_positive
from certify.checker.rules.facts import Facts, Goal
from certify.problem.errors import require


def prove(goal: Goal, facts: Facts, proof: Any) -> None:
    rest = facts.expander.expand(facts.less_multiples(goal, proof["multipliers"]))
    require(never_positive(rest, facts.work.tick), goal.obligation, f"{goal.what} fails the quadratic rule")
