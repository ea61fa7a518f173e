"""`run --converges` keeps only the orbits that converge, and says why when there are none."""

import json
from functools import cache

import numpy as np
import pytest
from commands import certify as command
from proved import problem

import certify

# A stable point, a repelling cycle of radius 0.5, and an attracting one of radius 1. X is invariant.
RINGS = problem(
    "x = [-1.2, 1.2]; y = [-1.2, 1.2]",
    'x = "g*(0.8*x - 0.6*y)"; y = "g*(0.6*x + 0.8*y)"',
    definitions='g = "1 - 0.3*(x^2 + y^2 - 0.25)*(x^2 + y^2 - 1)"',
    constraints='disc = "x^2 + y^2 <= 1.21"',
)
RING_OF_FIVE = problem(
    "; ".join(f"x{at} = [-1, 1]" for at in range(5)),
    "; ".join(f'x{at} = "0.5*x{at} + 0.4*x{(at + 1) % 5}^3"' for at in range(5)),
)


@cache
def converging(problem, **options):
    certificate = certify.run(problem, converges=True, jobs=1, **options)
    assert any("converges" in claim for claim in certificate.claims)
    return certificate


def test_only_the_basin_within_a_repelling_cycle_is_kept():
    certificate = converging(RINGS)
    assert certificate.contains([[0.48, 0], [0.51, 0], [1, 0]]).tolist() == [True, False, False]
    assert "closed curve" in certificate.notes["left out"]


@pytest.mark.parametrize("entry", [None, "c8", "d8"])
def test_convergence_is_not_accepted_for_the_cycles_as_well(entry):
    top = json.loads(certify.audit(RINGS, "x <= 2", jobs=1).certificate.text) | {"version": 2}
    claim = top["claims"]["convergence"] = json.loads(converging(RINGS).text)["claims"]["convergence"]
    if entry:
        claim["entry"] = {"rule": "descent", "factor": "0.9999", "tree": entry}
    with pytest.raises(certify.Rejected) as refusal:
        certify.check(certify.Certificate(json.dumps(top)), jobs=1)
    assert refusal.value.obligation in ("entry", "row")


def test_the_maximal_set_is_not_replaced_by_a_basin():
    with pytest.raises(certify.Undecided, match="closed curve"):
        converging(RINGS, maximal=True)


def test_each_of_two_wells_keeps_its_basin():
    certificate = converging(problem("x = [-2, 2]", 'x = "x + 0.2*x*(1 - x^2)"'))
    assert certificate.contains([[-1.9], [-0.1], [0.1], [1.9]]).all()
    assert not certificate.contains([0])
    assert certificate.claims[-1].count("exactly") == 2


def test_an_equilibrium_in_a_corner():
    draining = problem("x = [0, 1]; y = [0, 1]", 'x = "0.8*x - 0.1*x*y"; y = "0.7*y + 0.1*x*y"')
    assert converging(draining).contains([[0, 0], [1, 1], [0, 1]]).all()


def test_a_disturbed_set_converges_when_undisturbed():
    certificate = converging(problem("x = [-1, 1]", 'x = "x/2 + x^3/4 + w"', disturbances="w = [0, 0.1]"))
    assert certificate.claims[-1].startswith("With w at the centre of W")


def test_with_many_states_the_core_is_a_ball():
    certificate = converging(RING_OF_FIVE)
    assert certificate.notes["method"].startswith("ball")
    assert float(certificate.notes["estimated coverage"]) >= 0.99


def test_a_plant_converges_to_its_target():
    plant = problem(
        "x = [-1, 1]", 'x = "1.2*x + 0.1*x^2 + u"', inputs="u = [-1, 1]", target="x = 0.25", cost="Q = [1]; R = [1]"
    )
    assert "(0.25" in next(claim for claim in converging(plant).claims if "converges" in claim)


def test_the_options_on_depth_and_volume_still_hold():
    certificate = converging(problem("x = [-2, 2]", 'x = "x^3"'), max_depth=0, volume=True)
    assert certificate.depth == 0
    assert certificate.contains(np.array([[0.9], [1]])).tolist() == [True, False]
    assert any("coverage" in claim for claim in certificate.claims)


@pytest.mark.parametrize(
    ("dynamics", "reason"),
    [("3.2*x*(1 - x)", "periodic orbit"), ("x - (x - 0.5)^3", "degenerate equilibrium"), ("x + 0.1", "none was found")],
)
def test_without_a_contracting_equilibrium_the_reason_is_given(dynamics, reason, tmp_path):
    (path := tmp_path / "p.toml").write_text(problem("x = [0.1, 0.9]", f'x = "{dynamics}"').text)
    done = command("run", str(path), "--converges", "--jobs", "1")
    assert done.status == 3
    assert reason in done.out + done.err
    assert not path.with_suffix(".cert.json").exists()
