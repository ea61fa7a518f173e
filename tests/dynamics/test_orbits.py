"""Orbits of x⁺ = x², of which those from |x| < 1 converge and those from |x| > 1 leave."""

import numpy as np
import pytest
from proved import problem

from certify.dynamics.maximal_set import MaximalSetSample
from certify.dynamics.orbits import LEAVES, WANDERS, fates
from certify.problem.errors import Undecided
from certify.problem.reader import read_system
from certify.problem.work import Work

SYSTEM = read_system(problem("x = [-3, 5]", 'x = "x^2"').text)


def test_the_sample_and_the_fates():
    with np.errstate(all="ignore"):
        sample = MaximalSetSample(SYSTEM, Work())
    assert sample.volume == pytest.approx(2, rel=0.05)
    assert abs(sample.points).max() < 1
    fate = fates(sample.simulator, sample.attractors, np.array([[6, 0.99, -1, 1.1, -2]]), Work())
    assert fate.attractor.tolist() == [LEAVES, 0, WANDERS, LEAVES, LEAVES]
    assert fate.time[[0, 3, 4]].tolist() == [0, 5, 2]
    assert fate.last.tolist() == [[1]]


def test_a_sample_stops_when_its_operations_are_spent():
    with np.errstate(all="ignore"), pytest.raises(Undecided, match="too long"):
        MaximalSetSample(SYSTEM, Work(), operations=1e4)
