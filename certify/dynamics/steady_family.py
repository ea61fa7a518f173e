"""The steady states of an open plant as its set points and other constant states vary, on a grid of those."""

from fractions import Fraction

import numpy as np

from certify.arithmetic.floats import Array, Floats
from certify.dynamics.newton import CLOSE
from certify.dynamics.steady import OpenPlant, Steady, gauss_newton, least_effort, starts_for, steady_state
from certify.problem.errors import InputError, Undecided
from certify.problem.plant import Target
from certify.sets.sample import box_points

ON_A_LINE, IN_A_BOX = 1025, 2000  # points of the grid
STRIDES = 8  # in which the branch is followed to each of them
TRIES = 4  # starts for each, where the middle cannot be held
ROOM = 0.01  # of half a limit's range: no set fits about a steady state with less
ALLOTTED = 33  # points at which spare inputs are chosen


class Family:
    """One branch of steady states. `points` has the states and inputs of each, in a column.

    `given` is the target so far, in which each constant state that may vary is its own.
    """

    def __init__(self, plant: OpenPlant, given: Target) -> None:
        self.plant, self.given, graph = plant, dict(given), plant.system.graph
        self.followed = [at for at in range(plant.size) if given.get(plant.names[at]) == graph.variable(at)]
        first = starts_for(plant, {})[:, 0]
        low, high = (
            np.where(np.isfinite(end), end, first + side * plant.scale)[self.followed]
            for end, side in ((plant.low, -1), (plant.high, 1))
        )
        self.middle, self.half = low / 2 + high / 2, high / 2 - low / 2
        rng = np.random.default_rng(0)
        grid = np.linspace(low, high, ON_A_LINE).T if len(low) == 1 else box_points(low, high, IN_A_BOX, rng, 0.1)
        self.grid = np.column_stack([self.middle, grid])
        self.anchor, self.spare = self._anchor()
        self.points = self._branch(self.grid)

    @property
    def steady(self) -> Array:
        return np.all(np.isfinite(self.points), axis=0)

    def rooms(self) -> Array:
        """What each limit should have to spare at rest. It is 0 for one that no choice of set points can help."""
        plant, points = self.plant, self.points[:, self.steady & self.plant.within_limits(self.points)]
        if not points.size:
            return np.zeros(len(plant.system.limits))
        slopes = np.nan_to_num(abs(plant.excess.jacobian(points[:, :: 1 + points.shape[1] // 20]))).mean(0)
        slopes[:, self.followed] = 0
        rooms = ROOM * slopes @ plant.scale
        return np.where(plant.excess(points).min(1) < -10 * rooms, rooms, 0)

    @property
    def nominal(self) -> Array:
        """The steady state at the middle or, if that has none, the nearest that can be held."""
        return self.points[:, 0] if self.steady[0] else self.anchor

    def allotments(self) -> Array:
        """At some points of the grid, the steady states of least effort."""
        order = np.flatnonzero(self.steady)
        chosen = order[np.unique(np.linspace(0, len(order) - 1, ALLOTTED * len(self.followed)).astype(int))]
        return np.column_stack([least_effort(self.plant, self.points[:, at], self._free, self.spare) for at in chosen])

    def settle(self, spare: Target) -> None:
        """Give the spare inputs, and solve for the rest again."""
        self.given, self.spare = self.given | dict(spare), []
        self.points = self._branch(self.grid)

    @property
    def _free(self) -> Array:
        return np.array([name not in self.given for name in self.plant.names])

    def _placed(self, points: Array, values: Array) -> Array:
        points = points.copy()
        points[self.followed] = values
        rows = list(map(self.plant.names.index, self.given))
        points[rows] = Floats.of(self.plant.system.graph, list(self.given.values()))(points)
        return points

    def _steady_at(self, values: Array) -> Steady:
        point = self._placed(np.zeros((len(self.plant.names), 1)), values[:, None])[:, 0]
        if not np.isfinite(point).all():
            raise InputError("[target]: it is undefined at the middle of the constant states' bounds")
        written = {name: Fraction(f"{point[self.plant.names.index(name)]:.15g}") for name in self.given}
        return steady_state(self.plant, written)

    def _anchor(self) -> tuple[Array, list[int]]:
        """The steady state within the limits that is nearest to the middle, and which inputs it leaves to spare."""
        try:
            found = self._steady_at(self.middle)
        except (InputError, Undecided) as failure:
            plant, starts = self.plant, starts_for(self.plant, {})[:, :TRIES]
            starts = self._placed(np.tile(starts, self.grid.shape[1]), self.grid.repeat(TRIES, 1))
            points = gauss_newton(plant, starts, self._free)
            points = points[:, (abs(plant.drift(points)).max(0) <= CLOSE) & plant.within_limits(points)][self.followed]
            if not points.size:
                if not plant.system.set_points:
                    raise
                cause = str(failure).removeprefix("[target]: ")
                raise InputError(f"[target]: no set point of the range can be held. At its middle, {cause}") from None
            # The edge of what can be held is a poor place to start from.
            found = self._steady_at(points[:, self._distances(points, points.mean(1)).argmin()])
        return np.array([float(value) for value in found.values.values()]), found.spare

    def _distances(self, values: Array, centre: Array) -> Array:
        return np.linalg.norm((values - centre[:, None]) / self.plant.scale[self.followed, None], axis=0)

    def _branch(self, grid: Array) -> Array:
        """NaN where the branch has no steady state."""
        points, start = self.anchor[:, None].repeat(grid.shape[1], 1), self.anchor[self.followed, None]
        for stride in range(1, STRIDES + 1):
            values = grid - (1 - stride / STRIDES) * (grid - start)
            points = gauss_newton(self.plant, self._placed(points, values), self._free, 8 if stride < STRIDES else 30)
        return np.where(abs(self.plant.drift(points)).max(0) <= CLOSE, points, np.nan)
