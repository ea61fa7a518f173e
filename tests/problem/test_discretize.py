from fractions import Fraction as F

import pytest
from problem_texts import PRECISE, is_defined, precise, system_of, values_at

from certify.problem.plant import Controller
from certify.problem.reader import close_loop, read_system


def euler(slope, x, h):
    return [a + h * b for a, b in zip(x, slope(*x), strict=True)]


def rk4(slope, x, h):
    k1 = slope(*x)
    k2 = slope(*(a + h / 2 * b for a, b in zip(x, k1, strict=True)))
    k3 = slope(*(a + h / 2 * b for a, b in zip(x, k2, strict=True)))
    k4 = slope(*(a + h * b for a, b in zip(x, k3, strict=True)))
    return [a + h / 6 * (p + 2 * q + 2 * r + s) for a, p, q, r, s in zip(x, k1, k2, k3, k4, strict=True)]


@pytest.mark.parametrize("method", [euler, rk4])
@pytest.mark.parametrize("hold", [[], ["u"], ["gap"], ["u", "gap"]], ids=str)
def test_only_held_names_keep_their_first_value(method, hold):
    system = system_of(
        disturbances={"w": [-1, 1]},
        definitions={"u": "-2*gap + x^2", "gap": "x - y", "drag": "gap*y"},
        dynamics={"x": "y + w*x", "y": "u - drag"},
        discretize={"method": method.__name__, "step": 0.1, "hold": hold},
    )
    x0, y0, w = F(1, 3), F(-2, 7), F(1, 5)

    def slope(x, y):
        gap = x0 - y0 if "gap" in hold else x - y
        u = -2 * (x0 - y0) + x0**2 if "u" in hold else -2 * gap + x**2
        return [y + w * x, u - gap * y]

    assert values_at(system.graph, system.successor, [x0, y0, w]) == method(slope, [x0, y0], F(1, 10))


def test_a_pendulum_with_an_irrational_step():
    system = system_of(dynamics={"x": "y", "y": "-9.81*sin(x)"}, discretize={"method": "RK4", "step": "pi/50"})
    start = [F(1, 2), F(-1, 4)]
    expected = rk4(lambda x, y: [y, -precise(F("9.81")) * PRECISE.sin(x)], [*map(precise, start)], PRECISE.pi / 50)
    for found, wanted in zip(values_at(system.graph, system.successor, start), expected, strict=True):
        assert abs(found - wanted) < 1e-50


@pytest.mark.parametrize(("hold", "defined"), [([], False), (["root"], True)])
def test_every_stage_must_be_defined(hold, defined):
    system = system_of(
        states={"x": [0, 2]},
        definitions={"root": "sqrt(x)"},
        dynamics={"x": "-1 + 0*root"},
        discretize={"method": "rk4", "step": 1, "hold": hold},
    )
    assert is_defined(system.graph, system.guards, [F(3, 4)]) == defined  # only the last stage is below 0
    assert is_defined(system.graph, system.guards, [1])
    assert not is_defined(system.graph, system.guards, [-1])


@pytest.mark.parametrize(("method", "size", "merged"), [("rk4", 12, True), ("rk4", 13, False), ("euler", 13, True)])
def test_sums_are_merged_unless_that_would_be_slow(method, size, merged):
    states = {f"x{n}": [0, 1] for n in range(size)}
    system = system_of(
        states=states, dynamics=dict.fromkeys(states, "x0 + x1"), discretize={"method": method, "step": 1}
    )
    assert (system.graph.nodes[system.successor[0]].args == tuple(system.state_nodes[:2])) == merged


HELD = """
[states]
x = [-1, 1]
r = [-1, 1]
[definitions]
u = "r - x"
push = "u*sqrt(x)"
[dynamics]
x = "push - x"
r = "0"
[discretize]
method = "rk4"
step = 0.1
hold = ["u"]
"""


def test_the_field_has_a_variable_for_what_is_held():
    system = read_system(HELD)
    graph, field = system.graph, system.vector_field
    root = system.function("sqrt(x)").node
    slope = graph.combine([(1, graph.multiply(graph.variable(2), root)), (-1, graph.variable(0))])
    assert field.derivative == (slope, graph.constant(0))
    assert (field.held, field.guards) == ({2: system.function("r - x").node}, {root})
    assert field.step == system.function("0.1").node


def test_a_held_constant_is_a_variable_only_if_a_filter_could_change_it():
    opened = system_of(
        states={"x": [-1, 1]},
        inputs={"u": [-1, 1]},
        definitions={"power": "2", "both": ["x", "3*x"]},
        dynamics={"x": "u + x^power + both[0]*both[1]"},
        discretize={"method": "rk4", "step": 1, "hold": ["power", "both"]},
    )
    loop = close_loop(opened, Controller({"u": "0.5"}, {"u": F(0)}))
    field = loop.vector_field
    assert field.labels == ("held value 1, in both", "held value 2, in both", "u")
    assert values_at(loop.graph, field.held.values(), [2]) == [2, 6, F(1, 2)]
    assert values_at(loop.graph, field.derivative, [3, 5, 7, 100]) == [144]


def test_a_state_is_constant_only_if_it_never_moves():
    assert read_system(HELD).constant_states == [1]
    assert read_system(HELD.replace('r = "0"', 'r = "1e-30*x"')).constant_states == []
