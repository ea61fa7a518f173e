"""A problem in plain floating point."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from certify.arithmetic.floats import Array, Floats, to_float
from certify.problem.constants import approximate
from certify.problem.errors import OutOfTime, Undecided
from certify.problem.model import System, Variable

VAST = 1e100  # the search squares lengths and divides by them, so they must lie well between 1/VAST and VAST
BLOCK_ENTRIES = 2**22  # values of one evaluation, so that many limits at many points fit in memory
GRAZING = 1e-12  # of a limit's size: an orbit that comes to rest on it passes it by less, through rounding alone
NO_BOUND = 1e4  # times a limit's bound: a range beyond this stands for none
CALL = 500  # a call to numpy costs as much as so many points


def float_value(system: System, constant: int) -> float:
    return to_float(approximate(system.graph, constant))


def float_bounds(system: System, variables: Sequence[Variable]) -> tuple[Array, Array]:
    """The lower ones and the upper ones. One that is missing is infinite."""
    low = np.array([-np.inf if each.low is None else float_value(system, each.low) for each in variables])
    return low, np.array([np.inf if each.high is None else float_value(system, each.high) for each in variables])


def finite_range(system: System, index: int) -> tuple[float, float]:
    """Of a state. Where it has no bound, any will do."""
    low, high = (None if end is None else float_value(system, end) for end in system.states[index][1:3])
    low = (1.0 if high is None else high) - 2 if low is None else low
    return low, low + 2 if high is None else high


class Simulator:
    """Arrays hold one point in each column. `advance` raises `Undecided` once it has spent the `operations`."""

    def __init__(self, system: System, operations: float = np.inf) -> None:
        self.system, self.size, self._operations = system, len(system.states), operations
        self.low, self.high = float_bounds(system, system.states)
        # So far a bound is as good as none, and would make everything else look like one point.
        self.low[self.low <= -VAST], self.high[self.high >= VAST] = -np.inf, np.inf
        self.disturbance_low, self.disturbance_high = float_bounds(system, system.disturbances)
        graph, limits = system.graph, [limit.node for limit in system.limits]
        self.map = Floats.of(graph, system.undisturbed(system.successor))
        self.disturbed_map = Floats.of(graph, system.successor)
        self.excess = Floats.of(graph, limits)  # of each limit; all are <= 0 in X
        nodes = [*limits, *system.undisturbed([*system.successor, *system.guards])]
        self.everything = Floats.of(graph, nodes)  # the excesses, the successor and the guards
        self.step_cost = sum(1 + len(graph.nodes[node].args) for node in graph.needed(nodes))

    @cached_property
    def rounding(self) -> Array:
        """For each limit, in a column, the excess up to which a simulated orbit still counts as inside."""
        near = np.clip(0, self.low, self.high)
        ends = (np.where(np.isfinite(end), end, near + side) for end, side in ((self.low, -1), (self.high, 1)))
        sizes = np.nan_to_num(abs(self.excess(np.column_stack([near, *ends]))), posinf=0).max(1)
        bounds = np.array([abs(to_float(limit.bound)) for limit in self.system.limits])
        return GRAZING * (np.minimum(sizes, NO_BOUND * (1 + bounds)) + bounds)[:, None]

    def advance(self, points: Array) -> tuple[Array, Array]:
        """The undisturbed successors, and whether each point is in X with its successor defined."""
        self._operations -= self.step_cost * (points.shape[1] + CALL)
        if self._operations < 0:
            raise Undecided("simulating the system takes too long")
        block = max(BLOCK_ENTRIES // (len(self.system.limits) + len(self.system.guards) + self.size), 1)
        if points.shape[1] <= block:
            return self._advanced(points)
        parts = [self._advanced(points[:, start : start + block]) for start in range(0, points.shape[1], block)]
        return np.hstack([later for later, _ in parts]), np.concatenate([allowed for _, allowed in parts])

    def _advanced(self, points: Array) -> tuple[Array, Array]:
        values, limits = self.everything(points), len(self.system.limits)
        allowed = np.all(values[:limits] <= self.rounding, axis=0) & np.isfinite(values[limits:]).all(0)
        return values[limits : limits + self.size].copy(), allowed  # a view would keep every limit in memory

    def disturbances(self, count: int, rng: np.random.Generator) -> Array:
        """Draws from W, mostly at its corners, where their effect is usually largest."""
        share = np.clip(rng.uniform(-2, 3, (len(self.disturbance_low), count)), 0, 1)
        return self.disturbance_low[:, None] + share * (self.disturbance_high - self.disturbance_low)[:, None]


def follow(points: Array, advance: Callable[[int, Array, Array], tuple[Array, Array]], horizon: int) -> Array:
    """The one loop over orbits. Returns where those end up that go on to the horizon.

    `advance(step, points, their numbers)` gives the successors, and which of the orbits go on.
    """
    alive = np.arange(points.shape[1])
    for step in range(horizon):
        later, going = advance(step, points, alive)
        points, alive = (later, alive) if going.all() else (later[:, going], alive[going])
        if not len(alive):
            break
    return points


@contextmanager
def naming_extreme_bounds(system: System) -> Iterator[None]:
    """If a search fails on bounds that doubles cannot work with, say so."""
    try:
        yield
    except OutOfTime:
        raise
    except (Undecided, OverflowError, np.linalg.LinAlgError) as failure:
        for variable in (*system.states, *system.disturbances):
            ends = [approximate(system.graph, node) for node in (variable.low, variable.high) if node is not None]
            if len(ends) == 2 and 0 < ends[1] - ends[0] <= 1 / VAST:
                trouble = "too close together for the search, which works in doubles; measure it in smaller units"
            elif any(abs(end) >= VAST for end in ends):
                trouble = "too large for the search, which works in doubles; write inf, or measure it in larger units"
            else:
                continue
            stopped = f". The search stopped since {failure}" if isinstance(failure, Undecided) else ""
            raise Undecided(f"the bounds of {variable.name} are {trouble}{stopped}") from None
        raise
