"""An ellipsoid, against the formulas for (x - c)ᵀ·P·(x - c) <= 1."""

import numpy as np
import pytest
from proved import problem

from certify.arithmetic.floats import Floats
from certify.problem.reader import read_system
from certify.sets.ellipsoid import Ellipsoid

P, CENTRE = np.array([[2.0, 30], [30, 700]]), np.array([1, -0.25])
ELLIPSOID = Ellipsoid(CENTRE, np.linalg.cholesky(P).T)


def level(points):
    return np.array([(point - CENTRE) @ P @ (point - CENTRE) for point in points.T])


def test_points_lie_at_the_distances_asked_for():
    distances = np.linspace(0.01, 2, 50)
    points = ELLIPSOID.points(distances, np.random.default_rng(0))
    assert level(points) == pytest.approx(distances**2)
    assert ELLIPSOID.distance(points) == pytest.approx(distances)
    assert (ELLIPSOID.scaled(1.5).holds(points) == (distances <= 1.5)).all()


def test_reach_and_volume():
    assert ELLIPSOID.half_widths**2 == pytest.approx(np.diag(np.linalg.inv(P)))
    assert ELLIPSOID.reach(np.array([[3, -4]])) ** 2 == pytest.approx([3, -4] @ np.linalg.solve(P, [3, -4]))
    assert np.exp(ELLIPSOID.log_volume) == pytest.approx(500**-0.5)


def test_the_text_is_the_same_function():
    system = read_system(problem("x = [-9, 9]; y = [-9, 9]", 'x = "x"; y = "y"').text)
    written = Floats.of(system.graph, [system.function(ELLIPSOID.level_text(["x", "y"])).node])
    assert written(ELLIPSOID.points(np.ones(50), np.random.default_rng(0)))[0] == pytest.approx(1, abs=1e-5)
