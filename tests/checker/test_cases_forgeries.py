"""The rules "cases" and "empty": certificates that need them, and a forgery for each of their requirements."""

from fractions import Fraction

import pytest
from checker.samples import by, changed, failed, noise, planar, scalar, segment
from checker.simulation import flaw
from hypothesis import given, settings
from hypothesis import strategies as st

from certify.checker.rules import cases as rule
from certify.problem.reader import read_system


def cases(gap, below, above):
    return {"rule": "cases", "gap": gap, "below": below, "above": above}


def empty(proof, row=None):
    return {"rule": "empty", "row": row, "proof": proof}


def known(**weights):
    return by("identity", {name[1:]: weight for name, weight in weights.items()})


def corners(*multipliers):
    return {"rule": "corners", "degrees": [1], "multipliers": [by("", each)["multipliers"] for each in multipliers]}


def upper(dynamics, proof, more="", covers=("b",), **changes):
    """S = [-1, 1], with this proof that x stays at or below 1. Known rows 0 and 1 are its ends."""
    successors = [by("direct", cover=0), proof]
    written = segment(scalar(dynamics, more=more), successors=successors, covers=list(covers), **changes)
    return written | {"version": 3}


W = noise(-1, 1)
STOP = cases("x - 0.5", known(k2=1), known())
STILL = "where(x > 1, 5, 0.25 + 0.75*x)"
AT_THE_END = cases("1 - x", empty(known(k1=1), 2), known(k1="0.75"))
BOTH_COVERS = cases("x", by("direct", cover=1), by("direct", cover=2))
VALID = {
    "a stop": upper("min(x + 0.5, 1)", STOP),
    "a multiple of the gap": upper("min(x + 0.5, 1)", cases("2 - 4*x", known(), known(k2="1/4"))),
    "a jump that is only touched": upper(STILL, AT_THE_END),
    "an empty branch": upper("max(x/2, 9*x - 20)", cases("x - 40/17", known(k1="1/2"), empty(known(k1=1, k2=1)))),
    "a gap that is curved": upper("min(sin(x) + 0.5, 1)", cases("sin(x) - 0.5", known(k2=1), known())),
    "a gap that the goal shows defined": upper(
        "min(sqrt(x + 2), 1)", cases("sqrt(x + 2) - 1", known(k2=1), known()), defined=0
    ),
    "a gap with a disturbance": upper("min(x/4 + w/2 + 0.5, 1)", cases("x + 2*w - 2", known(k4="1/4"), known()), W),
    "a cover for each": upper("abs(x)/2", BOTH_COVERS, covers=["b", "b", "b"]),
    "corners with the branch's row": upper(
        "0.5 + min(x, 0.5)*(0.75 + w/4)", cases("x - 0.5", corners({2: "1/2"}, {2: 1}), corners({}, {})), W, ["s0 b b"]
    ),
}
FORGERIES = {
    "false below": ("successor", upper("max(0.5 - x, 0)", cases("x - 0.5", known(), known()))),
    "false above": ("successor", upper("max(x + 0.5, 1)", cases("x - 0.5", known(), known()))),
    "the other branch's row": ("successor", upper("max(x + 0.5, 1)", cases("x - 0.5", known(), known(k2=1)))),
    "a gap that is off": ("successor", upper("max(x + 0.5, 1)", cases("x - 1.5", known(), empty(known(k1=1, k2=1))))),
    "off the other way": ("successor", upper("max(x + 0.5, 1)", cases("1.5 - x", empty(known(k1=1, k2=1)), known()))),
    "another gap": ("successor", upper("max(x^2 + 0.5, 1)", cases("x - 0.5", known(), known()))),
    "the tie of a jump": ("successor", upper("where(x >= 1, 5, 0)", cases("1 - x", empty(known(k1=1), 2), known()))),
    "a wide row as strict": ("cases", upper("where(x >= 1, 5, 0)", cases("x - 1", known(), empty(known(k1=1), 2)))),
    "a branch that is not empty": ("successor", upper("max(x + 0.5, 1)", cases("x - 0.5", known(), empty(known())))),
    "a strict branch that is not empty": (
        "successor",
        upper("max(x + 0.5, 1)", cases("0.5 - x", empty(known(k2=1), 2), known())),
    ),
    "a gap that is undefined": (
        "cases",
        upper("x + 1", cases("sqrt(-1 - x^2)", empty(by("direct", cover=1)), empty(by("direct", cover=2))), "", "bbb"),
    ),
    "one cover for both": (
        "cover",
        upper("2*abs(x)", cases("x - 5", by("direct", cover=1), by("direct", cover=1)), covers=["b", "x0"]),
    ),
    "corners that know a row with w": (
        "corners",
        upper("2 - 2*abs(w)", cases("w", corners({}, {2: 9}), corners({2: 9}, {})), W),
    ),
}


