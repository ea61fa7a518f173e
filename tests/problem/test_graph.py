from fractions import Fraction as F

import pytest
from problem_texts import system_of, values_at

from certify.problem.errors import TooLarge
from certify.problem.graph import Graph
from certify.problem.polynomials import Expander, linear_form


def nodes_of(*texts):
    system = system_of()
    return system.graph, [system.function(text).node for text in texts]


@pytest.mark.parametrize(
    "texts",
    [("x + y", "y + x"), ("x*x", "x^2"), ("2*x*y", "y*(x + x)"), ("max(x, y)", "max(y, x)"), ("x", "x + y - y")],
)
def test_equal_expressions_share_a_node(texts):
    _, (first, second) = nodes_of(*texts)
    assert first == second


def test_substitution_is_simultaneous():
    graph, (outer, new_x, new_y) = nodes_of("x^2*y - abs(y)/x + 1", "y + 1", "3*x")
    assert values_at(graph, graph.substitute([outer], {0: new_x, 1: new_y}), [-2, 4]) == [25 * -6 - F(6, 5) + 1]


def test_variables_that_cancel_are_not_used():
    graph, (node,) = nodes_of("sin(y) + x - x")
    assert graph.variables(node) == [1]


def test_a_linear_form_opens_nested_sums():
    graph, (inner, x, sine) = nodes_of("2*x + sin(y) + 1", "x", "sin(y)")
    outer = graph.combine([(3, inner)], 4, flatten=False)
    assert linear_form(graph, [(1, outer), (-1, x)]) == ({x: 5, sine: 3}, 7)
    assert linear_form(graph, [(1, outer), (-3, inner)]) == ({}, 4)


def test_products_are_multiplied_out():
    graph, (node, x, y) = nodes_of("(x - 2*y)^2*(x + 1) - x^3", "x", "y")
    assert Expander(graph).expand([(1, node)]) == {
        ((x, 2), (y, 1)): -4,
        ((x, 1), (y, 2)): 4,
        ((x, 2),): 1,
        ((x, 1), (y, 1)): -4,
        ((y, 2),): 4,
    }


@pytest.mark.parametrize(
    ("text", "constant"),
    [
        ("(x + sqrt(2))*(x - sqrt(2)) - x^2 + sqrt(2)^2 - 3", True),
        ("(sin(x) + 1)^2 - sin(x)*(sin(x) + 2)", True),
        ("sqrt(2)^2", False),
        ("sin(x)^2 + cos(x)^2", False),
        ("x/x", False),
    ],
)
def test_other_operations_are_opaque_symbols(text, constant):
    graph, (node,) = nodes_of(text)
    assert (list(Expander(graph).expand([(1, node)])) == [()]) == constant


def test_expansion_has_a_budget_for_each_call():
    graph, (vast, small, x) = nodes_of("(x + y + 1)^1000", "(x + 1)^2 - x^2", "x")
    expander = Expander(graph, budget=500)
    with pytest.raises(TooLarge, match="500 products"):
        expander.expand([(1, vast)])
    assert expander.expand([(1, small)]) == {(): 1, ((x, 1),): 2}


@pytest.mark.parametrize(
    ("text", "same"),
    [
        ("min(2, -3)", "-3"),
        ("max(2, -3)", "2"),
        ("abs(-2)", "2"),
        ("x^1", "x"),
        ("x*2", "x + x"),
        ("(2*x)*(3*y)", "6*(x*y)"),
        ("x - (x - y)", "y"),
    ],
)
def test_what_is_rational_folds_and_like_terms_are_collected(text, same):
    _, (one, other) = nodes_of(text, same)
    assert one == other


def test_substitution_keeps_inner_sums_whole_but_folds_constants():
    graph, (outer, inner, three, folded) = nodes_of("2*x + y", "x + 1", "3", "y + 6")
    assert inner in graph.nodes[graph.substitute([outer], {0: inner})[0]].args
    assert graph.substitute([outer], {0: three}) == [folded]


def test_a_graph_pays_for_each_node_and_each_argument():
    graph = Graph()
    graph.budget = 5
    graph.multiply(graph.variable(0), graph.variable(1))
    with pytest.raises(TooLarge, match="limit of 5"):
        graph.variable(2)


def test_expansion_pays_for_each_product_and_each_term_of_a_sum():
    graph, (product,) = nodes_of("(x + 1)*(x + y + sin(x) + 1)")
    # The two sums have 1 and 3 terms beside their constants, their product takes 8, and the result has 7.
    assert len(Expander(graph, 19).expand([(1, product)])) == 7
    with pytest.raises(TooLarge):
        Expander(graph, 18).expand([(1, product)])
