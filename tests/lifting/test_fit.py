import numpy as np
import pytest
from proved import problem, proved

from certify.arithmetic.simulation import Simulator
from certify.lifting.basis import iterates
from certify.lifting.domain import Domain
from certify.lifting.fit import Fitter
from certify.problem.reader import read_system
from certify.search.invariant.cores.lifted.limit_rows import LimitRows
from certify.sets.frame import Frame


def fitter(dynamics, **tables):
    system = read_system(problem("x = [-1, 1]", f'x = "{dynamics}"', **tables).text)
    basis, simulator = iterates(system, 0), Simulator(system)
    domain = Domain(basis, LimitRows(basis).rows(0), Frame(np.zeros(1), np.ones(1)), simulator)
    pushes = simulator.disturbances(2001, np.random.default_rng(0))
    return Fitter(domain, [np.vstack([np.linspace(-1, 1, 2001), pushes])])


def test_least_squares_gives_the_legendre_slope():
    model = fitter("x^3").fit(1e-12)
    assert (model.matrix.item(), model.mismatch.item()) == pytest.approx((3 / 5, 2 / 5), abs=2e-3)


def test_minimax_gives_the_chebyshev_slope():
    model = fitter("x^3").fit(1e-12, "minimax")
    assert (model.matrix.item(), model.mismatch.item()) == pytest.approx((3 / 4, 1 / 4), abs=2e-3)


def test_a_ridge_shrinks_the_slope():
    assert fitter("x^3").fit(1 / 3).matrix.item() == pytest.approx(3 / 10, abs=2e-3)


def test_the_linear_effect_of_a_disturbance_stays_out_of_the_mismatch():
    fit = fitter("x/2 + x^2/100 + 3*w", disturbances="w = [0, 0.2]")
    model = fit.fit(1e-12)
    assert model.mismatch.item() == pytest.approx(0.005, abs=1e-3)
    assert float(fit.written(model)[0].effects[0]) == pytest.approx(3, abs=0.01)


def test_a_minimax_run_covers_the_building():
    assert proved("building", fit="minimax", max_depth=2).estimated_coverage >= 0.99
