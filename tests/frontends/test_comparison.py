"""Each front end reads the model that its library evaluates, and notices if it does not."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from certify import InputError, Problem
from certify.arithmetic.floats import Floats
from certify.frontends.terms import Term
from certify.problem.errors import ProblemWarning
from certify.problem.reader import read_system

casadi, sympy = pytest.importorskip("casadi"), pytest.importorskip("sympy")
BOX = {"a": (-2, 2), "b": (-2, 2)}
POINTS = np.random.default_rng(1).uniform(-2, 2, (60, 2))


def within(problem, points=POINTS):
    system = read_system(problem.text)
    return (Floats.of(system.graph, [limit.node for limit in system.limits])(np.array(points, float).T) <= 0).all(0)


def from_casadi(dynamics, constraint=None, kind="SX"):
    x = getattr(casadi, kind).sym("x", 2)
    f, g = (each and casadi.Function("f", [x], [each(x[0], x[1])]) for each in (dynamics, constraint))
    return Problem.from_casadi(f, BOX, constraints=g)


def halved(a, b):
    return casadi.vertcat(a / 2, b / 2)


SHARED = ("sin", "cos", "tanh", "exp", "sqrt", "log", "sign")
WORDS = {
    "numpy": {name: getattr(np, name) for name in SHARED}
    | {"Abs": np.abs, "Min": np.minimum, "Atan": np.arctan, "If": np.where}
    | {"And": np.logical_and, "Or": np.logical_or, "Not": np.logical_not},
    "casadi": {name: getattr(casadi, name) for name in SHARED}
    | {"Abs": casadi.fabs, "Min": casadi.fmin, "Atan": casadi.atan, "If": casadi.if_else}
    | {"And": casadi.logic_and, "Or": casadi.logic_or, "Not": casadi.logic_not},
    "sympy": {name: getattr(sympy, name) for name in (*SHARED, "Abs", "Min", "And", "Or", "Not")}
    | {"Atan": sympy.atan, "If": lambda c, p, q: sympy.Piecewise((p, c), (q, True))},
}


def grown(leaves, forms, size):
    return st.recursive(leaves, lambda part: st.builds(str.format, st.sampled_from(forms), part, part), max_leaves=size)


FORMS = ["({} + {})", "({} - 0.3*{})", "({}*{})", "({}/(2 + {}**2))", "(-{})", "sin({})", "cos({})", "tanh({})"]
FORMS += ["exp(-{}**2)", "sqrt(1 + {}**2)", "log(2 + Abs({}))", "Min({}, {})", "Atan({})", "If(a < b/3, {}, {})"]
VALUES = grown(st.sampled_from(["a", "b", "(a - 0.7)", "(1.5*b)"]), FORMS, 5)
SIDES = st.sampled_from(["a", "b", "a*b", "a - b", "sin(a)"])
COMPARISONS = st.builds(
    "({} {} {})".format, SIDES, st.sampled_from(["<", "<=", ">", ">="]), st.sampled_from([-0.6, 0.4])
)
CONDITIONS = grown(COMPARISONS, ["And({}, {})", "Or({}, {})", "Not({})"], 4)


@pytest.mark.parametrize("library", WORDS)
@settings(max_examples=15, derandomize=True, deadline=None)
@given(value=VALUES, condition=CONDITIONS)
def test_random_models_keep_their_meaning(library, value, condition):
    texts = [f"lambda a, b: {text}" for text in (f"If({condition}, {value}, b)", condition)]
    (f, g), (true_f, true_g) = ([eval(text, dict(WORDS[each])) for text in texts] for each in (library, "numpy"))
    if library == "numpy":
        problem = Problem.from_function(lambda x: [f(*x), x[0]], BOX, constraints=lambda x: g(*x))
    elif library == "casadi":
        problem = from_casadi(lambda a, b: casadi.vertcat(f(a, b), a), g)
    else:
        x = sympy.symbols("a b")
        problem = Problem.from_sympy([f(*x), x[0]], BOX, constraints=[g(*x)] if g(*x).free_symbols else [])
        true_g = true_g if g(*x).free_symbols else lambda a, _: a == a
    assert problem.step(POINTS)[:, 0] == pytest.approx(true_f(*POINTS.T))
    assert within(problem).tolist() == true_g(*POINTS.T).tolist()


def bounded(*parts):
    return casadi.Opti().bounded(*parts)


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (lambda a, b: casadi.logic_or(a <= 1, a > 1.5), lambda a, b: (a <= 1) | (a > 1.5)),
        (lambda a, b: casadi.logic_and(a >= -1, a <= 1), lambda a, b: abs(a) <= 1),
        (lambda a, b: casadi.vertcat(a, b) <= 1, lambda a, b: (a <= 1) & (b <= 1)),
        (lambda a, b: casadi.logic_not(casadi.logic_and(a > 0, b > 0)), lambda a, b: (a <= 0) | (b <= 0)),
        (lambda a, b: bounded(-1, a, 1), lambda a, b: abs(a) <= 1),
        (lambda a, b: bounded(-1, a, 0), lambda a, b: (a >= -1) & (a <= 0)),
        (lambda a, b: bounded([-1, -np.inf], casadi.vertcat(a, b), [np.inf, 1]), lambda a, b: (a >= -1) & (b <= 1)),
        (lambda a, b: bounded(0, casadi.fabs(casadi.vertcat(a, a)), b), lambda a, b: abs(a) <= b),
        (lambda a, b: casadi.logic_not(bounded(-1, a, b)), lambda a, b: (a < -1) | (a > b)),
        (lambda a, b: ((a > -1) < b) <= 1, lambda a, b: (a > -1) & (a < b) & (b <= 1)),
        (lambda a, b: (a <= 1) >= b, lambda a, b: (b <= a) & (a <= 1)),
        (
            lambda a, b: casadi.if_else(a > 0, b <= 1, bounded(-1, b, 0)),
            lambda a, b: np.where(a > 0, b <= 1, abs(b + 0.5) <= 0.5),
        ),
        (lambda a, b: casadi.if_else(a > 0, b <= 1, 1), lambda a, b: (a <= 0) | (b <= 1)),
        (lambda a, b: casadi.if_else(a > 0, b - 1, -b), lambda a, b: np.where(a > 0, b <= 1, b >= 0)),
        (lambda a, b: casadi.if_else(a > 0, 1, -1), lambda a, b: a <= 0),
        (lambda a, b: casadi.vertcat(a - np.inf, b - 1, a >= 0), lambda a, b: (a >= 0) & (b <= 1)),
    ],
)
def test_casadis_constraints(written, meant):
    assert within(from_casadi(halved, written, "MX")).tolist() == meant(*POINTS.T).tolist()


@pytest.mark.parametrize(
    ("written", "cause"),
    [
        (lambda a, b: (a <= 1) * (b <= 1), "may be a truth value"),
        (lambda a, b: 1 - (a <= 1), "may be a truth value"),
        (lambda a, b: casadi.if_else(a > 0, 1, 0), "may be a truth value"),
        (lambda a, b: casadi.if_else(a > 0, b <= 1, b), "one branch"),
        (lambda a, b: (a <= 1) <= 0, "is no chain"),
        (lambda a, b: (a > 1) <= 0, "is no chain"),
        (lambda a, b: (a**2 >= 0) <= 0.5, "this constant may be"),
        (lambda a, b: a == b, "with == or !="),
        (lambda a, b: casadi.logic_and(a, b <= 1), "a number as a truth value"),
    ],
)
def test_casadis_unclear_constraints_are_refused(written, cause):
    with pytest.raises(InputError, match=f"constraints: .*{cause}"):
        from_casadi(halved, written)


def test_casadis_rarer_operations():
    def f(a, b):
        first = casadi.asinh(a) + casadi.acosh(4 + b) + casadi.atanh(a / 3) + casadi.copysign(a, b)
        return casadi.vertcat(first, casadi.log1p(a**2) + casadi.expm1(b) + casadi.fmin(a, np.inf))

    assert from_casadi(f).step(POINTS) == pytest.approx(f(*map(casadi.DM, POINTS.T)).full().reshape(2, -1).T)


A, B = sympy.symbols("a b")


@pytest.mark.parametrize(
    ("number", "meant"),
    [
        (sympy.Float(np.float32(1.000004)), "1.000004"),
        (sympy.Float(np.float16(-1.004)), "-1.004"),
        (sympy.Float(np.float32(1e-20)), "1e-20"),
        (sympy.Float(1.004, 3), "1.004"),
        (sympy.Float("0.1", 40), "0.1"),
        (sympy.Float("1.00000000000000000000001"), "1.00000000000000000000001"),
    ],
)
def test_sympys_floats_keep_their_digits(number, meant):
    system = read_system(Problem.from_sympy([number * A, number], BOX).text)
    assert system.graph.nodes[system.successor[0]].weights == (Fraction(meant),)
    assert system.graph.value(system.successor[1]) == Fraction(meant)


def test_a_number_keeps_its_digits_however_it_prints():
    with np.printoptions(legacy="1.13"):
        numbers = [np.float32(1.0000001), np.float64(0.1 + 0.2), sympy.Float(np.float16(1.004)), sympy.Float(1 / 3)]
        text = Problem.from_dict({"parameters": {"p": numbers}, "states": BOX, "dynamics": {"a": "a", "b": "b"}}).text
    assert "[1.0000001, 0.30000000000000004, 1.004, 0.3333333333333333]" in text


def test_sympys_rarer_functions():
    f = sympy.cot(A / 3 + 1) + sympy.sech(B) + sympy.coth(3 + A) + sympy.asinh(A * B) + sympy.acosh(4 + A)
    f += sympy.atanh(B / 3) + sympy.GoldenRatio
    expected = sympy.lambdify([A, B], f, "mpmath")
    assert Problem.from_sympy([f, B], BOX).step(POINTS)[:, 0] == pytest.approx([float(expected(*x)) for x in POINTS])


@pytest.mark.parametrize(
    "join", [sympy.Xor, sympy.Implies, sympy.Equivalent, sympy.Nand, lambda p, q: sympy.ITE(p, q, A < B)]
)
def test_sympys_logic(join):
    condition = join(A > 0, B <= 1)
    expected = [bool(condition.xreplace({A: sympy.Float(a), B: sympy.Float(b)})) for a, b in POINTS]
    assert within(Problem.from_sympy([A, B], BOX, constraints=[condition])).tolist() == expected


def test_a_wrong_reading_is_refused_with_the_point_and_both_values(monkeypatch):
    from certify.frontends import from_casadi as casadis
    from certify.frontends import logic

    message = r"the dynamics of a: at a = \S+, b = \S+, {} gives \S+, but certify's reading gives \S+,"
    monkeypatch.setitem(casadis._WORDS, "sin", "tanh")
    with pytest.raises(InputError, match=message.format("CasADi")):
        from_casadi(lambda a, b: casadi.vertcat(casadi.sin(a), b))
    monkeypatch.setattr("certify.frontends.from_sympy.term_of", lambda value: Term(str(value)))
    with pytest.raises(InputError, match=message.format("SymPy")):
        Problem.from_sympy([sympy.Float(np.float32(1.000004)) * A, B], BOX)
    monkeypatch.setitem(logic._OPPOSITE, "and", "and")
    with pytest.raises(InputError, match=r"the constraint c1: at .* gives True, but .* False"):
        from_casadi(halved, lambda a, b: casadi.logic_not(casadi.logic_and(a <= 1, b <= 1)))
    with pytest.raises(InputError, match="the constraint c1"):
        Problem.from_sympy([A, B], BOX, constraints=[~((A <= 1) & (B <= 1))])


@pytest.mark.parametrize(
    "function",
    [
        lambda x: (x + 1e12) - 1e12,
        lambda x: (np.float32([[1.0001, 0], [0, 1.0001]]) @ x - x) / 1e-4,
        lambda x: np.float16(0.1) * x,
        lambda x: np.sqrt(x) + np.log(-x[::-1]),
        lambda x: 1 / (1 + np.exp(900 * x)) + np.log(1 + np.exp(-50 * x)),
        lambda x: np.sin(1e9 * x),
        lambda x: np.where(x * 0.1 * 3 >= x * 0.3, 1, 0),
    ],
)
def test_rounding_and_undefined_points_raise_no_alarm(function):
    assert Problem.from_function(function, BOX).states == ["a", "b"]


def test_a_function_that_fails_on_numbers_is_read_with_a_warning():
    with pytest.warns(ProblemWarning, match="fails on numbers"):
        problem = Problem.from_function(lambda x: np.sin(Fraction(1, 3) * x), BOX)
    assert problem.step([1.5, 0]) == pytest.approx([np.sin(0.5), 0])
