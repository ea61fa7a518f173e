"""The steady state of an open plant at its target."""

from collections.abc import Sequence
from copy import copy
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, Floats, short, to_float
from certify.arithmetic.simulation import float_bounds, float_value
from certify.dynamics.newton import CLOSE, STEPS
from certify.problem.errors import InputError, Undecided
from certify.problem.model import System
from certify.sets.points import point_text

STARTS = 60
DIGITS = 1e-12  # of a range: a stored target is this exact, and rounding noise below it goes
SIMPLE = 1000  # a value within DIGITS of a fraction with no larger denominator is that fraction
SINGULAR = 1e-9  # of the largest singular value
INVOLVED = 0.05  # of a direction's largest entry: a name with less takes no part in it
WIDEST = 1e3  # a range beyond this and the value itself tells nothing of the digits that the value needs
ROOM = 0.1  # of half a limit's range: a steady state with this much is well within it
WALL = 300  # the weight of a lack of room, against the effort


class OpenPlant:
    """A plant in floats, with w at the centre of W. A point is the states and then the inputs."""

    def __init__(self, system: System) -> None:
        self.system, self.size, graph = system, len(system.states), system.graph
        self.names = [*system.state_names, *system.input_names]
        first = self.size + len(system.disturbances)
        self._packed = {first + index: graph.variable(self.size + index) for index in range(len(system.inputs))}
        self.step = Floats.of(graph, self._in_points(system.successor))
        self.limits = self._in_points([limit.node for limit in system.limits])
        self.excess = Floats.of(graph, self.limits)
        self.low, self.high = float_bounds(system, (*system.states, *system.inputs))
        half = (self.high - self.low) / 2
        self.scale = np.where(np.isfinite(half) & (half > 0), half, 1.0)

    def about(self, point: Array) -> "OpenPlant":
        """In a scale that no very wide bound blurs."""
        near = copy(self)
        near.scale = np.minimum(self.scale, np.maximum(abs(point), WIDEST))
        return near

    def _in_points(self, nodes: Sequence[int]) -> list[int]:
        return self.system.graph.substitute(self.system.undisturbed(nodes), self._packed)

    def equations(self) -> list[int]:
        """Nodes that are 0 at a steady state. A derivative is far simpler than the step that is made of it."""
        system, graph = self.system, self.system.graph
        if field := system.vector_field:
            return self._in_points(graph.substitute(field.derivative, field.held))
        pairs = zip(system.successor, system.state_nodes, strict=True)
        return self._in_points([graph.combine([(1, later), (-1, now)]) for later, now in pairs])

    def within_limits(self, points: Array) -> Array:
        return np.all(self.excess(points) <= CLOSE, axis=0)

    def value(self, constant: int) -> float:
        return float_value(self.system, constant)

    def drift(self, points: Array) -> Array:
        """f(x, u) - x, in the scale."""
        return (self.step(points) - points[: self.size]) / self.scale[: self.size, None]

    def slopes(self, points: Array) -> Array:
        """[A, B] at each point, in the scale."""
        return self.step.jacobian(points) * self.scale / self.scale[: self.size, None]


def short_value(system: System, constant: int) -> Fraction:
    """Exact if it is rational, and otherwise the decimal of its double."""
    exact = system.graph.value(constant)
    return Fraction(repr(float_value(system, constant))) if exact is None else exact


def involved(names: Sequence[str], directions: Array) -> str:
    """The names that take part in some of the rows."""
    sizes = abs(np.atleast_2d(directions)).max(0)
    return ", ".join(name for name, size in zip(names, sizes, strict=True) if size >= INVOLVED * sizes.max())


class Steady(NamedTuple):
    values: dict[str, Fraction]  # every state and input
    spare: list[int]  # the places of the inputs that the target did not fix, and that were chosen for least effort


