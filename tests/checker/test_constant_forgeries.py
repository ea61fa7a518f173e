"""The claims behind A1 to A4: for each obligation, a certificate that fails it, made from one that is valid."""

import copy
import json
from fractions import Fraction
from functools import reduce
from operator import getitem

import pytest
from checker.samples import failing

from certify.checker.claims import check_document, statements
from certify.checker.document import read_document
from certify.checker.enclosing import convex
from certify.checker.further import interior
from certify.problem.errors import InputError, Rejected, TooLarge
from certify.problem.observables import Row
from certify.problem.reader import read_system
from certify.problem.work import Work


def scalar(dynamics, limit=None, states="x = [-1, 1]"):
    return f'[states]\n{states}\n[dynamics]\nx = "{dynamics}"\n' + (f'[constraints]\nc = "{limit}"\n' if limit else "")


def segment(low, high):
    return [{"terms": {"0": "-1"}, "bound": f"{-low:g}"}, {"terms": {"0": "1"}, "bound": f"{high:g}"}]


def hull(low=-1, high=1, convex=()):
    rows = [{**row, "multipliers": {str(index): "1"}} for index, row in enumerate(segment(low, high))]
    return {"rows": rows, "convex_limits": list(convex)}


def slope(bound, *trees):
    return {"rule": "cover", "bound": bound, "trees": list(trees)} if trees else {"rule": "vertices", "bound": bound}


def cover(nodes=2, tree="b"):
    return {"rule": "cover", "multipliers": [{} for _ in range(nodes)], "tree": tree}


def vertices():
    return {"rule": "vertices", "centre": ["0"]}


def edited(written, changes):
    """A copy with new values at dotted paths. An ellipsis removes the key."""
    result = json.loads(json.dumps(written))
    for path, value in changes.items():
        *keys, last = [int(key) if key.isdigit() else key for key in path.split(".")]
        parent = reduce(getitem, keys, result)
        if value is ...:
            del parent[last]
        else:
            parent[last] = copy.deepcopy(value)
    return result


def document(written):
    claims = {kind: claim for kind, claim in written.items() if kind != "problem"}
    top = {"format": "certify-certificate", "version": 1, "problem": written["problem"], "claims": claims}
    return read_document(json.dumps(top))


