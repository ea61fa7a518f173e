"""What is printed of a plant claims no more than is proved, and its law does not hang on a bound's width."""

import json
import re

import numpy as np
import pytest

import certify
from certify.checker import plant
from certify.checker.claims import statements
from certify.checker.document import Document, read_document
from certify.output.as_json import controller_json
from certify.problem.reader import read_system
from certify.problem.work import Work
from certify.search.aim import LawOptions
from certify.search.terminal.law import closed


def loop(states, dynamics, **more):
    problem = certify.Problem.from_dict({"states": states, "inputs": {"u": (-1, 1)}, "dynamics": dynamics, **more})
    with np.errstate(all="ignore"):
        return closed(read_system(problem.text), LawOptions(), Work())


@pytest.mark.parametrize(
    ("target", "shown"),
    [("10000000000.5", "x = 10000000000.5,"), ("1/3", "x = 1/3,"), ("sqrt(2)", "x ≈ 1.41421356237310,")],
)
def test_a_target_is_exact_or_marked(target, shown):
    system = loop({"x": (0, 2e10)}, {"x": "x + u"}, target={"x": target}, cost={"Q": [1], "R": [1]})
    assert shown in " ".join(plant.describe(system))


@pytest.mark.parametrize(("target", "rounded"), [("1/3", None), ("sqrt(2)", ["x"])])
def test_json_names_the_targets_that_it_rounds(target, rounded):
    system = loop({"x": (0, 2)}, {"x": "x + u"}, target={"x": target})
    assert controller_json(Document("c.json", system, {}, {}), {}).get("target_rounded") == rounded


def test_the_drift_of_a_disturbed_target_is_at_the_centre():
    system = loop({"x": (-1, 1)}, {"x": "x + u + w"}, disturbances={"w": (-0.1, 0.1)})
    assert plant.describe(system)[-1].startswith("With w at the centre of W, in each entry, |f(x*) − x*| ≤ 0")


def test_only_the_target_of_a_plant_is_called_x_star():
    text = '[states]\nx = [-1, 1]\n[inputs]\nu = [-1, 1]\n[dynamics]\nx = "x/2 + u"\n'
    ball = {"centre": ["0.5"], "weight": [["1"]], "ball": {"radius": "0.1", "reach": ["0.1"]}, "slope": 0, "inside": 0}
    top = {"format": "certify-certificate", "version": 2, "problem": text, "claims": {"equilibrium": ball}}
    top["controller"] = {"law": {"u": "0.25"}, "target": {"u": "0"}}
    said = " ".join(statements(read_document(json.dumps(top), "c.json")))
    assert re.search(r"stable equilibrium x_e .* target \(x\*, u\*\) is x = 0,", said)


@pytest.mark.parametrize(("position", "speed"), [(1, 1e6), (1, 1e9), (1e9, 1), (1, 1e13)])
def test_a_wide_bound_leaves_the_gain_as_it_is(position, speed):
    states, dynamics = {"p": (-position, position), "v": (-speed, speed)}, {"p": "p + 0.1*v", "v": "v + 0.1*u"}
    law = loop(states, dynamics, cost={"Q": [1, 1], "R": [1]}).controller.law["u"]
    assert [-eval(law, {"p": p, "v": v}) for p, v in np.eye(2)] == pytest.approx([0.9170415, 1.682052], rel=1e-4)


def test_a_wide_bound_leaves_the_steady_state_as_it_is():
    system = loop({"x": (-1, 1), "y": (-1e9, 1e9)}, {"x": "x/2 + u", "y": "y/2 + sin(x)"}, target={"x": 0.5})
    assert float(system.graph.value(system.target["y"])) == pytest.approx(2 * np.sin(0.5), abs=1e-9)


def test_default_weights_that_fail_are_blamed_on_the_ranges():
    with pytest.raises(certify.Undecided, match=r"give weights under \[cost\]"):
        loop({"x": (-1e10, 1e10)}, {"x": "x + u"})
