"""A3 and A4 by tubes. Each forgery differs from a valid certificate in one condition."""

import json

import numpy as np
import pytest
from checker.samples import failing, planar
from checker.test_constant_forgeries import BENT, EQUILIBRIUM, cover, edited, hull, scalar, slope
from flint import ctx, fmpq
from hypothesis import given, settings
from hypothesis import strategies as st

from certify.checker.claims import check_document, statements
from certify.checker.document import read_document
from certify.checker.enclosing import gains
from certify.checker.enclosing.intervals import PRECISION, Interval
from certify.checker.fast import gains as fast
from certify.checker.fast.doubles import Span
from certify.problem.errors import InputError, TooLarge
from certify.problem.work import Work

# From 1 the slopes are 1.25, 1, 0.719 and 0.477, and then the orbit is in the ball. Over 0.35⁴, that makes 28.5.
VALID = EQUILIBRIUM | {
    "equilibrium": EQUILIBRIUM["equilibrium"] | {"slope": slope("0.36", "b")},
    "tube_decay": {
        "hull": hull(),
        "weight": [["2"]],
        "stretch": ["2", "0.5"],
        "ball": {"radius": "0.2", "reach": ["0.1"]},
        "slope": slope("0.351", "b"),
        "inside": cover(),
        "generators": 8,
        "frame": [["1"]],
        "cover": "s0 k3 k4",
        "overshoot": "29",
        "spread": "1.26",
    },
}


def changed(problem=BENT, start=VALID, **changes):
    return edited(start, {"problem": problem, **{f"tube_decay.{key}": value for key, value in changes.items()}})


def cut(tree):
    """X is [-1, 0.4], in a hull whose box is [-1, 1]."""
    inside = cover(3)
    start = edited(VALID, {"equilibrium.inside": inside})
    return changed(
        scalar("0.25*x + 0.5*x^2", "x^2 + 0.6*x <= 0.4"), start, hull=hull(convex=[2]), inside=inside, cover=tree
    )


