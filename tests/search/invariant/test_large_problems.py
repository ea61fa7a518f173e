"""Very wide boxes and very many limits cost no proof, no memory and no overrun."""

import tracemalloc

import numpy as np
import pytest
from proved import problem

import certify
from certify.arithmetic.floats import Floats
from certify.arithmetic.simulation import Simulator
from certify.dynamics.maximal_set import MaximalSetSample
from certify.problem.errors import OutOfTime
from certify.problem.reader import read_system
from certify.problem.work import Work
from certify.search.invariant.cores import smallest


def polygon(sides):
    angles = np.linspace(0, 2 * np.pi, sides, endpoint=False)
    return "; ".join(f'c{n} = "{np.cos(at):.6f}*x + {np.sin(at):.6f}*y <= 1"' for n, at in enumerate(angles))


@pytest.mark.parametrize("side", ["1e6", "1e13"])
def test_the_checker_accepts_the_first_proof_in_a_wide_box(side):
    states, lines = f"x = [-{side}, {side}]; y = [-{side}, {side}]", []
    loop = problem(states, 'x = "x + 0.1*y"; y = "y + 0.1*(sin(x) - 2*x - 2*y)"', constraints='u = "abs(x + y) <= 0.5"')
    assert certify.run(loop, progress=lines.append, jobs=1).estimated_coverage > 0.98
    assert not [line for line in lines if "did not accept" in line]


def test_many_limits_are_never_held_at_all_points_at_once():
    loop = problem("x = [-2, 2]; y = [-2, 2]", 'x = "x/2"; y = "y/2"', constraints=polygon(500))
    simulator, points = Simulator(read_system(loop.text)), np.tile([[0.5, 1.5], [0, 0]], 32_000)
    tracemalloc.start()
    later, allowed = simulator.advance(points)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 500 * 64_000 / 2
    assert np.array_equal(later, points / 2)
    assert np.array_equal(allowed, points[0] < 1)


def test_no_jacobian_is_taken_after_the_time_limit(monkeypatch):
    monkeypatch.setattr(Floats, "jacobian", lambda *_: pytest.fail("the clock was not looked at"))
    with pytest.raises(OutOfTime):
        MaximalSetSample(read_system(problem("x = [-1, 1]", 'x = "tanh(x)/2"').text), Work(deadline=0))


def test_the_smallest_set_blames_too_many_conditions(monkeypatch):
    monkeypatch.setattr(smallest, "MOST_CONDITIONS", 10)
    monkeypatch.setattr(smallest, "MOST_STATES", 1)  # so that no ellipsoid steps in
    dynamics = 'x = "x/2 + y^2/10 + w"; y = "y/2 + x/5"'
    loop = problem("x = [-2, 2]; y = [-2, 2]", dynamics, disturbances="w = [-0.01, 0.01]", constraints=polygon(8))
    with pytest.raises(certify.Undecided, match=r"the 12 limits .* more than the limit of 10 "):
        certify.run(loop, smallest=True, jobs=1)
