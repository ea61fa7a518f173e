"""The error bounds that the comments derive, and the derivatives, against mpmath."""

import math

import numpy as np
import pytest
from arithmetic.arithmetics import SMOOTH, real
from mpmath import mp

from certify.arithmetic import elementary, series
from certify.arithmetic.intervals import Intervals

BOUND = 12 * 2.0**-53


def arguments(seams, largest):
    """Random points at every scale, and the neighbours of the seams of an argument reduction."""
    rng = np.random.default_rng(0)
    seams = np.array(seams, dtype=float)
    near = [seams * (1 + step) for step in (0, 2e-16, -2e-16, 1e-9, -1e-9, 1e-3, -1e-3)]
    sizes = np.concatenate([*near, rng.uniform(0, 4, 500), np.exp(rng.uniform(-40, math.log(largest), 500))])
    return sizes * rng.choice([-1, 1], len(sizes))


def assert_close(function, points, values, errors):
    for x, value, error in zip(points, values, errors, strict=True):
        assert abs(function(real(x)) - real(value)) <= error, x


@pytest.mark.parametrize(
    ("name", "points"),
    [
        ("exp", arguments(math.log(2) * (np.arange(0, 900, 23) + 0.5), 700)),
        ("tanh", arguments(math.log(2) / 2 * (np.arange(60) + 0.5), 1e4)),
        ("log", abs(arguments([1e-320, 0.5, 0.5**0.5, 1, 2**0.5, 2], 1e300))),
        ("atan", arguments([2**0.5 - 1, 1, 2**0.5 + 1], 1e300)),
    ],
)
def test_relative_error(name, points):
    values = getattr(elementary, name)(points)
    assert_close(getattr(mp, name), points, values, BOUND * abs(values))


ANGLES = arguments(math.pi / 2 * np.array([*range(1, 30), 29327, 204551, 9206271, 21000000]), 2.0**25)


@pytest.mark.parametrize("name", ["sin", "cos"])
def test_waves(name):
    values = elementary.wave(name, ANGLES).value
    assert_close(getattr(mp, name), ANGLES, values, BOUND * abs(values) + elementary.reduction_error(ANGLES))


def test_tangent():
    values, errors, _ = elementary.tan(ANGLES)
    assert_close(mp.tan, ANGLES, values, errors)


def test_constants():
    assert abs(real(elementary.PI) - mp.pi) < 1e-60
    assert abs(real(elementary._LOG_2) - mp.log(2)) < 1e-60


@pytest.mark.parametrize("name", [*SMOOTH, "inv"])
@pytest.mark.parametrize("point", [0.3, 1.9])
def test_taylor_coefficients(name, point):
    x = np.full((2, 1), point)
    found = series.coefficients(name, x, Intervals(x, x).apply(name, x)[0], 5)
    expected = mp.taylor((lambda x: 1 / x) if name == "inv" else getattr(mp, name), point, 5)[1:]
    for ((low,), (high,)), value in zip(found, expected, strict=True):
        assert real(low) <= value <= real(high)
        assert high - low < 1e-12 * max(1, abs(value))
