"""The claim on the initial set. Each forgery differs from a valid certificate in one condition."""

import json

import pytest
from checker.samples import failing, noise, planar, scalar
from checker.test_returning_forgeries import UNIT, core, returning

from certify.checker.claims import check_document, statements
from certify.checker.document import read_document
from certify.problem.errors import InputError, Rejected
from certify.problem.work import Work


def claim(covers, box=((1, 1.5),), witness=(1,), steps=None, while_in_box=False, traps=()):
    return {
        "steps": steps,
        "while_in_box": while_in_box,
        "witness": list(map(str, witness)),
        "box": [list(map(str, side)) for side in box],
        "generators": 8,
        "frame": UNIT[len(box)],
        "traps": list(traps),
        "covers": [covers] if isinstance(covers, str) else covers,
    }


def initial(problem, *args, starts="x = [1, 1.5]", **more):
    text = f"{problem}[initial]\n{starts}\n"
    return {"format": "certify-certificate", "version": 3, "problem": text, "claims": {"initial": claim(*args, **more)}}


def growing(cover="k3h", steps=3, more="", **changes):
    """1.5 reaches 1.9965 at step 3, and leaves the box at step 4. All of the set has left by step 8."""
    return initial(scalar("1.1*x", more=more), cover, steps=steps, **changes)


def leaving(cover="k8o", while_in_box=True, **changes):
    return growing(cover, None, while_in_box=while_in_box, **changes)


def settling(cover="k2c0", w=0.01, width=0.5, starts="x = [1, 1.5]"):
    problem = scalar("x/2 + w") + noise(-w, w) + f"[initial]\n{starts}\n"
    return returning(problem, [core([0], [width])], ["k1"], [0], initial=claim(cover))


def repelled(trap="s0 s0 s0 k3o s0 s0 k3o k3o k1t0 k1t0 k3o", start="k0t0", while_in_box=True, **changes):
    """Orbits stay near 0 for any time, and leave the trap only on their way out of the box."""
    more = {"box": [(-0.4, 0.4)], "witness": [0], "starts": "x = [-0.4, 0.4]", "while_in_box": while_in_box}
    return initial(scalar("3*x"), [start, trap], traps=[core([0], [0.8])], **more | changes)


def disc(cover="s0 k1h x0", radius=1, box=((-1.01, 3.1),), witness=(0,), bounds="[-inf, inf]", **changes):
    problem = scalar("x/2", bounds, '[constraints]\nwall = "x <= 2"\n')
    return initial(problem, cover, starts=f'disc = "x^2 <= {radius}"', box=box, witness=witness, steps=1, **changes)


def parked(high):
    """The constant state y starts anywhere in its bounds, and the core's range of it ends at `high`."""
    problem = planar("x/2", "y") + "[initial]\nx = [1, 1.5]\n"
    cores = [core([0], [0.5], ranges=[["-2", high]])]
    own = claim("k2c0", [(1, 1.5), (-2, 2)], (1, 0)) | {"frame": UNIT[1]}
    return returning(problem, cores, ["k1"], [0, 0], initial=own)


def check(certificate, exact=False, problem=None):
    check_document(read_document(json.dumps(certificate)), Work(exact=exact), problem)


def without_set(certificate):
    return certificate | {"claims": {"initial": certificate["claims"]["initial"]}}


