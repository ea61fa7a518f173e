"""What the tightened fixed point will hold, forecast in floats without any LP. Candidates are ranked by this."""

import math

import numpy as np

from certify.arithmetic.floats import Array
from certify.lifting.fit import Model

MOST_SLACK = 10.0
LONGEST = 1024
MOST_ROWS = 6000
FAIR_SHARE = 0.3


class Forecast:
    """The rows H·Aᵏ·z <= room - slack·tightening, where the mismatch is taken as `slack` times the sampled one."""

    def __init__(self, model: Model, matrix: Array, bounds: Array, radius: Array, least_slack: float) -> None:
        """The rows matrix·z <= bounds are those to carry forward; |z| <= radius on the domain; z = 0 must stay."""
        self.model, self.limit, self.size = model, 0.0, 0
        self.rate = float(abs(np.linalg.eigvals(model.matrix)).max())
        if self.rate >= 1 + (-1e-9 if model.mismatch.any() else 1e-9) or (bounds <= 0).any():
            return
        steps = min(LONGEST, len(radius) + math.log(3e-3) / math.log(min(max(self.rate, 1e-9), 1 - 1e-9)))
        powers, leap = matrix[None], model.matrix
        while len(powers) <= steps:
            powers, leap = np.concatenate([powers, powers[: int(steps) + 1 - len(powers)] @ leap]), leap @ leap
        sizes = abs(powers)
        self.model = model = model._replace(mismatch=_evened(model.mismatch, (sizes.sum(0) / bounds[:, None]).max(0)))
        pushed = powers[:-1] @ model.offset + abs(powers[:-1] @ model.effects).sum(2)
        room = (bounds - pushed.cumsum(0)).ravel()
        tightening = (sizes[:-1] @ model.mismatch).cumsum(0).ravel() + 1e-12
        self.limit = min(0.9 * float((room / tightening).min()), MOST_SLACK)
        if self.limit < least_slack:
            return
        matters = np.flatnonzero(room - (sizes[1:] @ radius).ravel() < self.limit * tightening)
        self.size = len(matters)  # several times the number of rows that the fixed point will keep
        matters = matters[:: len(matters) // MOST_ROWS + 1]
        self._matrix = powers[1:].reshape(len(room), -1)[matters]
        self._room, self._tightening = room[matters], tightening[matters]

    def affordable(self, points: Array) -> Array:
        """For each point, the largest slack at which the set still holds it."""
        if not len(self._room):
            return np.full(points.shape[1], self.limit)
        return np.minimum(self._slacks(points).min(1), self.limit)

    def _slacks(self, points: Array) -> Array:
        rows = (np.vstack([-self._matrix.T, self._room]) / self._tightening).astype(np.float32)
        return np.vstack([points, np.ones(points.shape[1])]).T.astype(np.float32) @ rows

    def rows(self, slack: float, points: Array) -> tuple[Array, Array]:
        """The rows at this slack, as far as some of the points come nearest to them."""
        chosen = np.unique(self._slacks(points).argmin(1)) if len(self._room) > 64 else slice(None)
        return self._matrix[chosen], (self._room - slack * self._tightening)[chosen]


def _evened(mismatch: Array, sensitivity: Array) -> Array:
    """Loosen the components that do little harm: a tight bound on them costs many leaves and gains nothing."""
    harm = (mismatch * sensitivity).max(initial=0)
    loosened = np.minimum(FAIR_SHARE * harm / np.maximum(sensitivity, 1e-12), mismatch.max(initial=0))
    return np.where(mismatch > 0, np.maximum(mismatch, loosened), 0)