def steady_state(plant: OpenPlant, given: dict[str, Fraction]) -> Steady:
    """Of several steady states in X with the given values, the nearest to the hint or to X's middle."""
    system, names = plant.system, plant.names
    free = np.array([name not in given for name in names])
    shown = [name for name in given if name not in system.state_names[len(system.own_state_names) :]]
    asked = point_text(shown, (to_float(given[name]) for name in shown))
    starts = starts_for(plant, given)
    if beyond := [name for name, gap in zip(names, _overshoot(plant, starts[:, 0]), strict=True) if gap > 0]:
        raise InputError(f"[target]: {asked} lies outside the bounds of {', '.join(beyond)}")
    points = gauss_newton(plant, starts, free)
    misses = np.nan_to_num(abs(plant.drift(points)).max(0), nan=np.inf)
    if not (misses <= CLOSE).any():
        raise _unsteady(plant, points[:, [misses.argmin()]], free, asked)
    points = points[:, misses <= CLOSE]
    distance = np.linalg.norm((points - starts[:, :1]) / plant.scale[:, None], axis=0)
    point = points[:, np.lexsort([distance, ~plant.within_limits(points)])[0]]
    if spare := _spare_inputs(plant.about(point), point, free, asked):
        point = least_effort(plant, point, free, spare)
        point[spare] = [float(short(point[at], 1e-6 * plant.scale[at])) for at in spare]
        free[spare] = False
        point = gauss_newton(plant, point[:, None], free)[:, 0]
    if ((near := plant.about(point)).scale < plant.scale).any():
        point = gauss_newton(near, point[:, None], free)[:, 0]
    if not plant.within_limits(point[:, None])[0]:
        broken = (
            str(limit) for limit, by in zip(system.limits, plant.excess(point[:, None]), strict=True) if by > CLOSE
        )
        raise InputError(
            f"[target]: {asked} cannot be held within the limits: "
            f"its steady state, {point_text(names, point)}, breaks {' and '.join(broken)}"
        )
    values = {name: given.get(name, tidy(*each)) for name, *each in zip(names, point, near.scale, strict=True)}
    return Steady(values, spare)


def _spare_inputs(plant: OpenPlant, point: Array, free: Array, asked: str) -> list[int]:
    """Inputs whose values, once chosen, fix the steady state."""
    from scipy.linalg import qr

    if not len(loose := _loose_directions(plant, point, free)):
        return []
    places = np.flatnonzero(free)
    inputs = loose * (places >= plant.size)
    directions, sizes, _ = np.linalg.svd(inputs)
    stuck = directions.T[sizes < SINGULAR**0.5] @ loose
    # A target with a value for each input was meant to fix the states, and one of its values says nothing.
    given = (~free).sum() - len(plant.system.constant_states)
    if given >= len(plant.system.inputs) and abs(loose - inputs).max() > SINGULAR**0.5:
        stuck = loose
    if len(stuck):
        raise InputError(
            f"[target]: {asked} fixes too little, since the steady state can still move in "
            f"{involved(np.array(plant.names)[free].tolist(), stuck)}; give {len(stuck)} more of these"
        )
    return sorted(places[qr(inputs, mode="r", pivoting=True)[1][: len(loose)]].tolist())


def least_effort(plant: OpenPlant, start: Array, free: Array, spare: list[int]) -> Array:
    """The steady state with the least uᵀRu, of those that are well within the limits, or else are nearest to that."""
    from scipy.optimize import least_squares

    size, cost = plant.size, plant.system.cost
    r = np.array([list(map(plant.value, row)) for row in cost.inputs]) if cost else np.diag(plant.scale[size:] ** -2.0)
    values, vectors = np.linalg.eigh(r / (r.diagonal() @ plant.scale[size:] ** 2 or 1))
    ranges = np.nan_to_num(abs(plant.excess.jacobian(start[:, None])[0]) @ plant.scale)
    solved = free & ~np.isin(np.arange(len(free)), spare)

    def settled(moves: Array) -> Array:
        point = start.copy()
        point[spare] += moves * plant.scale[spare]
        return gauss_newton(plant, point[:, None], solved)

    def residuals(moves: Array) -> Array:
        point = settled(moves)
        lack = np.maximum(plant.excess(point)[:, 0] / np.where(ranges > 0, ranges, np.inf) + ROOM, 0) * (ranges > 0)
        found = np.append(WALL * lack, np.sqrt(values.clip(0)) * (vectors.T @ point[size:, 0]))
        return np.nan_to_num(found, nan=WALL) if abs(plant.drift(point)).max() <= CLOSE else np.full(len(found), 1e9)

    return settled(least_squares(residuals, np.zeros(len(spare)), method="lm", max_nfev=200).x)[:, 0]


