"""A traced function gives a problem that computes what the function does."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import certify
from certify import InputError, Problem, examples
from certify.arithmetic.simulation import Simulator
from certify.problem.reader import difference, read_system

BOX = {"a": (-1, 1), "b": (-1, 1)}
A = np.array([[0.5, -0.25], [0.0, 1.0]])


def in_place(x):
    result = np.zeros_like(x)
    result[0] = x[1]
    result += 0.1 * np.sin(result)
    x *= 2
    return result - x


WIDE, TALL = np.random.default_rng(0).normal(size=(2, 21, 21)) / 4


def with_mass(x):
    mass = np.array([[3 + np.cos(x[1]), x[0], 0], [x[0], 2, 0.5], [0.1, 0, 1]])
    return np.linalg.solve(mass, [x[0], 1, x[1]])[:2] + np.linalg.inv(mass)[1:, 0] * np.linalg.det(mass)


def layered(x):
    hidden = np.tanh(WIDE @ np.tanh(TALL[:, :2] @ x) + 0.1)
    return (np.maximum(hidden[None] @ TALL, 0) @ WIDE)[0, :2] + (WIDE @ hidden[:, None])[3:5, 0]


FUNCTIONS = [
    with_mass,
    layered,
    lambda x: np.linalg.solve(A, x) + np.linalg.solve([[2 + x[0]]] * np.ones(1) + 0 * x[:1], x[1:]),
    lambda x: np.where(x > 0, x, -2) + np.where(x[0] <= x[1], 1, x) + np.where([True, False], x, 3) + np.sign(x),
    lambda x: np.where((x > 0) & ~(x >= 0.5), 1, x) + np.where((x[0] < 0) | ~(x[1] < 0), x, 2) + np.heaviside(x, 0.25),
    lambda x: np.interp(x, [-0.5, 0, 0.7], [1, -1, 2]) + np.interp(x[0], np.arange(2), x) + np.logaddexp(0, x),
    lambda x: np.arcsin(x / 2) * np.arccos(x[0] / 2) + np.arctan2(x, x[::-1] - 2),
    lambda x: A @ x + x @ A - np.dot(A, x) * x.dot(x),
    lambda x: np.sin(x) * np.cos(x[0]) - np.tan(x / 2) + np.arctan(x) / np.exp(x) + np.tanh(x[::-1]),
    lambda x: np.sqrt(2 + x) - np.log(3 - x) + np.log10(2 + x) + np.sinh(x) * np.cosh(x) + np.hypot(x[0], 1),
    lambda x: np.clip(3 * x, -1, [1, 2]) + np.clip(x[0], None, 0.2) + x.clip(0, np.inf) + np.abs(x) - abs(x[1]),
    lambda x: np.minimum(x, 0.3) * np.maximum(x[0], x) + np.max(x) - x.min() + np.fmax(0, x[1]),
    lambda x: np.clip(A @ np.array([x[1], x[0] ** 2]), -0.2, 0.2) + np.sin(np.asarray([x[0], 0.5])),
    lambda x: np.minimum(np.hstack([x[0], x[1]]), np.concatenate([x[1:], [0.1]])) + np.maximum(np.stack(list(x)), 0),
    lambda x: [np.sum(x**2) + np.prod(x) + np.mean(x), np.linalg.norm(x) + sum(x) + np.polyval([1, 2, 3], x[0])],
    lambda x: (-(x[0] ** 2) - (x[0] - x[1]) / (2 * (3 + x[1])), (-2) ** 3 * 2 ** -x[0] + (2 + x[1]) ** -1.5),
    lambda x: A @ x.reshape(2, 1) + np.outer(x, x) @ np.ones((2, 1)) + np.cumsum(x)[:, None],
    lambda x: (
        np.array([[0, np.cos(x[0])], [1, 0]]) @ x + np.deg2rad(x) + np.float64(2) * x[0] + np.ones(2) / (2 + x[1])
    ),
    lambda x: [x[0] - -0.5 * x[1] + -x[0] * -x[1], 0.25],
    lambda x: [np.max(x - 2, initial=0) + x.sum(initial=1), np.prod(x, initial=3) + np.sum(x[:0], initial=2)],
    lambda x: [np.hypot.reduce(x[:1] - 2), np.sum(x, dtype=float) + np.min(x + 2, axis=0, initial=0)],
    in_place,
]


def assert_computes(function):
    simulator = Simulator(read_system(Problem.from_function(function, BOX).text))
    for point in np.random.default_rng(0).uniform(-1, 1, (3, 2)):
        assert simulator.map(point[:, None])[:, 0] == pytest.approx(np.ravel(function(point.copy())), 1e-9, 1e-9)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_numpy_just_works(function):
    array = np.array
    assert_computes(function)
    assert np.array is array


@given(
    st.recursive(
        st.sampled_from(["x[0]", "x[1]", "(-0.5)", "2", "0", "1"]),
        lambda inner: st.builds(
            str.format,
            st.sampled_from(["({}+{})", "({}-{})", "({}*{})", "(-{})", "({}**2)", "({}/(-2-{}**2))", "np.sin({})"]),
            inner,
            inner,
        ),
        max_leaves=8,
    )
)
def test_brackets_are_never_lost(text):
    assert_computes(eval(f"lambda x: [{text}, x[0]]"))


def test_a_controller_is_held_over_the_step():
    def slope(x, u):
        return [x[1] + u[0] * (0.5 + 0.5 * x[0]), x[0] + u[0] * (0.5 - 2 * x[1])]

    problem = Problem.from_function(
        slope,
        {"x1": (-1, 1), "x2": (-1, 1)},
        control=lambda x: -2.118 * x.sum(),
        constraints=lambda x, u: abs(u) <= 2,
        discretize={"method": "rk4", "step": 0.1},
    )
    assert difference(problem.text, examples.text("chen_allgower")) is None


def test_a_traced_problem_is_proved():
    problem = Problem.from_function(
        lambda x, w: x / 2 + w,
        BOX,
        disturbances={"w": (-0.1, 0.1)},
        constraints=lambda x: {"upper": x <= [0.5, np.inf], "sum": x.sum() >= -1},
    )
    assert [str(limit) for limit in read_system(problem.text).limits[4:]] == ["a <= 0.5", "a + b >= -1"]
    assert certify.run(problem, jobs=1).contains([[0.4, 0], [0.6, 0]]).tolist() == [True, False]


def test_what_is_shared_is_written_once():
    def doubling(x):
        for _ in range(12):
            x = np.sin(x) * x[::-1] + x / 2
        return x

    def deep(x):
        for _ in range(1500):
            x = np.cos(x)
        return x

    assert len(Problem.from_function(doubling, {"t1": (-1, 1), "t2": (-1, 1)}).text) < 1500
    assert_computes(doubling)
    assert_computes(deep)


def test_what_is_undefined_stays_so():
    simulator = Simulator(read_system(Problem.from_function(lambda x: 0 * np.sqrt(x) + x[1] / x[1], BOX).text))
    assert simulator.advance(np.array([[0.5, -0.5, 0.5], [0.5, 0.5, 0]]))[1].tolist() == [True, False, False]


def into_floats(x):
    result = np.zeros(2)
    result[0] = x[0]
    return result


@pytest.mark.filterwarnings("ignore:the matrix subclass")
@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (lambda x: x if x[0] > 0 else -x, {}, "dynamics: the function branches on a state"),
        (lambda x: [max(x[0], 0), 0], {}, "use np.minimum, np.maximum"),
        (lambda x: np.where(x, x, 0), {}, "must be a comparison"),
        (lambda x: np.where(x > 0, x > 1, 0), {}, "the result of a comparison"),
        (lambda x: np.interp(x, [0, 1], [0, 1], left=2), {}, "with left, right or period"),
        (lambda x: x if x[0] == 0 else -x, {}, "tests a state with =="),
        (lambda x: x * (x > 0), {}, "the result of a comparison"),
        (lambda x: [math.sin(x[0]), 0], {}, "numpy's functions in place of math's"),
        (into_floats, {}, "np.zeros_like"),
        (lambda x: x * np.mean(x, where=[True, False]), {}, "this value of `where`"),
        (lambda x: x * np.sum(x, dtype=int), {}, "this value of `dtype`"),
        (lambda x: np.matmul(A, x[:, None], axes=[(1, 0), (0, 1), (0, 1)]), {}, "this value of `axes`"),
        (np.floor, {}, "np.floor is not among"),
        (lambda x: np.linalg.solve(np.eye(8), np.tile(x, 4)), {}, "invert a constant matrix"),
        (lambda x: x[0], {}, "each of 2 states, not 1"),
        (lambda x: None, {}, "got a NoneType"),
        (lambda x: x * 1j, {}, "got a complex"),
        (lambda a, b: [a, b], {}, r"expected a function of \(x\)"),
        (lambda x: x, {"disturbances": {"w": (0, 1)}}, r"expected a function of \(x, w\)"),
        (lambda x: x, {"constraints": lambda x: [0 <= x[0] <= 1]}, "constraints: .* list each inequality by itself"),
        (lambda x: [(x * np.matrix([[0.5], [0.25]]))[0, 0], 0], {}, "may be a matrix product"),
        (lambda x: x * np.ma.array([1, 2], mask=[0, 1]), {}, "a masked array"),
        (lambda x: x / (2 if x.dtype == object else 3), {}, "dynamics of a: at a = .* gives .* reading gives"),
        (lambda x: x, {"constraints": lambda x: x[0] <= 0.1 * (x.dtype == object)}, "c1: .* False, but .* True"),
        (lambda x: x, {"constraints": lambda x: [x[0] - 1]}, "expected an inequality .* not a - 1"),
    ],
)
def test_what_cannot_be_traced_is_explained(function, options, message):
    with pytest.raises(InputError, match=message):
        Problem.from_function(function, BOX, **options)