BENT = scalar("0.25*x + 0.5*x^2")  # slopes from -0.75 to 1.25; the secant 0.25 + 0.5·x is at most 0.75
LIPSCHITZ = {"problem": BENT, "lipschitz": {"hull": hull(), "slope": slope("1.25")}}
COVERED = edited(LIPSCHITZ, {"lipschitz.slope": slope("1.25", "b")})
KINKED = edited(LIPSCHITZ, {"problem": scalar("max(x, -2*x)"), "lipschitz.slope": slope("2", "b", "b")})
ROUND = {
    "problem": scalar("x^2", "x^2 <= 0.25"),
    "lipschitz": {"hull": hull(convex=[2]), "slope": slope("1.5", "s0 s0 s0 s0 b b s0 x2 b b x2")},
}
REACHABLE = {
    "problem": BENT,
    "reachable": {
        "hull": hull(),
        "sets": [segment(-0.75, 0.75), segment(-0.5, 0.5)],
        "direct": None,
        "steps": [vertices(), cover()],
        "invariant": {"step": 1, "stays": vertices(), "inside": cover()},
    },
}
DIRECT = edited(
    REACHABLE,
    {
        "reachable.direct": {"sets": 2, "confined": False, "tree": "b"},
        "reachable.steps": [],
        "reachable.invariant": None,
    },
)
# Orbits from x > 0.75 leave X at once, and are followed no further.
CONFINED = edited(
    DIRECT,
    {
        "problem": scalar("0.25*x + 40*max(x - 0.5, 0)"),
        "reachable.sets": [segment(-1, 11), segment(-1, 500)],
        "reachable.direct": {"sets": 2, "confined": True, "tree": "s0 b s0 b s0 b x5"},
    },
)
EQUILIBRIUM = {
    "problem": BENT,
    "equilibrium": {
        "centre": ["0"],
        "weight": [["2"]],
        "ball": {"radius": "0.2", "reach": ["0.1"]},
        "slope": slope("0.35"),
        "inside": cover(),
    },
}
INTERIOR = {**EQUILIBRIUM, "interior": {"hull": hull(), "closed": "b", "set": {"claim": "equilibrium"}}}
BY_POINT = {**REACHABLE, "interior": {"hull": hull(), "closed": "b", "set": {"claim": "reachable", "point": ["0.5"]}}}
DECAY = {
    **EQUILIBRIUM,
    **REACHABLE,
    "decay": {
        "weight": [["4"]],
        "stretch": ["4", "0.25"],
        "slopes": [slope("1.25"), slope("1"), slope("0.75")],
        "final": {"kind": "last"},
        "gains": ["0.75", "0.625", "0.5"],
        "overshoot": "1.875",
        "spread": "1.25",
    },
}
BALL = edited(
    DECAY,
    {
        "reachable.invariant": None,
        "decay.final": {"kind": "ball", "ball": {"radius": "2", "reach": ["0.5"]}, "holds": cover(1)},
    },
)
SPACE = edited(
    DECAY,
    {
        "problem": scalar("0.25*x"),
        "decay.final": {"kind": "space"},
        "decay.gains": None,
        "decay.slopes": [slope("0.25", "b")] * 3,
    },
)
VALID = [LIPSCHITZ, COVERED, KINKED, ROUND, REACHABLE, DIRECT, CONFINED, INTERIOR, BY_POINT, DECAY, BALL, SPACE]
VALID += [
    edited(DIRECT, {"problem": scalar("0.25*x + 0*sqrt(x + 2)")}),
    edited(DIRECT, {"reachable.invariant": {"step": 2, "stays": vertices(), "inside": cover()}}),
]
ONE_STEP = edited(
    REACHABLE, {"reachable.sets": [segment(-1, 1)], "reachable.steps": [vertices()], "reachable.invariant": None}
)
INEXACT_ONE = "(sin(1)^2 + cos(1)^2)"  # its enclosure reaches to either side of 1
HAIR = "0" * 250 + "1"  # digits that rounding outward loses
PLANE = '[states]\nx = [-1, 1]\ny = [{}, 1]\n[dynamics]\nx = "x"\ny = "0"\n'
UNBOUNDED = scalar("0.25*x + 0.5*x^2", "x >= -1", "x = [-inf, inf]")
HALF_LINE = {"rows": hull()["rows"][:1], "convex_limits": []}
FLAT_SET = {"witness": {"point": ["0"], "radius": ["0"]}}

