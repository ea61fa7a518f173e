"""The samplers, on the unit disc and on a needle."""

import numpy as np
import pytest

from certify.sets.sample import Body, box_points, cloud, edge_points, last_inside, uniform_points

DISC = Body(lambda points: np.hypot(*points) <= 1, np.full(2, -2.0), np.full(2, 2.0))


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_box_points_reach_every_corner_and_never_pass_one(rng):
    low, high = np.array([0.1, -0.3]), np.array([0.3, 0.1])  # -0.3 + (0.1 + 0.3) rounds to more than 0.1
    points = box_points(low, high, 1000, rng)
    assert (points.min(1) == low).all()
    assert (points.max(1) == high).all()
    assert {(0.1, -0.3), (0.1, 0.1), (0.3, -0.3), (0.3, 0.1)} <= set(map(tuple, points.T))


def test_a_segment_ends_at_the_edge_or_at_its_own_end():
    ends = last_inside(DISC.holds, np.zeros((2, 2)), np.array([[3, 0.1], [4, 0.2]]))
    assert ends == pytest.approx(np.array([[0.6, 0.1], [0.8, 0.2]]), abs=1e-12)
    assert DISC.holds(ends).all()


def test_edge_points_move_only_the_variables_named(rng):
    x, y = edge_points(DISC, np.array([[0], [0.6]]), 200, rng, moving=[0])
    assert (y == 0.6).all()
    assert [x.min(), x.max()] == pytest.approx([-0.8, 0.8])


def test_a_cloud_runs_along_a_thin_set(rng):
    needle = DISC._replace(holds=lambda points: np.hypot(points[0] + points[1], 300 * (points[0] - points[1])) <= 1)
    points = cloud(needle, np.zeros((2, 1)), rng)
    assert needle.holds(points).all()
    assert np.ptp(points.sum(0)) > 1.9


def test_uniform_points_have_the_law_and_the_area_of_the_disc(rng):
    points, area = uniform_points(DISC.holds, np.array([0, -2]), np.array([[2, -2], [2, 2]]), 8000, 10**6, rng)
    assert points.shape == (2, 8000)
    assert area == pytest.approx(np.pi, rel=0.03)
    assert np.quantile((points**2).sum(0), [0.25, 0.5, 0.75, 1]) == pytest.approx([0.25, 0.5, 0.75, 1], abs=0.02)


def test_a_set_too_rare_to_draw_from_has_no_volume(rng):
    points, area = uniform_points(DISC.holds, np.full(2, -50), 100 * np.eye(2), 1000, 50_000, rng)
    assert area is None
    assert DISC.holds(points).all()
