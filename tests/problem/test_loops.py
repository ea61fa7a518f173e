"""What closing a loop adds to X, to the target and to the guards."""

from fractions import Fraction

import pytest
from problem_texts import problem_text, system_of

from certify.problem.errors import InputError
from certify.problem.plant import Controller
from certify.problem.reader import close_loop, difference
from certify.problem.stage_cost import StageCost

FREE = ["-inf", "inf"]
PLANT = {"states": {"x": FREE, "y": FREE}, "inputs": {"u": FREE}, "dynamics": {"x": "u", "y": "y/2"}}
ZERO = Fraction(0)


@pytest.mark.parametrize(
    ("bounds", "law", "limits", "clip"),
    [
        ([-1, 2], "pi*x", ["v >= -1", "v <= 2"], None),
        ([-1, "inf"], "x", ["v >= -1"], None),
        (["-inf", 2], "x", ["v <= 2"], None),
        (FREE, "x", [], None),
        ([-1, 2], "clip(x, -1, 1)", [], [-1, 1]),
        ([-1, "inf"], "clip(x, -2, 1)", ["v >= -1", "v >= -1"], None),
        (["-inf", 2], "clip(x, -1, y)", ["v <= 2"], None),
    ],
)
def test_the_bounds_of_an_input_join_x_unless_its_own_law_clips_it(bounds, law, limits, clip):
    plant = system_of(**PLANT | {"inputs": {"u": [-1, 1], "v": bounds}})
    loop = close_loop(plant, Controller({"u": "clip(y, -1, 1)", "v": law}, {"u": ZERO, "v": ZERO}))
    assert set(map(str, loop.limits)) == set(limits)
    assert (loop.law.clips[1] and list(map(loop.graph.value, loop.law.clips[1]))) == clip


def test_without_a_table_every_target_is_zero():
    loop = close_loop(system_of(**PLANT | {"dynamics": {"x": "u", "y": "y"}}), Controller({"u": "x"}, {"u": ZERO}))
    assert list(map(loop.graph.value, loop.target.values())) == [0, 0, 0]


def test_a_target_may_use_only_the_constant_states_that_it_follows():
    plant = system_of(**PLANT | {"dynamics": {"x": "u", "y": "y"}})
    assert close_loop(plant, Controller({"u": "x"}, {"y": "y", "u": "2*y"})).followed == [1]
    with pytest.raises(InputError, match="set points only"):
        close_loop(plant, Controller({"u": "x"}, {"u": "2*y"}))
    with pytest.raises(InputError, match="none of its own"):
        system_of(**PLANT | {"dynamics": {"x": "u", "y": "y"}, "target": {"x": "y", "y": 1}})


def test_the_loop_keeps_the_guards_of_the_target_and_none_with_an_input():
    changes = {"dynamics": {"x": "sqrt(u + x_target)", "y": "0"}, "hints": {"equilibrium": [0, 0]}}
    plant = system_of(**PLANT | changes, target={"x": [0, 1], "y": "0*log(x_target) + 0*log(pi)"})
    loop = close_loop(plant, Controller({"u": "x"}, {"u": "x_target"}))
    assert set(loop.guards) == loop.function("log(x_target) + log(pi) + sqrt(x + x_target)").guards
    assert (plant.own_state_names, len(plant.equilibrium_hint)) == (["x", "y"], 2)


def test_the_stage_cost_counts_each_weight_off_the_diagonal_twice():
    plant = system_of(**PLANT, target={"x": 1, "y": 2}, cost={"Q": [[3, 5], [5, 11]], "R": [7]})
    loop = close_loop(plant, Controller({"u": "x*y"}, {"u": Fraction(4)}))
    graph = loop.graph
    [paid] = graph.substitute([StageCost.of_loop(loop).node], {0: graph.constant(3), 1: graph.constant(5)})
    assert graph.value(paid) == 3 * 2**2 + 2 * 5 * 2 * 3 + 11 * 3**2 + 7 * 11**2


def test_weights_may_be_written_as_one_expression():
    written = system_of(**PLANT, cost={"Q": "2*[[3, 1], [1, 4]]", "R": "[7]"})
    assert [[list(map(written.graph.value, row)) for row in each] for each in written.cost] == [[[6, 2], [2, 8]], [[7]]]


@pytest.mark.parametrize(
    ("cost", "message"),
    [
        ({"Q": "[[1, 0, 0], [0, 1, 0]]"}, "must have 2 weights"),
        ({"R": "7"}, "1 in all$"),
        ({"N": [1]}, "unknown key 'N'"),
    ],
)
def test_weights_of_another_shape_are_refused(cost, message):
    with pytest.raises(InputError, match=message):
        system_of(**PLANT, cost={"Q": [1, 1], "R": [1]} | cost)


@pytest.mark.parametrize(
    "tables",
    [
        {"cost": {"Q": [1, "1 + 0*tan(1)"], "R": [1]}},
        {"disturbances": {"w": [0, "1 + 0*tan(1)"]}},
        {"definitions": {"unused": "0*tan(1)"}},
    ],
)
def test_a_constant_that_cancels_still_leaves_its_guard(tables):
    system = system_of(**PLANT, **tables)
    assert [system.graph.nodes[guard].op for guard in system.guards] == ["tan"]


def test_noise_is_fair_only_if_each_is_centred():
    def fair(**noise):
        return system_of(**PLANT, disturbances={"w": [0, 1]}, noise=noise).fair_noise

    assert [fair(x=[-1, 1]), fair(x=[-1, 1], y=[0, 1]), fair(x=[-1, 3], y=[-1, 1])] == [True, False, False]


@pytest.mark.parametrize(
    ("table", "name", "part"),
    [("states", "x", "states"), ("disturbances", "w", "disturbances"), ("inputs", "u", "inputs")],
)
def test_an_upper_bound_tells_two_plants_apart(table, name, part):
    texts = (problem_text(**PLANT | {table: PLANT.get(table, {}) | {name: [0, high]}}) for high in (1, 2))
    assert difference(*texts) == part


def test_each_held_definition_is_a_variable_of_its_own_in_the_field():
    system = system_of(
        disturbances={"w": [1, 1]},
        inputs={"u": FREE},
        definitions={"a": "x^2", "b": "y^2"},
        dynamics={"x": "a", "y": "b"},
        discretize={"method": "rk4", "step": 1, "hold": ["a", "b"]},
    )
    field = system.vector_field
    assert field.held == {4: system.function("a").node, 5: system.function("b").node}
    assert field.derivative == (system.graph.variable(4), system.graph.variable(5))
