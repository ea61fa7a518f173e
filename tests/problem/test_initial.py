"""The table [initial]."""

import pytest
from problem_texts import problem_text, system_of

from certify.problem.errors import InputError
from certify.problem.reader import difference

STATES = {"x": [-1, 1], "y": [-2, 2]}


@pytest.mark.parametrize(
    ("written", "ends", "conditions"),
    [
        ([0, 0.5], [0, 0.5], ["x >= 0", "x <= 0.5"]),
        (0.5, [0.5, 0.5], ["x >= 0.5", "x <= 0.5"]),
        ("where(1 >= 0, 0.5, 1)", [0.5, 0.5], ["x >= 0.5", "x <= 0.5"]),
        (["-inf", 0.5], [None, 0.5], ["x <= 0.5"]),
        ([0, "inf"], [0, None], ["x >= 0"]),
    ],
)
def test_a_state_starts_in_its_range_or_else_in_its_bounds(written, ends, conditions):
    system = system_of(states=STATES, initial={"x": written, "c": "x*y <= 3"})
    found = [[end and system.graph.value(end) for end in each[1:3]] for each in system.initial.ranges]
    assert found == [ends, [-2, 2]]
    assert list(map(str, system.initial.conditions)) == [*conditions, "y >= -2", "y <= 2", "x*y <= 3"]
    assert not any(each.strict for each in system.initial.conditions)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"z": [0, 1]}, "unknown state 'z'"),
        ({"z": "1"}, "unknown state 'z'"),
        ({"x": [0, 1, 2]}, "expected a range"),
        ({"x": "x <= 1"}, "an inequality needs a name"),
        ({"x": ["inf", 1]}, "cannot be this end"),
        ({"x": [0, "nan"]}, "cannot be this end"),
        ({"x": [1, 0]}, r"low \(1\) is above high \(0\)"),
        ({"c": "x <= u"}, "uses the input 'u'"),
        ({"c": "a + a <= 1"}, "uses the input 'u'"),
        ({"c": "x <= w"}, "the disturbance 'w'"),
    ],
)
def test_a_bad_start_is_refused(table, message):
    with pytest.raises(InputError, match=message):
        system_of(inputs={"u": [0, 1]}, disturbances={"w": [0, 1]}, definitions={"a": "2*u"}, initial=table)


def test_a_start_may_use_any_other_name():
    system = system_of(parameters={"nan": 0.5}, definitions={"a": "x*y"}, initial={"x": "nan", "c": "a <= 1"})
    assert system.graph.value(system.initial.ranges[0].low) == 0.5


def test_a_name_that_only_a_question_uses_tells_two_problems_apart():
    assert difference(*(problem_text(parameters={"a": value}) for value in (1, 2))) == "meanings of 'a'"


def test_starts_tell_two_problems_apart_only_if_asked():
    one, other, none = problem_text(initial={"x": 0}), problem_text(initial={"x": 1}), problem_text()
    assert [difference(one, other), difference(one, one, initial=True)] == [None, None]
    assert [difference(one, each, initial=True) for each in (other, none)] == ["initial sets"] * 2
