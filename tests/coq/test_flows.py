"""What an export says of an exact flow. replay.py has Coq compile such files."""

import json
from fractions import Fraction

import pytest
from checker import test_flow_forgeries as flows
from checker.samples import LIFTED
from mpmath import expm, matrix

from certify.checker.document import read_document
from certify.coq.text import BeyondReach
from certify.coq.theorem import parts
from certify.coq.weights import weights_for


def exported(written):
    return parts(read_document(json.dumps(written)))


def test_the_statement_has_the_equation_and_nothing_of_the_scheme():
    statement = exported(flows.holding()).statement
    for part in ("(* u *) u ]", "(* sum *) u + x <= 1", "t (derivative (y t) (held_values state))"):
        assert part in statement
    assert "(exists y, solves state y)" in statement
    assert "forall t, 0 <= t <= step -> allowed state (y t)" in statement
    assert exported(flows.VALID["in parts"]).statement == exported(flows.VALID["a narrower region"]).statement
    assert "W (disturbance : list R) : Prop :=\n  length disturbance = 1%nat" in exported(flows.pushed("1")).statement


def test_uniqueness_is_stated():
    found = exported(flows.flow())
    assert "solves state y -> solves state z -> 0 <= t <= step -> y t = z t" in found.statement
    assert not found.left_out


def test_bounds_that_may_be_left_are_no_limits():
    limits, _, question = exported(flows.VALID["in the box"]).statement.partition("Definition in_box")
    assert "-1 <= x <= 1" not in limits
    assert "-1 <= x <= 1" in question


def test_only_a_flow_pays_for_its_theories():
    assert ["Module Motion." in str(exported(each)) for each in (flows.flow(), LIFTED)] == [True, False]


def test_what_is_beyond_reach_is_named():
    with pytest.raises(BeyondReach, match="a remainder of the flow that leaves no room"):
        exported(flows.FORGED["the remainder"][0])
    text = flows.problem("w - x", '[disturbances]\nw = [-0.1, 0.1]\n[constraints]\nc = "x*w <= 1"')
    with pytest.raises(BeyondReach, match="the limit 'c', whose slope in a disturbance"):
        exported(flows.flow(text, limits=[flows.watch()] * 3))


def test_the_weights_are_just_above_the_exponential():
    slopes, ones = [[Fraction(1, 2), Fraction(1)], [Fraction(2), Fraction(0)]], [Fraction(1)] * 2
    _, rows = weights_for(slopes, 2, ones, [Fraction(100)] * 2)
    true = expm(2 * matrix([[0.5, 1], [2, 0]]))
    assert all(1 <= float(rows[i].most[j]) / true[i, j] < 1.01 for i in range(2) for j in range(2))
