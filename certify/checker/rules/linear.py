"""The rule "linear": a face of the box follows from the rows, by multipliers."""

from typing import Any

from certify.checker.rules.facts import Facts, Goal


def prove(goal: Goal, facts: Facts, proof: Any) -> None:
    assert goal.face is not None
    facts.polytope.require_face(*goal.face, proof["multipliers"], goal.what)
