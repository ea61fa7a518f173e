"""Shapes, blocks and the other promises of the tape."""

import pickle
import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
from arithmetic.arithmetics import program_of

from certify.arithmetic.blas import dot
from certify.arithmetic.steps import compile_steps
from certify.arithmetic.tape import Tape
from certify.problem.graph import Graph

ENCLOSERS = {"intervals": Tape.intervals, "taylor": lambda tape, low, high: tape.taylor(low, high)[0]}
each_encloser = pytest.mark.parametrize("enclose", ENCLOSERS.values(), ids=ENCLOSERS)


@each_encloser
def test_definedness_belongs_to_each_output_and_box(enclose):
    tape = Tape(program_of("sin(log(x)) + y", "x", "1/y", "x", "2"))
    result = enclose(tape, [[1, -1, 1], [1, 1, -1]], [[2, 1, 2], [2, 2, 1]])
    assert result.defined.tolist() == [[1, 0, 1], [1, 1, 1], [1, 1, 0], [1, 1, 1], [1, 1, 1]]
    assert result.low[[1, 3, 4]].tolist() == [[1, -1, 1], [1, -1, 1], [2, 2, 2]]


@each_encloser
def test_overflow_is_infinite_but_defined(enclose):
    result = enclose(Tape(program_of("x^2", "x^3 - x^2", "atan(x^2)")), [[1e200, -np.inf]], [[1e201, np.inf]])
    assert result.defined.all()
    assert np.isposinf(result.high[:2]).all()
    assert (result.low[0] >= 0).all()
    assert (result.high[2] < 1.6).all()


@each_encloser
def test_many_boxes_agree_with_few(enclose):
    """Many boxes take several blocks, and another way of multiplying."""
    tape = Tape(program_of("sin(x*y + z)*exp(x - y*z) - z", "sqrt(2*x)"))
    low = np.random.default_rng(0).uniform(-1, 1, (3, 9000)).round(1)
    high = low + 0.1
    many, few = enclose(tape, low, high), enclose(tape, low[:, ::300], high[:, ::300])
    assert (many.defined[1] == (low[0] >= 0)).all()
    for whole, part in zip(many, few, strict=True):
        np.testing.assert_allclose(whole[:, ::300], part, atol=1e-13)


def test_balls_in_blocks():
    x = np.linspace(-1, 1, 20_000)[None]
    centre, radius = Tape(program_of("log(x)", "x")).balls(x, np.zeros_like(x))
    assert (np.isinf(radius[0]) == (x[0] <= 0)).all()
    np.testing.assert_allclose(centre[0, 10_000:], np.log(x[0, 10_000:]), atol=1e-14)
    assert (centre[1] == x[0]).all()


def test_balls_pass_on_what_is_not_a_number():
    centre, radius = Tape(program_of("tanh(x)", "min(x, 1)")).balls([[np.nan, np.inf, 0]], [[0, 0, np.inf]])
    assert (centre == 0).all()
    assert np.isposinf(radius).all()


def test_weights():
    _, weights = Tape(program_of("x^2*y + 5*y", "1/x")).taylor([[-2], [-1], [0], [0]], [[2], [1], [1], [1]])
    assert weights.shape == (2, 4, 1)
    np.testing.assert_allclose(weights[0, :, 0], [4 * 9 * 2, 4 * 9 + 5, 0, 0])


def test_no_boxes_and_no_outputs():
    none, some = np.zeros((1, 0)), np.zeros((1, 3))
    for tape, x, shape in ((Tape(program_of("x")), none, (1, 0)), (Tape(program_of()), some, (0, 3))):
        assert tape.intervals(x, x).low.shape == tape.taylor(x, x)[0].low.shape == tape.balls(x, x)[0].shape == shape


def test_inputs_are_left_alone():
    tape = Tape(program_of("x", "abs(x)", "x^2 + sqrt(2*x)", "tanh(x)"))
    low, high = np.zeros((1, 2)), np.ones((1, 2))
    low.flags.writeable = high.flags.writeable = False
    for method in (tape.intervals, tape.taylor, tape.balls):
        method(low, high)


def test_bad_arguments():
    tape = Tape(program_of("x*y"))
    with pytest.raises(ValueError, match="2 or more"):
        tape.intervals([[0]], [[1]])
    with pytest.raises(ValueError, match="order"):
        tape.taylor([[0], [0]], [[1], [1]], 5)


def test_a_pickle_holds_only_the_program():
    tape = Tape(program_of("sin(x)*x"))
    before = pickle.dumps(tape)
    expected = tape.taylor([[0]], [[1]])[0]
    assert pickle.dumps(tape) == before
    assert pickle.loads(before).taylor([[0]], [[1]])[0] == expected


def peak_bytes(action):
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_dead_values_are_freed():
    graph = Graph()
    node = graph.variable(0)
    for _ in range(300):
        node = graph.combine([(Fraction(1, 2), graph.power(node, 2))], Fraction(1, 4))
    x = np.zeros((1, 4096))
    assert peak_bytes(lambda: Tape(graph.program([node])).intervals(x, x + 1)) < 10e6  # all of them take 39 MB


def test_long_models_take_small_blocks():
    graph = Graph()
    cube = graph.power(graph.combine((1, graph.variable(index)) for index in range(20)), 3)
    x = np.zeros((20, 1500))
    assert peak_bytes(lambda: Tape(graph.program([cube])).taylor(x, x + 1)) < 20e6  # the whole cube takes 21 MB


def test_models_are_sparse():
    graph = Graph()
    total = graph.combine((1, graph.apply("sin", graph.variable(index))) for index in range(100))
    x = np.zeros((100, 50))
    assert peak_bytes(lambda: Tape(graph.program([total])).taylor(x, x + 1)) < 20e6  # one dense model takes 70 MB


@pytest.mark.parametrize("shape", [(300,), (5, 300), (0, 300)])
def test_large_matrix_products_are_taken_in_pieces(shape):
    rng = np.random.default_rng(0)
    matrix, columns = rng.random(shape), rng.random((300, 2001))
    np.testing.assert_allclose(dot(matrix, columns), matrix @ columns)


def test_each_value_is_dropped_once():
    steps = compile_steps(program_of("sin(x)*x + y"))
    assert sorted(place for step in steps for place in step.last_uses) == list(range(len(steps)))
