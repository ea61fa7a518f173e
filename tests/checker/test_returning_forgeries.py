"""Returning sets. Each forgery differs from a valid certificate in one condition."""

import json
import pickle

import pytest
from checker.samples import noise, planar, row, rows_set, scalar

from certify.checker.claims import check_document
from certify.checker.document import read_document, read_set
from certify.checker.enclosing import plans, returns
from certify.checker.enclosing.stepper import MOST_GENERATORS, MOST_STEPS
from certify.problem.errors import InputError, Rejected
from certify.problem.work import Work

UNIT = {1: [["1"]], 2: [["1", "0"], ["0", "1"]]}


def core(centre, widths, **more):
    sides = {"centre": list(map(str, centre)), "widths": list(map(str, widths))}
    return {"weight": UNIT[len(centre)], "ranges": [], "cut": None, **sides, **more}


def returning(problem, cores, covers, witness, steps=3, generators=12, frame=None, **claims):
    frame = frame or UNIT[len(cores[0]["centre"])]
    written = {"kind": "returning", "steps": steps, "generators": generators, "frame": frame, "cores": cores}
    claim = {"set": written, "witness": list(map(str, witness)), "covers": covers}
    return {"format": "certify-certificate", "version": 3, "problem": problem, "claims": {"invariant": claim, **claims}}


def sheared(cover="k2", x="1.5*y", w=0.1, more="", witness=(0, 0), own=None, **changes):
    """One step throws the unit square out to 1.5, and the second brings it back."""
    problem = planar(x, "x/4 + w") + noise(-w, w) + more
    return returning(problem, [core([0, 0], [1, 1]) | (own or {})], [cover], witness, **changes)


def hopping(covers=("k1c1", "k1c0"), second=-1):
    """Two cores, about a cycle of period 2, with no disturbance."""
    return returning(
        scalar("x/2 - where(x >= 0, 1.5, -1.5)"), [core([1], [0.2]), core([second], [0.2])], [*covers], [1]
    )


def tracking(cover="s1 k2 k2", ranges=("0", "1"), witness=(0, 0), y="y", centre="y^2", others=()):
    """The set point y is constant, and its range ends on its bound."""
    problem = planar("(x + y^2)/2 + w", y).replace("y = [-2, 2]", "y = [-1, 1]") + noise(-0.01, 0.01)
    cores = [core([centre], ["0.3 + y/10"], ranges=[list(each)]) for each in (ranges, *others)]
    return returning(problem, cores, [cover, *["k2"] * len(others)], witness)


def ring(cover="s0 s0 s0 k1 x0 x0 k1", cut="abs(x)"):
    """The core is 0.6 <= |x| <= 1.2. Orbits from the middle of the segment leave X."""
    rows = rows_set([[0, "x"], [0, cut]], [row({1: -1}, "-0.61")])
    problem = scalar("where(abs(x) >= 0.5, where(x >= 0, -1, 1), 5)")
    return returning(problem, [core([0], [1.2], cut=rows)], [cover], [1])


def cornered(x="0.64*(x + y)", y="w", more=""):
    """The unit square is cut to |x + y| <= 0.99, since two corners leave X. In X, S is |x + y| <= 49/32."""
    problem = planar(x, y).replace("[-2, 2]", "[-1.1, 1.1]") + noise(-0.01, 0.01) + more
    rows = rows_set([[0, "x"], [0, "y"]], [row({0: sign, 1: sign}, "0.99") for sign in (1, -1)])
    cover = "s0 s1 s1 s0 k1 k1 s0 s1 k1 k1 s1 x1 k1 k1 x0"
    return returning(problem, [core([0, 0], [1, 1], cut=rows)], [cover], [0, 0], steps=1)


def saturated(most):
    """The core reaches beyond X, and the map clips a state to its bound."""
    problem = f'[states]\nx = [-2, 2]\nu = [-0.3, 0.3]\n[dynamics]\nx = "x/2 + u"\nu = "clip(-x, -0.3, {most})"\n'
    return returning(problem, [core([0, 0], [1, 0.5])], ["k1"], [0, "0.3"])


def segment(x, bounds="[-2, 2]", *more):
    """The core [-1, 1] is to return in one step, and so are any others."""
    cores = [core([0], [1]), *more]
    return returning(f'[states]\nx = {bounds}\n[dynamics]\nx = "{x}"\n', cores, ["k1"] * len(cores), [0])


def crossed(gain):
    """The factors are each as large as 2, but their product is at most 1."""
    return returning(planar(f"{gain}*(x + y)*(x - y)", "0"), [core([0, 0], [1, 1])], ["k1"], [0, 0])


# It falls from 1 to nearly 0 just right of -1, by a 1/y whose second derivative is too small for a double.
CLIFF = "2^166*abs(2^199/(2^199*abs(2^166 + 2^197*(x + 1))))"
VAST = "x*exp(11000)*exp(11000)"


def check(certificate, exact=False, **work):
    check_document(read_document(json.dumps(certificate)), Work(exact=exact, **work))