FORGERIES = [
    ("hull", LIPSCHITZ, {"lipschitz.hull": hull(-1, 0.5), "lipschitz.slope.bound": "0.75"}),
    ("hull", LIPSCHITZ, {"lipschitz.hull.rows.1": {**segment(0, -1)[1], "multipliers": {"0": "-1"}}}),
    ("hull", LIPSCHITZ, {"lipschitz.hull.rows.1.multipliers": {}}),
    ("hull", ROUND, {"problem": scalar("x^2", "x^2 >= 0.25")}),
    ("hull", ROUND, {"problem": scalar("x^2", "cos(9*x) <= 0")}),
    ("hull", ROUND, {"problem": scalar("x^2", "x^4 - x^2 <= -0.1")}),
    ("root", REACHABLE, {"reachable.sets.1": segment(0.5, -0.5)}),
    ("vertices", LIPSCHITZ, {"problem": UNBOUNDED, "lipschitz.hull": HALF_LINE}),
    ("slope", COVERED, {"problem": UNBOUNDED, "lipschitz.hull": HALF_LINE}),
    ("slope", LIPSCHITZ, {"lipschitz.slope.bound": "1.2499999999999999999999999"}),
    ("slope", COVERED, {"lipschitz.slope.bound": "1.2499999999999999999999999"}),
    ("slope", LIPSCHITZ, {"lipschitz.slope.bound": "-2"}),
    ("slope", LIPSCHITZ, {"problem": scalar("3*x - x^3")}),  # flat at both vertices
    ("slope", LIPSCHITZ, {"problem": scalar("0.25*x + 0*sqrt(x)")}),
    ("slope", COVERED, {"problem": scalar("0.25*x + 0*sqrt(x)")}),
    ("slope", COVERED, {"problem": scalar("0.01*log(x - 2)")}),  # its derivative is defined
    ("slope", COVERED, {"problem": scalar("sqrt(x + 1)"), "lipschitz.slope.bound": "1e9"}),
    ("slope", COVERED, {"lipschitz.slope": slope("0.75", "s0 b x1")}),
    ("slope", COVERED, {"lipschitz.slope.trees": ["s0 b"]}),
    ("slope", COVERED, {"lipschitz.slope.trees": []}),
    ("slope", KINKED, {"lipschitz.slope.bound": "1.9"}),
    ("slope", KINKED, {"lipschitz.slope": slope("1.9", "b")}),
    ("slope", KINKED, {"lipschitz.slope": slope("1", "x2", "b")}),
    ("slope", KINKED, {"lipschitz.slope": slope("1", "b", "x2")}),
    ("slope", KINKED, {"lipschitz.slope.trees": ["b"] * 3}),
    ("step", REACHABLE, {"reachable.sets.0": segment(-0.75, 0.7499)}),
    ("step", REACHABLE, {"reachable.sets.0": segment(0, 0.75)}),  # holds both vertices' images, but not f(-0.25)
    ("step", REACHABLE, {"reachable.sets.1": segment(-0.5, 0.46)}),
    ("step", REACHABLE, {"reachable.sets.1": segment(-0.5, 0.4), "reachable.steps.1.multipliers.1": {"1": "-1"}}),
    ("step", REACHABLE, {"problem": scalar("9*(x^4 - 1)")}),
    ("step", REACHABLE, {"problem": scalar("0*log(x)"), "reachable.steps.0": cover()}),
    ("invariance", REACHABLE, {"problem": scalar("x + 9"), "reachable.sets": [], "reachable.steps": [],
                               "reachable.invariant.step": 0}),
    ("invariance", DIRECT, {"reachable.invariant": REACHABLE["reachable"]["invariant"]}),
    ("invariance", REACHABLE, {"problem": scalar("0.6 + 0*x", "x^2 <= 0.25"), "reachable.hull": hull(convex=[2]),
                               "reachable.sets": [], "reachable.steps": [], "reachable.invariant.step": 0}),
    ("invariance", REACHABLE, {"problem": scalar("0.6 + 0*x", "x^2 <= 0.25"), "reachable.hull": hull(convex=[2]),
                               "reachable.sets": [], "reachable.steps": [], "reachable.invariant.step": 0,
                               "reachable.invariant.stays": cover(3)}),
    ("R̄ ⊆ X", REACHABLE, {"problem": scalar("0.25*x + 0.5*x^2", "x <= 0.7"), "reachable.invariant.inside": cover(3)}),
    ("orbits", DIRECT, {"reachable.sets.0": segment(-0.75, 0.7)}),
    ("orbits", DIRECT, {"reachable.sets.1": segment(-0.5, 0.46)}),
    ("orbits", DIRECT, {"problem": scalar("-0.2 + 0*sqrt(x)", states="x = [0, 1]"), "reachable.hull": hull(0, 1)}),
    ("orbits", CONFINED, {"reachable.direct.tree": "s0 b s0 x5 x5"}),
    ("norm", EQUILIBRIUM, {"equilibrium.weight": [["0"]]}),
    ("ball", EQUILIBRIUM, {"equilibrium.ball.radius": "-0.2"}),
    ("ball", EQUILIBRIUM, {"equilibrium.ball.reach": ["0.099"]}),
    ("ball", EQUILIBRIUM, {"equilibrium.ball.reach": ["-0.1"]}),
    ("slope", EQUILIBRIUM, {"equilibrium.slope.bound": "0.34"}),
    ("contraction", EQUILIBRIUM, {"problem": scalar("3*x"), "equilibrium.slope.bound": "3"}),
    ("contraction", EQUILIBRIUM, {"problem": scalar("0.35*x + 0.065")}),  # the equilibrium is on the ball's edge
    ("ball ⊆ X", EQUILIBRIUM, {"problem": scalar("0.25*x", states="x = [0, 1]")}),
    ("compactness", INTERIOR, {"problem": UNBOUNDED, "equilibrium.inside": cover(1), "interior.hull": HALF_LINE}),
    ("compactness", INTERIOR, {"problem": scalar("0.25*x", "log(x + 0.5) <= 9"), "equilibrium.inside": cover(3)}),
    ("premise", INTERIOR, {"equilibrium": ...}),
    ("premise", INTERIOR, {"interior.set.claim": "invariant"}),
    ("premise", BY_POINT, {"reachable.invariant": None}),
    ("interior", BY_POINT, {"interior.set.point": ["0.75"]}),
    ("interior", INTERIOR, {"interior.set.claim": "invariant", "invariant": FLAT_SET}),
    ("premise", DECAY, {"equilibrium": ...}),
    ("premise", DECAY, {"reachable": ...}),
    ("premise", DECAY, {"reachable.invariant": None}),
    ("premise", BALL, {"reachable": edited(DIRECT, {"reachable.direct.confined": True})["reachable"]}),
    ("slope", DECAY, {"decay.slopes.1.bound": "0.99"}),
    ("slope", DECAY, {"decay.slopes.2.bound": "0.74"}),
    ("slope", DECAY, {"decay.final": {"kind": "space"}, "decay.slopes.2": slope("0.75", "b")}),
    ("contraction", DECAY, {"decay.slopes.2.bound": "1"}),
    ("contraction", DECAY, {"decay.gains.2": "1"}),
    ("norm", DECAY, {"decay.stretch.0": "3.9"}),
    ("norm", DECAY, {"decay.stretch": ["-4", "-0.25"]}),
    ("norm", DECAY, {"decay.stretch.1": "0.24"}),
    ("gain", DECAY, {"decay.gains.0": "0.74"}),
    ("gain", DECAY, {"decay.gains.2": "0.49", "decay.overshoot": "9"}),
    ("gain", DECAY, {"equilibrium.centre": ["-0.001"]}),
    ("constants", DECAY, {"decay.overshoot": "1.874"}),
    ("constants", DECAY, {"decay.spread": "1.249"}),
    ("constants", SPACE, {"decay.spread": "0.99"}),  # at t = 0 nothing has contracted
    ("R̄ ⊆ ball", BALL, {"decay.final.ball": {"radius": "1.9", "reach": ["0.5"]}}),
    ("hull", ROUND, {"problem": scalar("x^2", "x^2 + cos(9*x) <= 0")}),
    ("hull", LIPSCHITZ, {"problem": scalar("x", states=f'x = [-1, "{INEXACT_ONE}"]'),
                         "lipschitz.hull.rows.1.bound": "0." + "9" * 250}),
    ("slope", COVERED, {"problem": PLANE.format("-inf"), "lipschitz.slope": slope("0", "x2"), "lipschitz.hull.rows": [
        *hull()["rows"], {"terms": {"1": "1"}, "bound": "1", "multipliers": {"2": "1"}}]}),
    ("slope", ROUND, {"problem": scalar("x^2", "x^2 <= -1"), "lipschitz.slope": slope("-1", "x2")}),
    ("slope", KINKED, {"problem": scalar("max(3*x + 9, x)"), "lipschitz.slope": slope("1", "x2", "b")}),
    ("slope", KINKED, {"problem": scalar("max(3*x + 9, x)"), "lipschitz.slope": slope("1", "b", "x2")}),
    ("slope", KINKED, {"problem": scalar("abs(x) + x"), "lipschitz.slope.bound": "1.9"}),
    ("step", REACHABLE, {"reachable.sets.1": segment(-0.5, 0.4),
                         "reachable.steps.1.multipliers.1": {"0": "1", "1": "1"}}),
    ("step", ONE_STEP, {"problem": scalar("0.9"), "reachable.sets.0": segment(-1, 0.75)}),
    ("step", ONE_STEP, {"problem": scalar("x"), "reachable.sets.0": segment(-0.5, 2),
                        "reachable.steps.0.centre": ["0.5"]}),
    ("contraction", EQUILIBRIUM, {"problem": scalar(f"0.5*x + 0.05*{INEXACT_ONE}"),
                                  "equilibrium.slope": slope("0.5", "b")}),
    ("contraction", EQUILIBRIUM, {"problem": scalar("0.9*x + 0.05"), "equilibrium.slope.bound": "0.9"}),
    ("contraction", EQUILIBRIUM, {"problem": scalar("-0.5"), "equilibrium.centre": ["0.5"]}),
    ("interior", {"interior": None, **BY_POINT}, {
        "problem": scalar("0", "x^2 <= 0.36"), "reachable.hull": hull(convex=[2]), "reachable.invariant.step": 0,
        "interior.set.point": ["0.6" + HAIR]}),
    ("contraction", SPACE, {"problem": scalar("0"), "decay.slopes": [slope("0", "b")] * 3}),
    ("constants", DECAY, {"decay.slopes.0.bound": "1.3" + HAIR, "decay.spread": "1.3"}),
    ("constants", DECAY, {"decay.slopes.0.bound": "9" * 3000, "decay.slopes.1.bound": "9" * 3000,
                          "decay.spread": "9" * 3001}),
]  # fmt: skip


