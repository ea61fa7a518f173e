"""A dict is a problem file, and a Python number has a stated exact value."""

import tomllib
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

from certify import InputError, Problem, examples
from certify.problem.reader import difference, read_system


@pytest.mark.parametrize("name", ["building", "chen_allgower", "oscillator", "cartpole_disturbed", "reactor"])
def test_a_loaded_file_is_the_same_problem(name):
    problem = Problem.from_dict(tomllib.loads(examples.text(name)))
    assert difference(problem.text, examples.text(name)) is None
    assert problem.name == name


@pytest.mark.parametrize(
    ("number", "exact"),
    [
        (0.1, Fraction(1, 10)),
        (0.1 + 0.2, Fraction("0.30000000000000004")),
        (1e-7, Fraction(1, 10**7)),
        (1e22, 10**22),
        (np.float32(0.1), Fraction(1, 10)),
        (np.int64(3), 3),
        (Fraction(1, 3), Fraction(1, 3)),
        (Decimal("0.12345678901234567890123"), Fraction("0.12345678901234567890123")),
    ],
)
def test_a_number_is_the_decimal_that_python_prints(number, exact):
    made = [
        Problem.from_dict({"states": {"x": (0, number)}, "dynamics": {"x": number}}),
        Problem.from_function(lambda x: x * 0 + number, {"x": [0, number]}),
    ]
    for system in (read_system(problem.text) for problem in made):
        assert [system.graph.value(node) for node in (system.states[0].high, *system.successor)] == [exact, exact]


def test_text_stays_text():
    name = 'a"\n[states]\nz = [0, 1] \\ \x7f 😀'
    problem = Problem.from_dict({"states": {"θ": np.array([-np.inf, 1])}, "dynamics": {"θ": "θ/2"}, "name": name})
    assert (problem.name, problem.states) == (name, ["θ"])


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ([], "expected a dict"),
        ({"states": {"x": (0, np.nan)}}, r"\[states\] x: a number is NaN"),
        ({"states": {"x": {0, 1}}}, "got a set"),
        ({"states": {"x": (False, True)}}, "got a bool"),
        ({"states": {"x": (0, 1)}, "dynamics": {"x": lambda x: x}}, r"\[dynamics\] x: .* got a function"),
        ({"state": {"x": (0, 1)}}, "nearest known one is 'states'"),
    ],
)
def test_a_bad_dict_is_explained(tables, message):
    with pytest.raises(InputError, match=message):
        Problem.from_dict(tables)
