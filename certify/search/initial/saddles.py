"""Parallelotopes about equilibria that orbits pass, or leave the box from.

A leaf that lies across a saddle's stable manifold is torn in two however small it is, so it has no end but the saddle.
Near the saddle, though, each leaf either stays a step longer or is clear of that manifold.
"""

from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array
from certify.dynamics.equilibria import Equilibrium, equilibria_from, find_equilibria
from certify.search.initial.orbits import Orbits, Survey
from certify.sets.sample import box_points

SIZES = 0.4 * 0.5 ** np.arange(10)  # of the scale
KEPT = (1, 3)  # so many halvings of the largest from which orbits seem safe: a first try, and a second
TRIALS = 24  # points of each size
NEAR = 0.1  # of the scale: an equilibrium further than this from all that orbits pass is left out
NEUTRAL = 1e-6  # an eigenvalue this near to the unit circle counts as on it, as at a saddle-node
SAME, MOST = 1e-3, 12  # of the scale, within which equilibria are one; and how many are taken
ILL = 1e4  # the condition beyond which eigenvectors are no axes


class Parallelotope(NamedTuple):
    centre: Array
    axes: Array


def saddles(orbits: Orbits, survey: Survey, scale: Array) -> list[list[Parallelotope]]:
    """For each equilibrium on the way that is not stable, and where all seems safe: sizes, the largest first."""
    simulator, tick = orbits.simulator, orbits.work.tick
    found = find_equilibria(simulator, np.random.default_rng(24), tick)
    found += equilibria_from(simulator, box_points(survey.low, survey.high, 60, orbits.rng), tick)
    near: list[Equilibrium] = []
    for each in found:
        passed = ((each.point >= survey.low - NEAR * scale) & (each.point <= survey.high + NEAR * scale)).all()
        if (
            passed
            and each.rate > 1 - NEUTRAL
            and all(abs((each.point - old.point) / scale).max() > SAME for old in near)
        ):
            near.append(each)
    if sum(each.rate < 1 + NEUTRAL for each in near) > 2:  # a line of them, along which orbits rest anywhere
        near = [each for each in near if each.rate > 1 + NEUTRAL]
    return [sizes for each in near[:MOST] if (sizes := _sizes(orbits, each, scale, survey.steps))]


def _sizes(orbits: Orbits, saddle: Equilibrium, scale: Array, steps: int) -> list[Parallelotope]:
    values, vectors = np.linalg.eig(saddle.jacobian * scale / scale[:, None])
    axes = np.where(values.imag < 0, vectors.imag, vectors.real)
    axes = scale[:, None] * (axes / np.linalg.norm(axes, axis=0) if np.linalg.cond(axes) < ILL else np.eye(len(axes)))
    shares = axes @ box_points(-np.ones(len(axes)), np.ones(len(axes)), TRIALS, orbits.rng, overshoot=1.0)
    points = saddle.point[:, None] + np.hstack([size * shares for size in SIZES])
    failed = (orbits.survey(points, steps, elsewhere=True).peaks > 0).any(0).reshape(-1, TRIALS).any(1)
    largest = np.flatnonzero(failed).max(initial=-1) + 1
    return [Parallelotope(saddle.point, SIZES[largest] * 0.5**each * axes) for each in KEPT if largest < len(SIZES)]