@pytest.mark.parametrize("written", VALID)
def test_the_originals_are_valid(written):
    check_document(document(written), Work())


@pytest.mark.parametrize(("obligation", "written", "changes"), FORGERIES)
def test_a_forgery_fails_its_obligation(obligation, written, changes):
    with failing(obligation):
        check_document(document(edited(written, changes)), Work())


def test_the_norm_test_sees_more_than_entries_or_eigenvalues():
    # The Jacobian is [[0, 0], [y, x]], whose norm is √2 at a corner, with no entry or eigenvalue above 1.
    rows = [
        {"terms": {str(index // 2): ("-1", "1")[index % 2]}, "bound": "1", "multipliers": {str(index): "1"}}
        for index in range(4)
    ]
    problem = '[states]\nx = [-1, 1]\ny = [-1, 1]\n[dynamics]\nx = "0"\ny = "x*y"\n'
    for trees in ([], ["b"]):
        claim = {"hull": {"rows": rows, "convex_limits": []}, "slope": slope("1.42", *trees)}
        check_document(document({"problem": problem, "lipschitz": claim}), Work())
        with pytest.raises(Rejected):
            check_document(document({"problem": problem, "lipschitz": edited(claim, {"slope.bound": "1.414"})}), Work())


def _paths(value, path):
    yield path
    for key, inner in value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ():
        if key not in ("terms", "multipliers"):
            yield from _paths(inner, f"{path}.{key}")


@pytest.mark.parametrize(
    ("written", "kind"),
    [(ROUND, "lipschitz"), (REACHABLE, "reachable"), (DIRECT, "reachable"), (EQUILIBRIUM, "equilibrium"),
     (BY_POINT, "interior"), (BALL, "decay")],
)  # fmt: skip
def test_junk_anywhere_is_refused_without_a_crash(written, kind):
    for path in _paths(written[kind], kind):
        for junk in ({"junk": []}, [[None]], "junk", -1):
            read = document(edited(written, {path: junk}))
            with pytest.raises((InputError, Rejected)):
                check_document(read, Work())
            try:
                assert statements(read)
            except InputError:
                continue


@pytest.mark.parametrize("written", [LIPSCHITZ, REACHABLE, INTERIOR, DECAY])
def test_claims_about_all_of_x_refuse_a_strict_limit(written):
    half_open = scalar("0.25*x + 0.5*x^2", "x < 1", states="x = [-1, inf]")
    with pytest.raises(InputError, match="strict"):
        check_document(document(edited(written, {"problem": half_open})), Work())


def test_a_rate_that_is_a_ratio_is_raised_to_the_power_as_a_whole():
    read = document(edited(DECAY, {"decay.gains.2": "2/3"}))
    check_document(read, Work())
    assert "≤ 1.875·(2/3)^t·" in " ".join(statements(read))


@pytest.mark.parametrize(
    ("written", "line"),
    [
        (DIRECT, "For each j ≤ 2 and every x in X, f^j(x) is defined and in the convex set R̄_j."),
        (CONFINED, "For each j ≤ 2 and every x in O_2, f^j(x) is defined and in the convex set R̄_j."),
        (REACHABLE, "f(R̄_1) ⊆ R̄_1 ⊆ X."),
        (edited(ONE_STEP, {"reachable.sets": [], "reachable.steps": []}), "X lies in the convex set R̄_0."),
        (DECAY, "‖f^t(x) − f^t(y)‖ ≤ 1.25·‖x − y‖ for every t ≥ 0 and x and y in X."),
    ],
)
def test_each_claim_is_put_into_words(written, line):
    assert line in statements(document(written))


def test_a_witness_box_shows_an_interior_only_if_no_side_is_flat():
    rows = [
        {"terms": {str(index // 2): ("-1", "1")[index % 2]}, "bound": "1", "multipliers": {str(index): "1"}}
        for index in range(4)
    ]
    claim = {"hull": {"rows": rows, "convex_limits": []}, "closed": "b", "set": {"claim": "invariant"}}

    def check(*radius):
        main = {"witness": {"point": ["0", "0"], "radius": radius}}
        interior.check(document({"problem": PLANE.format(-1), "interior": claim, "invariant": main}), Work())

    check("0.5", "0.5")
    with pytest.raises(Rejected, match="flat"):
        check("0.5", "0")


def polygon(*rows):
    """The set where a·x + b·y <= c for each (a, b, c). None leaves a term out."""
    exact = [
        Row({index: Fraction(weight) for index, weight in enumerate(weights) if weight is not None}, Fraction(bound))
        for *weights, bound in rows
    ]
    return convex.Convex(read_system(PLANE.format(-1)), Work(), exact)


def test_the_box_comes_from_the_tightest_rows_with_one_term():
    in_x = [(2, None, 6), (4, None, 20), (-2, None, 2), (-1, None, 5)]
    region = polygon(*in_x, (None, 2, 2), (None, -2, -2), (1, -1, 1), (0, None, 1))
    assert {index: tuple(side) for index, side in region.box.items()} == {0: (-1, 3), 1: (1, 1)}
    assert sorted(region.vertices) == [[-1, 1], [2, 1]]


def test_the_search_for_vertices_is_limited(monkeypatch):
    monkeypatch.setattr(convex, "MOST_CORNERS", 5)
    with pytest.raises(TooLarge, match="choices of rows"):
        _ = polygon((1, None, 1), (-1, None, 1), (None, 1, 1), (None, -1, 1)).vertices


def test_the_number_of_convex_limits_is_limited():
    with pytest.raises(TooLarge, match="convex limits"):
        check_document(document(edited(ROUND, {"lipschitz.hull.convex_limits": [2] * (convex.MOST_ROWS + 1)})), Work())
