"""Each front end gives the same plant."""

import numpy as np
import pytest

from certify import InputError, Problem

STATES = {"p": (-1, 1), "v": (-2, 2)}
REST = {
    "inputs": {"u": (-1, 1)},
    "target": {"p": 0.5},
    "cost": {"Q": np.array([[2, 1], [1, 2]]), "R": [0.1]},
    "discretize": {"method": "rk4", "step": 0.1},
}
WRITTEN = Problem.from_dict(
    {"states": STATES, "dynamics": {"p": "v", "v": "u - sin(p)"}, "constraints": {"power": "u*v <= 1"}, **REST}
)


def test_from_functions():
    def dynamics(x, u):
        return [x[1], u[0] - np.sin(x[0])]

    assert Problem.from_function(dynamics, STATES, constraints=lambda x, u: u[0] * x[1] <= 1, **REST) == WRITTEN
    with pytest.raises(InputError, match="either `control`"):
        Problem.from_function(dynamics, STATES, control=lambda x: -x[0], **REST)


def test_from_sympy():
    sympy = pytest.importorskip("sympy")
    p, v, u = sympy.symbols("p v u")
    rest = REST | {"inputs": {u: (-1, 1)}, "target": {p: sympy.Rational(1, 2)}}
    rest["cost"] = {"Q": sympy.Matrix([[2, 1], [1, 2]]), "R": [0.1]}
    assert Problem.from_sympy([v, u - sympy.sin(p)], STATES, constraints=[u * v <= 1], **rest) == WRITTEN


@pytest.mark.parametrize("kind", ["SX", "MX"])
def test_from_casadi(kind):
    casadi = pytest.importorskip("casadi")
    x, u = getattr(casadi, kind).sym("x", 2), getattr(casadi, kind).sym("u")
    dynamics = casadi.Function("f", [x, u], [casadi.vertcat(x[1], u - casadi.sin(x[0]))])
    for limit in (u * x[1] <= 1, u * x[1] - 1):
        assert (
            Problem.from_casadi(dynamics, STATES, constraints=casadi.Function("g", [x, u], [limit]), **REST) == WRITTEN
        )


def test_casadis_operations_keep_their_values():
    casadi = pytest.importorskip("casadi")
    x = casadi.SX.sym("x", 2)
    a, b = x[0], x[1]
    values = [
        casadi.if_else(a < b, casadi.fabs(a) ** 3, 1 / (3 + b)) + casadi.fmin(a, 2 * b) - a**2 * casadi.sign(b),
        casadi.logic_and(a >= 0, b > 0) + 2 * casadi.logic_or(a < 0.3, b <= 0) + casadi.atan2(-a, b) + (3 + a) ** b,
    ]
    function = casadi.Function("f", [x], [casadi.vertcat(*values)])
    points = np.vstack([np.random.default_rng(0).uniform(-1, 1, (200, 2)), [[0.3, 0.3], [0, 0.5]]])
    expected = function.map(len(points))(points.T).full().T
    assert Problem.from_casadi(function, STATES).step(points) == pytest.approx(expected)


def test_what_casadi_cannot_write_out_is_refused():
    casadi = pytest.importorskip("casadi")
    x, y = casadi.SX.sym("x", 2), casadi.MX.sym("x", 2)
    integrator = casadi.integrator("step", "cvodes", {"x": x, "ode": -x}, 0, 0.1)
    for function, message in (
        (casadi.Function("f", [y], [integrator(x0=y)["xf"]]), "give the derivative itself|operation 'call'"),
        (casadi.Function("f", [x], [casadi.floor(x)]), "operation 'floor'"),
        (casadi.Function("f", [x], [x[0]]), "one value for each of 2 states"),
        (casadi.Function("f", [x[0]], [x[0]]), r"sizes \[2\], not \[1\]"),
        (-x, "expected a casadi.Function"),
    ):
        with pytest.raises(InputError, match=message):
            Problem.from_casadi(function, STATES)


def test_each_takes_set_points_and_noise():
    sympy, casadi = pytest.importorskip("sympy"), pytest.importorskip("casadi")
    rest = REST | {"target": {"p": np.array([-0.5, 0.5])}, "noise": {"v": (-0.01, 0.01)}}
    written = Problem.from_dict({"states": STATES, "dynamics": {"p": "v", "v": "u - sin(p)"}, **rest})
    assert (written.states, written.disturbances) == (["p", "v", "p_target"], ["v_noise"])
    assert Problem.from_function(lambda x, u: [x[1], u[0] - np.sin(x[0])], STATES, **rest) == written
    x, u = casadi.SX.sym("x", 2), casadi.SX.sym("u")
    dynamics = casadi.Function("f", [x, u], [casadi.vertcat(x[1], u - casadi.sin(x[0]))])
    assert Problem.from_casadi(dynamics, STATES, **rest) == written
    p, v, u, wanted = sympy.symbols("p v u p_target")
    rest |= {"target": {p: (-sympy.S.Half, 0.5)}, "noise": {v: (-0.01, 0.01)}}
    assert Problem.from_sympy([v, u - sympy.sin(p)], STATES, **rest) == written
    assert "p_target" in Problem.from_sympy([v, u], STATES, constraints=[p - wanted <= 1], **rest).text