def sheared(**changes):
    """T·J·T⁻¹ has the norm 0.8091, and T⁻¹·J·T is far steeper. ‖J‖ is 4.06."""
    rows = [{"terms": {str(i // 2): str(i % 2 * 2 - 1)}, "bound": "1", "multipliers": {str(i): "1"}} for i in range(4)]
    ball = {"weight": [["1", "0"], ["0", "8"]], "ball": {"radius": "0.5", "reach": ["0.5", "0.0625"]}}
    ball |= {"slope": slope("0.82"), "inside": cover(4)}
    own = {"hull": {"rows": rows, "convex_limits": []}, "stretch": ["8", "1"], "frame": [["1", "0"], ["0", "1"]]}
    own |= {"cover": "k12", "overshoot": "8", "spread": "8"}
    problem = '[states]\nx = [-1, 1]\ny = [-1, 1]\n[dynamics]\nx = "x/2 + 4*y"\ny = "y/2"\n'
    claim = VALID["tube_decay"] | ball | own | changes
    return {"problem": problem, "equilibrium": ball | {"centre": ["0", "0"]}, "tube_decay": claim}


def document(written, version=3):
    claims = {kind: claim for kind, claim in written.items() if kind != "problem"}
    top = {"format": "certify-certificate", "version": version, "problem": written["problem"], "claims": claims}
    return read_document(json.dumps(top))


LOOSE = {"overshoot": "1e9", "spread": "1e3", "cover": "k6"}
KINKED = scalar("x/4 + 3*max(x - 0.9, 0)")
ACCEPTED = {
    "plain": VALID,
    "a leaf outside the hull": cut("s0 k3 s0 k2 x2"),
    "a weight": sheared(),
    "a kink": changed(KINKED, **LOOSE | {"spread": "3.3"}),
    "a tube that leaves X": changed(scalar("x/4 - 9*max(x - 0.8, 0)"), **LOOSE | {"cover": "s0 k2 k9"}),
    "w at its centre": changed(scalar("0.25*x + 0.5*x^2 + w - 1") + "[disturbances]\nw = [0, 2]\n"),
}
FORGED = {
    "no equilibrium": (edited(VALID, {"equilibrium": ...}), "premise"),
    "the hull cuts X": (changed(hull=hull(high=0.9)), "hull"),
    "the hull has no box": (changed(hull={"rows": hull()["rows"][:1], "convex_limits": []}), "root"),
    "the ball does not contract so fast": (changed(slope=slope("0.34", "b"), overshoot="1e9"), "slope"),
    "the rate is 1": (changed(slope=slope("1", "b")), "contraction"),
    "the rate is 0": (changed(scalar("0"), slope=slope("0")), "contraction"),
    "the ball leaves X": (
        changed(scalar("x/4"), ball={"radius": "4", "reach": ["2"]}, cover="k0"),
        "ball ⊆ X",
    ),
    "the weight stretches more": (sheared(stretch=["7", "1"]), "norm"),
    "A4 fails at step 0": (sheared(spread="7.9"), "constants"),
    "A3 fails at step 0": (sheared(overshoot="7.9"), "constants"),
    "A4 fails on the way": (changed(spread="1.24"), "tube"),
    "A3 fails on the way": (changed(overshoot="28"), "tube"),
    "the steep side of a kink": (changed(KINKED, **LOOSE | {"spread": "3.2"}), "tube"),
    "a tube stops short of the ball": (changed(cover="s0 k3 k3"), "tube"),
    "a tube ends in a corner of the ball's box": (
        sheared(cover="k4") | {"problem": planar("x/2", "y/2").replace("2, 2", "1, 1")},
        "tube",
    ),
    "a tube meets a jump": (changed(scalar("x/4 + where(x >= 0.9, 0.01, 0)"), **LOOSE), "tube"),
    "a jump on a leaf's edge": (changed(scalar("x/4 + where(x >= 1, 0.01, 0)"), **LOOSE), "tube"),
    "a jump outside X": (
        changed(scalar("x/4 - 9*max(x - 0.8, 0) + where(x >= -1.2, 0, 0.01)"), **LOOSE | {"cover": "s0 k2 k9"}),
        "tube",
    ),
    "f is undefined on a tube": (changed(scalar("x/4 + 0*log(x + 0.9)"), **LOOSE), "tube"),
    "a leaf in the hull is dropped": (cut("s0 k3 x2"), "cover"),
    "half a cover": (changed(cover="s0 k3"), "cover"),
}


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("name", ACCEPTED)
def test_a_valid_claim_is_accepted(name, exact):
    check_document(document(ACCEPTED[name]), Work(exact=exact))


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("name", FORGED)
def test_a_forgery_is_rejected(name, exact):
    written, obligation = FORGED[name]
    if "equilibrium" in written:
        check_document(document(edited(written, {"tube_decay": ...})), Work(exact=exact))
    with failing(obligation):
        check_document(document(written), Work(exact=exact))


def test_the_first_pass_alone_confirms_a_valid_claim(monkeypatch):
    monkeypatch.setattr(gains, "confirmed", None)
    for written in ACCEPTED.values():
        check_document(document(written), Work())


def test_an_exact_check_has_no_first_pass(monkeypatch):
    monkeypatch.setattr(fast, "confirmed", None)
    check_document(document(VALID), Work(exact=True))


@pytest.mark.parametrize(
    ("written", "error"),
    [
        (changed(cover="s0 k3 b"), InputError),
        (changed(cover="s0 k3 x2"), InputError),
        (changed(cover="k100001"), TooLarge),
        (changed(overshoot=None), InputError),
    ],
)
def test_bad_input_is_refused(written, error):
    with pytest.raises(error):
        check_document(document(written), Work())


def test_the_claim_needs_version_3_and_states_its_constants():
    with pytest.raises(InputError, match="tube_decay"):
        document(VALID, 2)
    assert statements(document(VALID))[1:] == [
        "‖f^t(x) − x*‖ ≤ 29·0.351^t·‖x − x*‖ for every t ≥ 0 and x in X.",
        "‖f^t(x) − f^t(y)‖ ≤ 1.26·‖x − y‖ for every t ≥ 0 and x and y in X.",
    ]
    assert all(line.startswith("With w at the centre") for line in statements(document(ACCEPTED["w at its centre"])))


@settings(max_examples=25)
@given(st.integers(1, 6), st.integers(0, 2**32), st.sampled_from([1e-90, 1.0, 1e50]), st.sampled_from([0, 0.3]))
def test_both_twins_bound_the_norm_of_each_matrix_closely(size, seed, scale, share):
    rng = np.random.default_rng(seed)
    middle, radius = scale * rng.normal(size=size**2), scale * share * rng.uniform(size=size**2)
    low, high = middle - radius, middle + radius
    corners = np.where(rng.integers(2, size=(50, size**2)), low, high).reshape(-1, size, size)
    most = sum(np.linalg.norm(each.reshape(size, size), 2) for each in (middle, radius))
    with ctx.workprec(PRECISION):
        entries = [Interval(*(fmpq(*end.as_integer_ratio()) for end in ends)) for ends in zip(low, high, strict=True)]
        exact = float(gains.steepest(entries, size))
    for bound in (exact, fast.steepest(Span(low[:, None], high[:, None]), size)[0]):
        assert np.linalg.norm(corners, 2, (1, 2)).max() * (1 - 1e-14) <= bound <= 1.004 * most
