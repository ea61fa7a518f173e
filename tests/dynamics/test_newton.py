"""Fixed points and cycles that are known in closed form."""

import numpy as np
import pytest
from proved import problem

from certify.arithmetic.floats import Floats
from certify.dynamics.newton import fixed_points
from certify.problem.reader import read_system


def solved(dynamics, states="x = [-1, 1]", scale=(1.0,), most=10):
    system, scale = read_system(problem(states, dynamics).text), np.array(scale)
    starts = scale[:, None] * np.random.default_rng(0).uniform(-2, 2, (len(scale), 200))
    with np.errstate(all="ignore"):
        return np.array(fixed_points(Floats.of(system.graph, system.successor), starts, scale, most))


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_the_henon_map_has_two_in_any_units(unit):
    found = solved(f'x = "1 - 1.4*x^2 + y/{unit}"; y = "0.3*x*{unit}"', "x = [-1, 1]; y = [-1, 1]", (1, unit))
    roots = np.sort(np.roots([1.4, 0.7, -1]))
    assert np.sort(found / [1, unit], axis=0) == pytest.approx(np.outer(roots, [1, 0.3]), rel=1e-11)


def test_the_second_iterate_gives_the_cycle():
    found = solved('x = "(x^2 - 1)^2 - 1"')
    assert np.sort(found[:, 0]) == pytest.approx([-1, (1 - 5**0.5) / 2, 0, (1 + 5**0.5) / 2])
    assert (solved('x = "(x^2 - 1)^2 - 1"', most=2).shape, 0.0 in found) == ((2, 1), True)


@pytest.mark.parametrize("dynamics", ["x + 1", "x + 1 + x^2", "sqrt(x) - 1", "x + exp(x^2)"])
def test_a_map_without_one_gives_none(dynamics):
    assert not solved(f'x = "{dynamics}"').size


@pytest.mark.parametrize("power", [2, 3])
def test_a_multiple_root_is_found_once_and_hides_no_other(power):
    assert np.sort(solved(f'x = "x - x^{power}*(x - 1.9)"', most=3)[:, 0]) == pytest.approx([0, 1.9], abs=1e-4)


def test_close_roots_stay_apart():
    assert np.sort(solved('x = "x + 1e6*x*(x^2 - 1e-8)"')[:, 0])[[0, -1]] == pytest.approx([-1e-4, 1e-4])
