"""The steady state of an open plant at its target."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from certify.arithmetic.floats import Array, Floats, short, to_float
from certify.dynamics.newton import CLOSE, STEPS
from certify.problem.constants import approximate
from certify.problem.errors import InputError, Undecided
from certify.problem.model import System
from certify.sets.points import point_text

STARTS = 60
DIGITS = 1e-12  # of a range: a stored target is this exact, and rounding noise below it goes
SIMPLE = 1000  # a value within DIGITS of a fraction with no larger denominator is that fraction
SINGULAR = 1e-9  # of the largest singular value
INVOLVED = 0.05  # of a direction's largest entry: a name with less takes no part in it


class OpenPlant:
    """A plant in floats, with w at the centre of W. A point is the states and then the inputs."""

    def __init__(self, system: System) -> None:
        self.system, self.size, graph = system, len(system.states), system.graph
        self.names = [*system.state_names, *system.input_names]
        first = self.size + len(system.disturbances)
        packed = {first + index: graph.variable(self.size + index) for index in range(len(system.inputs))}
        self.step = Floats.of(graph, graph.substitute(system.undisturbed(system.successor), packed))
        self.excess = Floats.of(graph, graph.substitute([limit.node for limit in system.limits], packed))
        variables = (*system.states, *system.inputs)
        self.low = np.array([-np.inf if each.low is None else self.value(each.low) for each in variables])
        self.high = np.array([np.inf if each.high is None else self.value(each.high) for each in variables])
        half = (self.high - self.low) / 2
        self.scale = np.where(np.isfinite(half) & (half > 0), half, 1.0)

    def value(self, constant: int) -> float:
        return to_float(approximate(self.system.graph, constant))

    def drift(self, points: Array) -> Array:
        """f(x, u) - x, in the scale."""
        return (self.step(points) - points[: self.size]) / self.scale[: self.size, None]

    def slopes(self, points: Array) -> Array:
        """[A, B] at each point, in the scale."""
        return self.step.jacobian(points) * self.scale / self.scale[: self.size, None]


def short_value(system: System, constant: int) -> Fraction:
    """Exact if it is rational, and otherwise the decimal of its double."""
    exact = system.graph.value(constant)
    return Fraction(repr(to_float(approximate(system.graph, constant)))) if exact is None else exact


def involved(names: Sequence[str], directions: Array) -> str:
    """The names that take part in some of the rows."""
    sizes = abs(np.atleast_2d(directions)).max(0)
    return ", ".join(name for name, size in zip(names, sizes, strict=True) if size >= INVOLVED * sizes.max())


def steady_state(plant: OpenPlant) -> dict[str, Fraction]:
    """Every state and input at the target. Of several steady states in X, the nearest to the hint or to X's middle."""
    system, names = plant.system, plant.names
    given = {name: short_value(system, node) for name, node in system.target.items()}
    free = np.array([name not in given for name in names])
    asked = point_text(list(given), map(to_float, given.values()))
    starts = _starts(plant, given)
    if beyond := [name for name, gap in zip(names, _overshoot(plant, starts[:, 0]), strict=True) if gap > 0]:
        raise InputError(f"[target]: {asked} lies outside the bounds of {', '.join(beyond)}")
    points = _gauss_newton(plant, starts, free)
    misses = np.nan_to_num(abs(plant.drift(points)).max(0), nan=np.inf)
    if not (misses <= CLOSE).any():
        raise _unsteady(plant, points[:, [misses.argmin()]], free, asked)
    points = points[:, misses <= CLOSE]
    outside = np.nan_to_num(plant.excess(points), nan=np.inf).max(0, initial=0) > CLOSE
    distance = np.linalg.norm((points - starts[:, :1]) / plant.scale[:, None], axis=0)
    point = points[:, np.lexsort([distance, outside])[0]]
    if len(loose := _loose_directions(plant, point, free)):
        raise InputError(
            f"[target]: {asked} fixes too little, since the steady state can still move in "
            f"{involved(np.array(names)[free].tolist(), loose)}; give {len(loose)} more of these"
        )
    if outside.all():
        broken = (
            str(limit) for limit, by in zip(system.limits, plant.excess(point[:, None]), strict=True) if by > CLOSE
        )
        raise InputError(
            f"[target]: {asked} cannot be held within the limits: "
            f"its steady state, {point_text(names, point)}, breaks {' and '.join(broken)}"
        )
    return {name: given.get(name, _tidy(*each)) for name, *each in zip(names, point, plant.scale, strict=True)}


def _overshoot(plant: OpenPlant, point: Array) -> Array:
    return np.maximum(plant.low - point, point - plant.high)


def _starts(plant: OpenPlant, given: dict[str, Fraction]) -> Array:
    """The first is the hint, or else the middle of the bounds."""
    bounded = np.isfinite(plant.high - plant.low)
    middle = np.clip(np.where(bounded, np.nan_to_num(plant.low) + plant.scale, 0), plant.low, plant.high)
    rng, shape = np.random.default_rng(0), (len(middle), STARTS)
    reach = plant.scale[:, None] * np.where(bounded[:, None], 1, 10 ** rng.uniform(-1, 3, shape))
    starts = middle[:, None] + reach * rng.uniform(-1, 1, shape)
    starts[:, 0] = middle
    if hint := plant.system.equilibrium_hint:
        starts[: plant.size, 0] = list(map(plant.value, hint))
    starts = np.clip(starts, plant.low[:, None], plant.high[:, None])
    for name, value in given.items():
        starts[plant.names.index(name)] = to_float(value)
    return starts


def _drift_slopes(plant: OpenPlant, points: Array, free: Array) -> Array:
    slopes = (plant.slopes(points) - np.eye(plant.size, len(free)))[:, :, free]
    return np.nan_to_num(slopes, nan=0, posinf=0, neginf=0)


def _gauss_newton(plant: OpenPlant, starts: Array, free: Array) -> Array:
    """A target may fix more or fewer values than there are inputs, so each step solves least squares."""
    points, stride = starts.copy(), np.ones(starts.shape[1])
    for _ in range(STEPS if free.any() else 0):
        drift = np.nan_to_num(plant.drift(points), nan=0, posinf=0, neginf=0)
        steps = (np.linalg.pinv(_drift_slopes(plant, points, free), SINGULAR**1.5) @ drift.T[:, :, None])[:, :, 0].T
        tried = points.copy()
        tried[free] -= plant.scale[free, None] * steps * stride
        better = np.linalg.norm(plant.drift(tried), axis=0) < np.linalg.norm(drift, axis=0)
        points, stride = np.where(better, tried, points), np.where(better, np.minimum(2 * stride, 1), stride / 4)
    return points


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
    if (spare := plant.size - int(free.sum())) > 0:
        return InputError(
            f"[target]: {asked} fixes too much, and is no steady state: {moving}. With {len(system.inputs)} "
            f"input(s), give {spare} fewer value(s), and the rest are solved for. Without [target], the states are 0"
        )
    return Undecided(f"no steady state was found at the target {asked}: at the nearest point found, {moving}")


def _tidy(value: float, scale: float) -> Fraction:
    """An exact steady state lets the terminal cost fall with no slack at all."""
    simple = Fraction(value).limit_denominator(SIMPLE)
    resolution = max(DIGITS * scale, 1e-15 * abs(value))
    return simple if abs(simple - value) <= resolution else short(value, resolution)
