"""No double takes part in reading a problem, and no value that happens to fold decides where it is defined."""

from decimal import Decimal
from fractions import Fraction as F

import pytest
from problem_texts import is_defined, precise, system_of, values_at

from certify import InputError, Problem, audit
from certify.problem.constants import approximate

ZERO_BUT_NOT_IN_DOUBLES = "1e16*sin(pi)"


def stepping(step):
    return system_of(discretize={"method": "euler", "step": step})


@pytest.mark.parametrize("step", [f"{ZERO_BUT_NOT_IN_DOUBLES} - 1/2", "1e200*sin(pi) - 1", "sqrt(4) - 2", 0, -1])
def test_a_step_that_is_not_positive_is_refused(step):
    with pytest.raises(InputError, match=r"the step must be positive$"):
        stepping(step)


def test_a_step_whose_sign_stays_open_is_refused():
    with pytest.raises(InputError, match="must be positive, and this one cannot be shown to be"):
        stepping("sin(pi)")


@pytest.mark.parametrize("step", [f"1/2 - {ZERO_BUT_NOT_IN_DOUBLES}", "exp(-800)", "exp(1e-100) - 1", "1e-300^2"])
def test_a_positive_step_is_read(step):
    assert stepping(step).discretization.step == step


def test_bounds_are_compared_as_they_are():
    for low, high in [(ZERO_BUT_NOT_IN_DOUBLES, 1), ("pi", "4*atan(1)"), ("sqrt(4)", 2), (2, "sqrt(4)"), (1, 1)]:
        assert len(system_of(states={"x": [low, high]}).limits) == 2
    for low, high in [(1, ZERO_BUT_NOT_IN_DOUBLES), ("pi + 1e-100", "pi")]:
        with pytest.raises(InputError, match="is above high"):
            system_of(states={"x": [low, high]})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"sqrt({ZERO_BUT_NOT_IN_DOUBLES} - 1)", "the sqrt of a negative"),
        ("log(3 - pi)", "the log of a number"),
        ("log(sqrt(4) - 2)", "the log of a number"),
        ("1/(sqrt(4) - 2)", "divides by zero"),
        ("exp(1000)", "too large"),
        ("-exp(1000)", "too large"),
        ("exp(exp(exp(10)))", "too large"),
    ],
)
def test_a_constant_without_a_value_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        system_of(parameters={"k": text})


@pytest.mark.parametrize(
    "text",
    [
        *[f"sqrt(1 - {ZERO_BUT_NOT_IN_DOUBLES})", "log(exp(-800))", "log(exp(1000))", "1/(exp(1e-30) - 1)", "sqrt(0)"],
        *["min(pi, 3)", "min(pi, 4)", "max(pi, 3)", "max(pi, 4)", "abs(3 - pi)", "(2 - pi)^3*tan(1)", "2*pi/3 + 1"],
    ],
)
def test_a_constant_has_its_value(text):
    system = system_of(parameters={"k": text})
    node = system.names["k"].node
    (value,) = values_at(system.graph, [node], [])
    assert abs(precise(approximate(system.graph, node)) - value) <= 1e-19 * abs(value)


def test_a_constant_that_may_be_undefined_is_left_to_its_guard():
    system = system_of(parameters={"k": "1/sin(pi)", "root": "sqrt(sin(pi)) + 1", "tiny": "exp(-1e30)"})
    assert system.names["k"].guards <= set(system.guards)
    assert abs(approximate(system.graph, system.names["root"].node) - 1) < 1e-19
    assert approximate(system.graph, system.names["tiny"].node) == 0
    with pytest.raises(InputError, match="may be undefined"):
        approximate(system.graph, system.names["k"].node)


def test_a_number_beyond_the_doubles_is_not_rounded_on_its_way_in():
    sympy = pytest.importorskip("sympy")
    with pytest.raises(InputError, match="exponent"):
        Problem.from_dict({"states": {"x": [0, Decimal("1e400")]}, "dynamics": {"x": "x"}})
    x = sympy.Symbol("x")
    with pytest.raises(InputError, match="exponent"):
        Problem.from_sympy([sympy.Float(1e-200) ** 2 * x], {x: (0, 1)})


def staged(power):
    """At the second stage, y is 2."""
    return system_of(
        parameters={"n": 2},
        states={"x": [-1, 1], "y": [1, 3]},
        definitions={"c": "2*(2 - y)", "exponent": "y", "base": "(y - 2)^2 - 0.01", "u": power},
        dynamics={"x": "-x + 0*u", "y": "c"},
        discretize={"method": "rk4", "step": 1, "hold": ["c"]},
        constraints={"apart": "(y - 2)^2 >= 0.25"},
    )


@pytest.mark.parametrize("power", ["base^y", "base^exponent", "base^(-y)", "base^(y - 2)", "base^(n*y)"])
def test_a_power_needs_a_positive_base_though_its_exponent_folds_at_a_stage(power):
    system = staged(power)
    assert not is_defined(system.graph, system.guards, [0, 1])


def test_an_audit_finds_that_power_undefined():
    assert audit(Problem(staged("base^y").text), jobs=1).verdict == "refuted"


def test_zero_is_not_a_positive_base():
    system = staged("((y - 2)^2)^y")
    assert not is_defined(system.graph, system.guards, [0, 1])


def test_that_need_is_a_guard_where_the_base_varies():
    system = staged("(x + (y - 2)^2)^y")  # at the second stage, x is halved
    assert is_defined(system.graph, system.guards, [F(1, 2), 1])
    assert not is_defined(system.graph, system.guards, [F(-1, 2), 1])


@pytest.mark.parametrize("power", ["base^2", "base^n", "base^(y - exponent + 2)", "(1/2)^y"])
def test_an_exponent_that_is_an_integer_as_written_needs_nothing(power):
    assert staged(power).guards == ()
