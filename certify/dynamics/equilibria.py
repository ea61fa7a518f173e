"""Equilibria of the undisturbed map."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array
from certify.arithmetic.simulation import Simulator, float_value
from certify.dynamics.newton import fixed_points
from certify.problem.work import untimed

STARTS = 240  # enough to meet a basin of a few per cent of the box
SETTLING_STEPS = 60  # of f before Newton's method, which bring most starts near a stable equilibrium
MOST_EQUILIBRIA = 24  # a line of them would otherwise give one for each start
ON_EDGE = 1e-10  # of the box: an equilibrium with less room than this lies on the edge of X
WIDEST = 1e6  # a side beyond this and the point itself stands for no bound, and would put any point on the edge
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
    def admissible(self) -> bool:
        return self.room >= -1e-9

    @property
    def interior(self) -> bool:
        return self.room > ON_EDGE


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


def find_equilibria(
    simulator: Simulator, rng: np.random.Generator, tick: Callable[[], None] = untimed
) -> list[Equilibrium]:
    """Distinct equilibria in or near X, by Newton's method. Those that most starts reach come first."""
    starts = later = guesses(simulator, STARTS, rng)
    for _ in range(SETTLING_STEPS):
        later = simulator.map(later)
    return equilibria_from(simulator, np.hstack([starts[:, : STARTS // 2], later]), tick)


def hinted_equilibrium(simulator: Simulator) -> Equilibrium | None:
    """The equilibrium that Newton's method reaches from the problem's hint."""
    system = simulator.system
    hint = np.array([[float_value(system, node)] for node in system.equilibrium_hint or ()])
    return next(iter(equilibria_from(simulator, hint)), None)


def equilibria_from(simulator: Simulator, starts: Array, tick: Callable[[], None] = untimed) -> list[Equilibrium]:
    scale = first_scale(simulator)
    points = fixed_points(simulator.map, starts, scale, 4 * MOST_EQUILIBRIA, tick)
    found = [each for point in points if (each := _classify(simulator, point, scale))]
    return sorted(found, key=lambda each: (not each.admissible, not each.stable))[:MOST_EQUILIBRIA]


def _classify(simulator: Simulator, point: Array, scale: Array) -> Equilibrium | None:
    jacobian = simulator.map.jacobian(point[:, None])[0]
    if not (abs(jacobian) < 1e40).all():
        return None
    eigenvalues = np.linalg.eigvals(jacobian * scale / scale[:, None])
    return Equilibrium(point, jacobian, eigenvalues, float(rooms(simulator, point, scale).min(initial=1)))


def rooms(simulator: Simulator, point: Array, scale: Array) -> Array:
    """The point's distance to the edge of each limit, to first order and in the scale. It is negative outside."""
    scale = np.minimum(scale, max(abs(point).max(), WIDEST))
    slopes = np.linalg.norm(simulator.excess.jacobian(point[:, None])[0] * scale, axis=1)
    return np.nan_to_num(-simulator.excess(point[:, None])[:, 0] / np.maximum(slopes, 1e-300), nan=-1)
