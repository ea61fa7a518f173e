from fractions import Fraction as F

import pytest
from problem_texts import is_defined, system_of, values_at

from certify.checker.kinds.pulled_back import pulled_back
from certify.checker.kinds.rows import RowSet, within_limits
from certify.problem import limits
from certify.problem.errors import InputError, TooLarge
from certify.problem.observables import Lift, Observable, Row


def step(x, y, w):
    return y + w, x * y - w**2


@pytest.fixture
def disturbed():
    return system_of(disturbances={"w": [0, 1]}, definitions={"u": "x*y"}, dynamics={"x": "y + w", "y": "u - w^2"})


def test_only_the_step_into_next_is_disturbed(disturbed):
    def observe(x, y):
        once = step(x, y, F(1, 2))
        twice = step(*once, F(1, 2))
        return [x, once[1], twice[0] * twice[1]]

    lift = Lift(disturbed, [Observable(0, "x"), Observable(1, "y"), Observable(2, "u")])
    point = [F(1, 3), F(2, 7), F(1, 9)]
    now, after = observe(*point[:2]), observe(*step(*point))
    assert values_at(disturbed.graph, lift.now + lift.next, point) == now + after
    row = Row({0: F(2), 2: F(-1)}, F(5))
    excesses = [lift.excess(row), lift.excess(row, after_step=True)]
    assert values_at(disturbed.graph, excesses, point) == [2 * t[0] - t[2] - 5 for t in (now, after)]


def test_without_disturbances_iterates_shift_as_nodes():
    system = system_of(dynamics={"x": "y + 0.1*x", "y": "sin(x)*y - x"})
    lift = Lift(system, [Observable(k, name) for k in range(4) for name in "xy"])
    assert lift.next[:-2] == lift.now[2:]


def test_an_iterate_is_defined_only_where_each_step_is():
    system = system_of(states={"x": [0, 9]}, dynamics={"x": "x - 1 + 0/x"})
    lift = Lift(system, [Observable(0, "x"), Observable(2, "x")])
    assert [x for x in range(-1, 5) if not is_defined(system.graph, lift.now_guards, [x])] == [0, 1]
    assert [x for x in range(-1, 5) if not is_defined(system.graph, lift.open_guards, [x])] == [2]


def test_a_guard_at_the_centre_of_w_does_not_cover_all_of_w():
    system = system_of(states={"x": [0, 9]}, disturbances={"w": [-1, 1]}, dynamics={"x": "1 + 0*sqrt(x + w)"})
    lift = Lift(system, [Observable(0, "x"), Observable(1, "x")])
    assert is_defined(system.graph, lift.now_guards, [0, -1])
    assert not is_defined(system.graph, lift.open_guards, [0, -1])


def test_observables_are_functions_of_the_states_within_reach(disturbed):
    with pytest.raises(InputError, match="disturbance 'w'"):
        Lift(disturbed, [Observable(0, "x + w")])
    with pytest.raises(TooLarge):
        Lift(disturbed, [Observable(limits.OBSERVABLE_STEP + 1, "x")])


def test_within_limits_repeats_the_rows_at_each_step():
    system = system_of(states={"x": [-1, "inf"]}, constraints={"c": "abs(x^3) <= 2"})
    description = within_limits(system, system.limits, 1)
    assert description.observables == ((0, "x"), (0, "x^3"), (1, "x"), (1, "x^3"))
    assert description.rows == (({0: -1}, 1), ({1: 1}, 2), ({1: -1}, 2), ({2: -1}, 1), ({3: 1}, 2), ({3: -1}, 2))
    assert description.depth == 1
    assert pulled_back(description, 3).depth == 4


def test_each_disturbance_has_its_own_node_and_centre():
    system = system_of(disturbances={"v": [0, 2], "w": [4, 6]}, dynamics={"x": "x*v", "y": "y + w"})
    assert system.disturbance_nodes == [system.names[name].node for name in "vw"]
    assert values_at(system.graph, system.undisturbed(system.successor), [3, 7]) == [3, 12]


def test_an_excess_and_a_residual_have_their_values():
    system = system_of(disturbances={"w": [0, 1]}, dynamics={"x": "x^2 + w", "y": "x"})
    lift, row = Lift(system, [Observable(0, "x"), Observable(0, "y")]), Row({0: F(2), 1: F(3)}, F(5))
    nodes = [lift.excess(row), lift.excess(row, after_step=True), lift.residual(0, {1: F(2)}, {0: F(3)}, F(5))]
    assert values_at(system.graph, nodes, [10, 7, 1]) == [36, 227, 101 - 14 - 3 - 5]


def test_depth_adds_the_pull_back_to_the_farthest_observable():
    assert pulled_back(RowSet((Observable(0, "x"), Observable(2, "x")), ()), 5).depth == 7


def test_the_last_step_is_within_reach_and_the_next_is_not():
    system = system_of()
    last = within_limits(system, [], limits.OBSERVABLE_STEP).observables[-1]
    assert Lift(system, [last]).now == [system.names["y"].node]
    with pytest.raises(TooLarge):
        within_limits(system, [], limits.OBSERVABLE_STEP + 1)


@pytest.mark.parametrize(("text", "cause"), [("w <= 1", "'w', but"), ("0 <= u", "'w' through 'u', but")])
def test_a_condition_cannot_use_a_disturbance(text, cause):
    with pytest.raises(InputError, match=cause):
        system_of(disturbances={"w": [0, 1]}, definitions={"u": "w"}).conditions([text])
