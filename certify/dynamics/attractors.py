"""Attractors at which the linearisation contracts, each with ellipsoids about it that seem to trap orbits."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array
from certify.arithmetic.simulation import Simulator
from certify.dynamics.equilibria import ON_EDGE, Equilibrium, rooms
from certify.sets.ellipsoid import Ellipsoid

EASE = 0.7  # between the fastest decay (0) and none (1); a slower one gives a rounder ellipsoid
TRIALS = 2000  # points on which each size of an ellipsoid is tried
MOST_SHRINKS = 30
SHRINK = 0.93  # of the least distance at which a trial failed, since nearer failures will have been missed
LARGEST = 1e3  # times the scale, where no limit bounds the ellipsoid
ROUNDING = 1e-12  # of a limit's range on the trials: a successor this far past a face is taken to be on it


class Attractor(NamedTuple):
    """A stable equilibrium or periodic orbit, with an ellipsoid about each of its points.

    On samples, the part of each ellipsoid within the `faces` lies in X, and f takes it further into the next.
    """

    equilibrium: Equilibrium  # of f^p, for the period p
    ellipsoids: tuple[Ellipsoid, ...]
    faces: tuple[int, ...] = ()  # the limits on whose edge it lies

    @property
    def point(self) -> Array:
        return self.equilibrium.point

    @property
    def ellipsoid(self) -> Ellipsoid:
        return self.ellipsoids[0]

    @property
    def rate(self) -> float:
        """Of one step."""
        return self.equilibrium.rate ** (1 / len(self.ellipsoids))

    def distance(self, points: Array) -> Array:
        return reduce(np.minimum, (each.distance(points) for each in self.ellipsoids))

    def scaled(self, size: float) -> "Attractor":
        return self._replace(ellipsoids=tuple(each.scaled(size) for each in self.ellipsoids))

    def points(self, simulator: Simulator, count: int, rng: np.random.Generator) -> Array:
        """Points of the ellipsoids within the faces, many of them near an edge."""
        distances = np.minimum(rng.uniform(0.02, 1.2, count), 0.999)
        points = np.hstack([each.points(distances, rng) for each in self.ellipsoids])
        if not self.faces:
            return points
        # In a corner few draws would be inside, so half are put on its walls and half mirrored in them.
        walls = np.clip(points, simulator.low[:, None], simulator.high[:, None])
        points = np.where(np.arange(points.shape[1]) % 2, walls, 2 * walls - points)
        points -= (points - self.point[:, None]) * np.maximum(1 - 0.999 / self.distance(points), 0)
        return points[:, (simulator.excess(points)[list(self.faces)] <= 0).all(0) & (self.distance(points) > 0)]


def eased(rate: float, ease: float = EASE) -> float:
    """The rate that a Lyapunov design asks for, where the linearisation has this one."""
    return rate + ease * (1 - rate)


def lyapunov_matrix(jacobian: Array, rate: float, weight: Array | None = None) -> Array:
    """P = weight + (A/rate)ᵀ·P·(A/rate), by doubling the sum of its series. The weight is I by default."""
    power, total = jacobian / rate, np.eye(len(jacobian)) if weight is None else weight
    for _ in range(60):
        total = total + power.T @ total @ power
        power = power @ power
        if abs(power).max() < 1e-9:
            break
    return total


def lyapunov_ellipsoid(equilibrium: Equilibrium, scale: Array, ease: float = EASE) -> Ellipsoid | None:
    """An ellipsoid that the linearised map shrinks. None if the equation is too ill-conditioned."""
    scaled, rate = equilibrium.jacobian * scale / scale[:, None], equilibrium.rate
    return _level_set(equilibrium.point, lyapunov_matrix(scaled, eased(rate, ease)), scale)


def _level_set(centre: Array, matrix: Array, scale: Array) -> Ellipsoid | None:
    try:
        root = np.linalg.cholesky(matrix).T
    except np.linalg.LinAlgError:
        return None
    return Ellipsoid(centre, root / scale) if np.isfinite(root).all() else None


def find_attractor(
    simulator: Simulator, equilibrium: Equilibrium, scale: Array, rng: np.random.Generator, ease: float = EASE
) -> Attractor | None:
    """The equilibrium with the largest Lyapunov ellipsoid that passes on samples."""
    return _trapping(simulator, equilibrium, [lyapunov_ellipsoid(equilibrium, scale, ease)], scale, rng)


def find_cycle(simulator: Simulator, points: Array, scale: Array, rng: np.random.Generator) -> Attractor | None:
    """The periodic orbit through these points, in order, if it is stable."""
    slopes = simulator.map.jacobian(points) * scale / scale[:, None]
    whole = reduce(lambda before, slope: slope @ before, slopes)
    if not np.isfinite(whole).all():
        return None
    cycle = Equilibrium(points[:, 0], whole / scale * scale[:, None], np.linalg.eigvals(whole), 1.0)
    if not cycle.stable:
        return None
    rate = eased(cycle.rate ** (1 / len(slopes)))

    def backwards(last: Array) -> list[Array]:
        """P_j = I + A_jᵀ·P_(j+1)·A_j/rate², once round the cycle."""
        matrices = [last]
        for slope in slopes[::-1] / rate:
            matrices.append(np.eye(len(scale)) + slope.T @ matrices[-1] @ slope)
        return matrices[:0:-1]

    matrices = backwards(lyapunov_matrix(whole, rate ** len(slopes), backwards(0 * whole)[0]))
    shapes = [_level_set(point, matrix, scale) for point, matrix in zip(points.T, matrices, strict=True)]
    return _trapping(simulator, cycle, shapes, scale, rng)


def _trapping(
    simulator: Simulator,
    equilibrium: Equilibrium,
    shapes: Sequence[Ellipsoid | None],
    scale: Array,
    rng: np.random.Generator,
) -> Attractor | None:
    units = tuple(each for each in shapes if each)
    if len(units) < len(shapes):
        return None
    faces = np.flatnonzero((rooms(simulator, equilibrium.point, scale) <= ON_EDGE) & (not equilibrium.interior))
    size = LARGEST * abs(units[0].factor * scale).max()
    for unit in units:  # sampling misses the faces of X in many dimensions, so the limits, as planes, set the size
        column = unit.centre[:, None]
        sizes = -simulator.excess(column)[:, 0] / np.maximum(unit.reach(simulator.excess.jacobian(column)[0]), 1e-320)
        size = min(size, np.delete(sizes, faces).min(initial=np.inf))
    for _ in range(MOST_SHRINKS if size > 0 else 0):
        attractor = Attractor(equilibrium, units, tuple(map(int, faces))).scaled(size)
        points = attractor.points(simulator, TRIALS, rng)
        later, allowed = simulator.advance(points)
        distances = attractor.distance(points)
        failing = ~(allowed & (attractor.distance(later) < distances))
        if len(faces):
            beyond = simulator.excess(later)[faces]
            failing |= (beyond > ROUNDING * abs(beyond).max(1, keepdims=True, initial=0)).any(0)
        if not failing.any():
            return attractor if points.size else None
        size *= SHRINK * distances[failing].min()
    return None
