"""The rule "lifted": by the linear model, a row at the next step is a linear consequence of the rows."""

from typing import Any

from certify.checker.enclosing.linear import combination, largest
from certify.checker.rules.facts import Facts, Goal


def prove(goal: Goal, facts: Facts, proof: Any) -> None:
    assert goal.row is not None
    polytope, model = facts.polytope, facts.model
    weights = polytope.terms[goal.row]
    terms = combination(((weight, model[index].terms) for index, weight in weights.items()), facts.work.tick)
    effects = combination((weight, model[index].disturbances) for index, weight in weights.items())
    added = largest(effects, facts.disturbances) + largest(weights, {index: model[index].rest for index in weights})
    polytope.require_bound(terms, polytope.bounds[goal.row] - added, proof["multipliers"], "multipliers", goal.what)
