"""Equilibria of the undisturbed map, and the ellipsoids about the stable ones that seem to trap orbits."""

from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, to_float
from certify.arithmetic.simulation import Simulator
from certify.problem.tables import approximate

STARTS = 240
NEWTON_STEPS = 40
MOST_EQUILIBRIA = 24
MARGINAL = 1e-9  # eigenvalues this close to the unit circle cannot be told from it


class Equilibrium(NamedTuple):
    point: Array
    jacobian: Array
    eigenvalues: Array
    room: float  # the distance to the edge of X, to first order, as a share of the box; negative outside

    @property
    def rate(self) -> float:
        return float(abs(self.eigenvalues).max())

    @property
    def stable(self) -> bool:
        return self.rate < 1 - MARGINAL

    @property
    def interior(self) -> bool:
        return self.room > 1e-10


class Trap(NamedTuple):
    """The ellipsoid |factor·(x - point)| <= 1. On samples it lies in X, and orbits in it shrink."""

    equilibrium: Equilibrium
    factor: Array

    def distance(self, points: Array) -> Array:
        offsets = self.factor @ (points - self.equilibrium.point[:, None])
        return np.sqrt(np.einsum("ij,ij->j", offsets, offsets))

    def points(self, radii: Array, rng: np.random.Generator) -> Array:
        directions = rng.normal(size=(len(self.factor), len(radii)))
        directions *= radii / np.linalg.norm(directions, axis=0)
        return self.equilibrium.point[:, None] + np.linalg.solve(self.factor, directions)


def first_scale(simulator: Simulator) -> Array:
    """Half the state box's sides. One that is infinite or empty is guessed, until orbits tell better."""
    half = (simulator.high - simulator.low) / 2
    known = np.isfinite(half) & (half > 0)
    return np.where(known, half, np.median(half[known]) if known.any() else 1.0)


def guesses(simulator: Simulator, count: int, rng: np.random.Generator) -> Array:
    """Points all over the state box, and at many scales about its centre and about the origin."""
    low, high = simulator.low[:, None], simulator.high[:, None]
    bounded = np.isfinite(high - low)
    shape = (simulator.size, count)
    origin = np.clip(0, low, high)
    centre = np.where(bounded, np.nan_to_num(low) / 2 + np.nan_to_num(high) / 2, origin)
    offsets = first_scale(simulator)[:, None] * rng.uniform(-1, 1, shape)
    offsets *= np.where(bounded, 1, 10 ** rng.uniform(-1, 3, shape))
    kind = np.arange(count) % 4
    offsets *= np.where(kind < 2, 1, 10 ** rng.uniform(-12, 0, count))
    points = np.where(kind == 3, origin, centre) + offsets
    return np.clip(
        np.where(points < low, 2 * low - points, np.where(points > high, 2 * high - points, points)), low, high
    )


