"""What a range in [target] and [noise] add to a plant."""

from fractions import Fraction

import pytest
from problem_texts import problem_text, system_of

from certify.problem.errors import InputError
from certify.problem.plant import Controller
from certify.problem.reader import close_loop, read_system
from certify.problem.writing import text_of

PLANT = {
    "states": {"x": [-1, 1], "v": [-2, 2]},
    "inputs": {"u": [-1, 1]},
    "disturbances": {"w": [0, 0.1]},
    "dynamics": {"x": "v", "v": "u + w - sin(x)"},
    "discretize": {"method": "rk4", "step": 0.1},
    "target": {"x": [-0.5, "pi/4"]},
    "noise": {"v": [-0.01, 0.02]},
}


def test_the_loop_is_the_one_written_by_hand():
    target = {"v": Fraction(0), "u": "sin(x_target)"}
    loop = close_loop(system_of(**PLANT), Controller({"u": "x_target - x - 2*v"}, target, ("x_target <= 0.7",)))
    text = problem_text(
        states=PLANT["states"] | {"x_target": [-0.5, "pi/4"]},
        disturbances={"w": [0, 0.1], "v_noise": [-0.01, 0.02]},
        definitions={"u": "x_target - x - 2*(v + v_noise)"},
        dynamics=PLANT["dynamics"] | {"x_target": "0"},
        discretize=PLANT["discretize"] | {"hold": ["u"]},
        constraints={"u": "-1 <= u <= 1", "admitted": "x_target <= 0.7"},
    )
    by_hand = read_system(text, graph=loop.graph)
    assert (loop.states, loop.disturbances, loop.successor) == (by_hand.states, by_hand.disturbances, by_hand.successor)
    assert [limit.node for limit in loop.limits] == [limit.node for limit in by_hand.limits]
    assert loop.law.inputs == (loop.function("x_target - x - 2*v").node,)
    assert (loop.steered, loop.followed, loop.target["u"]) == ([0, 1], [2], loop.function("sin(x_target)").node)


def test_a_constant_state_keeps_the_target_zero_unless_the_controller_follows_it():
    plant = system_of(inputs={"u": [-1, 1]}, dynamics={"x": "x + u", "y": "y"})
    released, following = (
        close_loop(plant, Controller({"u": "-x"}, {"u": Fraction(0)} | more)) for more in ({}, {"y": "y"})
    )
    assert (released.target["y"], released.followed, following.followed) == (plant.graph.constant(0), [], [1])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"target": {"x": [1, 0]}}, r"\[target\] x: low \(1\) is above high \(0\), so the range is empty"),
        ({"target": {"x": [1, 1]}}, r"\[target\] x: .* write 1 without brackets"),
        ({"target": {"x": [0, "inf"]}}, r"\[target\] x: a range needs finite bounds"),
        ({"target": {"x": [0, 1, 2]}}, r"\[target\] x: expected two bounds"),
        ({"target": {"x": "v/2"}}, r"\[target\] x: expected a constant, but 'v' is a state that moves"),
        ({"parameters": {"x_target": 1}}, r"\[target\] x: this adds the variable 'x_target', but \[parameters\] has"),
        ({"dynamics": PLANT["dynamics"] | {"x_target": "1"}}, r"'x_target', but \[dynamics\] has"),
        ({"definitions": {"v_noise": "0"}}, r"\[noise\] v: this adds the variable 'v_noise'"),
        ({"noise": {"speed": [0, 1]}}, r"\[noise\]: unknown state 'speed'"),
        ({"noise": {"x_target": [0, 1]}}, r"\[noise\]: unknown state 'x_target'"),
        ({"noise": {"v": 0.1}}, r"\[noise\] v: expected two bounds"),
        ({"constraints": {"c": "v + v_noise <= 1"}}, r"\[noise\] v: only the law sees noise"),
        ({"dynamics": {"x": "v + v_noise", "v": "u"}}, r"\[noise\] v: only the law sees noise"),
        ({"inputs": {}, "target": {}}, "only a plant has this table"),
        ({"cost": {"Q": [1, 1, 1], "R": [1]}}, "2 in all, but found 3"),
    ],
)
def test_a_bad_range_or_noise_is_refused_with_its_place(changes, message):
    with pytest.raises(InputError, match=message):
        system_of(**PLANT | changes)


@pytest.mark.parametrize(
    "text",
    ["-x^2/3 + 2", "x/(1 + y)/y - (x*y)^3", "(1/x)^2*(x - y)", "where(x > y, -pi, max(x, -1/3))", "asin(x)", "0"],
)
def test_a_node_is_read_back_from_its_text(text):
    system = system_of()
    node = system.function(text).node
    assert system.function(text_of(system.graph, node, system.state_names)).node == node
