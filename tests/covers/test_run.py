"""Sets whose mismatch rests on a grid or a random covering."""

import json

import pytest
from proved import assert_survives, problem, proved

import certify


def rules(certificate):
    return {each["proof"]["rule"] for each in json.loads(certificate.text)["claims"]["invariant"]["model"]}


@pytest.mark.parametrize("covering", ["grid", "random"])
def test_the_building_gets_nearly_all_of_its_maximal_set(covering):
    certificate = certify.check(certify.Certificate(proved("building", covering=covering).text), jobs=1)
    assert rules(certificate) == {"identity", "samples"}
    assert certificate.notes["covering"].startswith(covering)
    assert assert_survives(certificate) > 0.9 * 251.855 / 22**2


def test_a_given_step_is_the_one_used():
    assert proved("building", covering="random", step="0.3", seed=7).notes["covering"] == "random, with ε = 0.6"


@pytest.mark.parametrize(("name", "outside"), [("cubic", 1.001), ("undefined", -0.75)])
def test_traps_stay_outside(name, outside):
    certificate = proved(name, covering="grid")
    assert not certificate.contains([outside])
    assert assert_survives(certificate) > 0


def test_the_samples_cover_the_disturbances_too():
    system = problem("x = [-1, 1]", 'x = "x/2 + x^2*w"', disturbances="w = [-0.2, 0.3]")
    certificate = certify.run(system, covering="grid", jobs=1)
    assert "samples" in rules(certificate)
    assert assert_survives(certificate) > 0.9
