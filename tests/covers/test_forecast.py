import math

import pytest
from problem_texts import system_of

from certify.covers.adaptive import BoundsTest, NotCovered, cover_by, nonpositive
from certify.covers.budget import Budget
from certify.covers.forecast import forecast
from certify.problem.work import Work


def ring(margin):
    system = system_of()
    goal = system.function(f"-(x^2 + y^2 - 0.5)^2 - {margin}").node
    shifted = system.function("x*x*x*x + 2*x^2*y^2 + y^4 - x^2 - y^2 + 0.25").node
    node = system.graph.combine([(2, goal), (1, shifted)])
    return BoundsTest(system.graph, [(-1, 1), (-1, 1)], [], [node], nonpositive(1))


def test_a_forecast_is_near_the_size_of_the_cover():
    leaves = cover_by(ring("1e-6"), Budget(), Work()).tree.leaves
    assert leaves > 3000
    assert forecast(ring("1e-6"), math.inf, Work()) == pytest.approx(leaves, rel=0.3)


def test_a_cover_that_is_too_large_or_cannot_close_is_given_up():
    assert forecast(ring("1e-6"), 100, Work()) == math.inf
    with pytest.raises(NotCovered) as failure:
        forecast(ring("-0.01"), 1e9, Work())
    assert abs((failure.value.point**2).sum() - 0.5) < 0.23
