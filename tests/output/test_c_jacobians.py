"""The Jacobians of the C export, against differences of its own values."""

import ctypes
import re

import numpy as np
import pytest
from filters import library, pointer

import certify

pytestmark = pytest.mark.filterwarnings("ignore:.*non-smooth")


def differences(function, point):
    steps = 1e-6 * np.eye(len(point))
    return np.array([function(point + step) - function(point - step) for step in steps]).T / 2e-6


def called(function, size, *arrays):
    function(*map(pointer, arrays), pointer(out := np.full(size, np.nan)))
    return out


@pytest.mark.parametrize(
    ("name", "point", "undefined"),
    [("functions", [0.2, -0.1], [-3, 0]), ("unbounded", [0.3, 0.1], [np.nan, 0]), ("partial", [0.1], [-0.6])],
)
def test_the_jacobian_of_the_margins(sample, name, point, undefined, tmp_path):
    rows = sample(name).export(tmp_path / "set.c", prefix="own")
    own, point = library((tmp_path / "set.c").read_text(), tmp_path), np.array(point)
    slopes = called(own.own_margins_jacobian, (rows, len(point)), point, g := np.zeros(rows))
    assert np.array_equal(g, called(own.own_margins, rows, point))
    assert slopes == pytest.approx(differences(lambda x: called(own.own_margins, rows, x), point), abs=1e-7)
    assert slopes.any(1).all()
    assert not called(own.own_margins_jacobian, slopes.shape, np.array(undefined, float), g).any()


def test_the_jacobians_of_a_plant(tmp_path):
    plant = {
        "states": {"x": (-1, 1), "y": (-1, 1)},
        "inputs": {"u": (-1, 1)},
        "dynamics": {"x": "x/2 + sin(y)/4", "y": "y + u + x*u/4"},
        "constraints": {"power": "u*y <= 0.5"},
        "cost": {"Q": [1, 2], "R": [3]},
    }
    certify.run(certify.Problem.from_dict(plant), jobs=1).export(tmp_path / "set.c")
    # The cost is taken after further steps, so that its slope passes through the law and the map.
    text, changed = re.subn(r"k < \d+; k\+\+", "k < 3; k++", (tmp_path / "set.c").read_text())
    own, point = library(text, tmp_path), np.array([0.3, -0.2, 0.4])
    own.stage_cost.restype = own.terminal_cost.restype = ctypes.c_double
    functions = {
        "step": (3, lambda at: called(own.margins_step, 2, at, at[2:])),
        "constraints": (3, lambda at: called(own.constraints, 1, at, at[2:])),
        "law": (2, lambda at: called(own.law, 1, at)),
        "stage_cost": (3, lambda at: np.array([own.stage_cost(pointer(at), pointer(at[2:]))])),
        "terminal_cost": (2, lambda at: np.array([own.terminal_cost(pointer(at))])),
    }
    assert changed == 2
    for name, (size, function) in functions.items():
        expected = differences(function, point[:size])
        slopes = called(own[f"margins_{name}_jacobian"], expected.shape, *[point, point[2:]][: size - 1])
        assert slopes == pytest.approx(expected, abs=1e-7), name
