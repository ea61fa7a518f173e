"""Certificates of the bundled problems, found once for all tests, and a simulation to hold them against."""

from functools import cache

import numpy as np

import certify
from certify.arithmetic.simulation import Simulator
from certify.problem.reader import read_system


@cache
def proved(name, **options):
    return certify.run(certify.Problem.example(name), jobs=1, **options)


def problem(states, dynamics, **tables):
    """A problem from the lines of its tables, written with semicolons between them."""
    tables = {"states": states, "dynamics": dynamics, **tables}
    return certify.Problem("".join(f"[{name}]\n" + lines.replace("; ", "\n") + "\n" for name, lines in tables.items()))


def edge_points(certificate, inner, outer):
    """For each pair of a point inside and one outside, a point inside that is very near the edge between them."""
    for _ in range(20):
        middle = (inner + outer) / 2
        inside = certificate.contains(middle)[:, None]
        inner, outer = np.where(inside, middle, inner), np.where(inside, outer, middle)
    return inner


def assert_survives(certificate, window=None, steps=60):
    """Points inside, and at the edge, stay in X and are never outside. Returns the share of the window inside."""
    simulator, rng = Simulator(read_system(certificate.problem.text)), np.random.default_rng(0)
    low, high = np.array(window, float).T if window else (simulator.low, simulator.high)
    drawn = rng.uniform(low - 0.05 * (high - low), high + 0.05 * (high - low), (10_000, len(low)))
    inside = certificate.contains(drawn)
    assert inside.any(), "no drawn point is in the set, so nothing would be tested; give a window about it"
    assert not inside.all(), "every drawn point is in the set, so its edge would not be tested; widen the window"
    points, outer = drawn[inside][:200], drawn[~inside][:20]
    points = np.vstack([points, edge_points(certificate, points, outer[rng.integers(len(outer), size=len(points))])])
    for step in range(steps):
        assert (simulator.excess(points.T) <= 1e-9 * (1 + abs(points).max())).all()
        points = simulator.disturbed_map(np.vstack([points.T, simulator.disturbances(len(points), rng)])).T
        assert step > 2 or "outside" not in certificate.classify(points)
    return inside.mean() * 1.1 ** len(low)
