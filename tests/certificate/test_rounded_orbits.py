"""The enclosures of single orbits, against mpmath."""

from itertools import product

import numpy as np
import pytest
from checker.test_zonotopes import mp, truth

from certify.certificate.rounded_orbits import Places, RoundedOrbits
from certify.problem.reader import read_system

TURN = ("0.6*x0 - 0.8*x1", "0.8*x0 + 0.6*x1")


def system_of(dynamics):
    states = "".join(f"x{i} = [-2, 2]\n" for i in range(len(dynamics)))
    return read_system(f"[states]\n{states}[dynamics]\n" + "".join(f'x{i} = "{f}"\n' for i, f in enumerate(dynamics)))


def followed(dynamics, start, radius, steps):
    """The last enclosure. Each holds the orbits from some corners of the box, in its ends and in its ellipsoid."""
    system = system_of(dynamics)
    orbits, program = RoundedOrbits.of(system, system.successor), system.graph.program(system.successor)
    signs = list(product((-1, 1), repeat=len(start)))[:: 1 + 2 ** len(start) // 7] if radius else [[0] * len(start)]
    points = [[mp.mpf(x) + sign * mp.mpf(radius) for x, sign in zip(start, each, strict=True)] for each in signs]
    here = Places.about(np.array(start, float)[:, None], np.full((len(start), 1), radius))
    for step in range(steps + 1):
        centre, scale, shape, low, high = (each[..., 0] for each in here)
        for point in points:
            assert all(a <= x <= b for a, x, b in zip(low, point, high, strict=True))
            offset = np.array([float(x - c) for x, c in zip(point, centre, strict=True)]) / scale
            assert offset @ np.linalg.solve(shape, offset) <= 1 + 1e-6
        points = [truth(program, point) for point in points]
        with np.errstate(all="ignore"):
            last, here = here, orbits.after(here, step)
    return last


@pytest.mark.parametrize("radius", [0, 1e-3, 0.1])
@pytest.mark.parametrize(
    "dynamics",
    [
        TURN,
        ("x0 + 0.1*x1", "x1 - 0.5*sin(x0)"),
        ("x0*x1 - 0.3", "abs(x0 - 0.5) - x1^2/2"),
        ("where(x0 >= 0.5, x1, -x1)", "0.3"),
        (*TURN, *(f"x{i - 1}/2 - x{i}*x0/3" for i in range(2, 8))),
    ],
)
def test_orbits_lie_in_their_enclosures(dynamics, radius):
    followed(dynamics, [0.5, -0.25, *[0.1] * (len(dynamics) - 2)], radius, 6)


@pytest.mark.parametrize(
    "dynamics",
    [
        TURN,
        ("x0 + x1/8", "x1"),
        [f"0.7*({each}) + 0.1*abs(x0) + cos(x1) - 1" for each in TURN],  # it comes to rest on its kink
    ],
)
def test_errors_do_not_compound(dynamics):
    last = followed(dynamics, [0.3, 0.01], 0, 300)
    assert (last.high - last.low).max() < 1e-5


def test_an_orbit_that_may_be_undefined_is_lost():
    system = system_of(["sqrt(x0) - 1"])
    orbits, here = RoundedOrbits.of(system, system.successor), Places.about(np.array([[0.25, 9]]), np.zeros((1, 2)))
    with np.errstate(all="ignore"):
        for step in range(3):
            here = orbits.after(here, step)
    assert np.isnan(here.balls()[1][0]).tolist() == [True, False]
