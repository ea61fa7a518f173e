"""The batched simplex, against HiGHS."""

import numpy as np
import pytest

from certify.problem.work import untimed
from certify.sets.lp import Polyhedron
from certify.sets.many_lps import along_rays, maxima


def unit_rows(rng, count, size):
    rows = rng.normal(size=(count, size))
    return rows / np.linalg.norm(rows, axis=1)[:, None]


@pytest.mark.parametrize("size", [1, 2, 5, 12])
def test_its_bounds_enclose_the_maxima(size):
    rng = np.random.default_rng(size)
    matrix, bounds, directions = unit_rows(rng, 150, size), rng.uniform(1, 2, 150), unit_rows(rng, 40, size)
    (oracle := Polyhedron(size)).add(matrix, bounds)
    true = np.array([oracle.maximise(each).value for each in directions])
    found = maxima(matrix, bounds, directions, np.full(40, -np.inf), untimed)
    assert found.reached.all()
    assert found.values == pytest.approx(true, abs=1e-8)
    assert np.einsum("pi,pij->pj", found.weights, matrix[found.bases]) == pytest.approx(directions, abs=1e-8)
    early = maxima(matrix, bounds, directions, true + 1, untimed).values
    assert ((true - 1e-8 <= early) & (early <= true + 1)).all()
    assert (along_rays(matrix, bounds, directions) <= true + 1e-8).all()


@pytest.mark.parametrize(
    ("rows", "bounds"), [([[1, 0], [-1, 0]], [1, 1]), ([[0, 1], [0, -1]], [1, -2])], ids=["unbounded", "empty"]
)
def test_it_gives_no_bound_where_there_is_no_maximum(rows, bounds):
    found = maxima(np.array(rows, float), np.array(bounds, float), np.array([[0.0, 1]]), np.array([-np.inf]), untimed)
    assert (found.values[0], found.reached[0]) == (np.inf, False)
