"""What the tightened fixed point will hold, forecast in floats without any LP. Candidates are ranked by this."""

import math
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array
from certify.dynamics.equilibria import MARGINAL
from certify.lifting.fit import Model

MOST_SLACK = 10.0  # more would hardly shrink a cover
USABLE = 0.9  # of the slack at which the set would be a point
DECAYED = 3e-3  # rows are followed until the slowest mode has fallen to this
LONGEST = 1024  # or for so many steps
MOST_ROWS = 6000  # of more, an even selection predicts as well
LOST_DAMPING = 0.15  # of any mode, by coarsening
OWN_SHARE = 0.3  # of the slack, that goes by each component's own mismatch rather than by its difficulty


class Carried(NamedTuple):
    """The rows matrix·z <= bounds that a fixed point carries forward, on a domain where |z| <= radius."""

    matrix: Array
    bounds: Array
    radius: Array
    finest: int  # steps in a time constant: a slower model is coarsened towards this


def stride_for(eigenvalues: Array, finest: int) -> int:
    """How many of a stable model's steps its fixed point may take as one."""
    moves = eigenvalues - 1
    harmless = 1 + LOST_DAMPING * (-2 * moves.real / abs(moves) ** 2 - 1)
    return max(int(min(harmless.min(), 1 / (1 - abs(eigenvalues).max()) / finest)), 1)


class PredictedSet:
    """The rows H·Aᵏ·z <= room - (slack - 1)·tightening. The set must hold z = 0.

    A slack of 1 is the sampled mismatch, and a slack of 2 does twice its harm. Given each component's `difficulty`, the
    excess goes mostly to those that are hard to enclose: a tight bound on them would cost many leaves.
    """

    def __init__(self, model: Model, carried: Carried, least_slack: float, difficulty: Array | None = None) -> None:
        self.model, self.limit, self.size, self.stride = model, 0.0, 0, 1
        matrix, bounds, radius, finest = carried
        eigenvalues = np.linalg.eigvals(model.matrix)
        if abs(eigenvalues).max() >= 1 - MARGINAL or (bounds <= 0).any():
            return
        self.stride = stride = stride_for(eigenvalues, finest)
        rate = float(abs(1 + stride * (eigenvalues - 1)).max())
        steps = int(min(LONGEST, len(radius) + math.log(DECAYED) / math.log(max(rate, MARGINAL))))
        powers, leap = matrix[None], stride * model.matrix - (stride - 1) * np.eye(len(radius))
        while len(powers) <= steps:
            powers, leap = np.concatenate([powers, powers[: steps + 1 - len(powers)] @ leap]), leap @ leap
        sizes = abs(powers)
        self._excess = model.mismatch
        if difficulty is not None:
            harm = (sizes.sum(0) / bounds[:, None]).max(0)
            evened = difficulty * (harm @ model.mismatch) / (harm @ difficulty + 1e-300)
            self._excess = OWN_SHARE * model.mismatch + (1 - OWN_SHARE) * evened
        pushed = powers[:-1] @ model.offset + sizes[:-1] @ model.mismatch + abs(powers[:-1] @ model.effects).sum(2)
        room = (bounds - stride * pushed.cumsum(0)).ravel()
        tightening = stride * (sizes[:-1] @ self._excess).cumsum(0).ravel() + 1e-12
        self.limit = min(USABLE * (1 + float((room / tightening).min())), MOST_SLACK)
        if self.limit < least_slack:
            return
        matters = np.flatnonzero(room - (sizes[1:] @ radius).ravel() < (self.limit - 1) * tightening)
        self.size = len(matters)  # several times the number of rows that the fixed point will keep
        matters = matters[:: len(matters) // MOST_ROWS + 1]
        self._matrix = powers[1:].reshape(len(room), -1)[matters]
        self._room, self._tightening = room[matters], tightening[matters]

    def mismatch(self, slack: float) -> Array:
        return self.model.mismatch + (slack - 1) * self._excess

    def affordable(self, points: Array) -> Array:
        """For each point, the largest slack at which the set still holds it."""
        blocks = (points[:, start : start + 256] for start in range(0, max(points.shape[1], 1), 256))
        return 1 + np.concatenate([self._spare(block).min(1, initial=self.limit - 1) for block in blocks])

    def _spare(self, points: Array) -> Array:
        rows = (np.vstack([-self._matrix.T, self._room]) / self._tightening).astype(np.float32)
        return np.vstack([points, np.ones(points.shape[1])]).T.astype(np.float32) @ rows

    def rows(self, slack: float, points: Array) -> tuple[Array, Array]:
        """The rows at this slack, as far as some of the points come nearest to them."""
        chosen = np.unique(self._spare(points).argmin(1)) if len(self._room) > 64 else slice(None)
        return self._matrix[chosen], (self._room - (slack - 1) * self._tightening)[chosen]
