"""For each obligation, certificates that pass all the others. Simulation shows which claims are false."""

import pytest
from checker.samples import (
    AFFINE,
    AUDIT,
    BY_COVER,
    BY_MODEL,
    DEFINED,
    DIRECT,
    DISTURBED,
    HALVING,
    IDENTITY,
    LIFTED,
    MAXIMAL,
    QUADRATIC,
    SAMPLED,
    VALID,
    by,
    changed,
    component,
    faces,
    failed,
    noise,
    planar,
    row,
    scalar,
    segment,
)
from checker.simulation import flaw

# What simulation finds wrong with the core. With UNSEEN the evidence is bad, but the claim is true or too nearly so.
EMPTY, OUTSIDE, UNDEFINED, ESCAPES, UNSEEN = "empty", "outside X", "undefined", "not invariant", None
TINY = "1e-300^5"  # too small for the reader to see beside pi, so that the checker must refuse it
# x⁺ = x³ leaves [-2, 2], but every cover is happy within [-1, 1].
CUBIC = segment(scalar("x^3"), 2, successors=BY_COVER, covers=["b"])
SMALL_ROOT = faces(-1, 1, by("linear", {0: 1}), by("linear", {1: 1}))
# The theorem as the paper prints it: x³ = 0·x + d with |d| <= 1, which is true on O_∞ = [-1, 1] only.
AS_PRINTED = changed(CUBIC, "model", [component({}, "-1.1", "1.1", cover=0)], "successors", [by("lifted")] * 2)
NEEDLE = "x/2 + 2/(1 + 1e12*(x - 0.5)^2)"


def with_observable(written, observable):
    claim = written["claims"]["invariant"]
    return changed(written, "set.observables", [*claim["set"]["observables"], observable], "box", [*claim["box"], None])


def drifting(by_how_much):
    return changed(AFFINE, "/problem", scalar(f"x/2 + {by_how_much}"))


