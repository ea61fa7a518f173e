"""What the API offers to other people's tests."""

import sys

import numpy as np
import pytest
from hypothesis import find, settings
from proved import problem

import certify
from certify.certificate.kinds.orbit import OrbitWalk

HALVING = problem("x = [-inf, inf]; y = [-9, 9]", 'x = "x/2"; y = "y/2"')


@pytest.fixture(scope="module")
def thin():
    return certify.audit(HALVING, "(x - y)^2*10000 + y^2 <= 1", jobs=1).certificate


def level(points):
    x, y = np.transpose(points)
    return (x - y) ** 2 * 10000 + y**2


def test_step():
    loop = certify.Problem.from_dict(
        {"states": {"x": (0, 9)}, "disturbances": {"w": (0, 2)}, "dynamics": {"x": "sqrt(x) + w"}}
    )
    assert loop.step([4]).tolist() == [3]
    assert loop.step([[4], [9]], [0.5]).tolist() == [[2.5], [3.5]]
    assert loop.step([[4], [9]], [[0], [2]]).tolist() == [[2], [5]]
    assert np.isnan(loop.step([-1])).all()
    plant = certify.Problem.from_dict(
        {"states": {"x": (-1, 1)}, "inputs": {"u": (-1, 1)}, "dynamics": {"x": "2*x + u"}}
    )
    assert plant.step([1], inputs=[-0.5]).tolist() == [1.5]
    for call in (lambda: plant.step([1]), lambda: HALVING.step([1, 1], [0]), lambda: loop.step([[1]] * 3, [[1]] * 2)):
        with pytest.raises(certify.InputError):
            call()


def test_problems_are_equal_if_they_say_the_same():
    same = certify.Problem("# a remark\n" + HALVING.text.replace("x/2", "0.5*x"))
    assert len({HALVING, same, certify.Problem(HALVING.text.replace("x/2", "x/3"))}) == 2
    assert same == HALVING != HALVING.text


def test_samples_lie_in_the_set_and_all_along_its_edge(thin):
    points = thin.sample(100, edge=0.4)
    assert thin.contains(points).all()
    assert level(points[60:]).min() > 0.999 > np.median(level(points[:60]))
    assert np.ptp(points[:, 1]) > 1.5
    assert (points == thin.sample(100, edge=0.4)).all()
    assert thin.sample(0).shape == (0, 2)


def test_samples_go_no_nearer_to_the_edge_than_doubles_can_tell(thin, monkeypatch):
    monkeypatch.setattr("certify.api.points.BISECTIONS", 64)
    monkeypatch.setattr("certify.api.points.cloud", lambda *_: np.array([[0, 0.5, -0.5]] * 2))
    monkeypatch.delattr(OrbitWalk, "_in_rationals")
    points = thin.sample(10, edge=1)
    assert thin.contains(points).all()
    assert level(points).min() > 1 - 1e-9


def test_the_strategy_finds_a_fault_at_the_edge(thin, monkeypatch):
    quick = settings(database=None, derandomize=True, max_examples=20)
    assert thin.contains(find(thin.strategy(), lambda point: level(point) > 0.9999, settings=quick))
    monkeypatch.setitem(sys.modules, "hypothesis", None)
    with pytest.raises(certify.InputError, match="pip install hypothesis"):
        thin.strategy()


def test_the_arrays_give_the_set_and_its_model(thin):
    assert thin.core.A is None
    loop = problem("x = [-1, 1]; y = [-1, 1]", 'x = "x/2"; y = "y/2 + x^2"')
    certificate = certify.run(loop, observables="x^2", jobs=1)
    core, points = certificate.core, np.random.default_rng(0).uniform(-1.2, 1.2, (200, 2))
    assert ((core.T(points) @ core.H.T <= core.h).all(1) == certificate.contains(points)).all()
    assert np.allclose(core.T(loop.step(points)), core.T(points) @ core.A.T + core.c)


@pytest.mark.parametrize("tiny", [1e-308, 5e-324])
def test_the_smallest_doubles_are_coefficients_like_any_other(tiny):
    loop = certify.Problem.from_function(lambda x: [x[0] / 2 + tiny * x[1], x[1] / 2], {"x": (-1, 1), "y": (-1, 1)})
    assert certify.run(loop, jobs=1).contains([0.9, 0.9])
    assert certify.audit(
        loop, polytope=([[1, tiny], [tiny, 0]], [0.5, 1]), ellipsoid=[[1, tiny], [tiny, 1]], level=0.5, jobs=1
    )


def test_assumptions_returns_its_verdicts_whatever_stops_the_search(monkeypatch):
    def overflow(*_):
        raise OverflowError

    vast = problem("x = [-1e300, 1e300]", 'x = "x/2"')
    for place in ("certify.api.assumptions.AssumptionSearch.run", "certify.api.assumptions.dynamics_of"):
        monkeypatch.setattr(place, overflow)
        result = certify.assumptions(vast, jobs=1)
        assert set(result.verdicts.values()) == {"undecided"}
        assert "the bounds of x are too large" in result.reasons["A1"]
