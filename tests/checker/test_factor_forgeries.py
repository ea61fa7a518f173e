"""The factor rule: its identity, a certificate that needs it, and a forgery for each of its requirements."""

from fractions import Fraction

import pytest
from checker.samples import by, certificate, changed, faces, failed, planar, row, rows_set, scalar
from checker.simulation import flaw
from hypothesis import given, settings
from hypothesis import strategies as st

from certify.checker.rules.factor import divided
from certify.problem.reader import read_system


def factor(quotient, rest, row=0, multipliers=None):
    return by("factor", multipliers, row=row, state=0, quotient=quotient, rest=rest)


def positive(dynamics, proof):
    """S = X = [0, 1], with this proof that x stays at or above 0."""
    return certificate(
        scalar(dynamics, "[0, 1]"),
        set=rows_set([[0, "x"]], [row({0: -1}, 0), row({0: 1}, 1)]),
        box=[faces(0, 1, by("linear", {0: 1}), by("linear", {1: 1}))],
        witness={"point": ["0.5"], "radius": ["0.125"]},
        limits=[by("identity", {0: 1}), by("identity", {1: 1})],
        successors=[proof, by("direct", cover=0)],
        covers=["s0 b b"],
    ) | {"version": 2}


BY_COVER, BY_IDENTITY = by("direct", cover=0), by("identity")
DOSE = positive("x - 0.5*x/(1 + x)", factor(BY_COVER, BY_IDENTITY))
FORGERIES = {
    "quotient below zero": ("cover", "not invariant", positive("x*(x - 0.01)/2", factor(BY_COVER, BY_IDENTITY))),
    "rest above zero": ("successor", "not invariant", positive("x/2 - 0.01", factor(BY_IDENTITY, BY_IDENTITY))),
    "state hidden in a function": (
        "successor",
        "not invariant",
        positive("x/2 - 0.6*sin(x)", factor(BY_IDENTITY, BY_IDENTITY)),
    ),
    "the other face": ("successor", "not invariant", positive("-x/2", factor(BY_IDENTITY, BY_IDENTITY, row=1))),
    "negative multiplier": (
        "successor",
        "not invariant",
        positive("-x/2", factor(BY_IDENTITY, BY_IDENTITY, multipliers={0: -1})),
    ),
    "row without the state": (
        "successor",
        None,
        changed(DOSE, "domain", [row({}, 1, multipliers={})], "successors.0.row", 2),
    ),
}


def test_a_dose_never_goes_negative(command):
    assert command(DOSE)[0] == 0


@pytest.mark.parametrize("name", FORGERIES)
def test_a_forgery_is_rejected_for_its_obligation(name, command):
    obligation, wrong, written = FORGERIES[name]
    assert failed(command(written)) == obligation
    assert flaw(written) == wrong


def test_where_it_may_not_stand(command):
    nested = BY_IDENTITY
    for _ in range(21):
        nested = factor(BY_IDENTITY, nested)
    in_the_box = changed(DOSE, "box.0.low_proof", factor(BY_IDENTITY, BY_IDENTITY))
    assert [command(each)[0] for each in (DOSE | {"version": 1}, positive("x/2", nested), in_the_box)] == [2, 2, 2]


EXPRESSIONS = st.recursive(
    st.sampled_from(["x", "y", "2", "-0.3", "abs(x - y)"]),
    lambda parts: st.builds("({} {} {})".format, parts, st.sampled_from("+-*"), parts) | parts.map("({})^3".format),
    max_leaves=8,
)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(EXPRESSIONS, st.sampled_from(["-x", "x - 1", "3*x + y - 2", "x + x*y"]), st.fractions(-2, 2, max_denominator=9))
def test_the_parts_add_up_to_the_whole(expression, divisor, x):
    system = read_system(planar("x", "y"))
    graph, node, known = system.graph, system.function(expression).node, system.function(divisor).node
    point = {0: graph.constant(x), 1: graph.constant(Fraction(5, 7))}
    whole, k, rest, quotient = map(graph.value, graph.substitute([node, known, *divided(graph, node, known, 0)], point))
    assert whole == rest + k * quotient
