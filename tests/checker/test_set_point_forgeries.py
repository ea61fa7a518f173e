"""Set points and noise: an audited certificate, and a forgery for each thing that they add to the checker.

With e = x − r and the law u = 0, e⁺ = (0.2 + 0.6·r)·e for r in [0, 1]. So P·e² falls by e² at r = 0.5 if P >= 1.34, and
at r = 1 if P >= 2.78.
"""

import json
from functools import cache

import pytest
from checker.samples import changed, failed

import certify

PLANT = """
[states]
x = [-2, 2]
[inputs]
u = [-1, 1]
[dynamics]
x = "(0.2 + 0.6*x_target)*(x - x_target) + x_target + u"
[target]
x = [0, 1]
[noise]
x = [-0.1, 0.1]
[cost]
Q = [1]
R = [1]
"""
COST = "/claims.terminal_cost"
TOO_SMALL = (f"{COST}.weight", [["2"]])
SLACK = (f"{COST}.slack", "1e-11", f"{COST}.far", ["0.75", "0.5"])
BENT = ("/controller.target.u", "1e-4*x_target*(1 - x_target)")  # steady at the ends of the range alone


@cache
def honest():
    found = certify.audit(certify.Problem(PLANT), "abs(x - x_target) <= 0.5", gain=[[0]], terminal_cost=[[4]], jobs=1)
    return json.loads(found.certificate.text)


def drift(bound):
    return f"{COST}.drift", {"bounds": [bound, bound], "cover": "b"}


FORGERIES = {
    "a cost that falls at the middle alone": ("near the target", TOO_SMALL),
    "and a root that stops there": ("root", (*TOO_SMALL, f"{COST}.root.1.high", "0.5")),
    "and no piece at all": ("near the target", (*TOO_SMALL, f"{COST}.pieces", [0], f"{COST}.balance", [])),
    "a root that is short below the targets": ("root", (f"{COST}.root.0.low", "-0.9")),
    "a root that is short above the targets": ("root", (f"{COST}.root.0.high", "0.9")),
    "a target that is not steady": ("target", (*BENT, *SLACK)),
    "and a drift that hides it": ("drift", (*BENT, *SLACK, *drift("1e-12"))),
    "and a drift too large for the slack": ("target", (*BENT, *SLACK, *drift("1e-4"))),
    "noise to one side": ("noise", ("/problem", PLANT.replace("[-0.1, 0.1]", "[0, 0.1]"))),
    "a target that is undefined": ("definedness", ("/controller.target.u", "0*log(x_target)")),
}


@pytest.mark.parametrize("edits", [(), (*SLACK, *drift("1e-12"))])
def test_an_honest_certificate_is_accepted_and_says_what_the_law_sees(edits, command):
    status, out, _ = command(changed(honest(), *edits))
    assert (status, honest()["version"]) == (0, 3)
    assert all(words in out for words in ("x = x_target, u = 0", "The law sees x + x_noise", "those of the set points"))
    assert "x* is in S" not in out


def test_a_target_that_narrows_the_set_points_is_shown_as_written(command):
    rooted = certify.Problem(PLANT.replace("+ u", "+ u + 0*sqrt(2 - x_target)"))
    top = json.loads(certify.audit(rooted, "abs(x - x_target) <= 0.5", gain=[[0]], jobs=1).certificate.text)
    status, out, _ = command(changed(top, "/problem", PLANT, "/controller.target.u", "0*sqrt(2 - x_target)"))
    assert (status, "only where the target is, as written: u = 0*sqrt(2 - x_target)." in out) == (0, True)


def test_the_set_points_that_are_held_stop_at_a_narrow_gap():
    plant = certify.Problem(PLANT + '[constraints]\ngap = "(x_target - 0.7)^2 >= 0.005^2"')
    found = certify.audit(plant, "abs(x - x_target) <= 0.5", gain=[[0]], jobs=1).certificate
    assert found.set_points["x"] == pytest.approx((0, 0.695), abs=0.002)


@pytest.mark.parametrize("name", FORGERIES)
def test_a_forgery_is_rejected_for_its_obligation(name, command):
    obligation, edits = FORGERIES[name]
    assert failed(command(changed(honest(), *edits))) == obligation


@pytest.mark.parametrize(
    ("edits", "cause"),
    [
        (("/version", 2), "needs version 3"),
        (("/controller.law.u", "0*x_noise"), "may use states only"),
        (("/controller.target.u", "0*x"), "may use set points only"),
        (("/controller.target", {"u": "0", "x_target": "0"}), "exactly what [target] leaves open"),
        (("/controller.admitted", ["x_target"]), "not an inequality"),
        (("/controller.admitted", ["x <= 1.6"]), "may use set points only"),
        (("/controller.admitted", ["-1 <= x_target <= 2 + u"]), "may use set points only"),
        ((f"{COST}.pieces", [2]), "expected 2 entries"),
    ],
)
def test_a_malformed_one_is_bad_input(edits, cause, command):
    status, _, err = command(changed(honest(), *edits))
    assert (status, cause in err) == (2, True)


@pytest.mark.parametrize(
    ("old", "new", "part"),
    [
        ("[0, 1]", "[0, 1.5]", "states"),
        ("[-0.1, 0.1]", "[-0.2, 0.2]", "disturbances"),
        ("[noise]\nx =", "[disturbances]\nx_noise =", "sensors with noise"),
    ],
)
def test_it_must_be_about_the_users_set_points_and_noise(old, new, part, command, tmp_path):
    (tmp_path / "own.toml").write_text(PLANT.replace(old, new))
    status, out, _ = command(honest(), "--problem", str(tmp_path / "own.toml"))
    assert (status, f"the {part} differ" in out) == (1, True)


def test_the_root_allows_for_a_target_that_bends(command):
    """x* is u_target², so x − x* reaches further down than up."""
    text = PLANT.replace("[target]\nx =", "[target]\nu =")
    text = text.replace("(0.2 + 0.6*x_target)*(x - x_target) + x_target + u", "(x + u^2)/2")
    found = certify.audit(certify.Problem(text), "abs(x) <= 1.9", gain=[[0]], terminal_cost=[[4]], jobs=1)
    written = json.loads(found.certificate.text)
    side, [[axis]] = written["claims"]["terminal_cost"]["root"][0], written["claims"]["terminal_cost"]["axes"]
    assert [float(side[end]) * float(axis) for end in ("low", "high")] == pytest.approx([-2.9, 1.9], abs=1e-4)
    assert failed(command(changed(written, f"{COST}.root.0.low", f"-{side['high']}"))) == "root"
