"""What the reader makes of one expression: the pieces of a limit, its span over W, and its guards."""

import math
import pickle
from fractions import Fraction

import pytest
from problem_texts import system_of, values_at

from certify.problem import arrays
from certify.problem.errors import InputError, Rejected
from certify.problem.graph import Graph
from certify.problem.limits import NEGATIVE_EXPONENT
from certify.problem.model import refuse_strict
from certify.problem.observables import printable
from certify.problem.scope import Value, evaluate, evaluate_any
from certify.problem.spans import Span, Spans
from certify.problem.syntax import names_in, new_syntax, parse_expression
from certify.problem.tables import leaves

FREE = {"x": ["-inf", "inf"], "y": ["-inf", "inf"]}
NAMES = {"parameters": {"A": [[1, -2], [3, 4]]}, "definitions": {"v": "[x, y]", "k": "abs(v)", "same": "k"}}


@pytest.mark.parametrize(
    ("text", "count"),
    [
        *[("v", 2), ("[x, y]", 2), ("x*v", 2), ("abs(v)", 4), ("same", 4), ("2*k", 4), ("k + x", 4), ("-k", 2)],
        *[("A @ k", 2), ("[1, 2] @ k", 1), ("k^2", 2), ("1/k", 2), ("k*k", 2), ("x - min(x, y)/3", 2)],
        *[("2*(x + y) - abs(x)", 1), ("abs(x) - 2*(x + y)", 2), ("abs(x) - (x + y)", 2), ("abs(x) - 3*x*y", 2)],
    ],
)
def test_the_pieces_of_a_limit_have_its_largest_value_and_their_labels_mean_them(text, count):
    system = system_of(states=FREE, **NAMES, constraints={"c": f"{text} <= 1"})
    graph, limits = system.graph, system.limits
    whole = arrays.entries(graph, evaluate_any(graph, parse_expression(f"{text} - 1"), system.names).node)
    assert len(limits) == count
    for point in ((3, -7), (-5, 2)):
        assert max(values_at(graph, [each.node for each in limits], point)) == max(values_at(graph, whole, point))
        for each in limits:
            read, own = values_at(graph, [system.function(each.function).node, each.value.node], point)
            assert read == own


@pytest.mark.parametrize(
    ("text", "limits"),
    [
        ("[x, y] <= [1, 2]", ["[x, y][0]", "[x, y][1]"]),
        ("x*v <= y", ["x*v", "x*v"]),
        ("sin(v) <= 1", ["sin(v)[0]", "sin(v)[1]"]),
        ("0 <= 1", ["0"]),
    ],
)
def test_a_comparison_has_a_limit_for_each_entry(text, limits):
    names = {"v": "[x, y]", "sin": "abs(v)", "first": "v[0]"}  # a function may have the name of a definition
    found = system_of(states=FREE, definitions=names, constraints={"c": text}).limits
    assert [part in each.function for part, each in zip(limits, found, strict=True)] == [True] * len(limits)


def test_a_strict_limit_fails_at_a_tie():
    system = system_of(states=FREE, constraints={"c": "x < 1"})
    assert values_at(system.graph, [system.limits[0].node], [1])[0] > 0


@pytest.mark.parametrize(
    ("text", "same"),
    [("(x + y) - y", "x"), ("(x + 1)*2", "2*x + 2"), ("(2*x)*x", "2*x^2"), ("x^1", "x"), ("x - x", "0")],
)
def test_two_spellings_are_one_node(text, same):
    system = system_of()
    assert system.function(text).node == system.function(same).node


def test_a_negative_divisor_and_the_smallest_decimal_are_read():
    system = system_of()
    assert system.graph.value(system.function(f"1e-{NEGATIVE_EXPONENT}/(-2)").node) * 10**NEGATIVE_EXPONENT == -0.5


@pytest.mark.parametrize("text", ["v[", "v[0, 0][1]"])
def test_a_position_too_few_or_too_many_is_refused(text):
    with pytest.raises(InputError, match=r"character|ends"):
        parse_expression(text)