# name: obligation, what is wrong with the claim, certificate
FORGERIES = {
    "root too small": ("root", ESCAPES, changed(CUBIC, "box.0", SMALL_ROOT)),
    "root too small below": (
        "root",
        ESCAPES,
        changed(CUBIC, "set.rows.1.bound", "1", "box.0", SMALL_ROOT),
    ),
    "root too small above": (
        "root",
        ESCAPES,
        changed(CUBIC, "set.rows.0.bound", "1", "box.0", SMALL_ROOT),
    ),
    "root that only supports itself": ("root", ESCAPES, changed(CUBIC, "box.0", faces(-1, 1, *[by("linear")] * 2))),
    "root that supports itself off centre": (
        "root",
        ESCAPES,
        changed(CUBIC, "box.0", faces("0.5", 1, *[by("linear")] * 2)),
    ),
    "root too small, by identity": (
        "root",
        ESCAPES,
        changed(CUBIC, "box.0", faces(-1, 1, by("identity", {0: 1}), by("identity", {1: 1}))),
    ),
    "root too small, by the quadratic rule": ("root", UNSEEN, changed(QUADRATIC, "box.0.high", "0.99")),
    "root turned inside out": (
        "root",
        ESCAPES,
        changed(CUBIC, "box.0", faces(1, -1, by("linear", {1: 1}), by("linear", {0: 1}))),
    ),
    "root without width": ("root", ESCAPES, changed(CUBIC, "box.0", faces(0, 0, *[by("linear")] * 2))),
    "root turned so far inside out that it supports itself": (
        "root",
        ESCAPES,
        changed(CUBIC, "box.0", faces(9, -9, by("linear", {1: 1}), by("linear", {0: 1}))),
    ),
    "root of a single point": (
        "root",
        UNSEEN,
        segment(HALVING, 0, box=[faces(0, 0, by("identity", {0: 1}), by("identity", {1: 1}))]),
    ),
    "W empty by less than the precision": (
        "root",
        UNSEEN,
        changed(DISTURBED, "/problem", scalar("x/2 + w", more=noise(f"{TINY} - sin(pi)", "0"))),
    ),
    "root missing": ("root", UNSEEN, changed(IDENTITY, "box.0", None)),
    "root by a negative multiplier": ("root", UNSEEN, changed(IDENTITY, "box.0.high_proof", by("linear", {0: -1}))),
    "faces of an empty W prove a limit": (
        "root",
        OUTSIDE,
        segment(
            scalar("x/2", "[-0.5, 0.5]", noise(f"pi + {TINY}", "pi")),
            limits=[by("identity", {number: 1, 2: 10**1500, 3: 10**1500}) for number in (0, 1)],
        ),
    ),
    "set larger than X": ("S₀ ⊆ X", OUTSIDE, segment(HALVING, 3)),
    "set larger than an irrational bound": ("S₀ ⊆ X", OUTSIDE, segment(scalar("x/2", '[-4, "pi"]'), "3.25")),
    "bound missed by less than the precision": (
        "S₀ ⊆ X",
        UNSEEN,
        segment(scalar("x/2", '[-2, "sin(1)^2 + cos(1)^2 - 1e-40"]')),
    ),
    "limit without multipliers": ("S₀ ⊆ X", OUTSIDE, segment(HALVING, 3, limits=[by("identity")] * 2)),
    "limit by a negative multiplier": (
        "S₀ ⊆ X",
        OUTSIDE,
        segment(HALVING, 3, limits=[by("identity", {1: -1}), by("identity", {0: -1})]),
    ),
    "strict limit touched": (
        "S₀ ⊆ X",
        UNSEEN,
        segment(scalar("x/2", "[-2, inf]", '[constraints]\nc = "x < 1"')),
    ),
    "disc larger than X": ("S₀ ⊆ X", OUTSIDE, changed(QUADRATIC, "/problem", planar("x/4 + y/2", "-x/2", 0.9))),
    "empty set": (
        "witness",
        EMPTY,
        changed(
            IDENTITY,
            *("set.rows", [row({0: -1}, 1), row({0: 1}, 1), row({}, "-1e-6")]),
            *("successors", [by("identity", {0: "1/2"}), by("identity", {1: "1/2"}), by("identity", {2: 1})]),
        ),
    ),
    "set empty since an observable is nowhere defined": (
        "witness",
        EMPTY,
        with_observable(
            segment(scalar("x"), successors=[by("identity", {0: 1}), by("identity", {1: 1})]), [0, "0*log(x - 9)"]
        ),
    ),
    "witness box sticks out above": ("witness", UNSEEN, changed(IDENTITY, "witness.point.0", "0.9")),
    "witness box sticks out below": ("witness", UNSEEN, changed(IDENTITY, "witness.point.0", "-0.9")),
    "witness with a negative radius": (
        "witness",
        UNSEEN,
        changed(IDENTITY, "witness", {"point": ["5"], "radius": ["-9"]}),
    ),
    "witness with one negative radius": ("witness", UNSEEN, changed(QUADRATIC, "witness.radius.1", "-0.5")),
    "f undefined where it cancels": ("definedness", UNDEFINED, segment(scalar("x/2 + 0*sqrt(x + 0.5)"))),
    "f undefined at one point": ("definedness", UNDEFINED, segment(scalar("x/2 + 0/(x - 0.5)"))),
    "unused definition undefined": (
        "definedness",
        UNDEFINED,
        segment(scalar("x/2", more='[definitions]\nu = "log(x + 0.5)"')),
    ),
    "f undefined, and the goals of the cover skip that part": (
        "definedness",
        UNDEFINED,
        changed(DIRECT, "/problem", scalar("x^3 + 0*sqrt(x + 0.5)")),
    ),
    "observable undefined at the next step": (
        "definedness",
        ESCAPES,
        with_observable(IDENTITY, [0, "1/(x - 0.25)"]),
    ),
    "bound of W undefined": (
        "definedness",
        UNSEEN,
        changed(DISTURBED, "/problem", scalar("x/2 + w", more=noise(f"-sqrt(sin(pi) - {TINY})", "0.5"))),
    ),
    "the theorem as printed": (
        "S₀ ⊆ D",
        ESCAPES,
        changed(
            AS_PRINTED,
            *("domain", [row({0: -1}, "0.99", multipliers={"0": "1"}), row({0: 1}, "0.99", multipliers={"1": "1"})]),
            *("covers", ["s0 s0 s0 x0 b b x1"]),
        ),
    ),
    "empty domain": (
        "S₀ ⊆ D",
        ESCAPES,
        changed(CUBIC, "domain", [row({}, -1, multipliers={})], "covers", ["x0"]),
    ),
    "domain by a negative multiplier": (
        "S₀ ⊆ D",
        ESCAPES,
        changed(CUBIC, "domain", [row({}, -4, multipliers={"0": "-1", "1": "-1"})], "covers", ["x0"]),
    ),
    "domain on an observable without a box": (
        "S₀ ⊆ D",
        UNSEEN,
        changed(LIFTED, "domain.0.multipliers", {}),
    ),
    "leaf that misses its bound": ("cover", ESCAPES, CUBIC),
    "leaf that misses its bound only below": (
        "cover",
        ESCAPES,
        changed(AS_PRINTED, "set.rows.1.bound", "1", "box.0.high", "1", "model.0.high", "1"),
    ),
    "tree that stops early": ("cover", ESCAPES, changed(CUBIC, "covers", ["s0 s0 s0"])),
    "tree whose last leaf is missing": (
        "cover",
        ESCAPES,
        segment(scalar("x/2 + max(x, 0)"), successors=BY_COVER, covers=["s0 b"]),
    ),
    "empty tree": ("cover", ESCAPES, changed(CUBIC, "covers", [""])),
    "tree that goes on": ("cover", UNSEEN, changed(DIRECT, "covers", ["s0 b b b"])),
    "exclusion of leaves within the domain": (
        "cover",
        ESCAPES,
        changed(
            CUBIC,
            *("domain", [row({0: -1}, 2, multipliers={"0": "1"}), row({0: 1}, 2, multipliers={"1": "1"})]),
            *("covers", ["s0 s0 s0 x0 b b x1"]),
        ),
    ),
    "exclusion of leaves that touch the domain": (
        "cover",
        ESCAPES,
        changed(CUBIC, "domain", [row({}, 0, multipliers={})], "covers", ["x0"]),
    ),
    "needle": ("cover", ESCAPES, segment(scalar(NEEDLE), successors=BY_COVER, covers=["s0 b b"])),
    "pole": ("cover", UNDEFINED, segment(scalar("x/2 + 1e-30/(x - 0.5)"), successors=BY_COVER, covers=["b"])),
    "cover of definedness fails": ("cover", UNDEFINED, changed(DEFINED, "/problem", scalar("x/2 + 0*sqrt(x + 0.99)"))),
    "second cover fails": (
        "cover",
        ESCAPES,
        changed(CUBIC, "successors", [by("direct", cover=1)] * 2, "covers", ["b", "b"]),
    ),
    "limit by a cover that fails": (
        "cover",
        OUTSIDE,
        changed(VALID["limit by a cover"], "/problem", scalar("x/2", more='[constraints]\nc = "sin(x) <= 0.8"')),
    ),
    "cover that forgets an end of W": (
        "cover",
        ESCAPES,
        segment(scalar("x*w", more=noise("-1.01", "0.5")), successors=BY_COVER, covers=["s1 b b"]),
    ),
    "mismatch larger than claimed": ("cover", ESCAPES, AS_PRINTED),
    "sampled mismatch larger than claimed": (
        "samples",
        ESCAPES,
        changed(SAMPLED, "/problem", scalar("x/2 + x^2/8 + 0.5")),
    ),
    "shift that is none": (
        "mismatch",
        ESCAPES,
        changed(CUBIC, "model", [component({0: "1/2"})], "successors", BY_MODEL, "covers", []),
    ),
    "constant mismatch above its bound": ("mismatch", ESCAPES, drifting("0.75")),
    "constant mismatch below its bound": ("mismatch", ESCAPES, drifting("-0.75")),
    "disturbance left out of the model": ("mismatch", UNSEEN, changed(DISTURBED, "model.0.disturbances", {})),
    "expanding model": (
        "multipliers",
        ESCAPES,
        segment(scalar("1.25*x"), model=[component({0: "1.25"})], successors=BY_MODEL),
    ),
    "expanding model, by negative multipliers": (
        "multipliers",
        ESCAPES,
        segment(
            scalar("1.25*x"),
            model=[component({0: "1.25"})],
            successors=[by("lifted", {1: "-1.25"}), by("lifted", {0: "-1.25"})],
        ),
    ),
    "offset too high": ("multipliers", ESCAPES, changed(drifting("0.75"), "model.0.offset", "0.75")),
    "offset too low": ("multipliers", ESCAPES, changed(drifting("-0.75"), "model.0.offset", "-0.75")),
    "mismatch too high": ("multipliers", ESCAPES, changed(drifting("0.6"), "model.0.high", "0.35")),
    "mismatch too low": ("multipliers", ESCAPES, changed(drifting("-0.6"), "model.0.low", "-0.85")),
    "disturbance too high": (
        "multipliers",
        ESCAPES,
        changed(DISTURBED, "/problem", scalar("x/2 + w", more=noise("0", "0.51"))),
    ),
    "disturbance too low": (
        "multipliers",
        ESCAPES,
        changed(DISTURBED, "/problem", scalar("x/2 + w", more=noise("-0.51", "0"))),
    ),
    "irrational disturbance a hair too high": (
        "multipliers",
        UNSEEN,
        changed(DISTURBED, "/problem", scalar("x/2 + w", more=noise("0", "sin(pi/6) + 1e-40"))),
    ),
    "irrational disturbance a hair too low": (
        "multipliers",
        UNSEEN,
        changed(DISTURBED, "/problem", scalar("x/2 + w", more=noise("-sin(pi/6) - 1e-40", "0"))),
    ),
    "rest on an observable without a box": ("multipliers", UNSEEN, changed(LIFTED, "successors.3", by("lifted"))),
    "identity with a positive constant": ("successor", ESCAPES, segment(scalar("x/2 + 0.51"))),
    "identity that is none": ("successor", ESCAPES, segment(scalar("x/2 + x^3"))),
    "identity with an opaque function of x": ("successor", ESCAPES, segment(scalar("x/2 + sin(x)"))),
    "identity with a constant too large to enclose": ("successor", UNSEEN, segment(scalar("x/2 + 1/exp(exp(20))"))),
    "identity by negative multipliers": (
        "successor",
        ESCAPES,
        segment(scalar("1.25*x"), successors=[by("identity", {1: "-1.25"}), by("identity", {0: "-1.25"})]),
    ),
    "direct rule by negative multipliers": (
        "successor",
        ESCAPES,
        changed(CUBIC, "successors", [by("direct", {0: -9, 1: -9}, cover=0)] * 2),
    ),
    "disturbance too low for the identity rule": (
        "successor",
        ESCAPES,
        changed(VALID["disturbance, identity"], "/problem", scalar("x/2 + w", more=noise("-0.75", "0.5"))),
    ),
    "disturbance too high for the identity rule": (
        "successor",
        ESCAPES,
        changed(VALID["disturbance, identity"], "/problem", scalar("x/2 + w", more=noise("-0.25", "0.75"))),
    ),
    "indefinite quadratic": ("successor", ESCAPES, changed(QUADRATIC, "/problem", planar("0.8*x + 0.8*y", "0"))),
    "quadratic rule on a quartic": ("successor", ESCAPES, changed(QUADRATIC, "/problem", planar("2*x^2", "0"))),
    "O_0 passed off as maximal": (
        "successor",
        ESCAPES,
        changed(
            MAXIMAL,
            *("set.steps", 0, "box", MAXIMAL["claims"]["invariant"]["box"][:2]),
            *("successors", [by("identity", {2: 2}), by("identity", {3: 2}), by("identity"), by("identity")]),
        ),
    ),
    "audit of a set that is not invariant": ("successor", ESCAPES, changed(AUDIT, "/problem", scalar("x/2 + 0.3"))),
    # Only the core is invariant: its pull-back holds x = 1.5, which w = 1 takes out of X.
    "pull-back under disturbances": (
        "pull-back",
        UNSEEN,
        changed(
            segment(scalar("x/2 + 4*w*max(x - 1, 0)", more=noise(-1, 1)), successors=BY_COVER, covers=["b"]),
            "set.pull_back",
            1,
        ),
    ),
    "maximal under disturbances": (
        "maximal",
        UNSEEN,
        changed(
            DISTURBED,
            "/problem",
            scalar("x/2 + w", "[-1, 1]", noise("-0.25", "0.5")),
            "set",
            {"kind": "maximal", "steps": 0},
        ),
    ),
}


@pytest.mark.parametrize("name", FORGERIES)
def test_a_forgery_is_rejected_for_its_obligation(name, command):
    obligation, wrong, written = FORGERIES[name]
    assert failed(command(written)) == obligation
    assert flaw(written) == wrong


def test_a_failed_cover_says_where_and_what_it_serves(command):
    assert command(changed(AS_PRINTED, "covers", ["s0 b b"]))[1] == (
        "Rejected: cover: in cover 0 (for mismatch), the leaf [-2, 0] does not bear out its reason 'b'.\n"
    )


@pytest.mark.parametrize(
    ("other", "part"),
    [(scalar("2*x"), "dynamics"), (scalar("x/2", "[-0.5, 2]"), "states"), (scalar("x/2 + 0/x"), "undefined")],
)
def test_a_certificate_of_another_problem_is_rejected(other, part, command, tmp_path):
    problem = tmp_path / "problem.toml"
    problem.write_text(other)
    status, out, _ = command(IDENTITY, "--problem", str(problem))
    assert status == 1
    assert out.startswith("Rejected: problem: ")
    assert part in out
