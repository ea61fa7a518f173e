"""The algebra within the rules, against values worked out on paper."""

from contextlib import nullcontext
from fractions import Fraction

import pytest
from checker.robust_samples import at_corners
from checker.samples import by, planar, scalar
from checker.test_convergence_forgeries import ball
from checker.test_facts import goal, whole
from checker.test_mismatch_forgeries import HAIR
from checker.test_terminal_bounds import values
from flint import fmpq

from certify.checker.enclosing.intervals import Interval
from certify.checker.enclosing.slopes import Norm
from certify.checker.rules import Place, cases, contraction, corners, factor
from certify.checker.rules.facts import Goal
from certify.problem.errors import Rejected
from certify.problem.polynomials import Expander
from certify.problem.reader import read_system
from certify.problem.work import Work


def plane(more=""):
    system = read_system(planar("x", "y") + more)
    return system, system.graph, lambda text: system.function(text).node


@pytest.mark.parametrize(
    ("text", "row", "strict", "result"),
    [
        ("where(x >= 0.5, 1, 2)", "2*x - 1", True, "2"),
        ("where(x >= 0.5, 1, 2)", "2*x - 1", False, None),
        ("where(x >= 0.6, 1, 2)", "2*x - 1", False, "2"),
        ("where(x >= 0.4, 1, 2)", "2*x - 1", True, None),
        ("where(x >= 0.5, 1, 2)", "1 - 2*x", False, "1"),
        ("where(x >= 0.4, 1, 2)", "1 - 2*x", False, "1"),
        ("where(x >= 0.6, 1, 2)", "1 - 2*x", True, None),
        ("abs(x)", "3*x", False, "-x"),
        ("max(x, x + 1)", "y", False, "x + 1"),
        ("max(x, x - 1)", "y", False, "x"),
    ],
)
def test_a_row_decides_just_the_switches_that_it_keeps_to_one_side(text, row, strict, result):
    _, graph, node = plane()
    assert cases.on_side(graph, [node(text)], node(row), strict=strict) == [node(result or text)]


def test_flattening_decides_constant_gaps_and_merges_sums():
    _, graph, node = plane()
    nested = graph.combine([(1, node("x - y")), (1, node("y"))], flatten=False)
    found = cases.flattened(graph, [node("max(x, x + 1)"), node("max(x, x - 1)"), nested])
    assert found == [node("x + 1"), node("x"), node("x")]


def test_a_row_of_a_branch_may_be_0_unless_it_is_given_as_strict():
    facts, node = whole()
    assert (facts.given(node("x")).strict, facts.given(node("x"), strict=True).strict) == (set(), {2})


def test_the_rows_of_the_domain_become_known():
    facts, node = whole()
    facts.settle_domain([node("x - 2")])
    assert facts.known[2:] == [node("x - 2")]


def test_the_corners_of_a_branch_know_its_row_and_no_stronger_one():
    def split_at(gap):
        proof = {"rule": "cases", "gap": gap, "below": at_corners([], {2: 1}), "above": by("direct", cover=0)}
        facts, node = whole("x0")
        facts.prove(Goal.of(node("x"), Place.ANY | Place.SUCCESSOR, "successor", "the goal"), proof)

    split_at("x + 0.5")
    with pytest.raises(Rejected, match="corners"):
        split_at("x - 0.5")


@pytest.mark.parametrize(("root", "defined"), [("sqrt(x + 2)", True), ("sqrt(x)", False)])
def test_what_would_cancel_in_offsets_must_still_be_defined(root, defined, monkeypatch):
    facts, node = whole("b")
    graph, facts.offsets = facts.system.graph, {0: 0}
    monkeypatch.setattr("certify.checker.rules.facts.in_offsets", lambda _, __, nodes: cases.flattened(graph, nodes))
    nothing = graph.combine([(1, node("x + 1")), (-1, node("x"))], -1, flatten=False)
    facts.prove(goal(graph.multiply(nothing, node(root))), by("direct", cover=0))
    with nullcontext() if defined else pytest.raises(Rejected):
        facts.check_covers()


def test_a_division_leaves_a_rest_without_the_state():
    system, graph, node = plane()
    whole, row = node("x^3*y + (x + 1)*(2*x - y) + y^2"), node("3*x - y")
    parts = factor.divided(graph, whole, row, 0)
    total, divisor, rest, quotient = values(system, [whole, row, *parts], 5, 6)
    assert total == rest + divisor * quotient
    assert [rest] == values(system, [whole], 2, 6)


def test_corners_take_each_disturbance_to_its_own_degree():
    system, graph, node = plane("[disturbances]\nv = [2, 3]\nw = [0, 1]")
    v, w = system.disturbance_nodes

    def terms(factor, *degrees):
        product = graph.multiply(node(factor), graph.multiply(graph.power(v, 2), w))
        return corners.terms_of(graph, Expander(graph).expand([(1, product)]), 2, degrees)

    assert terms("5*y", 2, 1) == [(5, 1, [2, 1])]
    assert [terms("y", 1, 1), terms("y", 2, 0), terms("x*y", 2, 1), terms("y^2", 2, 1)] == [None] * 4
    squares = corners.at_corners([(fmpq(1), None, [2])], [2], [Interval(fmpq(2), fmpq(3))])
    assert [constant for _, constant in squares] == [4, 6, 9]


def test_a_ball_is_that_of_its_radius():
    system, written = read_system(scalar("x/2")), ball("0.25", "0.5")
    region, _ = contraction.contracted_ball(
        system, [Fraction(0)], Norm(None, 1, Work()), written["ball"], written["slope"], Work()
    )
    level = contraction.ball_level(system, written, Work())
    assert values(system, [region.excesses[-1], level], 1) == [Fraction(15, 16), 16]


@pytest.mark.parametrize("gap", ["0.5", f"1 + abs({HAIR})", f"1 - abs({HAIR})"])
def test_a_row_is_that_of_a_ball_only_if_it_is_exactly_so(gap):
    system, _, node = plane()
    contraction.require_ball_row(system, node("x^2 - 1"), node("x^2"), Work())
    with pytest.raises(Rejected, match="not that of the ball"):
        contraction.require_ball_row(system, node(f"x^2 - ({gap})"), node("x^2"), Work())
