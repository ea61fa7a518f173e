"""Polytopes, against the vertices that Qhull finds."""

from fractions import Fraction

import numpy as np
import pytest
from scipy.spatial import HalfspaceIntersection

from certify.problem.observables import Row
from certify.problem.work import untimed
from certify.sets.frame import Frame
from certify.sets.many_lps import touching
from certify.sets.obstacles import Cause, Obstacle
from certify.sets.polytope import CLEAR, Polytope

FRAME = Frame(np.array([0.1, -0.2, 0]), np.array([1, 3, 0.5]))


def row(weights, bound):
    return Row({index: Fraction(weight) for index, weight in enumerate(weights) if weight}, Fraction(bound))


@pytest.fixture(params=range(5))
def drawn(request):
    rng = np.random.default_rng(request.param)
    matrix, bounds = rng.normal(size=(40, 3)), rng.uniform(1, 3, 40)
    oracle = HalfspaceIntersection(np.column_stack([matrix, -bounds]), np.zeros(3))
    return Polytope(list(map(row, matrix, bounds)), FRAME), matrix, bounds, oracle


def test_pruning_keeps_the_facets_and_nothing_else(drawn):
    polytope, _, _, oracle = drawn
    kept = touching(*polytope.frame.rows(polytope.rows), CLEAR, untimed)
    assert np.flatnonzero(kept).tolist() == sorted(oracle.dual_vertices)


def test_the_box_is_that_of_the_vertices_and_its_multipliers_prove_it(drawn):
    polytope, matrix, bounds, oracle = drawn
    for index, faces in enumerate(polytope.box()):
        for sign, face in zip((-1, 1), faces, strict=True):
            assert 0 < face.reach - (sign * oracle.intersections[:, index]).max() < 2e-3
            weights = np.array([float(face.multipliers.get(number, 0)) for number in range(len(bounds))])
            assert weights.min() >= 0
            assert weights @ matrix == pytest.approx(sign * np.eye(3)[index], abs=1e-9)
            assert weights @ bounds < face.reach


def test_slack_changes_sign_at_the_farthest_vertex(drawn):
    polytope, matrix, bounds, oracle = drawn
    reach = (oracle.intersections @ [1, -2, 3]).max()
    assert polytope.slack(row([1, -2, 3], reach - 1e-6)) < 0 < polytope.slack(row([1, -2, 3], reach + 1e-6))
    assert (matrix @ polytope.inner_point() < bounds).all()


@pytest.mark.parametrize(("bound", "cause"), [(1, Cause.UNBOUNDED), (-2, Cause.EMPTY)])
def test_a_set_without_a_box_says_why(bound, cause):
    with pytest.raises(Obstacle) as raised:
        Polytope([row([1, 0, 0], bound), row([-1, 0, 0], 1)], FRAME).box()
    assert raised.value.cause is cause
