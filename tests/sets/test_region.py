"""Regions, their proved boxes and their climbers, on sets whose shape is known."""

from fractions import Fraction

import numpy as np
import pytest
from proved import problem

from certify.arithmetic.floats import Floats
from certify.problem.reader import read_system
from certify.problem.work import Work
from certify.sets.box import ProvedBox
from certify.sets.climb import climb, summit
from certify.sets.forms import Forms
from certify.sets.points import ExactValues, as_box
from certify.sets.region import Region
from certify.sets.simplex import Empty

SYSTEM = read_system(problem("x = [-2, 2]; y = [-2, 2]", 'x = "x"; y = "y"').text)
SQUARE = [(Fraction(-2), Fraction(2))] * 2


def nodes(*expressions):
    return [SYSTEM.function(each).node for each in expressions]


def sampled(*rows):
    region = Region(SYSTEM.graph, nodes(*rows), [], SQUARE)
    region.sample(np.zeros((2, 1)))
    return region


def proved_box(*rows):
    return ProvedBox(Forms(SYSTEM.graph), nodes(*rows), 2, Work())


def test_the_float_test_is_the_inequalities_and_an_undefined_point_is_outside():
    region = Region(SYSTEM.graph, nodes("x^2 + y^2 - 1", "sqrt(x) - 0.9"), [], SQUARE)
    x, y = points = region.draws(2000)
    with np.errstate(invalid="ignore"):
        assert (region.holds(points) == ((x**2 + y**2 <= 1) & (x >= 0) & (x <= 0.81))).all()


def test_the_exact_test_sees_what_floats_cannot():
    guards = SYSTEM.function("sqrt(x)").guards
    region = Region(SYSTEM.graph, nodes("x^2 + y^2 - 1"), guards, SQUARE, faces=nodes("-y"))
    x, y, hair = Fraction(3, 5), Fraction(4, 5), Fraction(1, 10**30)
    assert region.surely_holds(as_box([x, y]))
    for point, radius in [([x + hair, y], 0), ([x, y], hair), ([-hair, y], 0), ([x, -hair], 0)]:
        assert not region.surely_holds(as_box(point, radius))


def test_a_sample_finds_an_island_that_no_seed_leads_to():
    region = sampled("min(x^2 + y^2, (x - 1.5)^2 + (y - 1.5)^2) - 0.04")
    assert region.holds(region.points).all()
    assert np.allclose([region.points.min(1), region.points.max(1)], [[-0.2], [1.7]], atol=0.01)


def test_climbers_reach_the_support_points_of_a_disc():
    region, heights = sampled("x^2 + y^2 - 1"), Floats.of(SYSTEM.graph, nodes("3*x + 4*y", "-y"))
    inner = region.points / 2
    tops = climb(region.body, inner, heights, 30, region.rng)
    assert region.holds(tops).all()
    assert heights(tops).max(1) == pytest.approx([5, 1], rel=2e-3)
    assert summit(region, heights, 0, inner[:, 1]) == pytest.approx([0.6, 0.8], abs=1e-6)


def test_the_box_of_a_triangle_is_exact_and_its_multipliers_prove_it():
    rows = ("-x - y", "x - 2*y", "2*x + 5*y - 1")  # the corners are (0, 0), (2/9, 1/9) and (-1/3, 1/3)
    box, values = proved_box(*rows), ExactValues(SYSTEM.graph, nodes(*rows))
    assert box.ends == [(Fraction(-1, 3), Fraction(2, 9)), (0, Fraction(1, 3))]
    for point in ([0, 0], [1, 0], [0, 1]):  # affine functions that agree here are equal
        excesses = [Fraction(str(value.low)) for value in values.at(list(map(Fraction, point)))]
        for (state, sign), (reach, multipliers, _) in box.faces.items():
            assert min(multipliers.values()) > 0
            assert sum(weight * excesses[row] for row, weight in multipliers.items()) == sign * point[state] - reach


def test_the_box_of_a_tilted_ellipse_holds_it_closely():
    ends = proved_box("2*(x - 1)^2 + 2*(x - 1)*y + 3*y^2 - 1").ends
    for (low, high), centre, squared in zip(ends, (1, 0), (Fraction(3, 5), Fraction(2, 5)), strict=True):
        assert low < centre < high
        assert all(squared <= (end - centre) ** 2 < 1.001 * squared for end in (low, high))


def test_a_box_has_no_face_that_the_rows_do_not_prove():
    box = proved_box("x - pi", "-x", "1 - y^2", "sin(y)")
    assert box.unbounded() == [1]
    assert Fraction("3.14159265358979323847") < box.ends[0][1] < 3.1416
    with pytest.raises(Empty):
        proved_box("x + y", "1e-40 - x - y")
