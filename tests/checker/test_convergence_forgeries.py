"""The claim "convergence" and the rule "contraction": true certificates, and a forgery for each obligation."""

import json
from functools import cache

import pytest
from checker.robust_samples import BY_NORM
from checker.samples import by, certificate, changed, faces, failed, noise, row, rows_set, scalar
from checker.simulation import flaw

import certify


def ball(radius="0.5", slope="0.76", centre="0", weight=None, reach=None):
    return {
        "centre": [centre],
        "weight": weight,
        "ball": {"radius": radius, "reach": [reach or radius]},
        "slope": {"rule": "cover", "bound": slope, "trees": ["b"]},
    }


def descent(tree, factor="0.99"):
    return {"rule": "descent", "factor": factor, "tree": tree}


def converging(main, entry, *balls):
    claim = {"balls": list(balls or [ball()]), "entry": entry}
    return changed(main, "/version", 2, "/claims", main["claims"] | {"convergence": claim})


@cache
def _audited(dynamics, condition):
    return certify.audit(certify.Problem(scalar(dynamics)), condition, jobs=1).certificate.text


def audited(dynamics, condition="abs(x) <= 1"):
    return json.loads(_audited(dynamics, condition))


def disc(dynamics, proof, more="", covers=()):
    """S = [-1, 1], as the one row x² <= 1."""
    return certificate(
        scalar(dynamics, more=more),
        set=rows_set([[0, "x"], [0, "x^2"]], [row({1: 1}, 1)]),
        box=[faces(-1, 1, by("quadratic", {0: "1/2"}), by("quadratic", {0: "1/2"})), None],
        witness={"point": ["0"], "radius": ["0.125"]},
        limits=[by("quadratic", {0: "1/2"})] * 2,
        successors=[proof],
        covers=list(covers),
    ) | {"version": 2}


def contracted(**changes):
    return {"rule": "contraction", "ball": ball(**changes)}


def quarters(outer, inner="c1"):
    return f"s0 s0 s0 {outer} {inner} {inner} {outer}"


ROW, BY_COVER = {"rule": "row", "row": 0}, by("direct", cover=0)
TAME, TWO_CYCLE, WELLS = "x/2 + x^3/4", "-x^3", "1.25*x - x^3/4"
JUMP = "x/2 - where(x >= 0, 0.25, -0.25)"  # the slope is 1/2 on both sides, and ±1/6 is a cycle
WELL_BALLS = [ball("0.15", "0.75", centre) for centre in ("-1", "1")]
VALID = {
    "by steps": lambda: converging(audited(TAME), descent("c3")),
    "by descent": lambda: converging(audited(TAME), descent(quarters("d1"))),
    "weighted": lambda: converging(audited(TAME), descent("c3"), ball("2", weight=[["4"]], reach="0.5")),
    "the ball itself": lambda: converging(disc("x/2", contracted(radius="1")), ROW, ball("1")),
    "two balls": lambda: converging(audited(WELLS, "0.8 <= abs(x) <= 1.2"), descent(WELL_TREE), *WELL_BALLS),
    "a tightened set": lambda: converging(BY_NORM, descent("c2")),
}
WELL_TREE = "s0 s0 s0 s0 s0 s0 s0 c4 c4 x2 x2 x2 x2 c4 c4"
FORGERIES = {
    "a cycle enters no ball": ("entry", lambda: converging(audited(TWO_CYCLE), descent(quarters("c5")))),
    "a cycle does not descend": ("entry", lambda: converging(audited(TWO_CYCLE), descent(quarters("d2")))),
    "a leaf that meets the core": ("entry", lambda: converging(audited(TWO_CYCLE), descent(quarters("x3")))),
    "a tree with a gap": ("entry", lambda: converging(audited(TWO_CYCLE), descent("s0 s0 s0"))),
    "standing still": ("descent", lambda: converging(audited(TWO_CYCLE), descent("d0", factor="1"))),
    "a slope of one": ("contraction", lambda: converging(audited("-x"), descent("c0"), ball("2", "1"))),
    "a slope too small": ("slope", lambda: converging(audited("-x"), descent("c0"), ball("2", "0.9"))),
    "a jump": ("slope", lambda: converging(audited(JUMP), descent("c0"), ball("2", "0.5"))),
    "a singular weight": ("norm", lambda: converging(audited("-x"), descent("c0"), ball(weight=[["0"]]))),
    "a ball past its box": ("ball", lambda: converging(audited(TWO_CYCLE), descent("c0"), ball("2", reach="0.5"))),
    "a ball that orbits leave": (
        "contraction",
        lambda: converging(audited("-x/2 + 0.3"), descent("c0"), ball("1.1", "0.75")),
    ),
    "a row wider than the ball": ("row", lambda: converging(disc("-x^3", BY_COVER, covers=["b"]), ROW)),
    "one well of two": (
        "entry",
        lambda: converging(audited(WELLS, "0.8 <= abs(x) <= 1.2"), descent(WELL_TREE), WELL_BALLS[0]),
    ),
    "a tightened set's ends": ("entry", lambda: converging(BY_NORM, descent("c0"), ball("0.99"))),
}


