"""Membership of tightened sets, tubes and returning sets, against their definitions in exact arithmetic."""

import json
from fractions import Fraction as F

import numpy as np
from checker.robust_samples import CLIPPED, CURVED, TWO_PHASES, bound, in_tube, phase, slopes, tightened
from checker.samples import noise, row, scalar, segment
from checker.test_returning_forgeries import core, cornered, hopping, returning, saturated, sheared, tracking

from certify import Certificate


def verdicts(written, points):
    return Certificate(json.dumps(written)).classify([[point] for point in points]).tolist()


def in_two_phases(x):
    for most in ("2", "1.9899", "0.4", "0.3774"):
        if abs(x) > F(most):
            return False
        x = x / 2 + x * x / 4
    return abs(x) <= F("0.2")


def test_a_tightened_set_is_as_defined():
    points = [F(k, 100) for k in range(-210, 211)]
    assert verdicts(TWO_PHASES, points) == ["inside" if in_two_phases(x) else "outside" for x in points]


def test_a_shift_counts_to_the_last_digit():

    wide = json.loads(json.dumps(CURVED).replace('"0.41"', '"1.45"'))  # x²/4 + 1.45 <= 1.7 at step 1
    assert verdicts(wide, [F(1), 1 + F(1, 10**30), F(-1)]) == ["inside", "outside", "inside"]
    assert verdicts(CLIPPED, [F(2), F("2.001")]) == ["inside", "outside"]


def test_a_tube_holds_the_robust_set_and_refutes_only_by_a_sequence():
    """x⁺ = x²/2 + w keeps x <= 1 + √0.8 = 1.894 under w <= 0.1, and all of [-2, 2] without it."""
    written = in_tube(segment(scalar("x^2/2 + w", more=noise("-0.1", "0.1"))), 40)
    points = [0.5, 1.5, -1.7, 1.9, -1.99, 2.1, float("nan")]
    assert verdicts(written, points) == ["inside"] * 3 + ["outside"] * 4
    assert verdicts(in_tube(segment(written["problem"]), 1), [1.3, 1.4]) == ["inside", "unknown"]


def test_a_number_too_large_for_a_double_is_not_outside_a_tube_for_missing_its_core():
    """x⁺ = w, so S is all of X."""
    problem = '[states]\nx = [-2, "inf"]\n[dynamics]\nx = "w"\n' + noise("-0.1", "0.1")
    inner = tightened(problem, [phase(cuts=[row({0: 1}, 2)])], [slopes(bound([(0, 0), (1, 0)]))])
    points = [F(10) ** 50, F(10) ** 400, -(F(10) ** 400), float("inf"), float("nan")]
    assert verdicts(in_tube(inner, 2), points) == ["inside", "unknown", *["outside"] * 3]


def test_a_tube_needs_the_map_defined_on_all_of_it():
    problem = scalar("x/2 + w + 0*log(abs(x - 0.8))", more=noise("-0.1", "0.1"))
    assert verdicts(in_tube(segment(problem, "0.5"), 8), [1.3, 1.5, 1.7, 1.9]) == ["inside", *["unknown"] * 2, "inside"]


def test_a_tube_lands_in_a_tightened_core_only_as_a_whole():
    points = np.linspace(0.8, 1.3, 501)
    inner, tube = (np.array(verdicts(each, points)) == "inside" for each in (TWO_PHASES, in_tube(TWO_PHASES, 1)))
    worst = [in_two_phases(F(x) / 2 + F(x) ** 2 / 4 + F("0.01")) for x in points]
    assert inner.sum() < tube.sum() < len(points)
    assert tube.tolist() == worst


def classified(written, *points):
    return Certificate(json.dumps(written)).classify(list(map(list, points))).tolist()


def test_a_returning_set_holds_what_reaches_a_core_through_x():
    """From y = 1.3, x is next 1.95; from 1.4 it is out. The point (1, 1) is in the core, and its successor is not."""
    points = [(1, 1), (1.5, 0.25), (-2, 1.3), (0, 1.4), (2.1, 0), (0, float("inf"))]
    assert classified(sheared(), *points) == ["inside"] * 3 + ["outside"] * 3
    assert classified(hopping(), [2], [-0.1], [-2.01]) == ["inside", "inside", "outside"]


def test_the_corners_that_are_cut_off_a_core_are_no_part_of_it():
    points = np.vstack([np.random.default_rng(0).uniform(-1.1, 1.1, (400, 2)), [(0.765, 0.766), (0.774, 0.774)]])
    expected = np.where(abs(points.sum(1)) < 49 / 32, "inside", "outside").tolist()
    assert classified(cornered(), *points) == expected
    assert classified(cornered(), (0.766, 0.766)) != ["inside"]  # only the worst w keeps it out of the core
    assert abs(Certificate(json.dumps(cornered())).sample(50).sum(1)).max() <= 49 / 32


def test_an_orbit_that_is_too_slow_is_outside_a_returning_set():
    slow = returning(scalar("x/2"), [core([0], [0.1])], ["k1"], [0])
    assert classified(slow, [0.79], [0.81]) == ["inside", "outside"]


def test_an_orbit_that_fails_after_it_has_met_a_core_is_not_outside():
    """The certificate is false, but S is what it says all the same."""
    false = returning(scalar("x + 1 + w", more=noise("-0.1", "0.1")), [core([0], [0.1])], ["k1"], [0], steps=5)
    assert classified(false, [-1], [0.5]) == ["unknown", "outside"]


def test_points_on_a_bound_or_at_the_end_of_a_range_are_decided():
    tiny = F(1, 10**30)
    assert classified(saturated("0.3"), (2, F("0.3")), (-2, F("-0.3"))) == ["inside"] * 2
    assert classified(saturated("0.3"), (0, F("0.3") + tiny)) != ["inside"]
    ends = classified(tracking(ranges=("0.1", "1")), (0, 1), (0, F("0.1")), (0, F("0.1") - tiny), (0, -0.5))
    assert ends == ["inside", "inside", "unknown", "outside"]
