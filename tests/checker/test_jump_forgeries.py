"""For each rule that leans on continuity: a false claim that hides a jump, and its twin, whose jump is out of reach."""

import json

import pytest
from checker import robust_samples as robust
from checker import test_constant_forgeries as constants
from checker.samples import BY_COVER, BY_MODEL, IDENTITY, by, changed, check, component, failing, scalar, segment
from checker.test_sampling import halving
from checker.test_terminal_forgeries import of_plant

from certify.certificate.writing import certificate_text
from certify.problem.errors import InputError, Rejected


def claims(written, problem, **edits):
    found = constants.edited(written, edits)
    return {
        "format": "certify-certificate",
        "problem": problem,
        "claims": {k: found[k] for k in found if k != "problem"},
    }


def by_cover(dynamics, tree="b"):
    return segment(scalar(dynamics), successors=BY_COVER, covers=[tree])


def by_model(rest):
    model = [component({0: "1/2"}, "-0.1", "0.1", cover=0)]
    return segment(scalar(f"x/2 + {rest}"), model=model, successors=BY_MODEL, covers=["b"])


def spike(at):
    """3 at one point, and 0 elsewhere."""
    return f"3*(1 - sign(x - {at})^2)"


def strip(at):
    return f"where(abs(x - {at}) < 1e-9, 3, 0)"


def disturbed(written, dynamics, limit=""):
    return changed(written, "/problem", scalar(dynamics, more=robust.NOISE + limit))


SLOPE, FLAT = constants.slope, constants.scalar
BALL = {"equilibrium.slope": SLOPE("0.35", "b")}
SLOPES = {"decay.slopes": [SLOPE("1.25", "b"), SLOPE("1", "b"), SLOPE("0.75", "b")], "decay.gains": None}
STEPS = {"reachable.steps.0": constants.cover(), "reachable.invariant.stays": constants.cover()}
# name: the obligation, a place for the jump that makes the claim false, and the certificate with a jump at a place
FORGERIES = {
    "a Taylor model": ("cover", 0.3, lambda at: by_cover(f"x/2 + {strip(at)}")),
    "one point of a leaf": ("cover", 0.3, lambda at: by_cover(f"x/2 + {spike(at)}")),
    "the face between two leaves": ("cover", 0, lambda at: by_cover(f"x/2 + {spike(at)}", "s0 b b")),
    "the edge of the set": ("cover", 1, lambda at: by_cover(f"where(x < {at}, x/2, 3)")),
    "two jumps that cancel but for a point": (
        "cover",
        0.5,
        lambda at: by_cover(f"where(x >= {at}, 3, 0) - where(x > {at}, 3, 0)"),
    ),
    "a mismatch": ("cover", 0.3, lambda at: by_model(strip(at))),
    "samples": ("slope", 0.25, lambda at: halving(strip(at), "0.1", "0.1")),
    "a tightening": ("slope", 0.5, lambda at: disturbed(robust.BY_NORM, f"x/2 + w + where(x > {at}, 3, 0)")),
    "a tightening, in w": ("slope", 0.05, lambda at: disturbed(robust.BY_NORM, f"x/2 + w + where(w > {at}, 3, 0)")),
    "a tightening, in a limit": (
        "slope",
        0.3,
        lambda at: disturbed(robust.CURVED, "x/2 + w", f'[constraints]\nc = "x^2 + {strip(at)} <= 1.7"'),
    ),
    "a Lipschitz constant": ("slope", 0.3, lambda at: claims(constants.COVERED, FLAT(f"x/2 + sign(x - {at})"))),
    "a Lipschitz constant, at the edge": (
        "slope",
        1,
        lambda at: claims(constants.COVERED, FLAT(f"x/2 + where(x < {at}, 0, 1)")),
    ),
    "a Lipschitz constant, by sides of a kink": (
        "slope",
        0,
        lambda at: claims(constants.KINKED, FLAT(f"abs(x) + where(x >= {at}, 0, 1)")),
    ),
    "a fixed point": (  # the centre moves little and the slope is small, yet nothing stays in place
        "slope",
        0,
        lambda at: claims(constants.EQUILIBRIUM, FLAT(f"x/4 + where(x >= {at}, -0.01, 0.01)"), **BALL),
    ),
    "decay": (
        "slope",
        0.9,
        lambda at: claims(
            constants.DECAY,
            FLAT(f"x/4 + where(x > {at}, 0.1, 0)"),
            **BALL | SLOPES | STEPS | {"decay.overshoot": None},
        ),
    ),
    "a terminal cost, near the target": (
        "definedness",
        0.1,
        lambda at: of_plant("+ u", f"+ u + {strip(at)}/6"),
    ),
    "a closed X": (
        "compactness",
        0.9,
        lambda at: claims(
            constants.INTERIOR,
            FLAT("x/4", f"where(x >= {at}, 1, 0) <= 0"),
            **{"equilibrium.inside": constants.cover(3)},
        ),
    ),
}


