"""The flow in floats: RK4, in parts that are short enough for the field's fastest mode."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from certify.arithmetic.floats import Array, Floats
from certify.arithmetic.simulation import Simulator, float_bounds, float_value
from certify.problem.constants import approximate
from certify.problem.inequalities import Limit
from certify.problem.model import System
from certify.problem.reader import refined
from certify.problem.scheme import Refinement
from certify.sets.sample import box_points

TURN = 0.7  # the most that the fastest mode moves in a part. RK4 is then wrong by about a thousandth of that mode
MOST_PARTS = 96
PROBES, USUAL = 200, 0.9  # a slope that is rare may be one at a pole


def step_length(system: System) -> float:
    return float_value(system, system.field.step)


def with_held(system: System, pairs: Array) -> Array:
    """The states and disturbances, and below them the held values."""
    held = list(system.field.held.values())
    return np.vstack([pairs, Floats.of(system.graph, held)(pairs)]) if held else pairs


def stiffness(system: System, points: Array) -> float:
    """How far the fastest mode moves in a step. The points have the held values too."""
    field = Floats.of(system.graph, system.field.derivative)
    slopes = field.jacobian(points, len(system.states))
    # A complex step gives a root or a logarithm of a negative number a huge slope, and not NaN.
    slopes = slopes[np.isfinite(slopes).all((1, 2)) & np.isfinite(field(points)).all(0)]
    rates = abs(np.linalg.eigvals(slopes)).max(1) if len(slopes) else [0]
    return float(np.quantile(rates, USUAL)) * step_length(system)


def box_of(system: System) -> tuple[Array, Array]:
    """Of the states, disturbances and inputs. A side that has no end gets one nearby."""
    low, high = float_bounds(system, (*system.states, *system.disturbances, *system.inputs))
    near = np.clip(0, low, high)
    return np.where(np.isfinite(low), low, near - 1), np.where(np.isfinite(high), high, near + 1)


def simulated(system: System, finer: int = 1) -> System:
    """The same problem, whose f is close to the flow if that is what it is about."""
    if not system.flows:
        return system
    points = box_points(*box_of(system), PROBES, np.random.default_rng(26), 0)
    parts = min(math.ceil(finer * stiffness(system, with_held(system, points)) / TURN), MOST_PARTS)
    return system if parts <= system.refinement.parts else like(system, refined(system, Refinement(parts)))


def like(system: System, other: System) -> System:
    """The other reading of the system's problem, with the hint that a search has put in place of the file's."""
    hint = system.equilibrium_hint
    if hint is None or not system.controller:
        return other if hint else replace(other, equilibrium_hint=None)
    return replace(
        other, equilibrium_hint=tuple(other.graph.constant(approximate(system.graph, each)) for each in hint)
    )


def visited(simulator: Simulator, starts: Array, plan: Array) -> Array:
    """The orbits, as [state and then disturbance, step, orbit]. They are NaN once they have left X.

    `plan` has the disturbances in the same way, and may leave the orbits to be repeated.
    """
    size, (_, steps, _) = simulator.size, plan.shape
    path = np.empty((size + len(plan), steps, starts.shape[1]))
    path[size:] = plan
    for step in range(steps):
        here = path[:, step]
        here[:size] = starts
        here[:, ~(simulator.excess(starts) <= simulator.rounding).all(0)] = np.nan
        starts = simulator.disturbed_map(here)
    return path


class Fine:
    """Steps of RK4 in floats, for any method of [discretize]. Points have the held values too."""

    def __init__(self, system: System, limits: Sequence[Limit]) -> None:
        graph, self._length = system.graph, step_length(system)
        self._size, self._field = len(system.states), Floats.of(graph, system.field.derivative)
        self.excess = Floats.of(graph, [each.node for each in limits] or [graph.constant(-1)])

    def through(self, points: Array, parts: int) -> Iterator[Array]:
        """The points after each part of a step."""
        size, length, stage = self._size, self._length / parts, points.copy()
        for _ in range(parts):
            total = rate = self._field(points)
            for share, weight in ((0.5, 2), (0.5, 2), (1, 1)):
                stage[:size] = points[:size] + share * length * rate
                total = total + weight * (rate := self._field(stage))
            yield (points := np.vstack([points[:size] + length / 6 * total, points[size:]]))
