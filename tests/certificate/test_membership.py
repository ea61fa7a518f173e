"""Membership verdicts, against exact arithmetic and against sets that are known in closed form."""

from fractions import Fraction as F

import numpy as np
import pytest

from certify.certificate import core_test
from certify.certificate.kinds.orbit import OrbitWalk
from certify.certificate.membership import INSIDE, OUTSIDE, UNKNOWN, Membership
from certify.checker.kinds.pulled_back import pulled_back
from certify.checker.kinds.rows import RowSet, within_limits
from certify.problem.observables import Observable, Row
from certify.problem.reader import read_system


def line(dynamics, bounds="[-1, 1]", more=""):
    return read_system(f'[states]\nx = {bounds}\n[dynamics]\nx = "{dynamics}"\n{more}')


def interval(low, high, pull_back=0):
    return pulled_back(RowSet((Observable(0, "x"),), (Row({0: F(1)}, F(high)), Row({0: F(-1)}, -F(low)))), pull_back)


def written(membership, *points):
    """Verdicts on points written as exact decimals."""
    values = [[F(entry) for entry in point.split()] for point in points]
    return membership.classify(np.array(values, dtype=float).T, values.__getitem__).tolist()


def turning(scale, pull_back):
    """A rotation by 53°, on which boxes grow by 1.4 a step. The core is the disc of radius 0.1."""
    system = read_system(
        "[states]\nx = [-2, 2]\ny = [-2, 2]\n"
        f'[dynamics]\nx = "{scale}*(0.6*x - 0.8*y)"\ny = "{scale}*(0.8*x + 0.6*y)"\n'
    )
    observables = (Observable(0, "x"), Observable(0, "y"), Observable(0, "x^2 + y^2"))
    return Membership(system, pulled_back(RowSet(observables, (Row({2: F(1)}, F("0.01")),)), pull_back))


@pytest.fixture
def retries(monkeypatch):
    """The columns that went to rational arithmetic."""
    seen, retry = [], OrbitWalk._retry
    monkeypatch.setattr(OrbitWalk, "_retry", lambda self, *args: seen.append(args[1]) or retry(self, *args))
    return seen


def test_a_decimal_on_a_face_is_inside_and_its_neighbours_are_told_apart():
    membership = Membership(line("x/2"), interval("-0.1", "0.35"))
    points = ("0.35", "0.35" + "0" * 40 + "1", "0.34" + "9" * 40, "-0.1", "0", "0.4")
    assert written(membership, *points) == [INSIDE, OUTSIDE, INSIDE, INSIDE, INSIDE, OUTSIDE]


def test_without_exact_points_the_doubles_count():
    membership = Membership(line("x/2"), interval("-0.1", "0.35"))
    assert membership.classify([[0.35, -0.1]]).tolist() == [INSIDE, OUTSIDE]  # both doubles lie below their decimals


def test_pull_back_has_the_exact_edge():
    membership = Membership(line("x^2", "[-2, 2]"), interval("-0.0625", "0.0625", 2))
    assert written(membership, "0.5", "-0.5", "0.5000000000000000000001", "1.9") == [INSIDE, INSIDE, OUTSIDE, OUTSIDE]


def test_an_orbit_that_leaves_x_on_its_way_is_outside():
    membership = Membership(line("x/2", more='[constraints]\nhole = "(x - 0.4)^2 >= 0.0001"'), interval(-0.25, 0.25, 3))
    assert written(membership, "0.8", "0.82", "0.9", "1", "1.1") == [OUTSIDE, INSIDE, INSIDE, INSIDE, OUTSIDE]


@pytest.mark.parametrize("dense", [2**22, 0])
def test_agrees_with_exact_arithmetic_on_a_grid_that_hits_faces(dense, monkeypatch):
    monkeypatch.setattr(core_test, "_DENSE", dense)
    system = read_system('[states]\nx = [-1, 1]\ny = [-1, 1]\n[dynamics]\nx = "y + x^2"\ny = "x/2 - y"')
    grid = [[F(i, 10), F(j, 10)] for i in range(-11, 12) for j in range(-11, 12)]

    def truth(x, y):
        for _ in range(4):
            if max(abs(x), abs(y)) > 1:
                return OUTSIDE
            x, y = y + x * x, x / 2 - y
        return INSIDE

    membership = Membership(system, within_limits(system, system.limits, 3))
    found = membership.classify(np.array(grid, dtype=float).T, grid.__getitem__)
    assert found.tolist() == [truth(*point) for point in grid]
    assert 50 < found.sum() < 400


@pytest.mark.parametrize("dynamics", ["x/2 + 0*sqrt(x + 0.5)", "x/2 + 0*log(x + 0.5)"])
def test_undefined_points_are_outside_without_a_retry(dynamics, retries):
    points = np.random.default_rng(0).uniform(-1, 1, (1, 20_000))
    found = Membership(line(dynamics), interval(-0.25, 0.25, 2)).classify(points)
    assert np.array_equal(found, points[0] > -0.5)
    assert not retries