@pytest.mark.parametrize("name", FORGERIES)
def test_a_hidden_jump_is_found(name):
    obligation, place, written = FORGERIES[name]
    check(written(7) | {"version": 2})
    with failing(obligation):
        check(written(place) | {"version": 2})


@pytest.mark.parametrize(
    ("obligation", "written"),
    [
        ("successor", segment(scalar(f"x/2 + {spike(0.3)}"))),
        ("successor", segment(scalar(f"x/2 + {spike(0.3)}"), successors=[by("quadratic", {n: "1/2"}) for n in (0, 1)])),
        (
            "corners",
            changed(robust.SWITCHING, "/problem", robust.SWITCHING["problem"].replace("w*x", "w*x + 3 - 3*sign(w)^2")),
        ),
        ("slope", claims(constants.LIPSCHITZ, FLAT("x/2 + sign(x)"))),
        ("step", claims(constants.REACHABLE, FLAT(f"x/2 + {spike(0)}"))),
        ("cover", by_cover("where(x > 5, sqrt(x), 0)")),
    ],
    ids=["identity", "quadratic", "corners of W", "vertices of X", "vertices of a step", "an idle branch"],
)
def test_no_exact_rule_looks_through_a_jump(obligation, written):
    with failing(obligation):
        check(written | {"version": 2})


def test_a_goal_is_enclosed_case_by_case():
    # Between its two values, the relay would take this to 4.
    check(by_cover("x/2 + 4*(1 - where(x >= 0.3, 1, -1)^2)") | {"version": 2})
    check(by_cover("sqrt(where(x >= 0, x, 0)^2 + 0.01)/2") | {"version": 2})


@pytest.mark.parametrize(
    "dynamics",
    [
        "where(x >= 0.3, 1, 0)*where(x >= 0.3, 0, 1)*sqrt(x)",  # in each case by itself, the root drops out
        "x/2 + 4*where(x >= 0.3, 1, 0)*where(x <= 0.3, 1, 0)",
        "x/2 + where(where(x >= 0.3, x, -1) >= 0.9, 2, 0)",
    ],
)
def test_no_case_and_no_guard_is_lost(dynamics):
    with pytest.raises(Rejected, match="cover"):
        check(by_cover(dynamics) | {"version": 2})


def test_a_cover_may_cross_a_jump():
    check(by_cover("x/2 - sign(x)/4 + where(x > 0.3, x^2, -0.1)/8") | {"version": 2})


@pytest.mark.parametrize(
    ("written", "version"),
    [
        (by_cover("relu (x)/2"), 2),
        (by_cover("[x/2][0]"), 2),
        (segment(scalar("x/2", more="[parameters]\nk = [1, 2]")), 2),
        (segment(scalar("x/2", '["-cosh(1)", 2]')), 2),
        (
            segment(
                scalar("x/2", "[-1, 1]"),
                set={"kind": "audit", "conditions": ["relu(-1) <= 0"]},
                successors=[*IDENTITY["claims"]["invariant"]["successors"], by("identity")],
            ),
            2,
        ),
        (segment('name = "sign(x) @ [1]"\n' + scalar("sign*x", more="[parameters]\nsign = 0.5 # relu(x)")), 1),
    ],
)
def test_new_syntax_needs_version_2(written, version):
    top = json.loads(certificate_text(written["problem"], written["claims"]))
    assert top["version"] == version
    check(top)
    if version == 2:
        with pytest.raises(InputError, match="needs version 2"):
            check(top | {"version": 1})
