"""The rule "norm": a row holds at the next step, as it does at the model's successor, whatever the mismatch is."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

from certify.checker.enclosing.intervals import fraction
from certify.checker.enclosing.linear import Vector, read_multipliers
from certify.checker.rules import quadratic
from certify.checker.rules.facts import Facts, Goal
from certify.problem.observables import Lift

Form = tuple[Mapping[int, Fraction], Mapping[int, Fraction]]  # the model of a state: its terms, and its disturbances


def prove(goal: Goal, facts: Facts, proof: Any) -> None:
    assert goal.row is not None
    model = facts.model[: len(facts.system.states)]
    ranges = [(fraction(low), fraction(high)) for low, high in (*facts.disturbances, *(each.rest for each in model))]
    forms = [(_fractions(each.terms), _fractions(each.disturbances)) for each in model]
    weights = read_multipliers(proof["weights"], len(ranges), "norm")
    node = at_model(facts.lift, facts.known[goal.row], forms, ranges, weights)
    quadratic.prove(goal.part(node)._replace(obligation="norm"), facts, proof)


def _fractions(terms: Vector) -> dict[int, Fraction]:
    return {index: fraction(value) for index, value in terms.items()}


def at_model(
    lift: Lift,
    row: int,
    model: Sequence[Form],
    ranges: Sequence[tuple[Fraction, Fraction]],
    weights: Mapping[int, Fraction],
) -> int:
    """The row at terms·T(x) + disturbances·w + d, plus weight·(v - low)·(high - v) for each v of (w, d).

    Each d is a new variable. Where every v is in its range, this is at least the row at that successor.
    """
    system, graph = lift.system, lift.system.graph
    size, count = len(system.states), len(system.disturbances)
    free = [graph.variable(size + index) for index in range(count + size)]
    successor = {
        state: graph.combine(
            [
                *((weight, lift.now[index]) for index, weight in terms.items()),
                *((weight, free[index]) for index, weight in effects.items()),
                (1, free[count + state]),
            ]
        )
        for state, (terms, effects) in enumerate(model)
    }
    parts = [(Fraction(1), graph.substitute([row], successor)[0])]
    for index, weight in weights.items():
        low, high = ranges[index]
        above, below = graph.combine([(1, free[index])], -low), graph.combine([(-1, free[index])], high)
        parts.append((weight, graph.multiply(above, below)))
    return graph.combine(parts)