def _overshoot(plant: OpenPlant, point: Array) -> Array:
    return np.maximum(plant.low - point, point - plant.high)


def starts_for(plant: OpenPlant, given: dict[str, Fraction]) -> Array:
    """The first is the hint, or else the middle of the bounds."""
    bounded = np.isfinite(plant.high - plant.low)
    middle = np.clip(np.where(bounded, np.nan_to_num(plant.low) + plant.scale, 0), plant.low, plant.high)
    rng, shape = np.random.default_rng(0), (len(middle), STARTS)
    reach = plant.scale[:, None] * np.where(bounded[:, None], 1, 10 ** rng.uniform(-1, 3, shape))
    starts = middle[:, None] + reach * rng.uniform(-1, 1, shape)
    starts[:, 0] = middle
    if hint := plant.system.equilibrium_hint:
        starts[: len(hint), 0] = list(map(plant.value, hint))
    starts = np.clip(starts, plant.low[:, None], plant.high[:, None])
    for name, value in given.items():
        starts[plant.names.index(name)] = to_float(value)
    return starts


def _drift_slopes(plant: OpenPlant, points: Array, free: Array) -> Array:
    slopes = (plant.slopes(points) - np.eye(plant.size, len(free)))[:, :, free]
    return np.nan_to_num(slopes, nan=0, posinf=0, neginf=0)


def gauss_newton(plant: OpenPlant, starts: Array, free: Array, most: int = STEPS) -> Array:
    """A target may fix more or fewer values than there are inputs, so each step solves least squares."""
    found, going = starts.copy(), np.arange(starts.shape[1] if free.any() else 0)
    stride = np.ones(len(going))
    for _ in range(most):
        if not len(going):
            break
        points = found[:, going]
        drift = np.nan_to_num(plant.drift(points), nan=0, posinf=0, neginf=0)
        steps = (np.linalg.pinv(_drift_slopes(plant, points, free), SINGULAR**1.5) @ drift.T[:, :, None])[:, :, 0].T
        points[free] -= plant.scale[free, None] * steps * stride
        better = np.linalg.norm(plant.drift(points), axis=0) < np.linalg.norm(drift, axis=0)
        found[:, going[better]] = points[:, better]
        moving = abs(steps * stride).max(0) > 1e-15
        going, stride = going[moving], np.where(better, np.minimum(2 * stride, 1), stride / 4)[moving]
    return found


def _loose_directions(plant: OpenPlant, point: Array, free: Array) -> Array:
    """Along which the open values can move, and still be steady to first order."""
    if not free.any():
        return np.zeros((0, 0))
    slopes = _drift_slopes(plant, point[:, None], free)[0]
    sizes = np.linalg.norm(slopes, axis=0)
    _, values, directions = np.linalg.svd(slopes / np.where(sizes > SINGULAR**1.5, sizes, 1))
    return directions[(values > SINGULAR).sum() :]


def _unsteady(plant: OpenPlant, best: Array, free: Array, asked: str) -> InputError | Undecided:
    system, drift = plant.system, plant.drift(best)[:, 0]
    if not np.isfinite(drift).all():
        return InputError(f"[target]: the dynamics are undefined at {asked}")
    moving = f"{involved(system.state_names, drift)} would keep moving"
    if (spare := plant.size - len(system.constant_states) - int(free.sum())) > 0:
        return InputError(
            f"[target]: {asked} fixes too much, and is no steady state: {moving}. With {len(system.inputs)} "
            f"input(s), give {spare} fewer value(s), and the rest are solved for. Without [target], the states are 0"
        )
    return Undecided(f"no steady state was found at the target {asked}: at the nearest point found, {moving}")


def tidy(value: float, scale: float) -> Fraction:
    """An exact steady state lets the terminal cost fall with no slack at all."""
    simple = Fraction(value).limit_denominator(SIMPLE)
    resolution = max(DIGITS * scale, 1e-15 * abs(value))
    return simple if abs(simple - value) <= resolution else short(value, resolution)
