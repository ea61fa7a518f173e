"""Laws that follow set points and constant states, and what is proved under them."""

import json
import runpy

import numpy as np
import pytest
from commands import certify as command
from problem_texts import problem_text, system_of

import certify
from certify.arithmetic.floats import Floats
from certify.problem.work import Work
from certify.search.aim import LawOptions
from certify.search.terminal.law import closed

LAG = {"states": {"x": [-2, 2]}, "inputs": {"u": [-1, 1]}, "discretize": {"method": "euler", "step": 0.2}}
COST = {"Q": [1], "R": [1]}


def loop_of(**tables):
    return closed(system_of(**LAG | tables), LawOptions(), Work(), searching=True)


def settled(loop, starts):
    step, points = Floats.of(loop.graph, loop.successor), np.array(starts, float)
    for _ in range(400):
        points = step(points)
    return points


@pytest.mark.parametrize(
    ("rate", "formula"),
    [
        ("u - sin(x)", "sin(x_target)"),
        ("tanh(u) - x/2", "0.5*log((1 + x_target/2)/(1 - x_target/2))"),
        ("(u + 2)^2 - 4 - x", "sqrt(x_target + 4) - 2"),
        ("sqrt(u + 1) - sqrt(x + 1)", "x_target"),
        ("u*(2 + x) - x", "x_target/(2 + x_target)"),
    ],
)
def test_a_steady_state_gets_its_closed_form(rate, formula):
    loop, points = loop_of(dynamics={"x": rate}, target={"x": [-0.5, 0.5]}), np.tile(np.linspace(-0.5, 0.5, 7), (2, 1))
    found, meant = Floats.of(loop.graph, [loop.target["u"], loop.function(formula).node])(points)
    assert found == pytest.approx(meant, abs=1e-15)
    assert loop.controller.admitted == ()


def test_without_a_closed_form_orbits_settle_near_their_set_points_and_a_note_says_why_there_is_no_cost():
    tables = LAG | {"dynamics": {"x": "u + u^3/3 - x - x^3/5"}, "target": {"x": [-0.5, 0.9]}}
    points = np.tile(np.linspace(-0.5, 0.9, 50), (2, 1))
    assert 0 < abs(settled(loop_of(**tables), points) - points).max() < 1e-3 * 1.4
    found = certify.run(certify.Problem.from_dict(tables | {"cost": COST}), coverage=0.5, jobs=1)
    assert "no closed form" in found.notes["terminal cost"]


def test_set_points_that_cannot_be_held_are_kept_out_though_they_part_the_range():
    loop = loop_of(dynamics={"x": "u - 1.5*cos(x)"}, target={"x": [-1.5, 1.5]})
    points = np.tile([-1.4, -0.9, -0.8, 0, 0.8, 0.9, 1.4], (2, 1))
    [admitted] = [limit.node for limit in loop.limits if limit.name.startswith("admitted")]
    assert (Floats.of(loop.graph, [admitted])(points)[0] <= 0).tolist() == [True, True, False, False, False, True, True]


def test_a_range_that_cannot_be_held_anywhere_names_the_limit():
    with pytest.raises(certify.InputError, match=r"no set point of the range can be held.* breaks u <= 1"):
        loop_of(dynamics={"x": "u - 2*x"}, target={"x": [0.6, 1]})


@pytest.mark.parametrize(("position", "inputs"), [(0.5, [0.4, 0.1]), (1.5, [0.9, 0.6])])
def test_spare_inputs_take_the_least_effort_well_within_their_limits(position, inputs):
    tables = {"inputs": {"a": [-1, 1], "b": [-1, 1]}, "dynamics": {"x": "a + b - x"}, "cost": {"Q": [1], "R": [1, 4]}}
    loop = loop_of(**tables, target={"x": position})
    assert [float(loop.graph.value(loop.target[name])) for name in "ab"] == pytest.approx(inputs, abs=1e-3)
    loop = loop_of(**tables, target={"x": [position - 0.1, position + 0.1]})
    found = Floats.of(loop.graph, [loop.target[name] for name in "ab"])(np.full((2, 1), position))[:, 0]
    assert (found, found.sum()) == (pytest.approx(inputs, abs=5e-3), pytest.approx(position, abs=1e-14))


def test_a_plants_own_constant_states_are_fed_forward_and_take_no_part_in_the_design():
    states, dynamics = {"x": [-2, 2], "load": [-0.3, 0.3], "goal": [0, 1]}, {"x": "u - load", "load": "0", "goal": "0"}
    loop = loop_of(states=states, dynamics=dynamics, target={"x": "goal"})
    assert settled(loop, [[0], [0.2], [0.7]])[:, 0] == pytest.approx([0.7, 0.2, 0.7])
    gain = loop_of(dynamics={"x": "u"}).controller.law["u"].removeprefix("-").removesuffix("*x")
    assert loop.controller.law["u"] == f"load - {gain}*(x - goal)"


def test_from_a_range_to_a_terminal_cost_and_its_export(tmp_path):
    """The pump cannot hold a level above 1.21, and it takes a cover to show that the targets are steady."""
    problem, path = tmp_path / "tank.toml", tmp_path / "tank.cert.json"
    tables = {"states": {"x": [0.2, 2]}, "inputs": {"u": [0.1, 1.44]}, "dynamics": {"x": "sqrt(u) - sqrt(x) - 0.1"}}
    problem.write_text(problem_text(**LAG | tables, target={"x": [0.5, 1.8]}, cost=COST))
    assert "set points held" in command("run", problem, "--coverage", "0.9", "--jobs", "1", "-q").out
    shown = json.loads(command("show", path, "--json").out)
    assert (shown["target"]["x"], shown["target"]["u"]) == ("x_target", "(sqrt(x_target) + 0.1)^2")
    assert json.loads(path.read_text())["claims"]["terminal_cost"]["drift"]
    assert list(map(float, shown["set_points"]["x"])) == pytest.approx([0.5, 1.21], abs=0.02)
    assert command("export", path, "-o", tmp_path / "tank.py").status == 0
    code, x = runpy.run_path(tmp_path / "tank.py"), certify.Certificate.load(path).sample(100)
    u = code["law"](x)
    assert code["target"](x) == pytest.approx(np.column_stack([x[:, 1], x[:, 1], (x[:, 1] ** 0.5 + 0.1) ** 2]))
    assert (
        code["terminal_cost"](code["step"](x, u)) + code["stage_cost"](x, u) <= code["terminal_cost"](x) + 1e-9
    ).all()


def test_an_irrational_weight_off_the_diagonal_is_named_and_costs_no_margins():
    tables = {"states": {"x": [-1, 1], "v": [-1, 1]}, "inputs": {"u": [-1, 1]}, "dynamics": {"x": "v", "v": "x/2 + u"}}
    cost = {"Q": "[[2, 1], [1, 2]] / sqrt(2)", "R": [1]}
    found = certify.run(certify.Problem.from_dict(tables | {"cost": cost}), jobs=1)
    assert "off the diagonal" in found.notes["terminal cost"]
    assert "margins" not in found.notes
