"""A branch knows one more row, and neither that row nor a cover that uses it serves any other."""

from fractions import Fraction

import pytest
from checker.samples import by, scalar
from flint import fmpq

from certify.checker.enclosing.intervals import Interval
from certify.checker.enclosing.linear import Polytope
from certify.checker.rules import Place
from certify.checker.rules.facts import Facts, Goal
from certify.problem.errors import InputError, Rejected
from certify.problem.observables import Lift, Observable, Row
from certify.problem.reader import read_system
from certify.problem.work import Work


def whole(*trees):
    """On [-1, 1], with a way to make nodes."""
    system, rows = read_system(scalar("x/2")), [Row({0: Fraction(sign)}, Fraction(1)) for sign in (-1, 1)]
    polytope = Polytope(rows, {0: Interval(fmpq(-1), fmpq(1))})
    facts = Facts(Lift(system, [Observable(0, "x")]), rows, polytope, trees, Work())
    return facts, lambda text: system.function(text).node


def goal(node):
    return Goal.of(node, Place.ANY, "successor", "the goal")


def test_a_branch_knows_its_row_last_and_the_whole_does_not():
    facts, node = whole()
    facts.given(node("x")).prove(goal(node("2*x")), by("identity", {2: 2}))
    with pytest.raises(InputError, match="expected an integer"):
        facts.prove(goal(node("2*x")), by("identity", {2: 2}))
    with pytest.raises(Rejected, match="identity"):
        facts.given(node("-x")).prove(goal(node("2*x")), by("identity", {2: 2}))


def test_the_cover_of_a_branch_may_leave_out_where_its_row_fails():
    facts, node = whole("s0 b s0 b x0")
    facts.given(node("x - 0.25")).prove(goal(node("x - 0.6")), by("direct", cover=0))
    facts.check_covers()
    facts, node = whole("s0 b s0 b x0")
    facts.given(node("x - 0.75")).prove(goal(node("x - 0.6")), by("direct", cover=0))
    with pytest.raises(Rejected):
        facts.check_covers()


@pytest.mark.parametrize("other", [None, "-x"])
def test_a_cover_serves_one_branch(other):
    facts, node = whole("b")
    facts.given(node("x")).prove(goal(node("x - 2")), by("direct", cover=0))
    with pytest.raises(Rejected, match="two branches"):
        (facts.given(node(other)) if other else facts).prove(goal(node("x - 2")), by("direct", cover=0))


def test_only_a_cover_of_the_whole_shows_a_node_defined():
    facts, node = whole("b", "b")
    facts.given(node("x")).prove(goal(node("sqrt(1 - x) - 2")), by("direct", cover=0))
    facts.prove(goal(node("sqrt(1 + x) - 2")), by("direct", cover=1))
    assert facts.shown_defined() & {node("sqrt(1 - x)"), node("sqrt(1 + x)")} == {node("sqrt(1 + x)")}