def test_a_mere_bound_is_refused_where_a_strict_limit_is():
    system = system_of(disturbances={"w": [0, 1]}, constraints={"c": "sin(x + w) <= 1"})
    with pytest.raises(InputError, match="needs X exactly"):
        refuse_strict(system.limits)


@pytest.mark.parametrize(
    ("text", "low", "high"),
    [
        ("x^3", -8, 1),
        ("x^2", 0, 4),
        ("where(x >= 0, 3, 5)", 3, 5),
        ("where(x >= 0, 5, 3)", 3, 5),
        ("where(y >= 0, x, 9)", -2, 1),
        ("sin(x)", -1, 1),
        ("sin(x/30)", math.sin(-1 / 15) - 1 / 800, math.sin(1 / 30) + 1 / 800),
    ],
)
def test_a_span_has_both_of_its_ends(text, low, high):
    system = system_of()
    graph, node = system.graph, system.function(text).node
    span = Spans(graph, {0: Span(graph.constant(-2), graph.constant(1))}, [node]).of[node]
    assert list(map(float, values_at(graph, span, [None, 1]))) == pytest.approx([low, high])


@pytest.mark.parametrize(("base", "guarded"), [("x", True), ("0", True), ("0.5", False)])
def test_an_exponent_that_is_whole_only_at_this_stage_needs_a_positive_base(base, guarded):
    graph = Graph()
    names = {"x": Value(graph.variable(0)), "a": Value(graph.constant(1)), "b": Value(graph.constant(1))}
    value = evaluate(graph, parse_expression(f"{base}^(a + b)"), names, written=names | {"b": names["x"]})
    assert bool(value.guards) == guarded


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"parameters": {"A": [[[1]]]}}, "a matrix by rows"),
        ({"definitions": {"a": "interp(x, [0], [1])"}}, "2 or more"),
    ],
)
def test_too_deep_a_list_and_too_short_a_table_are_refused(tables, message):
    with pytest.raises(InputError, match=message):
        system_of(**tables)


@pytest.mark.parametrize("table", ["cost", "initial"])
def test_an_empty_table_is_refused(table):
    with pytest.raises(InputError, match="the table is empty"):
        system_of(inputs={"u": [0, 1]}, **{table: {}})


def test_the_words_of_a_text_that_may_not_parse():
    assert sorted(leaves({"a": ["x", ["y"]], "b": "z"})) == ["x", "y", "z"]
    assert names_in("sin(x) + 2*y -* z") == ["x", "y", "z"]
    assert list(map(new_syntax, ["relu(x)", "sin(a @ b[0])", "sin(x)"])) == ["relu", "@", None]


def worst(text, names="w"):
    system = system_of(states=FREE, disturbances={name: [-1, 1] for name in names}, constraints={"c": f"{text} <= 0"})
    return system.limits, max(values_at(system.graph, [each.node for each in system.limits], [0, 0]))


def test_a_worst_case_between_the_ends_is_found_or_bounded():
    assert worst("w/4 - w^2/4")[1] == Fraction(1, 16)
    [limit], most = worst("w - w^3")
    assert (limit.exact, 2 / 27**0.5 < most < 0.39) == (False, True)
    assert worst(" + ".join(f"{name} - {name}^2" for name in "abcdefg"), "abcdefg")[1] >= Fraction(7, 4)


def test_each_piece_of_a_worst_case_has_a_label_of_its_own():
    assert [each.function[-7:] for each in worst("x*w")[0]] == ["piece 1", "piece 2"]


def test_a_number_beyond_the_doubles_is_still_printed():
    numbers = Fraction(-(10**400), 3), Fraction(1, 8)
    assert [f"{printable(each):.3g}" for each in numbers] == ["-3.33e+399", "0.125"]


def test_a_rejection_comes_back_whole_from_a_worker():
    failure = pickle.loads(pickle.dumps(Rejected(obligation="cover", detail="a leaf fails")))
    assert (failure.obligation, failure.detail) == ("cover", "a leaf fails")
