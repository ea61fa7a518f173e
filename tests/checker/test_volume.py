"""The claim "volume": true bounds are proved, and each of its obligations stops a forgery."""

import json
from fractions import Fraction
from functools import cache

import pytest
from proved import problem

import certify

# O_∞ is [-1, 1], and the core [-1/2, 1/2] pulled back once is |x| <= 0.79.
CUBIC = problem("x = [-2, 2]", 'x = "x^3"')
# [-2, -1.5] and [1.5, 2] leave; [-0.5, 0.5] is inside; the rest is unknown.
PAVING = "s0 s0 s0 s0 s0 s0 s0 x2 u u i0 i0 u u x3"


@cache
def _half(dynamics, constraints):
    tables = {"constraints": constraints} if constraints else {}
    return certify.audit(problem("x = [-2, 2]", f'x = "{dynamics}"', **tables), "abs(x) <= 0.5").certificate.text


def written(dynamics="x^3", constraints="", pull_back=0, **changes):
    top = json.loads(_half(dynamics, constraints))
    top["claims"]["volume"] = {"coverage": "1/3", "root": [["-2", "2"]], "tree": PAVING} | changes
    if pull_back:
        rows = [
            {"terms": {"0": sign}, "bound": bound}
            for sign, bound in [("-1", "2"), ("1", "2"), ("1", ".5"), ("-1", ".5")]
        ]
        top["claims"]["invariant"]["set"] = {
            "kind": "rows",
            "observables": [[0, "x"]],
            "rows": rows,
            "pull_back": pull_back,
        }
    return top


def check(top):
    return certify.check(certify.Certificate(json.dumps(top)), jobs=1)


def bound(certificate):
    return Fraction(json.loads(certificate.text)["claims"]["volume"]["coverage"])


def test_a_paving_written_out_here_is_accepted():
    assert check(written()).claims[-1] == "The coverage vol(S)/vol(O_∞) is at least 1/3."
    finer = "s0 s0 s0 s0 s0 s0 s0 x2 u s0 i0 i0 s0 u x3 u i1 e1 u"
    assert check(written(pull_back=1, tree=finer, coverage="5/11")).checked


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"coverage": "0.33334"}, "do not show that coverage"),
        ({"coverage": "1", "root": [["-0.5", "0.5"]], "tree": "i0"}, "root does not hold"),
        ({"root": [["2", "-2"]]}, "root does not hold"),
        ({"coverage": "1", "tree": "e0"}, "no leaf with any volume"),
        ({"tree": PAVING.removesuffix(" x3")}, "ends before"),
        ({"tree": PAVING.replace("i0 u", "i0 i0")}, "reason 'i0'"),
        ({"tree": PAVING.replace("i0 u", "i0 e0")}, "reason 'e0'"),
        ({"tree": PAVING.replace("i0 u", "i0 x3")}, "reason 'x3'"),
        ({"tree": PAVING.replace("u x3", "x7 x3")}, "reason 'x7'"),  # the closed leaf holds x = 1, which stays
        ({"tree": PAVING.replace("x3", "x2")}, "reason 'x2'"),
        ({"tree": PAVING.replace("i0 u", "i0 n0")}, "reason 'n0'"),
        ({"tree": PAVING.replace("i0 u", "i0 i1"), "pull_back": 1}, "reason 'i1'"),
        ({"tree": PAVING.replace("i0 u", "i0 e1"), "pull_back": 1}, "reason 'e1'"),
    ],
)
def test_forgeries_are_rejected(changes, complaint):
    with pytest.raises(certify.Rejected, match=complaint) as caught:
        check(written(**changes))
    assert caught.value.obligation == "volume"


def test_a_leaf_is_inside_only_if_its_whole_way_is_in_x_and_defined():
    beyond = {"root": [["-2", "6"]], "tree": "s0 i1 i1", "coverage": "1"}
    assert check(written("0", pull_back=1, tree="i1", coverage="1")).checked
    for top in (written("0", pull_back=1, **beyond), written("0*sqrt(x + 1)", pull_back=1, tree="i1", coverage="1")):
        with pytest.raises(certify.Rejected, match="reason 'i1'"):
            check(top)


