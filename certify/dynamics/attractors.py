"""Attractors, each with an ellipsoid about it that seems to trap orbits."""

from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array
from certify.arithmetic.simulation import Simulator
from certify.dynamics.equilibria import Equilibrium
from certify.sets.ellipsoid import Ellipsoid

EASE = 0.7  # between the fastest decay (0) and none (1); a slower one gives a rounder ellipsoid
TRIALS = 2000  # points on which each size of an ellipsoid is tried
MOST_SHRINKS = 30
SHRINK = 0.93  # of the least distance at which a trial failed, since nearer failures will have been missed
LARGEST = 1e3  # times the scale, where no limit bounds the ellipsoid


class Attractor(NamedTuple):
    """A stable equilibrium. On samples its ellipsoid lies in X, and orbits in it shrink."""

    equilibrium: Equilibrium
    ellipsoid: Ellipsoid

    @property
    def point(self) -> Array:
        return self.equilibrium.point

    @property
    def rate(self) -> float:
        return self.equilibrium.rate


def lyapunov_matrix(jacobian: Array, rate: float) -> Array:
    """P with AᵀPA = rate²·(P - I), by doubling the sum of (A/rate)ᵀᵏ(A/rate)ᵏ."""
    power, total = jacobian / rate, np.eye(len(jacobian))
    for _ in range(60):
        total = total + power.T @ total @ power
        power = power @ power
        if abs(power).max() < 1e-9:
            break
    return total


def lyapunov_ellipsoid(equilibrium: Equilibrium, scale: Array, ease: float = EASE) -> Ellipsoid | None:
    """An ellipsoid that the linearised map shrinks. None if the equation is too ill-conditioned."""
    scaled, rate = equilibrium.jacobian * scale / scale[:, None], equilibrium.rate
    try:
        root = np.linalg.cholesky(lyapunov_matrix(scaled, rate + ease * (1 - rate))).T
    except np.linalg.LinAlgError:
        return None
    return Ellipsoid(equilibrium.point, root / scale) if np.isfinite(root).all() else None


def find_attractor(
    simulator: Simulator, equilibrium: Equilibrium, scale: Array, rng: np.random.Generator, ease: float = EASE
) -> Attractor | None:
    """The equilibrium with the largest Lyapunov ellipsoid that passes on samples."""
    if not (unit := lyapunov_ellipsoid(equilibrium, scale, ease)):
        return None
    # Sampling misses the faces of X in many dimensions, so the limits, as planes, set the first size.
    column = equilibrium.point[:, None]
    sizes = -simulator.excess(column)[:, 0] / np.maximum(unit.reach(simulator.excess.jacobian(column)[0]), 1e-320)
    size = min(sizes.min(initial=np.inf), LARGEST * abs(unit.factor * scale).max())
    for _ in range(MOST_SHRINKS):
        ellipsoid = unit.scaled(size)
        distances = np.minimum(rng.uniform(0.02, 1.2, TRIALS), 0.999)
        later, allowed = simulator.advance(ellipsoid.points(distances, rng))
        failing = ~(allowed & (ellipsoid.distance(later) < distances))
        if not failing.any():
            return Attractor(equilibrium, ellipsoid)
        size *= SHRINK * distances[failing].min()
    return None
