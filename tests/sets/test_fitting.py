import numpy as np
import pytest
from problem_texts import system_of
from scipy.optimize import linprog

from certify.arithmetic.floats import Floats
from certify.sets.chebyshev import Chebyshev
from certify.sets.hinge import GAP, least_hinge


@pytest.mark.parametrize("seed", range(5))
def test_hinges_of_very_unlike_prices_reach_the_optimum_of_the_linear_program(seed):
    rng = np.random.default_rng(seed)
    rows, bounds, prices = rng.normal(size=(6, 200)), rng.normal(1, 1, 200), 10 ** rng.uniform(-4, 0, 200)
    best = linprog(
        np.append(np.zeros(6), prices),
        np.hstack([rows.T, -np.eye(200)]),
        bounds,
        bounds=[(None, None)] * 6 + [(0, None)] * 200,
    ).fun
    z = least_hinge(rows, bounds, prices, np.full(6, 1e-7))
    assert prices @ np.maximum(z @ rows - bounds, 0) == pytest.approx(best, rel=1.1 * GAP)


def test_stiffness_is_traded_against_the_price():
    """z²/2 + 2·max(5 - z, 0) is least at 2."""
    assert least_hinge(-np.ones((1, 1)), np.array([-5.0]), np.array([2.0]), np.ones(1)) == pytest.approx(2, abs=0.4)


@pytest.mark.parametrize(
    ("box", "degree"), [([(-1, 1)], 16), ([(-2.5, 2.5), (1e6, 1e6 + 3)], 12), ([(0, 1e-9), (-7, -3), (-4e9, 1e9)], 5)]
)
def test_a_polynomial_is_written_as_it_was_fitted(box, degree):
    rng, (low, high) = np.random.default_rng(0), np.array(box, float).T
    basis, names = Chebyshev(low, high, degree), list("xyz"[: len(box)])
    weights, points = rng.normal(size=basis.size), rng.uniform(low, high, (300, len(box))).T
    system = system_of(states=dict(zip(names, map(list, box), strict=True)))
    written = Floats.of(system.graph, [system.function(basis.text(weights, names, 1e-3)).node])
    assert basis.values(weights, points) == pytest.approx(weights @ basis.terms(points))
    assert written(points)[0] == pytest.approx(basis.values(weights, points), abs=1e-3)
