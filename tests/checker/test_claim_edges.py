"""Certificates at the edge of a requirement: each is accepted, or refused for that one cause."""

import json

import pytest
from checker.robust_samples import BY_NORM, NOISE, TWO_PHASES, bound, slopes
from checker.samples import AUDIT, IDENTITY, changed, check, noise, planar, scalar
from checker.test_convergence_forgeries import ball, converging, descent, quarters
from checker.test_initial_forgeries import claim, growing, initial
from checker.test_mismatch_forgeries import EXACT
from checker.test_returning_forgeries import core, hopping, returning, segment, sheared, tracking
from checker.test_stored import STORED
from checker.test_terminal_forgeries import HONEST

from certify.checker.claims import check_document, statements
from certify.checker.document import read_document, read_set, written_set
from certify.checker.enclosing import legs
from certify.checker.fast import legs as fast_legs
from certify.checker.fast import returns as fast_returns
from certify.checker.further import convergence, decay
from certify.problem.errors import InputError, OutOfTime, Rejected
from certify.problem.work import Work


def hopping_from(cover):
    """The starts lie in the first core, and one step on in the second."""
    written = hopping()
    problem = written["problem"] + "[initial]\nx = [1, 1.1]"
    return changed(written, "/problem", problem, "/claims.initial", claim(cover, [(1, 1.1)]))


def beside_a_trap(cover):
    own = claim([cover, "k1t0"], while_in_box=True, traps=[core([0], [0.5])])
    return returning(scalar("x/2") + "[initial]\nx = [1, 1.5]", [core([0], [0.5])], ["k1"], [0], initial=own)


def roof(top):
    """The initial set is at its highest, 1, in the middle of the range of x."""
    starts = 'x = [-1, 1]\ny = [0, 2]\nroof = "x^2 + y <= 1"'
    return initial(planar("0", "0"), "k0h", [(-1, 1), (0, top)], (0, 0), steps=0, starts=starts)


def pushed_twice(gain):
    problem = scalar(f"x/2 + v + {gain}*w", more="[disturbances]\nv = [-0.2, 0.2]\nw = [-0.2, 0.2]")
    return changed(BY_NORM, "/problem", problem, "slopes", [slopes(bound([("0.5", 0), (1, 0), (gain, 0)]))])


def bounded_roughly(sign):
    return scalar("x/2", more=f'{noise(-1, 1)}[constraints]\nc = "x + sin(3*w) {sign} 5"')


SMALL_BALL = ball("0.25", "0.5")
WIDE_BOX = changed(IDENTITY, "box.0.low", "-3", "box.0.high", "3")
ACCEPTED = {
    "a leg to the second core": hopping_from("k1c1"),
    "a leg to a core beside a trap": beside_a_trap("k2c0"),
    "a box about a roof": roof(1.01),
    "one start": growing(starts="x = 1", box=[(1, 1)]),
    "a return at the last step": sheared(steps=2),
    "a range of one set point": tracking("k2", ranges=("0", "0")),
    "two disturbances that fit": pushed_twice("1.4"),
    "an ellipsoid about another rest": changed(
        BY_NORM, "/problem", scalar("x/2 + 0.5 + w", "[-1, 3]", NOISE), "set.centre", ["1"]
    ),
    "a leaf beyond the core": converging(WIDE_BOX, descent("s0 s0 s0 x0 c4 c4 x1"), SMALL_BALL),
    "orbits that descend into a ball": converging(IDENTITY, descent(quarters("d1", "c2"), "0.9"), SMALL_BALL),
}
REJECTED = {
    "a leg that misses the second core": ("miss its end", hopping_from("k2c1")),
    "a box that cuts a roof": ("beyond the box in y", roof(0.5)),
    "a box that cuts where a condition is 0": (
        "beyond the box",
        growing(starts='x = [1, 1.5]\nc = "where(x >= 0, 0, 1) <= 0"', box=[(1, 1.4)]),
    ),
    "an empty box": ("the box is empty", growing(box=[(1.5, 1)])),
    "a witness above the range": ("outside the first core", tracking(ranges=("0", "0.5"), witness=(0.36, 0.6))),
    "a leaf that ends above the target": ("out of core 1's range", tracking("s1 k2c1 k2", others=[("0", "0.4")])),
    "a leaf that starts below the target": ("out of core 1's range", tracking("s1 k2c1 k2", others=[("0.1", "0.5")])),
    "a return below the core": ("miss core", segment("x/2 - 0.6")),
    "a second disturbance that does not fit": ("contraction", pushed_twice("1.6")),
    "a pull-back of a core that is not invariant": (
        "identity",
        changed(IDENTITY, "/problem", scalar("x/2 + 0.6"), "set.pull_back", 1),
    ),
    "orbits that descend too slowly": ("entry", converging(IDENTITY, descent(quarters("d1", "c2"), "0.2"), SMALL_BALL)),
    "orbits that are not yet in the ball": ("entry", converging(IDENTITY, descent("c1"), ball("0.49", "0.5"))),
    "convergence from a returning core": ("is invariant", converging(segment("x/2"), descent("c3")) | {"version": 3}),
}
MALFORMED = {
    "version 0": ("unknown version 0", IDENTITY | {"version": 0}),
    "a constraint with w in version 2": (
        "needs version 3",
        IDENTITY | {"version": 2, "problem": bounded_roughly("<=")},
    ),
    "a law without a plant": ("only a plant", IDENTITY | {"version": 2, "controller": HONEST["controller"]}),
    "a plant without a law": ("controller", {key: part for key, part in HONEST.items() if key != "controller"}),
    "a law as a list": ("must be objects", changed(HONEST, "/controller.law", ["u"])),
    "a target as a list": ("must be objects", changed(HONEST, "/controller.target", ["u"])),
    "a core that counts the traps": ("unknown token", beside_a_trap("k2c1")),
    "a key beside the covers": ("unknown key", changed(sheared(), "box", [])),
    "a key in a phase": ("unknown key", changed(TWO_PHASES, "set.phases.0.more", 1)),
    "a key in a span": ("unknown key", changed(TWO_PHASES, "set.phases.0.spans.0.more", 1)),
    "no core": ("at least one core", changed(sheared(), "set.cores", [])),
    "no state that moves": ("not constant", changed(segment("x"), "set.frame", [])),
    "a mismatch on a part of X": ("needs X exactly", EXACT | {"problem": bounded_roughly("<=")}),
    "an audit under a strict bound": ("strict", AUDIT | {"version": 3, "problem": bounded_roughly("<")}),
}