def find_equilibria(simulator: Simulator, rng: np.random.Generator) -> list[Equilibrium]:
    """Distinct equilibria in or near X, by Newton's method. Those that most starts reach come first."""
    starts = later = guesses(simulator, STARTS, rng)
    for _ in range(60):
        later = simulator.map(later)
    return equilibria_from(simulator, np.hstack([starts[:, : STARTS // 2], later]))


def hinted_equilibrium(simulator: Simulator) -> Equilibrium | None:
    """The equilibrium that Newton's method reaches from the problem's hint."""
    system = simulator.system
    hint = np.array([[to_float(approximate(system.graph, node))] for node in system.equilibrium_hint or ()])
    return next(iter(equilibria_from(simulator, hint)), None)


def equilibria_from(simulator: Simulator, starts: Array) -> list[Equilibrium]:
    scale = first_scale(simulator)[:, None]
    points = _newton(simulator, starts, scale)
    groups: list[tuple[int, Array]] = []
    while points.shape[1] and len(groups) < 4 * MOST_EQUILIBRIA:
        same = (abs(points - points[:, :1]) <= 1e-11 * scale + 1e-13 * abs(points)).all(0)
        groups.append((int(same.sum()), points[:, 0]))
        points = points[:, ~same]
    groups.sort(key=lambda group: -group[0])
    found = [each for _, point in groups if (each := _classify(simulator, point, scale[:, 0]))]
    return sorted(found, key=lambda each: (each.room < -1e-9, not each.stable))[:MOST_EQUILIBRIA]


def _newton(simulator: Simulator, points: Array, scale: Array) -> Array:
    settled = []
    for _ in range(NEWTON_STEPS):
        residual = (simulator.map(points) - points) / scale
        done = (abs(residual) <= 1e-13 + 2e-15 * abs(points) / scale).all(0)
        settled.append(points[:, done])
        points, residual = points[:, ~done], residual[:, ~done]
        slopes = simulator.map.jacobian(points) * scale.T / scale - np.eye(len(points))
        usable = (abs(slopes) < 1e100).all((1, 2)) & (abs(residual) < 1e100).all(0)
        points, residual, slopes = points[:, usable], residual[:, usable], slopes[usable]
        if not usable.any():
            break
        try:
            steps = np.linalg.solve(slopes, residual.T[:, :, None])[:, :, 0].T
        except np.linalg.LinAlgError:
            steps = (np.linalg.pinv(slopes) @ residual.T[:, :, None])[:, :, 0].T
        points = points - scale * steps / np.maximum(1, abs(steps).max(0) / (1 + abs(points / scale).max(0)))
    close = (abs(simulator.map(points) - points) <= 1e-10 * scale + 1e-13 * abs(points)).all(0)
    return np.hstack([*settled, points[:, close]])


def _classify(simulator: Simulator, point: Array, scale: Array) -> Equilibrium | None:
    point = np.where(abs(point) < 1e-13 * scale, 0, point)
    column = point[:, None]
    jacobian = simulator.map.jacobian(column)[0]
    if not (abs(jacobian) < 1e40).all():
        return None
    slopes = np.linalg.norm(simulator.excess.jacobian(column)[0] * scale, axis=1)
    room = -simulator.excess(column)[:, 0] / np.maximum(slopes, 1e-300)
    eigenvalues = np.linalg.eigvals(jacobian * scale / scale[:, None])
    return Equilibrium(point, jacobian, eigenvalues, float(np.nan_to_num(room, nan=-1).min(initial=1)))


def lyapunov_matrix(jacobian: Array, rate: float) -> Array:
    """P with AᵀPA = rate²·(P - I), by doubling the sum of (A/rate)ᵀᵏ(A/rate)ᵏ."""
    power, total = jacobian / rate, np.eye(len(jacobian))
    for _ in range(60):
        total = total + power.T @ total @ power
        power = power @ power
        if abs(power).max() < 1e-9:
            break
    return total


def find_trap(
    simulator: Simulator, equilibrium: Equilibrium, scale: Array, rng: np.random.Generator, ease: float = 0.7
) -> Trap | None:
    """The largest Lyapunov ellipsoid that passes on samples. `ease` runs from the fastest decay (0) to none (1)."""
    scaled = equilibrium.jacobian * scale / scale[:, None]
    try:
        root = np.linalg.cholesky(lyapunov_matrix(scaled, equilibrium.rate + ease * (1 - equilibrium.rate))).T
    except np.linalg.LinAlgError:
        return None
    inverse = np.linalg.inv(root / scale)
    # Sampling misses the faces of X in many dimensions, so the limits, as planes, set the first size.
    column = equilibrium.point[:, None]
    reach = np.linalg.norm(simulator.excess.jacobian(column)[0] @ inverse, axis=1)
    size = min((-simulator.excess(column)[:, 0] / np.maximum(reach, 1e-300)).min(initial=np.inf), 1e3 * abs(root).max())
    for _ in range(30):
        trap = Trap(equilibrium, root / scale / size)
        radii = np.minimum(rng.uniform(0.02, 1.2, 2000), 0.999)
        later, allowed = simulator.advance(trap.points(radii, rng))
        failing = ~(allowed & (trap.distance(later) < radii))
        if not failing.any():
            return trap
        size *= 0.93 * radii[failing].min()
    return None
