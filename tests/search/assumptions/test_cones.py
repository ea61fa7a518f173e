"""Orbits that run off along a cone, and cones that only seem to hold them."""

import numpy as np
import pytest
from problem_texts import system_of

import certify
from certify.problem.work import Work
from certify.proving.undisturbed import Dynamics
from certify.search.assumptions.cones import in_trapping_cone


def test_an_orbit_that_runs_off_refutes_a3():
    result = certify.assumptions(certify.Problem.example("chen_allgower"), jobs=1)
    assert result.verdicts["A3"] == "refuted"
    assert "cone" in result.reasons["A3"]


@pytest.mark.parametrize(
    ("x", "y", "trapped"),
    [
        ("x - y/10", "y*x^2", True),
        ("-x", "-2*y", True),  # by two steps
        ("0.99*x", "2*y", False),
        ("2*x", "1.99*y", False),  # it runs off, but leaves the cone
        ("x - x^3/1e40", "2*y", False),  # it fails only far out
        ("x + sin(x)", "4*y", False),
    ],
)
def test_only_a_cone_that_maps_into_itself_counts(x, y, trapped):
    dynamics = Dynamics(system_of(dynamics={"x": x, "y": y}), Work(), lambda *_: False)
    # The others are too near, too flat, and across an axis.
    low = np.array([[10, -100], [9, -100], [20, -100], [-10, -100]], float).T
    high = np.array([[11, -99], [11, -99], [21, -99], [10, -99]], float).T
    assert in_trapping_cone(dynamics, low, high, 10).tolist() == [trapped, False, False, False]