@pytest.mark.parametrize("name", ACCEPTED)
def test_accepted(name):
    check(ACCEPTED[name], Work(exact=True))


@pytest.mark.parametrize("name", REJECTED)
def test_rejected(name):
    cause, written = REJECTED[name]
    with pytest.raises(Rejected, match=cause):
        check(written, Work(exact=True))


@pytest.mark.parametrize("name", MALFORMED)
def test_malformed(name):
    cause, written = MALFORMED[name]
    with pytest.raises(InputError, match=cause):
        check(written)


def test_tubes_have_a_first_pass_unless_the_check_is_exact(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(legs, "confirmed", lambda batch: [])
        check(growing())
    for module in (fast_legs, fast_returns):
        monkeypatch.delattr(module, "confirmed")
    check(hopping_from("k1c1"), Work(exact=True))


def document_of(written):
    return read_document(json.dumps(written))


def test_a_set_is_read_only_if_its_kind_is_known_and_there_is_time():
    with pytest.raises(InputError, match="unknown kind"):
        written_set(document_of(changed(IDENTITY, "set.kind", "ball")))
    with pytest.raises(OutOfTime):
        read_set(document_of(IDENTITY), Work(deadline=0))


def test_a_claim_on_the_starts_is_about_the_users_starts():
    with pytest.raises(Rejected, match="initial sets differ"):
        check_document(document_of(growing()), Work(), growing(starts="x = [1, 1.6]")["problem"])


def test_decay_needs_a_slope_for_each_reachable_set():
    written = json.loads(STORED["decay.v1.json"])
    written["claims"]["decay"]["slopes"] *= 2
    with pytest.raises(InputError, match="entries"):
        decay._read(document_of(written))


def test_a_doubt_about_the_problem_reaches_whoever_reads_the_certificate():
    with pytest.warns(match="entry by entry"):
        document_of(
            IDENTITY | {"version": 2, "problem": scalar("x/2", more='[parameters]\nA = "exp([[1, 0], [0, 1]])"')}
        )


def test_the_words_name_the_law_and_the_worst_case():
    assert "  u = -0.1*x" in statements(document_of(HONEST))
    assert (
        "holds for every w" in statements(document_of(IDENTITY | {"version": 3, "problem": bounded_roughly("<=")}))[1]
    )


@pytest.mark.parametrize(
    ("shift", "slope", "reach", "words"),
    [
        ("0", "0.5", "2", "exactly"),
        ("0.001", "0.5", "5", "within 0.01 of"),
        ("0.001", "0.5", "6", "within 0.1 of"),
        ("0.0011", "0.5", "2", "within 0.1 of"),
        ("0.0009", "0.75", "2", "within 0.1 of"),
        ("0.05", "0.5", "2", "within 1 of"),
        ("0.5", "0.5", "2", "within 10 of"),
    ],
)
def test_the_stated_distance_to_a_limit_pays_for_the_drift_in_the_widest_state(shift, slope, reach, words):
    """The centre moves by 2·shift, and may move by 4·(1 − slope). That share is rounded up to a power of 10."""
    own = ball("4", slope, weight=[["2", "0"], ["0", "40"]]) | {"centre": ["0", "0"]}
    own["ball"]["reach"] = [reach, "0.1"]
    written = converging(IDENTITY | {"problem": planar(f"x/2 + {shift}", "0")}, descent("c0"), own)
    assert words in convergence.describe(document_of(written))[0]


def test_a_singular_norm_has_no_words():
    with pytest.raises(InputError, match="singular"):
        convergence.describe(document_of(converging(IDENTITY, descent("c0"), ball(weight=[["0"]]))))
