"""The rule "identity": the goal, less multiples of known rows, multiplies out to a constant <= 0."""

from typing import Any

from certify.checker.enclosing.algebra import constant_value
from certify.checker.rules.facts import Facts, Goal
from certify.problem.errors import require


def prove(goal: Goal, facts: Facts, proof: Any) -> None:
    value = constant_value(facts.expander, facts.less_multiples(goal, proof["multipliers"]))
    require(value is not None and value.high <= 0, goal.obligation, f"{goal.what} fails the identity rule")
