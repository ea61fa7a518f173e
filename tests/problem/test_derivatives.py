"""Symbolic derivatives against difference quotients, in the checker's arithmetic and in the search's."""

from fractions import Fraction

import numpy as np
import pytest
from flint import fmpq
from problem_texts import system_of, values_at

from certify.arithmetic.floats import Floats
from certify.arithmetic.tape import Tape
from certify.checker.enclosing import intervals, taylor
from certify.problem.derivatives import jacobian, kinks, slope_guards
from certify.problem.reader import read_system


def _read(expression):
    system = read_system(f'[states]\nx = [-9, 9]\ny = [-9, 9]\n[dynamics]\nx = "{expression}"\ny = "y"')
    return system.graph, system.successor[:1]


def _box(*sides):
    return [intervals.Interval(*(intervals.exact(Fraction(end)) for end in side)) for side in sides]


@pytest.mark.parametrize(
    "expression",
    [
        *(f"{name}(x*y + 0.3)" for name in ("sin", "cos", "tan", "exp", "log", "sqrt", "tanh", "atan")),
        *("x^5/y", "x^y", "abs(x - y)", "min(x^2, y)", "max(x, y)*x", "clip(3*x - y, 0.5, 1)", "pi*x"),
    ],
)
def test_slopes_match_difference_quotients_and_lie_in_every_enclosure(expression):
    graph, outputs = _read(expression)
    program = graph.program(jacobian(graph, outputs, range(2))[0])
    points, f = np.random.default_rng(0).uniform(0.25, 1, (2, 200)), Floats.of(graph, outputs)
    quotients = np.array([(f(points + step) - f(points - step))[0] / 2e-7 for step in 1e-7 * np.eye(2)[:, :, None]])
    slopes = Floats(program)(points)
    assert np.allclose(slopes, quotients, atol=1e-6)
    tape, low, high = Tape(program), points - 0.01, points + 0.01
    centre, radius = tape.balls(points, 0.01)
    for first, last, *_ in (tape.intervals(low, high), tape.taylor(low, high)[0], (centre - radius, centre + radius)):
        assert (first <= slopes + 1e-12).all()
        assert (slopes <= last + 1e-12).all()


@pytest.mark.parametrize("enclose", [intervals.enclose, taylor.enclose])
def test_a_box_that_touches_a_kink_holds_the_slopes_of_both_sides(enclose):
    graph, outputs = _read("max(3*x, -x)")
    program = graph.program(jacobian(graph, outputs, [0])[0])
    assert enclose(program, _box((0, 1), (0, 0))) == [(fmpq(-1), fmpq(3))]
    assert enclose(program, _box((1, 2), (0, 0))) == [(fmpq(3), fmpq(3))]
    assert enclose(program, _box((-2, -1), (0, 0))) == [(fmpq(-1), fmpq(-1))]


@pytest.mark.parametrize(("expression", "side"), [("log(x)", (-2, -1)), ("sqrt(x)", (0, 1))])
def test_guards_fail_where_the_function_is_not_lipschitz(expression, side):
    graph, outputs = _read(expression)
    with pytest.raises(intervals.Unknown):
        intervals.enclose(graph.program(slope_guards(graph, outputs)), _box(side, (0, 0)))


def test_a_side_of_a_kink_gives_that_piece_and_only_the_wanted_columns():
    system = system_of()
    graph, node = system.graph, system.function("abs(x - y) + x*y + abs(pi - 4)").node
    (gap,) = kinks(graph, [node])
    assert gap == system.function("x - y").node
    assert [values_at(graph, jacobian(graph, [node], [1], {gap: side})[0], [5, 7]) for side in (1, -1)] == [[4], [6]]


def test_only_a_varying_square_root_needs_more_than_to_be_defined():
    system = system_of()
    texts = ["sin(x) + sqrt(y) + sqrt(pi)", "1/sqrt(y)", "sqrt(pi)"]
    whole, *guards = (system.function(text).node for text in texts)
    assert set(slope_guards(system.graph, [whole])) == set(guards)
