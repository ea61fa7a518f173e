"""Convex sets, against shapes that are known."""

from fractions import Fraction

import numpy as np
import pytest

from certify.problem.graph import ONE, ZERO, Graph
from certify.problem.observables import Row
from certify.sets.convex import ConvexSet

TRIANGLE = [
    *(Row({index: -ONE}, ZERO) for index in (0, 1)),
    *(Row({index: ONE}, Fraction(5)) for index in (0, 1)),
    Row({0: ONE, 1: Fraction(2)}, Fraction(4)),
]


def test_a_triangle_has_its_vertices_points_and_multipliers():
    triangle = ConvexSet(Graph(), 2, TRIANGLE)
    assert sorted(triangle.vertices.T.round(9).tolist()) == [[0, 0], [0, 2], [4, 0]]
    assert triangle.holds(np.array([[2, 2, -0.01], [1, 1.01, 0]])).tolist() == [True, False, False]
    assert triangle.multipliers(np.array([1.0, 1.0])) == {1: 1, 4: 1}


def test_samples_reach_a_curved_edge_and_stay_within_it():
    graph = Graph()
    disc = graph.combine([(1, graph.power(graph.variable(index), 2)) for index in (0, 1)], -1)
    samples = ConvexSet(graph, 2, TRIANGLE, [disc]).samples
    assert samples.min() >= -1e-9
    assert np.hypot(*samples).max() == pytest.approx(1, abs=1e-9)


def test_an_unbounded_set_has_samples_but_no_vertices():
    quadrant = ConvexSet(Graph(), 2, TRIANGLE[:2])
    assert quadrant.vertices is None
    assert quadrant.samples.min() >= 0
    assert quadrant.samples.max() > 100