def test_a_root_of_zero_does_not_count_as_undefined():
    tree = "s0 s0 s0 {} s0 s0 u u i0 i0 u"
    assert check(written("0*sqrt(x + 0.99)", tree=tree.format("n0"))).checked
    with pytest.raises(certify.Rejected, match="reason 'n0'"):
        check(written("0*sqrt(x + 1)", tree=tree.format("n0")))


def test_the_margin_of_a_strict_limit_does_not_shrink_the_maximal_set():
    """As written, O_∞ is [-2, 1 + 5e-13). With the margin it would end below 1, and [1, 2] would seem outside."""
    top = json.loads(certify.run(problem("x = [-2, 2]", 'x = "0"', constraints='c = "x < 1 + 5e-13"'), jobs=1).text)
    top["claims"]["volume"] = {"coverage": "0.1", "root": [["-2", "2"]], "tree": "s0 s0 s0 u i0 u u"}
    assert check(top).checked
    top["claims"]["volume"]["tree"] = "s0 s0 s0 u i0 u x2"
    with pytest.raises(certify.Rejected, match="reason 'x2'"):
        check(top)


@pytest.mark.parametrize(
    "changes",
    [
        {"tree": PAVING.replace("i0 u", "i0 i1")},  # more steps than the set is pulled back
        {"tree": PAVING.replace("i0 u", "i0 u1")},
        {"tree": PAVING.replace("x3", "x999999")},
        {"tree": 7},
        {"root": [["-2", "2"], ["0", "1"]]},
        {"coverage": None},
        {"more": "keys"},
    ],
)
def test_malformed_claims_are_bad_input(changes):
    with pytest.raises(certify.InputError):
        check(written(**changes))


@pytest.mark.parametrize("claim", [None, [], {}, {"coverage": [], "root": [], "tree": ""}])
def test_describing_a_malformed_claim_is_bad_input(claim):
    top = written()
    top["claims"]["volume"] = claim
    with pytest.raises(certify.InputError):
        _ = certify.Certificate(json.dumps(top)).claims


def test_the_volume_needs_the_main_claim_but_not_the_reverse():
    top = written()
    assert check(top | {"claims": {"invariant": top["claims"]["invariant"]}}).checked
    with pytest.raises(certify.InputError, match="no invariant set"):
        check(top | {"claims": {"volume": top["claims"]["volume"]}})


def test_run_proves_the_coverage_of_building():
    building = certify.Problem.example("building")
    assert bound(certify.run(building, volume=True, jobs=1)) >= Fraction("0.98")
    assert bound(certify.run(building, volume=True, maximal=True, jobs=1)) == 1


def test_the_bound_lies_just_below_the_true_coverage():
    pulled_back = certify.run(CUBIC, volume=True, jobs=1)
    share = pulled_back.contains([[x / 50_000] for x in range(-50_000, 50_000)]).mean()
    assert share - 0.005 < bound(pulled_back) <= share + 2e-5
    # With w, the largest set is 1.5·|x| <= 0.9; without it, 1.5·|x| <= 1.
    sheared = problem("x = [-1, 1]; y = [-1, 1]", 'x = "0"; y = "1.5*x + w"', disturbances="w = [-0.1, 0.1]")
    disturbed = certify.run(sheared, volume=True, jobs=1)
    assert Fraction("0.88") < bound(disturbed) <= Fraction("0.9")
    assert "undisturbed" in disturbed.claims[-1]


@pytest.mark.parametrize(
    ("states", "complaint"),
    [
        ("x = [-1, inf]", "finite bounds on x"),
        ("x = [0, 0]", "no volume"),
        ("x = [0, 1]; a = [0, 1]; b = [0, 1]; c = [0, 1]", "up to 3"),
    ],
)
def test_run_refuses_what_has_no_provable_volume(states, complaint):
    dynamics = "; ".join(f'{line[0]} = "0"' for line in states.split("; "))
    with pytest.raises(certify.InputError, match=complaint):
        certify.run(problem(states, dynamics), volume=True)
