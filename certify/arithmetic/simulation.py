"""A problem in plain floating point."""

import numpy as np

from certify.arithmetic.floats import Array, Floats, to_float
from certify.problem.model import System, Variable
from certify.problem.tables import approximate


class Simulator:
    """Arrays hold one point in each column."""

    def __init__(self, system: System) -> None:
        self.system, self.size = system, len(system.states)
        self.low, self.high = self._ends(system.states)
        self.disturbance_low, self.disturbance_high = self._ends(system.disturbances)
        graph, limits = system.graph, [limit.node for limit in system.limits]
        self.map = Floats.of(graph, system.undisturbed(system.successor))
        self.disturbed_map = Floats.of(graph, system.successor)
        self.excess = Floats.of(graph, limits)  # of each limit; all are <= 0 in X
        self._everything = Floats.of(graph, [*limits, *system.undisturbed([*system.successor, *system.guards])])

    def _ends(self, variables: tuple[Variable, ...]) -> tuple[Array, Array]:
        def value(node: int | None, infinite: float) -> float:
            return infinite if node is None else to_float(approximate(self.system.graph, node))

        low = np.array([value(variable.low, -np.inf) for variable in variables])
        return low, np.array([value(variable.high, np.inf) for variable in variables])

    def advance(self, points: Array) -> tuple[Array, Array]:
        """The undisturbed successors, and whether each point is in X with its successor defined."""
        values, limits = self._everything(points), len(self.system.limits)
        allowed = np.all(values[:limits] <= 0, axis=0) & np.isfinite(values[limits:]).all(0)
        return values[limits : limits + self.size], allowed

    def disturbances(self, count: int, rng: np.random.Generator) -> Array:
        """Draws from W, mostly at its corners, where their effect is usually largest."""
        share = np.clip(rng.uniform(-2, 3, (len(self.disturbance_low), count)), 0, 1)
        return self.disturbance_low[:, None] + share * (self.disturbance_high - self.disturbance_low)[:, None]