@pytest.mark.parametrize("name", VALID)
def test_a_true_claim_is_accepted(name, command):
    status, out, _ = command(VALID[name]())
    assert status == 0
    assert "rbit from S converges to an equilibrium" in out


@pytest.mark.parametrize("name", FORGERIES)
def test_a_forgery_is_rejected_for_its_obligation(name, command):
    obligation, forge = FORGERIES[name]
    written = forge()
    assert failed(command(written)) == obligation
    assert command(changed(written, "/claims", {"invariant": written["claims"]["invariant"]}))[0] == 0


@pytest.mark.parametrize(
    ("obligation", "written"),
    [
        ("row", disc("1.2*x^3", contracted(slope="0.95"))),
        ("slope", disc("1.2*x^3", contracted(radius="1"))),
        ("contraction", disc("x/2 + 0.6", contracted(radius="1", slope="0.5"))),
        ("contraction", disc("x/2 + w", contracted(radius="1"), noise(-1, 1))),
    ],
)
def test_a_forged_contraction_is_rejected(obligation, written, command):
    assert failed(command(written)) == obligation
    assert flaw(written) == "not invariant"


def test_the_claim_places_each_limit(command):
    assert "in each state, exactly (-1); or exactly (1)." in command(VALID["two balls"]())[1]
    assert "With w at the centre of W, every orbit" in command(VALID["a tightened set"]())[1]
    # The limit is 0.0018, and the centre moves by 0.0009.
    nearby = converging(audited("x/2 + 0.0009"), descent("c0"), ball("4", "0.5", weight=[["2"]], reach="2"))
    assert "within 0.01 of (0)." in command(nearby)[1]
    assert "within 0.1 of (0)." in command(changed(nearby, "/problem", scalar("x/2 + 0.0011")))[1]
    third = converging(audited("x/2 + 1/6"), descent("c0"), ball("2", "0.5", centre="0.33333333"))
    assert "within 1e-7 of (0.3333333)." in command(third)[1]


def test_what_is_bad_input(command):
    good = VALID["by steps"]()
    bad = [
        good | {"version": 1},
        disc("x/2", contracted(radius="1")) | {"version": 1},
        changed(good, "/claims", {"convergence": good["claims"]["convergence"]}),
        changed(good, "/claims.convergence.balls", []),
        changed(good, "/claims.convergence.balls", [ball()] * 65),
        changed(good, "/claims.convergence.balls.0.ball.reach", ["1" + "0" * 4100 + "e300"]),
        *(changed(good, "/claims.convergence.entry", descent(tree)) for tree in ("c201", "b", "x9", "s1 c3 c3")),
        changed(good, "/claims.convergence.entry", ROW | {"row": 9}),
    ]
    assert [command(each)[0] for each in bad] == [2] * len(bad)
