from fractions import Fraction as F

import pytest
from problem_texts import system_of, values_at

from certify.problem.derivatives import jacobian
from certify.problem.quadratic import as_quadratic

STATES = {name: [-1, 1] for name in "xyz"}
CENTRE, POINT = [F(1, 2), F(-2), F(3)], [F(5, 7), F(1, 3), F(-4)]


def test_the_secant_gives_the_map_and_the_jacobian_its_derivative():
    dynamics = {"x": "1 + 2*y + 3*x*z + 5*y*z - x^2", "y": "7*x*y - x^2 + z", "z": "z*(x + 2*y) + 3*x*y - 11"}
    system = system_of(states=STATES, dynamics=dynamics)
    graph, found = system.graph, as_quadratic(system.graph, system.successor, CENTRE)
    moved = [sum(a * (x - p) for a, x, p in zip(row, POINT, CENTRE, strict=True)) for row in found.secant(POINT)]
    assert [a + b for a, b in zip(found.value, moved, strict=True)] == values_at(graph, system.successor, POINT)
    slopes = jacobian(graph, system.successor, range(3))
    assert found.jacobian(POINT) == [values_at(graph, row, POINT) for row in slopes]


def test_a_term_with_the_rows_own_state_goes_on_the_diagonal():
    system = system_of(dynamics={"x": "0", "y": "x*y"})
    found = as_quadratic(system.graph, system.successor, [F(0), F(0)])
    assert (found.value, found.secant([F(2), F(3)])) == ([0, 0], [[0, 0], [0, 2]])


@pytest.mark.parametrize("text", ["x^3", "x*y^2", "x*sin(y)", "pi*x", "w", "(x + y + w + 1)^60"])
def test_anything_else_is_no_quadratic_map(text):
    system = system_of(disturbances={"w": [0, 1]}, dynamics={"x": text, "y": "y"})
    assert as_quadratic(system.graph, system.successor, [F(0), F(0)]) is None
