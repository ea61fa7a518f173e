"""The path of an exact flow and the bound on its defect, against closed forms in exact arithmetic."""

from fractions import Fraction as F

import pytest
from problem_texts import is_defined, system_of, values_at

from certify.problem.paths import Path

HALF = F(1, 2)


def path_of(order=2, parts=1, step=1, **rates):
    """The variables are the states, the blend and the clock."""
    rule = {"method": "exact", "step": step}
    system = system_of(states=dict.fromkeys(rates, (-9, 9)), dynamics=rates, discretize=rule)
    return Path(system.graph, system.field, order, parts, len(rates) + 1)


def at(path, nodes, *point):
    return values_at(path.graph, nodes.values(), point)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_each_part_follows_the_series_of_the_solution(order):
    def series(x, time):  # of x/(1 - x·t)
        return sum(x * (x * time) ** degree for degree in range(order + 1))

    path, start = path_of(order, 2, "1/2", c="0", x="x^2"), F(2, 3)
    middle = series(start, F(1, 4))
    expected = {0: start, F(1, 3): series(start, F(1, 6)), HALF: middle, F(4, 5): series(middle, F(3, 20))}
    for time, value in (expected | {1: series(middle, F(1, 4))}).items():
        assert at(path, path.at(F(time)), 5, start) == [value]
    assert at(path, path.between(F(3, 5), F(9, 10)), 5, start, 0, F(2, 3)) == [expected[F(4, 5)]]


def test_across_a_kink_the_rate_goes_evenly_from_the_start_to_that_at_eulers_point():
    path = path_of(x="abs(x) + 1")  # from -1/4 the rate is 5/4, and at 1 it is 2
    assert at(path, path.at(F(1)), F(-1, 4)) == [F(11, 8)]
    assert at(path, path.at(HALF), F(-1, 4)) == [F(15, 32)]


@pytest.mark.parametrize(
    ("rate", "smooth"),
    [("abs(c)*x", True), ("where(c >= 0, x, x^2)", True), ("max(c, x)", False), ("where(x >= 0, c, 1)", False)],
)
def test_only_a_switch_that_the_solution_can_meet_forbids_derivatives(rate, smooth):
    assert path_of(c="0", x=rate).smooth is smooth


@pytest.mark.parametrize(("order", "defect"), [(1, F(1, 2) + 1), (2, F(1, 6) + F(5, 12)), (3, F(1, 24) + F(1, 9))])
def test_the_defect_of_a_linear_field_is_its_next_term_from_the_start_of_each_part(order, defect):
    path = path_of(order, 2, 2, x="x")
    sums, guards = path.defects()
    assert (at(path, sums, -1, HALF, HALF), guards) == ([defect], [])


def test_the_defect_is_taken_along_the_path():
    """On 1 + s the defect is 2s + s², whose integral is 4/3. Half its slope runs from 1 to 2."""
    path = path_of(1, x="x^2")
    assert [at(path, path.defects()[0], 1, 0, clock) for clock in (0, 1)] == [[1], [2]]


@pytest.mark.parametrize(
    ("rate", "time", "defect"),
    [
        ("abs(v - 1/2)", HALF, HALF),
        ("v^2 + abs(v + 5)", HALF, F(1, 4)),
        ("where(v <= 2/3, z, 2/9)", F(2, 3), F(2, 27)),
        ("where(v >= 1, z, 0)", F(1), HALF),
    ],
)
def test_each_term_of_the_bound_at_a_kink_is_attained(rate, time, defect):
    """From 0 the path has v = s and z = s²/2. The defect of x is its rate there, less the chord from v = 0 to 1."""
    path = path_of(x=rate, y="3", z="v", v="1")
    assert list(map(float, at(path, path.defects()[0], 0, 0, 0, 0, HALF, time))) == pytest.approx([defect, 0, 0, 0])


def test_a_jump_on_either_way_to_any_part_of_the_path_is_undefined():
    path = path_of(parts=2, step=2, x="where(v >= 0, 1, 0) + sqrt(c)", v="1", c="0")
    guards = path.defects()[1]
    starts = [F(-k, 8) for k in range(17)]
    undefined = [v for v in starts if not is_defined(path.graph, guards, (0, v, 0, F(1, 4), HALF))]
    assert undefined == [F(-1, 8), F(-7, 8), F(-9, 8), F(-15, 8)]
