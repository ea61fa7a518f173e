"""Branch and bound, against maxima that are known."""

from fractions import Fraction

import numpy as np
import pytest

from certify.covers.adaptive import NotCovered
from certify.covers.budget import Budget
from certify.covers.maxima import Goals, MeasureTest, maximise
from certify.covers.subdivision import Boxes
from certify.problem.graph import Graph
from certify.problem.work import Work

SQUARE = [(Fraction(-1), Fraction(1))] * 2


def _high(_, high):
    return high


def _on_disc(goal, budget):
    graph = Graph()
    x, y = graph.variable(0), graph.variable(1)
    disc = graph.combine([(1, graph.power(x, 2)), (1, graph.power(y, 2))], -1)
    test = MeasureTest(graph, SQUARE, [disc], Goals([goal(graph, x, y)], [], _high))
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


def test_only_a_bound_that_is_far_off_takes_spare_budget():
    def found(aim, spare):
        graph = Graph()
        x, y = graph.variable(0), graph.variable(1)
        ridge = graph.apply("sin", graph.combine([(3, x), (3, y)]))
        test = MeasureTest(
            graph, SQUARE, [], Goals([graph.combine([(1, ridge), (-1, graph.apply("abs", ridge))])], [], _high)
        )
        return maximise(test, np.zeros((2, 1)), lambda _: aim, np.ones(1), Budget(most_leaves=40), Work(), spare)

    plain = found(np.array([1e-9]), 1)
    assert found(np.array([1e-9]), 8).upper < plain.upper / 2
    assert found(plain.upper * 0.8, 8).tree.leaves <= 2 * plain.tree.leaves


def _side(goals_of, rows_of=lambda graph, y: []):
    """Along which of x and y the square is halved."""
    graph = Graph()
    x, y = graph.variable(0), graph.variable(1)
    test = MeasureTest(graph, SQUARE, rows_of(graph, y), goals_of(graph, x, y))
    return test.examine(Boxes(np.zeros((2, 1)), np.ones((2, 1)))).side[0]


def test_a_box_is_halved_across_a_kink_that_no_term_shows():
    def goals(graph, x, y):
        return Goals([graph.combine([(1, x), (9, graph.apply("abs", y))])], [], _high, kinks=[y])

    assert _side(goals) == 1


def test_a_box_is_halved_across_a_sine_that_is_enclosed_by_its_range():
    def goals(graph, x, y):
        angle = graph.combine([(5, y)])
        return Goals([graph.combine([(1, x), (9, graph.apply("sin", angle))])], [], _high, angles=[angle])

    assert _side(goals) == 1
    assert _side(lambda *given: goals(*given)._replace(angles=[])) == 0


def test_a_box_with_a_pole_outside_the_domain_is_halved_for_the_row():
    def goals(graph, x, y):
        return Goals([graph.multiply(x, graph.apply("inv", y))], [], _high, poles=[y])

    assert _side(goals, lambda graph, y: [graph.combine([(-2, y)], 1)]) == 1
