"""SymPy's expressions give the same problem as their text."""

import sys

import numpy as np
import pytest

from certify import InputError, Problem, examples
from certify.arithmetic.simulation import Simulator
from certify.problem.reader import difference, read_system

sympy = pytest.importorskip("sympy")
x, y, u, mu = sympy.symbols("x1 x2 u mu")
BOX = {x: (-1, 1), y: (-1, 1)}


def test_every_table_can_be_symbolic():
    problem = Problem.from_sympy(
        sympy.Matrix([y + u * (mu + (1 - mu) * x), x + u * (mu - 4 * (1 - mu) * y)]),
        BOX,
        parameters={mu: sympy.Rational(1, 2)},
        definitions={u: -2.118 * (x + y)},
        constraints=[(u >= -2) & (u <= 2)],
        discretize={"method": "rk4", "step": 0.1, "hold": [u]},
        hints={"equilibrium": {x: 0, y: 0}},
    )
    assert difference(problem.text, examples.text("chen_allgower")) is None


@pytest.mark.parametrize(
    "expression",
    [
        -(x**2) - y / (3 * (2 + x)) - sympy.Rational(2, 3) * x * y - 1,
        sympy.sqrt(2 + x) + (2 + y) ** sympy.Rational(-3, 2) + (2 + x) ** sympy.Rational(1, 3) + 2**-y,
        sympy.sin(x) * sympy.cos(y) / sympy.exp(x) - sympy.tan(x) + sympy.atan(y) * sympy.tanh(x) + sympy.log(2 + x),
        sympy.Max(x, y, 0.1) - sympy.Min(x, -y) + abs(x - y) + sympy.pi * sympy.E + sympy.cosh(x) - sympy.sec(y),
    ],
)
def test_the_values_are_sympys(expression):
    simulator = Simulator(read_system(Problem.from_sympy({x: expression, y: 0}, BOX).text))
    for point in np.random.default_rng(0).uniform(-1, 1, (3, 2)):
        expected = float(expression.subs({x: point[0], y: point[1]}))
        assert simulator.map(point[:, None])[0, 0] == pytest.approx(expected)


def test_numbers_are_exact_and_a_root_is_defined_at_zero():
    text = Problem.from_sympy([0.1 * sympy.sqrt(x)], {x: (-sympy.pi / 4, sympy.oo)}).text
    assert difference(text, '[states]\nx1 = ["-pi/4", inf]\n[dynamics]\nx1 = "sqrt(x1)/10"') is None


def test_what_is_shared_is_written_once():
    expression = x
    for _ in range(10):
        expression = sympy.sin(expression) + sympy.cos(expression) * y
    assert len(Problem.from_sympy([expression, y], BOX).text) < 700


@pytest.mark.parametrize(
    ("dynamics", "options", "message"),
    [
        ([sympy.floor(x), y], {}, r"\[dynamics\] x1: floor is not among"),
        ([sympy.Piecewise((x, x > 0), (0, x < -1)), y], {}, "whose condition is True"),
        ([sympy.Piecewise((1, sympy.Eq(x, 0)), (0, True)), y], {}, "expected an inequality"),
        ([sympy.I * x, y], {}, "ImaginaryUnit is not among"),
        ([u, y], {}, "unknown name 'u'"),
        ([sympy.Symbol("x1+1"), y], {}, "a name is made of letters"),
        ([sympy.Symbol("x1", positive=True), y], {}, "two different symbols"),
        ([x], {}, "each of 2 states"),
        ([x, y], {"constraints": [sympy.Eq(x, y)]}, "expected an inequality"),
        ([x, y], {"constraints": [(x <= 0) | sympy.Ne(x, y)]}, "expected an inequality"),
        ([x, y], {"constraints": [abs(x) >= 0]}, "has made it True"),
    ],
)
def test_what_has_no_text_is_explained(dynamics, options, message):
    with pytest.raises(InputError, match=message):
        Problem.from_sympy(dynamics, BOX, **options)


def test_a_missing_sympy_gets_its_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "sympy", None)
    with pytest.raises(InputError, match="pip install sympy"):
        Problem.from_sympy([x, y], BOX)


@pytest.mark.parametrize(
    "expression",
    [
        sympy.Piecewise((x, (x > 0) & (y <= 0.5)), (y, (x < -0.25) | ~((y < 0) & (x >= 0))), (3, True)),
        sympy.sign(x) + sympy.Heaviside(y) + 4 * sympy.Heaviside(x - y, 1),
        sympy.asin(x) * sympy.acos(y) + sympy.atan2(y, x - 2),
        sympy.Matrix([[2 + x**2, y], [y, 3]]).LUsolve(sympy.Matrix([x, 1]))[0],
    ],
)
def test_jumps_agree_with_sympy_also_where_they_switch(expression):
    step = Simulator(read_system(Problem.from_sympy([expression, y], BOX).text)).map
    points = [(a, b) for a in (-0.5, -0.25, 0, 0.5) for b in (-0.5, 0, 0.5, 0.75)]
    expected = [float(expression.subs({x: sympy.Rational(a), y: sympy.Rational(b)})) for a, b in points]
    assert step(np.array(points).T)[0] == pytest.approx(expected)
