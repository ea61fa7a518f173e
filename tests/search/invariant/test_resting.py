"""Loops that come to rest on a limit or along a line, where invariance holds with equality."""

import numpy as np
import pytest
from proved import assert_survives, problem, proved

import certify
from certify.dynamics.maximal_set import MaximalSetSample
from certify.problem.reader import read_system
from certify.problem.work import Work
from certify.search.aim import Aim
from certify.search.invariant.candidates import DepthTarget
from certify.search.invariant.cores.resting.flat import FlatMethod
from certify.sets.vertices import Vertices


def test_a_car_that_can_stop_is_inside():
    certificate = proved("braking")
    assert "flat core" in certificate.notes["method"]
    # From 12 m/s it takes 12.6 m.
    points = [[12.61, 12], [12.59, 12], [0, 0], [12.6, 12]]
    assert certificate.classify(points).tolist() == ["inside", "outside", "inside", "outside"]  # the double is below


def test_a_polytope_is_kept_under_disturbances():
    wet = problem("p = [0, 8]; v = [0, 5]", 'p = "p + v/4"; v = "max(v - grip/4, 0)"', disturbances="grip = [4, 8]")
    certificate = certify.run(wet, jobs=1)
    assert certificate.notes["method"] == "polytope, by cases"
    assert float(certificate.notes["estimated robust coverage"]) > 0.9
    assert_survives(certificate)


def test_an_orbit_that_rounding_takes_past_a_limit_stays_and_gets_no_flat_core():
    loop = problem("x = [0, 0.3]", 'x = "x + min(0.7*(0.3 - x), 0.1)"', constraints='a = "3*x <= 0.9"')
    with np.errstate(all="ignore"):
        sample = MaximalSetSample(read_system(loop.text), Work())
    assert sample.volume == pytest.approx(0.3)
    assert sample.simulator.advance(np.array([[0.3 + 1e-15, 0.3 + 1e-10]]))[1].tolist() == [True, False]
    assert not list(FlatMethod(sample, Aim()).candidates(DepthTarget(0, 0, 1, False)))


def test_vertices_follow_a_cut_through_some_of_them():
    corner = Vertices.of_box(np.zeros(3), np.ones(3)).cut(np.ones(3), 1).cut(np.array([1.0, 0, 0]), 0.5)
    expected = {(0, 0, 0), (0, 1, 0), (0, 0, 1), (0.5, 0, 0), (0.5, 0.5, 0), (0.5, 0, 0.5)}
    assert sorted(map(tuple, corner.points.T.tolist())) == sorted(expected)