VALID = {
    "horizon": growing(),
    "past the horizon": growing(steps=2),
    "outside": leaving(),
    "in a core": settling(),
    "in a trap": repelled(),
    "cut by a condition": disc(),
    "on a bound": initial(scalar("x/2", "[0.1, 1.1]"), "k0h", [(0.1, 1.1)], steps=0, starts='all = "x >= 0"'),
    "irrational": growing(starts='x = "pi/3"', box=[(1.04, 1.05)], witness=["pi/3"]),
    "constant state": parked("2"),
    "undefined outside the box": initial(scalar("x + 0.3 + 0*sqrt(2.01 - x)"), "k4o", while_in_box=True),
}
FORGED = {
    "the last step breaks a limit": (growing("k4h", 4), "tube"),
    "the first step breaks a limit": (growing(more='[constraints]\nlow = "x >= 1.05"\n'), "tube"),
    "a middle step breaks a limit": (leaving(more='[constraints]\ngap = "abs(x - 1.8) >= 0.01"\n'), "tube"),
    "f is undefined on the way": (initial(scalar("x/2 + 0*log(x - 0.6)"), "k3h", steps=3), "tube"),
    "a tube stops before the horizon": (growing(steps=4), "horizon"),
    "a horizon in a claim for ever": (growing(steps=None), "horizon"),
    "a horizon in a trap": (repelled("k1h", steps=1), "horizon"),
    "leaving the box for ever": (leaving(while_in_box=False), "convention"),
    "not wholly outside": (leaving("k7o"), "tube"),
    "not strictly outside": (initial(scalar("2*x"), "k1o", while_in_box=True), "tube"),
    "a trap for ever": (repelled("k1t0", while_in_box=False), "convention"),
    "a trap returns at once": (repelled("k0t0"), "return"),
    "a trap is not kept": (repelled("k1t0"), "tube"),
    "a trap is missed": (repelled(start="k1t0"), "tube"),
    "the core is missed": (settling("k1c0"), "tube"),
    "a disturbance misses the core": (settling(w=0.1), "tube"),
    "a constant state misses the core": (parked("1.9"), "tube"),
    "no invariant set": (without_set(settling()), "premise"),
    "the core is not invariant": (settling("k9c0", w=0.3), "return"),
    "the box cuts a range": (growing(box=[(1, 1.4)]), "root"),
    "the box cuts a range below": (growing(box=[(1.1, 1.5)], witness=[1.2]), "root"),
    "the box cuts an unbounded set": (disc(box=[(-0.99, 3.1)]), "root"),
    "a leaf that meets the set is dropped": (disc("s0 x0 x0"), "cover"),
    "a leaf that touches the set is dropped": (disc(box=[(-1.5, 3.5)]), "cover"),
    "half a cover": (growing("s0 k3h"), "cover"),
    "the witness is outside": (growing(witness=[0.99]), "witness"),
    "the set is empty": (disc("x0", radius=-1), "witness"),
    "a condition is undefined": (growing(starts='x = [1, 1.5]\nodd = "0*sqrt(x - 2) <= 1"'), "witness"),
}


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("name", VALID)
def test_a_valid_claim_is_accepted(name, exact):
    check(VALID[name], exact)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("name", FORGED)
def test_a_forgery_is_rejected(name, exact):
    certificate, obligation = FORGED[name]
    with failing(obligation):
        check(certificate, exact)


@pytest.mark.parametrize(
    ("certificate", "message"),
    [
        (growing() | {"version": 2}, "needs version 3"),
        (growing() | {"problem": scalar("1.1*x")}, r"no \[initial\]"),
        (growing(more='[constraints]\nopen = "x < 5"\n'), "strict"),
        (growing(starts='x = [1, 1.5]\nopen = "x < 5"'), "strict"),
        (growing(while_in_box="no"), "true or false"),
        (growing(witness=["x"]), "constants"),
        (growing("k3"), "unknown token"),
        (settling("k2c1"), "unknown token"),
        (settling("k2t0"), "unknown token"),
        (growing("k100001h"), "limit"),
    ],
)
def test_a_malformed_claim_is_refused(certificate, message):
    with pytest.raises(InputError, match=message):
        check(certificate)


def test_the_initial_sets_are_compared_only_for_this_claim():
    certificate = settling()
    check(certificate, problem=certificate["problem"].replace("[1, 1.5]", '["2/2", 1.50]'))
    for other in (settling(starts="x = [1, 1.6]")["problem"], certificate["problem"].split("[initial]")[0]):
        with pytest.raises(Rejected, match="initial sets differ"):
            check(certificate, problem=other)
        check(certificate | {"claims": {"invariant": certificate["claims"]["invariant"]}}, problem=other)


def test_the_statement_names_the_horizon_and_the_convention():
    for certificate, words in ((growing(), "steps 0 to 3"), (leaving(), "stays within"), (settling(), "for ever")):
        assert words in " ".join(statements(read_document(json.dumps(certificate))))
