"""The exact LP proves its own optimum: the point meets the rows, and the multipliers reach the same value."""

from fractions import Fraction

import numpy as np
import pytest

from certify.problem.observables import Row
from certify.problem.work import Work
from certify.sets.simplex import Empty, ExactPolyhedron


def row(weights, bound):
    return Row({index: Fraction(weight) for index, weight in enumerate(weights) if weight}, Fraction(bound))


@pytest.mark.parametrize("seed", range(20))
def test_degenerate_programs_meet_their_duals(seed):
    rng = np.random.default_rng(seed)
    matrix = np.vstack([np.eye(4, dtype=int), -np.eye(4, dtype=int), rng.integers(-2, 3, (25, 4))])
    # Floats cannot see these nudges, so their guess is of little help.
    bounds = [int(rng.integers(2)) + Fraction(int(rng.integers(3)), 10**30) for _ in matrix]
    goal = rng.integers(-2, 3, 4).tolist()
    rows = [row(line, bound) for line, bound in zip(matrix.tolist(), bounds, strict=True)]
    value, point, multipliers = ExactPolyhedron(rows, 4, Work()).maximise(row(goal, 0).terms)
    assert all(np.dot(line, point) <= bound for line, bound in zip(matrix.tolist(), bounds, strict=True))
    assert all(weight > 0 for weight in multipliers.values())
    assert [sum(weight * int(matrix[at, index]) for at, weight in multipliers.items()) for index in range(4)] == goal
    assert sum(weight * bounds[at] for at, weight in multipliers.items()) == value == np.dot(goal, point)


def test_unbounded_and_empty_programs():
    wedge = [row([1, -1], 0), row([-1, 0], 0)]
    assert ExactPolyhedron(wedge, 2, Work()).maximise({1: Fraction(1)}).value is None
    assert ExactPolyhedron(wedge, 2, Work()).maximise({1: Fraction(-1)}).value == 0
    with pytest.raises(Empty):
        ExactPolyhedron([*wedge, row([0, 1], "-1e-50")], 2, Work()).maximise({0: Fraction(1)})
