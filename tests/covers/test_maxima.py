"""Branch and bound, against maxima that are known."""

from fractions import Fraction

import numpy as np
import pytest

from certify.covers.adaptive import NotCovered
from certify.covers.budget import Budget
from certify.covers.maxima import Goals, MeasureTest, maximise
from certify.problem.graph import Graph
from certify.problem.work import Work

SQUARE = [(Fraction(-1), Fraction(1))] * 2


def _on_disc(goal, budget):
    graph = Graph()
    x, y = graph.variable(0), graph.variable(1)
    disc = graph.combine([(1, graph.power(x, 2)), (1, graph.power(y, 2))], -1)
    test = MeasureTest(graph, SQUARE, [disc], Goals([goal(graph, x, y)], [], lambda _, high: high))
    return maximise(test, np.zeros((2, 1)), lambda met: met + 0.01, np.ones(1), budget, Work())


@pytest.mark.parametrize(("leaves", "gap"), [(1, 0.51), (12, 0.51), (5_000, 0.01)])
def test_any_budget_gives_a_bound_and_a_large_one_a_tight_bound(leaves, gap):
    found = _on_disc(Graph.multiply, Budget(most_leaves=leaves))
    assert found.attained[0] <= 0.5 <= found.upper[0] <= 0.5 + gap
    assert found.tree.leaves <= leaves
    assert found.peak.prod() == found.attained[0]


def test_a_pole_is_placed():
    with pytest.raises(NotCovered) as failure:
        _on_disc(lambda graph, x, _: graph.apply("inv", graph.combine([(3, x)], -1)), Budget(most_leaves=200))
    assert failure.value.point[0] == pytest.approx(1 / 3, abs=0.2)