VALID = [sheared(), sheared("s0 k2 s1 k2 k2"), sheared(generators=2), hopping(), tracking(), ring(), saturated("0.3")]
VALID += [crossed(0.999), crossed(-0.999), cornered()]
FORGED = {
    "not back yet": (sheared("k1"), "return"),
    "no step": (sheared("k0"), "return"),
    "later than K": (sheared(steps=1), "return"),
    "one leaf of several": (sheared("s0 k2 s1 k2 k1"), "return"),
    "a gap in the tree": (sheared("s0 k2"), "cover"),
    "leaves X on the way": (sheared(more='[constraints]\nc = "x <= 1.4"'), "return"),
    "outside X at the end": (returning(scalar("x/2 + 1.2"), [core([2], [1])], ["k1"], [2]), "return"),
    "undefined on the way": (sheared(x="1.5*y + 0*sqrt(1.2 - x)"), "return"),
    "a larger disturbance": (sheared(w=0.5), "return"),
    "a disturbance that changes": (
        returning(planar("y + w", "-w") + noise(-0.6, 0.6), [core([0, 0], [1, 1])], ["k2"], [0, 0]),
        "return",
    ),
    "the other branch of a jump": (sheared(x="where(y >= 1, 2.5, 1.5*y)"), "return"),
    "an empty W": (sheared() | {"problem": planar("y", "w") + noise("pi/100", "0")}, None),
    "a frame that hides generators": (sheared(w=0.5, generators=2, frame=[["1", "1"], ["1", "1"]]), "return"),
    "a singular weight": (sheared(own={"weight": [["1", "1"], ["1", "1"]]}), "core"),
    "an empty core": (sheared(own={"widths": ["1", "-1"]}), "witness"),
    "a witness beyond the core": (sheared(witness=(1.1, 0)), "witness"),
    "a witness beyond X": (returning(scalar("x/4"), [core([0], [3])], ["k1"], [2.5]), "witness"),
    "a witness beyond the range": (tracking(witness=(0, -0.1)), "witness"),
    "the wrong core": (hopping(("k1", "k1c0")), "return"),
    "a second core that is not checked": (hopping(("k1c1", "k2c0")), "return"),
    "a constant state beyond the target": (tracking("s1 k2c1 k2", others=[("0", "0.4")]), "return"),
    "an empty range": (tracking(others=[("0.5", "0.4")]), "core"),
    "a centre that is not the rest": (tracking(centre="-y^2"), "return"),
    "a leaf that meets the cut": (ring("s0 x0 s0 x0 k1"), "cover"),
    "a return beyond the cut": (ring() | {"problem": scalar("where(x >= 0, -0.2, 0.2)")}, "return"),
    "a cut that is undefined": (ring(cut="abs(x) + 0*sqrt(x)"), "return|cover"),
    "a bend that underflows": (segment(f"1.2*((1 - x)/2 - {CLIFF})", "[-1.1, 1.1]"), "return"),
    "a slope too large to enclose": (segment(VAST), "witness"),
    "a cut too large to enclose": (
        segment("x/2", "[-2, 2]", core([0], [1], cut=rows_set([[0, "x"], [0, VAST]], [row({1: 1}, "1")]))),
        "return",
    ),
    "a bound that may be undefined": (segment("x/2", '[-2, "2 + sqrt(sin(pi))"]'), "definedness"),
    "a product at its top": (crossed(1.001), "return"),
    "a product at its bottom": (crossed(-1.001), "return"),
    "a clip just past the bound": (saturated("0.30000000000000000001"), "return"),
}


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("number", range(len(VALID)))
def test_valid(number, exact, monkeypatch):
    if not exact:
        monkeypatch.setattr(returns, "confirmed", lambda batch: [])  # the first pass needs no help
    check(VALID[number], exact)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("name", FORGED)
def test_forged(name, exact):
    certificate, obligation = FORGED[name]
    with pytest.raises(Rejected if obligation else (Rejected, InputError)) as caught:
        check(certificate, exact)
    assert not obligation or caught.value.obligation in obligation.split("|")


@pytest.mark.parametrize(
    ("certificate", "words"),
    [
        (sheared() | {"version": 2}, "needs version 3"),
        (sheared("b"), "unknown token"),
        (sheared("x0"), "unknown token"),
        (sheared("k2c1"), "unknown token"),
        (sheared(steps=MOST_STEPS + 1), "limit"),
        (sheared(generators=MOST_GENERATORS + 1), "limit"),
        (hopping(["k1c1"]), "expected 2 entries"),
        (tracking(centre="x"), "only constant states"),
        (tracking(centre="y^2 + 0*sqrt(x)"), "only constant states"),
        (tracking(y="y + w"), "expected 2 entries"),
        (sheared(own={"cut": rows_set([[0, "x"], [0, "y"]], [], 1)}), "pulled back"),
    ],
)
def test_bad_input(certificate, words):
    with pytest.raises(InputError, match=words):
        check(certificate)


def test_irrational_factors_cannot_copy_a_sum_without_end(monkeypatch):
    monkeypatch.setattr(plans, "MOST_TERMS", 200)
    waves = " + ".join(f"sin(x + {shift})/100" for shift in range(20))
    check(segment(f"({waves})*cos(1)"))
    with pytest.raises(InputError, match="terms in a step of a tube"):
        check(segment(f"({waves})" + "*cos(1)" * 20))


@pytest.mark.parametrize("lossy", [lambda judge, batches: [], lambda judge, batches: [None for _ in batches]])
def test_work_that_a_map_loses_proves_nothing(lossy):
    with pytest.raises(Rejected):
        check(sheared(), map=lossy)


def test_batches_can_travel_to_workers():
    check(tracking(), map=lambda *work: map(*pickle.loads(pickle.dumps((work[0], list(work[1]))))))


def test_no_claim_takes_the_core_to_be_invariant():
    document = read_document(json.dumps(hopping()))
    found = read_set(document)
    assert (found.keeps_core, found.has_margins, found.depth) == (False, False, 3)
    assert [tuple(map(float, side)) for side in found.state_box(document.system, {})] == [(-1.2, 1.2)]
