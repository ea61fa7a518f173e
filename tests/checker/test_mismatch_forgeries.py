"""Mismatch claims written out by hand, and for each obligation a forgery that only it catches."""

import pytest
from checker.samples import COVERING, changed, check, component, failing, noise, scalar

import certify
from certify.certificate.writing import certificate_text
from certify.problem.errors import InputError


def claim(problem, *model, depth=0, observables=((0, "x"),), defined=None, covers=()):
    written = {"depth": depth, "observables": list(map(list, observables)), "model": list(model)}
    written |= {"defined": defined, "covers": list(covers)}
    return {"format": "certify-certificate", "version": 3, "problem": problem, "claims": {"mismatch": written}}


def edited(original, **changes):
    paths = {f"/claims.mismatch.{key.replace('_', '.')}": value for key, value in changes.items()}
    return changed(original, *(part for pair in paths.items() for part in pair))


def about(original, *problem, **more):
    return changed(original, "/problem", scalar(*problem, **more))


HALF = {0: "1/2"}
EXACT = claim(scalar("x/2"), component(HALF))
CURVED = claim(scalar("x/2 + x^2/4"), component(HALF, "-0.1", "1.1", cover=0), covers=["b"])
SHAKEN = claim(scalar("x/2 + w", more=noise(-1, 2)), component(HALF, -1, 2, cover=0), covers=["b"])
SAMPLED = edited(
    CURVED, covers=[], model=[component(HALF, "-0.4", "1.4") | {"proof": {"rule": "samples", "slope": "1.2"}}]
)
SAMPLED["claims"]["mismatch"]["model"][0]["proof"]["covering"] = COVERING
# O_1 is [0, 1.6]. Row 3 is the upper limit after one step, and excludes [2, 4].
LEAVING = claim(scalar("2.5*x", "[0, 4]"), component({}, 0, 5, cover=0), depth=1, covers=["s0 b x3"])
GUARDED = claim(scalar("x/2 + 0*log(x + 3)"), component(HALF), defined="b")
# The limit reads x <= -1e-12, but the claim must hold up to 0.
STRICT = claim(scalar("x", "[0, 1]", '[constraints]\nc = "x < 0"'), component({}, 0, 1, cover=0), covers=["b"])
VALID = {
    "identity": EXACT,
    "an identity needs no bounds": about(EXACT, "x/2", "[-inf, inf]"),
    "an offset and an effect": edited(
        about(SHAKEN, "x/2 + 3*w + 1", more=noise(-1, 2)),
        model=[component(HALF, offset=1, disturbances={0: 3})],
        covers=[],
    ),
    "cover": CURVED,
    "disturbed": SHAKEN,
    "samples": SAMPLED,
    "a later step excludes": LEAVING,
    "guarded": GUARDED,
    "a constant guard": about(EXACT, "x/2 + 0*log(pi)"),
    "X has no point where a limit is undefined": about(EXACT, "x/2", more='[constraints]\nc = "sqrt(x) <= 1"'),
    "strict": STRICT,
    "a strict limit excludes": edited(
        about(STRICT, "x", "[0, 1]", more='[constraints]\nc = "x < 0.25"'), model_0_high="0.5", covers=["s0 b x2"]
    ),
    "the greatest depth": edited(EXACT, depth=200),
    "a shift": claim(
        scalar("x/2"), component({1: 1}), component({1: "1/2"}), depth=1, observables=[(0, "x"), (1, "x")]
    ),
}
HAIR = "(1e-200 + sin(1)^2 + cos(1)^2 - 1)"  # positive, though its enclosure holds 0
POLE = about(CURVED, "x/2 + x^2/4 + q - q", more='[definitions]\nq = "1/(x - 0.3)"')
FORGED = {
    "another slope": ("mismatch", edited(EXACT, model=[component({0: "1/3"}, -9, 9)])),
    "a constant outside the range": ("mismatch", about(EXACT, "x/2 + 1")),
    "too low": ("mismatch", edited(CURVED, model_0_high="0.99")),
    "too high": ("mismatch", edited(CURVED, model_0_low="0.01")),
    "X reaches lower": ("mismatch", about(CURVED, "x/2 + x^2/4", "[-3, 2]")),
    "X reaches higher": ("mismatch", about(CURVED, "x/2 + x^2/4", "[-2, 3]")),
    "W reaches higher": ("mismatch", about(SHAKEN, "x/2 + w", more=noise(-1, 3))),
    "an irrational end": ("mismatch", about(SHAKEN, "x/2 + w", more=noise(-1, f"2 + {HAIR}"))),
    "an irrational start": ("mismatch", about(SHAKEN, "x/2 + w", more=noise(f"-1 - {HAIR}", 2))),
    "half a tree": ("mismatch", edited(CURVED, covers=["s0 b"])),
    "a row that holds": ("mismatch", edited(LEAVING, covers=["s0 b x1"])),
    "a strict limit's margin": ("mismatch", edited(STRICT, covers=["x2"])),
    "samples above the range": ("samples", edited(SAMPLED, model_0_high="0.99")),
    "too gentle a slope": ("slope", edited(SAMPLED, model_0_proof_slope="0.5")),
    "an unbounded state": ("root", about(CURVED, "x/2 + x^2/4", "[-2, inf]")),
    "a state without a lower bound": ("root", about(CURVED, "x/2 + x^2/4", "[-inf, 2]")),
    "samples beside an identity": (
        "samples",
        edited(
            SAMPLED,
            observables=[[0, "x"], [0, "1"]],
            model=[SAMPLED["claims"]["mismatch"]["model"][0] | {"high": "0.99"}, component({1: 1})],
        ),
    ),
    "a pole that cancels": ("definedness", POLE),
    "a cover of a pole": ("definedness", edited(POLE, defined="b")),
    "a pole in T(x)": ("definedness", edited(about(GUARDED, "x/2", "[1, 2]"), observables=[[0, "x + 0/(x - 1.7)"]])),
    "a pole in T(f(x))": (
        "definedness",
        edited(about(GUARDED, "x/2", "[1, 2]"), observables=[[0, "x + 0/(x - 0.7)"]]),
    ),
    "a pole in w": ("definedness", about(GUARDED, "x/2 + 0/(w - 0.3)", more=noise(-1, 1))),
    "a constant that may be undefined": ("definedness", about(EXACT, "x/2 + 0/(sin(1)^2 + cos(1)^2 - 1)")),
}


