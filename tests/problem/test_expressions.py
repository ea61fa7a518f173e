from fractions import Fraction as F

import pytest
from problem_texts import PRECISE, is_defined, precise, system_of, values_at

from certify.problem.reader import read_system

X, Y = F(3, 7), F(-2, 5)


def value_of(text, point=(X, Y)):
    system = system_of(dynamics={"x": text, "y": "y"})
    return values_at(system.graph, system.successor, point)[0]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("0.1 + 0.2 - 0.3", 0),
        ("1e-30 + 1 - 1", F(1, 10**30)),
        ("-x^2", -(X**2)),
        ("(-x)^2", X**2),
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**3**2", 512),
        ("2^-1^2", F(1, 2)),
        ("x^-2*y", Y / X**2),
        ("y^3", Y**3),
        ("y^(6/2)", Y**3),
        ("y^2.0", Y**2),
        ("x^0", 1),
        ("1 - x - y", 1 - X - Y),
        ("1/x/y", 1 / X / Y),
        ("1/2*x", X / 2),
        ("x - -y", X + Y),
        ("x*-y + +1", 1 - X * Y),
        ("(2*x)*(3*x)*(x + 1)", 6 * X**2 * (X + 1)),
        ("abs(y)", -Y),
        ("min(x, y, 0)", Y),
        ("max(y, 0, x)", X),
        ("clip(x, -0.1, 0.1)", F(1, 10)),
        ("clip(y, -0.1, 0.1)", F(-1, 10)),
        ("clip(x, 2, 1)", 1),
        ("x\n + y", X + Y),
    ],
)
def test_rational_expressions_are_exact(text, value):
    assert value_of(text) == value


@pytest.mark.parametrize("function", ["sin", "cos", "tan", "exp", "log", "sqrt", "tanh", "atan"])
def test_functions(function):
    expected = getattr(PRECISE, function)(PRECISE.pi * precise(X))
    assert abs(value_of(f"{function}(pi*x)") - expected) < 1e-50


def test_powers_that_are_not_integers():
    assert abs(value_of("x^y + 2^0.5") - precise(X) ** precise(Y) - PRECISE.sqrt(2)) < 1e-50


def test_bare_toml_numbers_are_exact():
    text = "[parameters]\na = 0.1\nb = 1_0.000000000000000000001\n[states]\nx = [-0.3, 1e-1]\n[dynamics]\nx = 'a*x + b'"
    system = read_system(text)
    assert values_at(system.graph, system.successor, [1]) == [F("10.100000000000000000001")]
    assert [system.graph.value(end) for end in system.states[0][1:3]] == [F(-3, 10), F(1, 10)]


@pytest.mark.parametrize("name", ["lambda", "if", "None", "in", "e", "_x", "__import__", "max"])
def test_any_word_can_be_a_name(name):
    system = system_of(parameters={name: 3}, dynamics={"x": f"{name}*x", "y": "y"})
    assert values_at(system.graph, system.successor, [2, 0]) == [6, 0]


def test_order_matters_for_states_only():
    system = system_of(
        dynamics={"a": "u", "z": "a"},
        definitions={"u": "v + 1", "v": "k*z + w"},
        parameters={"k": "2*m", "m": 5},
        disturbances={"w": [-1, 1]},
        states={"z": [0, 1], "a": [0, 1]},
    )
    assert system.state_names == ["z", "a"]
    assert values_at(system.graph, system.successor, [2, 3, 100]) == [3, 121]


@pytest.mark.parametrize(
    ("text", "bad", "good"),
    [
        ("x/x", 0, -1),
        ("0*sqrt(x)", -1, 0),
        ("0/x", 0, 1),
        ("log(x) - log(x)", 0, 1),
        ("sqrt(x)^0", -1, 0),
        ("sqrt(x)^2", -1, 0),
        ("1/(1/x)", 0, 1),
        ("x^-1*x", 0, -1),
        ("x^0.5", 0, 1),
        ("0*x^y", -1, 1),
        ("1^log(x)", 0, 1),
        ("2^(0/x)", 0, 1),
        ("min(0, 0*sqrt(x))", -1, 1),
    ],
)
@pytest.mark.parametrize("place", ["dynamics", "unused definition", "constraint"])
def test_undefined_points_survive_simplification(text, bad, good, place):
    tables = {
        "dynamics": {"dynamics": {"x": text, "y": "y"}},
        "unused definition": {"definitions": {"u": text}},
        "constraint": {"constraints": {"c": f"{text} <= 5"}},
    }
    system = system_of(**tables[place])
    assert not is_defined(system.graph, system.guards, [bad, 2])
    assert is_defined(system.graph, system.guards, [good, 2])


@pytest.mark.parametrize("text", ["0*tan(x)", "0*tan(pi/2)", "0/sin(pi)"])
def test_poles_that_only_a_proof_can_place_are_guarded(text):
    assert len(system_of(definitions={"u": text}).guards) == 1


def test_a_bound_and_a_step_are_guarded_too():
    assert system_of(states={"x": [0, "1 + 0*sqrt(3 - pi)"]}).guards
    assert system_of(discretize={"method": "euler", "step": "1 + 0*sqrt(3 - pi)"}).guards


def test_total_operations_need_no_guard():
    assert system_of(definitions={"u": "sin(x)*exp(y)/3 + sqrt(2)*abs(x)^3 + 2^x"}).guards == ()


def test_the_bound_of_a_disturbance_is_guarded():
    assert system_of(disturbances={"w": [0, "1 + 0/sin(pi)"]}).guards


def test_a_function_of_a_number_in_its_domain_needs_no_guard_but_tan_does():
    assert not system_of(definitions={"u": "log(2) + sqrt(0)"}).guards
    assert system_of(definitions={"u": "tan(1)"}).guards
