"""Loops that jump, from the search to the exports. Nothing is refuted by an argument that needs continuity."""

import numpy as np
import pytest
from exported import LOADERS, exported
from problem_texts import problem_text

import certify
from certify.problem.reader import read_system
from certify.problem.work import Work
from certify.proving.undisturbed import Dynamics

RELAY = problem_text(
    parameters={"turn": [[0.4, -0.7], [0.7, 0.4]]},
    definitions={"next": "where(x > 0, turn @ [x, y], [x, y] @ turn) + [0, 0.1*sign(y)]"},
    states={"x": [-10, 10], "y": [-5, 5]},
    dynamics={"x": "next[0]", "y": "next[1]"},
    constraints={"c": "where(x >= 1, y, 0) <= 4"},
)


def scalar(dynamics, **tables):
    return certify.Problem(problem_text(states={"x": [-1, 1]}, dynamics={"x": dynamics}, **tables))


def stays(x, y):
    kept = np.ones(len(x), bool)
    for _ in range(40):
        kept &= (abs(x) <= 10) & (abs(y) <= 5) & ((x < 1) | (y <= 4))
        turn = np.where(x > 0, 0.7, -0.7)
        x, y = 0.4 * x - turn * y, turn * x + 0.4 * y + 0.1 * np.sign(y)
    return kept


@pytest.fixture(scope="module")
def relay():
    return certify.run(certify.Problem(RELAY), jobs=1)


@pytest.fixture(scope="module")
def points():
    found = np.random.default_rng(0).uniform([-10, -5], [10, 5], (600, 2))
    found[:100, 0], found[100:200, 0] = 0, 1  # on the jumps
    return found


def test_the_set_is_safe_and_large(relay, points):
    inside, safe = relay.contains(points), stays(*points.T)
    assert not (inside & ~safe).any()
    assert 0.9 * safe.sum() < inside.sum() < len(points)


@pytest.mark.parametrize("ending", LOADERS)
def test_each_export_takes_the_right_branch(relay, points, ending, tmp_path):
    with pytest.warns(UserWarning, match="non-smooth"):
        margins = exported(relay, tmp_path, ending)
    assert ((margins(points) <= 0).all(1) == relay.contains(points)).all()


def test_a_change_of_sign_at_a_jump_is_no_pole():
    # The divisor is ±1. The set is invariant, but so narrowly that no cover closes.
    result = certify.audit(scalar("x/where(x^2 >= 0.5, 1, -1)"), [], jobs=1, effort=0.05)
    assert result.verdict != "refuted"


@pytest.mark.parametrize(
    ("problem", "assumptions"),
    [
        (scalar("x/2 + sign(x)/4"), {"A1": "undecided", "A3": "undecided", "A4": "undecided"}),
        # X is [-1, 0.9), so it is not closed.
        (scalar("x/2", constraints={"c": "where(x >= 0.9, 1, 0) <= 0"}), {"A1": "proved", "A2": "undecided"}),
    ],
)
def test_assumptions_do_not_look_across_a_jump(problem, assumptions):
    verdicts = certify.assumptions(problem, jobs=1).verdicts
    assert {name: verdicts[name] for name in assumptions} == assumptions


def test_a_point_at_which_a_limit_jumps_is_not_interior():
    system = read_system(scalar("x", constraints={"c": "where(x >= 0, -1, 1) <= 0"}).text)
    points = np.array([[0, 0.5]])
    assert Dynamics(system, Work(), lambda *_: False).surely_interior(points, points).tolist() == [False, True]