@pytest.mark.parametrize(
    ("term", "verdict"), [("1/(x - 0.7)", OUTSIDE), ("log(0.7 - x)", OUTSIDE), ("sqrt(0.7 - x)", INSIDE)]
)
def test_the_very_edge_of_a_domain(term, verdict):
    assert written(Membership(line(f"x/2 + 0*{term}"), interval(-0.25, 0.25, 2)), "0.7", "0.6") == [verdict, INSIDE]


def test_an_undefined_observable_excludes_a_point_though_no_row_uses_it():
    description = RowSet((Observable(0, "x"), Observable(1, "sqrt(x)")), interval(-1, 1).rows)
    assert written(Membership(line("x/2"), description), "-0.5", "0", "0.5") == [OUTSIDE, INSIDE, INSIDE]


def test_an_edge_that_no_precision_settles_is_unknown():
    description = RowSet((Observable(0, "x"), Observable(0, "sin(x)^2 + cos(x)^2")), (Row({1: F(1)}, F(1)),))
    assert written(Membership(line("x/2"), description), "0.3") == [UNKNOWN]


def test_a_doubt_on_the_way_is_not_forgotten_in_the_core():
    system = line("x/2", more='[constraints]\nedge = "sin(x)^2 + cos(x)^2 + x <= 1.8"')
    assert written(Membership(system, interval(-0.25, 0.25, 5)), "0.8", "0.7") == [UNKNOWN, INSIDE]


def test_points_that_are_not_finite_are_outside():
    membership = Membership(line("x/2", "[-inf, inf]"), interval(-1, 1, 3))
    points = np.array([[np.nan, np.inf, -np.inf, 8.0]])
    assert membership.classify(points).tolist() == [OUTSIDE, OUTSIDE, OUTSIDE, INSIDE]
    assert membership.classify(points, lambda i: [F(points[0, i])]).tolist() == [OUTSIDE, OUTSIDE, OUTSIDE, INSIDE]


def test_a_point_too_large_for_a_double_is_judged_exactly():
    membership = Membership(line("0", "[-inf, inf]"), interval(-1, 1, 1))
    assert membership.classify([[np.inf]], lambda _: [F(10) ** 400]).tolist() == [INSIDE]


def test_a_blow_up_ends():
    membership = Membership(line("x^2", "[-inf, inf]"), interval(-0.5, 0.5, 10_000))
    assert membership.classify([[3.0, 0.999]]).tolist() == [UNKNOWN, INSIDE]


def test_a_row_whose_sum_overflows_is_judged_exactly():
    rows = (Row({0: F(10**308), 1: F(10**308), 2: F(-(10**308))}, F(10**308)),)
    description = RowSet((Observable(0, "x"),) * 3, rows)
    assert Membership(line("x/2"), description).classify([[1.0, 1.5]]).tolist() == [INSIDE, OUTSIDE]


def test_a_long_turning_orbit_is_decided_in_doubles(retries):
    points = np.random.default_rng(1).uniform(-1.4, 1.4, (2, 500))
    found = turning("0.99", 230).classify(points)
    assert np.array_equal(found, np.hypot(*points) * 0.99**230 <= 0.1)
    assert 100 < found.sum() < 400
    assert not retries


def test_so_is_one_whose_states_have_very_different_units(retries):
    turn = 'x = "0.594*x - 0.792e-7*y"\ny = "0.792e7*x + 0.594*y"'
    system = read_system(f"[states]\nx = [-2e-3, 2e-3]\ny = [-2e4, 2e4]\n[dynamics]\n{turn}\n")
    core = (Observable(0, "x"), Observable(0, "y"), Observable(0, "(1e3*x)^2 + (y/1e4)^2"))
    points = np.random.default_rng(1).uniform(-1.4, 1.4, (2, 100))
    found = Membership(system, pulled_back(RowSet(core, (Row({2: F(1)}, F("0.01")),)), 230)).classify(
        points * [[1e-3], [1e4]]
    )
    assert np.array_equal(found, np.hypot(*points) * 0.99**230 <= 0.1)
    assert not retries


def test_the_edge_of_a_long_turning_orbit_needs_more_precision(retries):
    edge = F("0.1") / F("0.99") ** 230
    points = [f"{edge + F(side, 10**30)} 0" for side in (-1, 1)]
    assert written(turning("0.99", 230), *points) == [INSIDE, OUTSIDE]
    assert retries == [0, 1]


def test_the_shape_is_checked_and_no_points_are_fine():
    membership = Membership(line("x/2"), interval(-1, 1))
    assert membership.classify(np.empty((1, 0))).shape == (0,)
    with pytest.raises(ValueError, match="shape"):
        membership.classify(np.zeros((2, 3)))
