"""A constraint that uses disturbances becomes limits on the states, which are compared here with a grid on W."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from certify.arithmetic.floats import Floats
from certify.problem.errors import InputError, TooLarge
from certify.problem.observables import affine_row
from certify.problem.reader import difference, read_system
from certify.problem.scope import evaluate
from certify.problem.syntax import parse_expression

STATES = np.linspace(-1.93, 2.01, 23)
W = np.array(list(product(np.linspace(-0.25, 0.5, 61), np.linspace(-0.05, 0.05, 5)))).T


def problem(constraint, more=""):
    return (
        "[states]\nx = [-inf, inf]\n[disturbances]\nw = [-0.25, 0.5]\nv = [-0.05, 0.05]\n"
        f'{more}[dynamics]\nx = "x/2"\n[constraints]\nc = "{constraint}"\n'
    )


def largest(graph, nodes, guards, points):
    """Infinite where anything is undefined."""
    with np.errstate(all="ignore"):
        values = Floats.of(graph, [*nodes, *guards])(points)
    return np.where(np.isfinite(values).all(0), values[: len(nodes)].max(0), np.inf)


def compared(text):
    """At each state, the largest of the limits, and of the expression on the grid; and whether they are exact."""
    system = read_system(problem(f"{text} <= 0"))
    graph, limits = system.graph, system.limits
    guards = [guard for limit in limits for guard in limit.value.guards]
    assert set(graph.variables(*(limit.node for limit in limits), *guards)) <= {0}
    written = evaluate(graph, parse_expression(text), system.names)
    points = np.vstack([STATES.repeat(W.shape[1]), np.tile(W, len(STATES))])
    seen = largest(graph, [written.node], sorted(written.guards), points).reshape(len(STATES), -1).max(1)
    found = largest(graph, [limit.node for limit in limits], guards, STATES[None])
    return found, seen, all(limit.exact for limit in limits)


@pytest.mark.parametrize(
    "text",
    [
        *(
            "x + w - 3*v",
            "x*w",
            "x*w - w*v + x^2*v",
            "x + w - 4*w^2",
            "x*w - w^2",
            "x*w + w^2",
            "(x + w)^3",
            "(x + w)^2",
        ),
        *("-(x + w)^2 - (x - v)^4", "-abs(x - w)", "2*tanh(abs(x + w))", "exp(-x - w)", "atan(x*w)", "(x + w)*(x - v)"),
        *("clip(x + w, -1, 0.2)", "-clip(x + w, -1, 0.2)", "where(x >= 0, w, -3*v)", "sqrt(x + w)", "-log(x - w)"),
        *("x + 0*sqrt(x + w)", "x + 0*w", "w*sqrt(x)", "1/(3 + w + x)", "-1/(x - 3 + w)", "tan(x/3 + w)"),
    ],
)
def test_a_worst_case_with_a_closed_form_is_exact(text):
    found, seen, exact = compared(text)
    assert exact
    assert found == pytest.approx(seen, abs=0.01)
    assert (found >= seen - 1e-9).all()


@pytest.mark.parametrize(
    ("text", "slack"),
    [
        *(("sin(x + v)", 0.003), ("cos(x + v)", 0.003), ("sin(x + 9*w)", 0.01), ("x*w - w^4 + w^3", 0.001)),
        *(("x*cos(3*w) + sin(w)", 0.002), ("w*exp(-x*w)", 0.002), ("x*w - abs(x - w)", 0.06), ("sin(x + w + v)", 0.01)),
        *(("where(x + w >= 0, 1, x)", 1e-9), ("-where(x + w >= 0, 1, x)", 1e-9), ("w*sqrt(x + w)", 0.02)),
    ],
)
def test_any_other_is_a_close_bound(text, slack):
    found, seen, exact = compared(text)
    assert not exact
    assert (found >= seen - 1e-9).all()
    assert found == pytest.approx(seen, abs=slack)


@pytest.mark.parametrize(
    ("text", "undefined"),
    [
        ("1/(x + w)", lambda x: (x >= -0.5) & (x <= 0.25)),
        ("tan(x + w)", lambda x: (abs(x - np.pi / 2 + 0.125) <= 0.375) | (abs(x + np.pi / 2 + 0.125) <= 0.375)),
        ("tan(x + 8.4*w)", np.isfinite),  # two poles, so that the cosines at the ends agree
    ],
)
def test_a_pole_between_the_ends_leaves_the_limit_undefined(text, undefined):
    assert (np.isinf(compared(text)[0]) == undefined(STATES)).all()


UNARY = ("abs({})", "sin({})", "cos({})", "tanh({})", "atan({})", "sqrt({})", "log({})", "-({})", "({})^2", "({})^3")
BINARY = ("({}) + ({})", "({}) - ({})", "({})*({})", "({})/(2 + {})", "min({}, {})", "where({0} >= 0.1, {1}, {0})")
EXPRESSIONS = st.recursive(
    st.sampled_from(["x", "w", "3*w", "x + w", "v", "0.3"]),
    lambda parts: (
        st.builds(str.format, st.sampled_from(UNARY), parts)
        | st.builds(str.format, st.sampled_from(BINARY), parts, parts)
    ),
    max_leaves=5,
)


@settings(max_examples=40)
@given(EXPRESSIONS)
def test_no_disturbance_does_worse_than_the_limits_say(text):
    try:
        found, seen, _ = compared(f"x + {text}")
    except InputError:  # a constant that is undefined
        return
    assert (found >= seen * (1 - 1e-7 * np.sign(seen)) - 1e-7).all()


def test_affine_limits_become_rows():
    system = read_system(problem("abs(u) <= 3", '[definitions]\nu = "2*(x + w)"\n'))
    assert [affine_row(system, limit) for limit in system.limits] == [({0: 2}, 2), ({0: -2}, 2.5)]
    assert str(system.limits[1]) == "min over W of (u) >= -3"
    system = read_system(problem("x*w <= 1"))
    assert sorted(affine_row(system, limit).terms[0] for limit in system.limits) == [-0.25, 0.5]


def test_a_label_names_its_function_and_no_other_text_may_use_a_disturbance():
    system = read_system(problem("exp(u) <= 3", '[definitions]\nu = "x + w"\n'))
    assert system.function(system.limits[0].function) == system.limits[0].value
    for read in (lambda: system.function("exp(u)"), lambda: system.conditions(["u <= 1"])):
        with pytest.raises(InputError, match="the disturbance 'w' through 'u', but may use states only"):
            read()


def test_problems_differ_if_their_worst_cases_do():
    assert difference(problem("x + w <= 1"), problem("w + x <= 1")) is None
    assert difference(problem("x + w <= 1"), problem("x - w <= 1")) == "constraints"


def test_the_search_for_a_worst_case_counts_against_the_size_of_a_problem(monkeypatch):
    monkeypatch.setattr("certify.problem.limits.PROBLEM_OPERATIONS", 100)
    read_system(problem("sin(x*x + x) <= 1"))
    with pytest.raises(TooLarge):
        read_system(problem("sin(x*w + w) <= 1"))
