"""The functions that are formulas in others, and those that jump."""

from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from problem_texts import PRECISE, is_defined, precise, problem_text, system_of, values_at

from certify.problem.derivatives import jacobian, slope_guards
from certify.problem.errors import InputError
from certify.problem.jumps import by_cases
from certify.problem.reader import difference
from certify.problem.syntax import NEW_FUNCTIONS

GRID = [Fraction(n, 4) for n in (-9, -4, -1, 0, 1, 4, 9)]
KNOTS, VALUES = [-1, 0, 0.5, 2], [3, -1, -1, 4]
# text: its value, and where it has one
MEANINGS = {
    "relu(x)": (lambda x, y: max(x, 0), None),
    "sigmoid(x)": (lambda x, y: 1 / (1 + PRECISE.exp(-x)), None),
    "softplus(x)": (lambda x, y: PRECISE.log1p(PRECISE.exp(x)), None),
    "sinh(x)": (lambda x, y: PRECISE.sinh(x), None),
    "cosh(x)": (lambda x, y: PRECISE.cosh(x), None),
    "log10(x)": (lambda x, y: PRECISE.log10(x), lambda x, y: x > 0),
    "hypot(x, y)": (PRECISE.hypot, None),
    "asin(x)": (lambda x, y: PRECISE.asin(x), lambda x, y: abs(x) <= 1),
    "acos(x)": (lambda x, y: PRECISE.acos(x), lambda x, y: abs(x) <= 1),
    "sign(x)": (lambda x, y: PRECISE.sign(x), None),
    "atan2(x, y)": (PRECISE.atan2, lambda x, y: bool(x or y)),
    f"interp(x, {KNOTS}, {VALUES})": (lambda x, y: np.interp(float(x), KNOTS, VALUES), None),
    "interp([x, 0], [0, 1], [y, 2*y])[0]": (lambda x, y: y * (1 + min(max(x, 0), 1)), None),
    "where(x >= y, 1, 2)": (lambda x, y: 1 if x >= y else 2, None),
    "where(x > y, 1, 2)": (lambda x, y: 1 if x > y else 2, None),
    "where(x <= y, 1, 2)": (lambda x, y: 1 if x <= y else 2, None),
    "where(x < y, 1, 2)": (lambda x, y: 1 if x < y else 2, None),
    "where(x > 0, 1/x, 2)": (lambda x, y: 1 / x if x > 0 else 2, lambda x, y: x != 0),
    "where(1 > 0, y, sqrt(x))": (lambda x, y: y, lambda x, y: x >= 0),
    "where(log(x) > 0, y, y)": (lambda x, y: y, lambda x, y: x > 0),
    "sign(0) + 2*sign(-3) + 4*sign(pi) + where(1 >= 1, 8, 0) + where(1 > 1, 16, 0)": (lambda x, y: 10, None),
}


@pytest.mark.parametrize("text", MEANINGS)
def test_value_and_domain(text):
    system, (meaning, domain) = system_of(), MEANINGS[text]
    node, guards = system.function(text)
    for point in product(GRID, GRID):
        defined = domain is None or domain(*point)
        assert is_defined(system.graph, guards, point) == defined
        if defined:
            [value] = values_at(system.graph, [node], point)
            assert abs(precise(value) - meaning(*map(precise, point))) < (1e-15 if "interp" in text else 1e-50)


@pytest.mark.parametrize("name", NEW_FUNCTIONS)
def test_no_new_word_is_reserved(name):
    system = system_of(states={name: [0, 1]}, dynamics={name: f"{name}/2 + relu({name})"})
    assert values_at(system.graph, system.successor, [2]) == [3]


def test_a_strict_comparison_makes_another_problem():
    def relay(text):
        return problem_text(definitions={"u": text}, dynamics={"x": "u", "y": "y"})

    assert difference(relay("where(x > 0, 1, y)"), relay("where(x >= 0, 1, y)")) == "dynamics"
    assert difference(relay("where(x > 0, 1, y)"), relay("where(x <= 0, y, 1)")) is None


@pytest.mark.parametrize(
    ("text", "at_jump", "elsewhere", "slopes"),
    [
        ("where(x >= y, x^2, 3*y)", [1, 1], [2, 1], [4, 0]),
        ("where(x > y, x^2, 3*y)", [1, 1], [1, 2], [0, 3]),
        ("y*sign(sign(x) + y)", [0, 2], [1, 2], [0, 1]),
        ("atan2(y, x)", [-1, 0], [2, 0], [0, 0.5]),
    ],
)
def test_a_slope_is_guarded_at_a_jump(text, at_jump, elsewhere, slopes):
    system = system_of()
    graph, node = system.graph, system.function(text).node
    guards = slope_guards(graph, [node])
    assert (is_defined(graph, guards, at_jump), is_defined(graph, guards, elsewhere)) == (False, True)
    found = values_at(graph, jacobian(graph, [node], [0, 1])[0], elsewhere)
    assert list(map(float, found)) == pytest.approx(slopes)


def test_a_constant_may_choose():
    assert system_of(states={"x": ["where(pi > 3, -1, 5)", 0]})
    with pytest.raises(InputError, match="above high"):
        system_of(states={"x": ["where(pi < 3, -1, 5)", 0]})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("interp(x, [0, 1, 1], [1, 2, 3])", r"rise strictly, but \[2\]"),
        ("interp(x, [sin(pi), 0], [1, 2])", "rise strictly"),
        ("interp(x, [0, y], [1, 2])", "must be constants"),
        ("interp(x, [0, 1], [1, 2, 3])", "a vector of 2 and a vector of 3"),
        ("interp(x, 0, 1)", "a number and a number"),
        ("where(x, 1, 2)", "expected a comparison"),
        ("where(0 < x < 1, 1, 2)", "expected '\\)'"),
        ("where(x == 0, 1, 2)", "the comparisons are"),
        ("where(x > 0, 1)", "takes 3 argument"),
        ("max(x > 0, 1)", "expected '\\)'"),
    ],
)
def test_a_misuse_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        system_of(definitions={"u": text})


@pytest.mark.parametrize("text", ["(x + sign(y))^3*sign(x - y)", "sin(where(sign(x) + y > 0, x, y^2))/(2 + x^2)"])
def test_cases_keep_the_value(text):
    system = system_of()
    node = system.function(text).node
    [split] = by_cases(system.graph, [node])
    assert system.graph.nodes[split].op == "where"
    for point in product(GRID, GRID):
        one, other = values_at(system.graph, [node, split], point)
        assert abs(precise(one) - precise(other)) < 1e-50
