"""Where an expression becomes text again, it keeps its meaning."""

import unicodedata

import pytest
from problem_texts import system_of

from certify.checker.kinds.rows import within_limits
from certify.problem.errors import InputError, TooLarge
from certify.problem.observables import Lift
from certify.problem.syntax import composed


@pytest.mark.parametrize("length", [0, 98, 99, 100, 101, 199])
@pytest.mark.parametrize("filler", ["α", "\u200b", "a"])
def test_a_name_is_composed_wherever_it_stands(filler, length):
    text = f"{filler * length}\u1100\u1161 + {filler * length}e\u0301"
    assert composed(text) == unicodedata.normalize("NFC", text)


def test_a_row_holds_the_limits_own_value_whatever_its_text_says():
    system = system_of(constraints={"c": "x^2 <= 1"})
    limit = system.limits[-1]._replace(function="16*x^2")
    description = within_limits(system, [limit], 0)
    assert Lift(system, description.observables).excess(description.rows[0]) == limit.node
    with pytest.raises(InputError, match="two different functions"):
        system.label(system.limits[0]._replace(function="16*x^2"))


def test_writing_out_keeps_brackets_functions_numbers_and_known_names():
    system = system_of(parameters={"e1": "-k", "k": 2, "n": 3}, definitions={"abs": "u - k", "u": "x + e1", "v": "x"})
    written = system.reworded(["abs(abs)² <= 2e1*e1", "n <= y <= n"], ["x", "y", "k"])
    assert written == ["abs(((x + (-k)) - k))^(2) <= 2e1*(-k)", "3 <= y <= 3"]
    assert system.reworded(["x² ≤ k"], ["x", "y", "k"]) == ["x² ≤ k"]


def test_writing_out_makes_no_decimal_comma():
    system = system_of(parameters={"a": 0, "b": 9, "c": "min(a,9, 1)"})
    written = system.reworded(["x <= min(a,b, 1)", "x <= min(0,b)", "x <= c"], ["x", "y"])
    assert written == ["x <= min(0, 9, 1)", "x <= min(0, 9)", "x <= (min(0, 9, 1))"]


@pytest.mark.parametrize(("levels", "count"), [(16, 1), (13, 100)])
def test_writing_out_has_a_limit(levels, count):
    system = system_of(definitions={"d0": "x"} | {f"d{n + 1}": f"d{n} + d{n}" for n in range(levels)})
    assert system.reworded(["d2 <= 1"], ["x"]) == ["((x + x) + (x + x)) <= 1"]
    with pytest.raises(TooLarge):
        system.reworded([f"d{levels} <= 1"] * count, ["x"])