@pytest.mark.parametrize("name", VALID)
def test_a_true_claim_is_accepted(name, command):
    assert command(VALID[name])[0] == 0
    assert flaw(VALID[name]) is None


@pytest.mark.parametrize("name", FORGERIES)
def test_a_forgery_is_rejected_for_its_obligation(name, command):
    obligation, written = FORGERIES[name]
    assert failed(command(written)) == obligation
    assert flaw(written) == "not invariant"


def test_a_branch_shows_nothing_defined(command):
    proof = cases("x + 0.25", known(), by("direct", cover=1))
    problem = scalar("max(x + 0.25, 0)*sqrt(x + 0.5)/4")
    written = segment(problem, successors=[proof, proof], covers=["b", "s0 s0 b x0 b"]) | {"version": 3}
    assert command(written)[1].split(": ")[:2] == ["Rejected", "definedness"]
    assert flaw(written) == "undefined"


def test_where_they_may_not_stand(command, monkeypatch):
    stop = VALID["a stop"]
    deep, hollow = known(), known()
    for _ in range(rule.NESTED_SPLITS + 1):
        deep, hollow = cases("x", deep, known()), empty(hollow)
    ball = {"rule": "contraction", "ball": {}}
    refused = {
        "version 3": stop | {"version": 2},
        "unknown rule 'cases'": changed(stop, "box.0.low_proof", STOP),
        "unknown rule 'contraction'": changed(stop, "successors.1.below", ball),
        "unknown rule 'corners'": changed(stop, "limits.0", cases("x", corners(), known())),
        "cases within each other": changed(stop, "successors.1", deep),
        "empty rules within each other": changed(stop, "successors.1", hollow),
        "expected a string": changed(stop, "successors.1.gap", 1),
    }
    for words, written in refused.items():
        status, _, error = command(written)
        assert status == 2
        assert words in error
    monkeypatch.setattr(rule, "MOST_SPLITS", 1)
    assert "splits into cases" in command(changed(stop, "successors.1.above", cases("x", known(), known())))[2]


GAPS = st.sampled_from(["x", "-x", "2*x - 1", "1 - x", "x - y", "y - x + 1", "x*y", "1"])
EXPRESSIONS = st.recursive(
    GAPS,
    lambda parts: (
        st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), parts, parts | st.just("0"))
        | st.builds("where({} {} 0, {}, {})".format, GAPS, st.sampled_from(["<", "<=", ">", ">="]), parts, parts)
        | parts.map("abs({})".format)
    ),
    max_leaves=5,
)


@settings(derandomize=True, max_examples=80, deadline=None)
@given(EXPRESSIONS, GAPS, st.booleans())
def test_a_branch_keeps_every_value(expression, gap, strict):
    system = read_system(planar("x", "y"))
    graph, node, row = system.graph, system.function(expression).node, system.function(gap).node
    nodes = [row, node, *rule.on_side(graph, [node], row, strict=strict)]
    for x in (-2, 0, Fraction(1, 4), Fraction(1, 2), 1, 2):
        for y in (0, 1):
            at, before, after = map(graph.value, graph.substitute(nodes, {0: graph.constant(x), 1: graph.constant(y)}))
            assert before == after or at > 0 or (strict and at == 0)
