"""Jumps: moved to the top of an expression, and within a constant."""

import pytest
from flint import arb
from problem_texts import system_of, values_at

from certify.problem.constants import _ball, _balls
from certify.problem.graph import Node
from certify.problem.jumps import MOST_GAPS, by_cases


def nodes(*texts):
    system = system_of()
    return system.graph, [system.function(text).node for text in texts]


def test_each_case_gets_its_own_branch():
    graph, (inner, outer, plain) = nodes("sin(where(x >= 0, y, x))", "where(x >= 0, sin(y), sin(x))", "x*y")
    assert by_cases(graph, [inner, plain]) == [outer, plain]


def test_a_partial_operation_keeps_its_argument():
    graph, found = nodes("sqrt(where(x >= 0, x, 1))")
    assert by_cases(graph, found) == found


@pytest.mark.parametrize("count", [MOST_GAPS, MOST_GAPS + 1])
def test_a_few_jumps_all_move_to_the_top_and_more_stay(count):
    graph, found = nodes(" + ".join(f"where(x >= {k}, {2**k}, 0)" for k in range(count)))
    [moved] = by_cases(graph, found)
    assert ([moved] == found) == (count > MOST_GAPS)
    parts = (graph.nodes[each] for each in graph.needed([moved]))
    assert any(part.op == "sum" and len(part.args) > 1 for part in parts) == (count > MOST_GAPS)


@pytest.mark.parametrize(
    ("gap", "ends"), [("pi", [3, 3]), ("-pi", [5, 5]), ("sin(0)", [3, 3]), ("sin(pi)", [3, 5]), ("pi/9", [3, 3])]
)
def test_a_constant_takes_both_branches_only_if_its_gap_is_in_doubt(gap, ends):
    graph, [node] = nodes(f"where({gap} >= 0, 3, 5)")
    ball = next(_balls(graph, node))
    assert [float(ball.lower()), float(ball.upper())] == pytest.approx(ends)


@pytest.mark.parametrize("text", ["where(x > 1, 3, 5)", "where(x < 1, 3, 5)"])
def test_a_strict_comparison_fails_at_a_tie(text):
    graph, found = nodes(text)
    assert values_at(graph, found, [1]) == [5]


def test_a_gap_that_only_reaches_zero_may_take_either_branch():
    gap = arb(0, 1) - arb(0, 1).rad()
    assert (gap <= 0, gap < 0) == (True, False)
    assert _ball(Node("where"), [gap, arb(3), arb(5)]).contains(arb(4, 0.99))


def test_only_equal_branches_make_no_jump():
    graph, (jump, other) = nodes("where(x >= 0, y, x)", "y")
    assert jump != other
    assert graph.apply("where", jump, other, other) == other
