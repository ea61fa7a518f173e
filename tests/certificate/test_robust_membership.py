"""Membership of tightened sets and of tubes, against their definitions in exact arithmetic."""

import json
from fractions import Fraction as F

import numpy as np
import pytest
from checker.robust_samples import CLIPPED, CURVED, TWO_PHASES, bound, in_tube, phase, slopes, tightened
from checker.samples import noise, row, scalar, segment

from certify import Certificate
from certify.certificate.ellipsoids import Ellipsoids
from certify.certificate.layers import Layers
from certify.checker.enclosing.intervals import Interval, enclose, exact, fraction
from certify.problem.reader import read_system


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
    core = tightened(problem, [phase(cuts=[row({0: 1}, 2)])], [slopes(bound([(0, 0), (1, 0)]))])
    points = [F(10) ** 100, F(10) ** 400, -(F(10) ** 400), float("inf"), float("nan")]
    assert verdicts(in_tube(core, 2), points) == ["inside", "unknown", *["outside"] * 3]


def test_a_tube_needs_the_map_defined_on_all_of_it():
    problem = scalar("x/2 + w + 0*log(abs(x - 0.8))", more=noise("-0.1", "0.1"))
    assert verdicts(in_tube(segment(problem, "0.5"), 8), [1.3, 1.5, 1.7, 1.9]) == ["inside", *["unknown"] * 2, "inside"]


def test_a_tube_lands_in_a_tightened_core_only_as_a_whole():
    points = np.linspace(0.8, 1.3, 501)
    core, tube = (np.array(verdicts(each, points)) == "inside" for each in (TWO_PHASES, in_tube(TWO_PHASES, 1)))
    worst = [in_two_phases(F(x) / 2 + F(x) ** 2 / 4 + F("0.01")) for x in points]
    assert core.sum() < tube.sum() < len(points)
    assert tube.tolist() == worst


@pytest.mark.parametrize("term", ["x*y*v", "clip(3*x - 2*y, -0.5, 0.5)", "sin(x + w)*y^3", "exp(v)/(3 + x)", "pi*w"])
def test_ellipsoids_hold_every_disturbed_orbit(term):
    system = read_system(
        "[states]\nx = [-2, 2]\ny = [-2, 2]\n[disturbances]\nv = [-0.02, 0.02]\nw = [0, 0.02]\n"
        f'[dynamics]\nx = "0.5*x - 0.7*y + {term}/10 + v"\ny = "0.7*x + 0.5*y + w"\n'
    )
    ellipsoids, program = Ellipsoids(system.graph, system.successor, 2), system.graph.program(system.successor)
    rng, centre = np.random.default_rng(0), np.array([[0.75], [0.5]])
    shape, points = ellipsoids.around(0 * centre), [[F(0.75), F(0.5)]] * 30
    for step in range(6):
        centre, shape = ellipsoids.advance(centre, shape, (np.array([0, 0.01]), np.array([0.0200001, 0.0100001])))
        pushes = [
            [F(int(v), 50), F(int(w), 50)] for v, w in zip(rng.choice([-1, 1], 30), rng.choice(2, 30), strict=True)
        ]
        boxes = ([Interval(exact(each), exact(each)) for each in (*x, *w)] for x, w in zip(points, pushes, strict=True))
        points = [[fraction(value.low) for value in enclose(program, box)] for box in boxes]
        errors = np.array(points, float) - centre.T
        reached = np.einsum("pi,ij,pj->p", errors, np.linalg.inv(shape[0]), errors)
        assert (0.5 if step == 0 else 0.2) < reached.max() <= 1


def test_layers_pay_for_their_rounding_and_follow_the_shape():
    system = read_system(
        '[states]\nx = [-2, 2]\ny = [-2, 2]\n[dynamics]\nx = "x/3 - y/3"\ny = "(0.1*x + y/7)*x^3 - 0.3"\n'
    )
    layers, program = Layers(system.graph, system.successor, 2), system.graph.program(system.successor)
    points = np.random.default_rng(1).normal(size=(2, 200))
    centres, radii = layers(points, 0 * points)
    for point, centre, radius in zip(points.T, centres.T, radii.T, strict=True):
        values = enclose(program, [Interval(exact(F(each)), exact(F(each))) for each in point])
        assert all(abs(fraction(v.low) - F(c)) <= F(r) < 1e-12 for v, c, r in zip(values, centre, radius, strict=True))
    along_the_diagonal = np.array([[[1.0, 0.91], [0.91, 1.0]]])
    [[radius], _] = layers(np.zeros((2, 1)), np.ones((2, 1)), along_the_diagonal)[1]
    assert 0.18**0.5 / 3 <= radius < 0.1415
