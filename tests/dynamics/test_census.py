"""Orbits that nothing catches are sorted by where they end."""

import numpy as np
import pytest
from proved import problem

from certify.arithmetic.simulation import Simulator
from certify.dynamics.census import CHAOTIC, CURVE, LINE, UNTOLD, census
from certify.dynamics.equilibria import first_scale
from certify.problem.reader import read_system
from certify.problem.work import Work


def kinds(loop, starts, horizon):
    simulator = Simulator(read_system(loop.text))
    with np.errstate(all="ignore"):
        return [each.kind for each in census(simulator, [], [], starts, first_scale(simulator), horizon, Work())]


@pytest.mark.parametrize(("c", "kind"), [(5, CHAOTIC), (2.5, CURVE)])
def test_slow_chaos_is_one_set_and_no_curve(c, kind):
    dynamics = f'x = "-y - z"; y = "x + 0.2*y"; z = "0.2 + z*(x - {c})"'
    loop = problem("x = [-14, 16]; y = [-15, 13]; z = [-1, 35]", dynamics, discretize='method = "rk4"; step = 0.1')
    assert kinds(loop, np.random.default_rng(0).uniform(0, 3, (3, 40)), 1000) == [kind]


def test_an_orbit_that_is_too_slow_to_close_is_not_called_a_curve():
    loop = problem("x = [-2, 2]; y = [-2, 2]", 'x = "x + y/1000"; y = "y - x/1000"')
    assert kinds(loop, np.array([[1.0], [0.0]]), 1) == [UNTOLD]


def test_orbits_that_stop_abruptly_late_in_their_tail():
    loop = problem("x = [0, 1]; r = [0, 1]", 'x = "max(x - 0.001, 0)"; r = "r"')
    assert kinds(loop, np.array([np.linspace(0.7, 0.9, 9), np.linspace(0.1, 0.9, 9)]), 1) == [LINE]