@pytest.mark.parametrize("name", VALID)
def test_a_true_claim_is_accepted(name):
    check(VALID[name])


@pytest.mark.parametrize("name", FORGED)
def test_a_forgery_fails_its_obligation(name):
    obligation, forged = FORGED[name]
    with failing(obligation):
        check(forged)


@pytest.mark.parametrize(
    ("forged", "words"),
    [
        (edited(LEAVING, depth=0), "unknown token 'x3'"),
        (edited(CURVED, covers=[]), "model: expected an integer"),
        (edited(EXACT, model=[]), "expected 1 entries"),
        (edited(EXACT, model=[], observables=[]), "there are none"),
        (edited(EXACT, observables=[[1, "x"]]), "observables: expected an integer"),
        (edited(SHAKEN, observables=[[0, "w"]]), "may use states only"),
        (edited(EXACT, depth=201), "limit of 200"),
        (edited(EXACT, observables=[[0, "x"]] * 5001), "more observables"),
        (edited(EXACT, observables=[[0, "x" + " " * 256_000]]), "more characters"),
        (edited(EXACT, domain=[]), "unknown key"),
        (edited(EXACT, model_0_domain=[]), "unknown key"),
        (changed(EXACT, "/version", 2), "needs version 3"),
    ],
)
def test_a_malformed_claim_is_bad_input(forged, words):
    with pytest.raises(InputError, match=words):
        check(forged)


def test_the_claim_is_told_in_the_names_of_the_users_problem():
    written = edited(about(EXACT, "x/2", more='[definitions]\nenergy = "3*x"'), observables=[[0, "energy"]])
    certificate = certify.Certificate(certificate_text(written["problem"], written["claims"]))
    assert certificate.claims[1] == "  [0, 0] for T0 = energy"
    assert certify.check(certificate, certify.Problem(scalar("x/2")), jobs=1).claims[1] == "  [0, 0] for T0 = (3*x)"


def test_a_later_observable_is_told_with_its_step():
    written = VALID["a shift"]
    claims = certify.Certificate(certificate_text(written["problem"], written["claims"])).claims
    assert claims[2] == "  [0, 0] for T1 = x after 1 step"
