"""Rounding errors and disturbances, carried along orbits in ellipsoids. A turning map inflates boxes, but not these.

An error e lies in the ellipsoid of a symmetric matrix Q, its shape, if (u·e)² <= uᵀQu for every u.
"""

from collections.abc import Sequence

import numpy as np

from certify.arithmetic.rounding import Floats, error_of, margin_for
from certify.certificate.layers import Layers
from certify.problem.derivatives import jacobian, slope_guards
from certify.problem.graph import Graph

_FLOOR = 2.0**-400  # its square is far above any underflow

Range = tuple[Floats, Floats]  # a centre and a radius for each disturbance
CALM: Range = (np.zeros(0), np.zeros(0))


class Ellipsoids:
    """Steps of one map. Centres have shape (states, points), and matrices (points, states, states).

    The ellipsoids are kept small in the norm ‖weight·e‖. Any weight is sound.
    """

    def __init__(
        self, graph: Graph, successor: Sequence[int], disturbances: int = 0, weight: Floats | None = None
    ) -> None:
        self.size = len(successor)
        self._weight = np.eye(self.size) if weight is None else weight
        self._map = Layers(graph, successor, self.size)
        entries = [entry for row in jacobian(graph, successor, range(self.size + disturbances)) for entry in row]
        self._slopes = Layers(graph, [*entries, *slope_guards(graph, successor)], self.size)
        self._roundings = 2 * (self.size + disturbances) + 12
        self._margin = margin_for(self._roundings)

    def around(self, radius: Floats) -> Floats:
        """Ellipsoids that hold the boxes, by the Cauchy-Schwarz inequality."""
        return ((radius.T + _FLOOR) ** 2 * (self.size * self._margin))[:, :, None] * np.eye(self.size)

    def radius(self, shape: Floats) -> Floats:
        return np.asarray(np.sqrt(np.diagonal(shape, axis1=1, axis2=2).T) * self._margin)

    def enclose(self, layers: Layers, centre: Floats, shape: Floats, w: Range = CALM) -> tuple[Floats, Floats]:
        """Balls about some nodes, on each ellipsoid times the range of w."""
        return layers(_stacked(centre, w[0]), _stacked(self.radius(shape), w[1]), shape)

    def advance(self, centre: Floats, shape: Floats, w: Range = CALM) -> tuple[Floats, Floats]:
        """By the mean value theorem, the next error is J·(e, w's offset) + d, for the Jacobian's midpoint J."""
        size, point, radius = self.size, _stacked(centre, w[0]), _stacked(self.radius(shape), w[1])
        successor, rounding = self._map(point, np.zeros_like(point))
        values, errors = self._slopes(point, radius, shape)
        slopes, slope_errors = (each[: size * len(point)].reshape(size, len(point), -1) for each in (values, errors))
        drift = (rounding + (slope_errors * radius).sum(1) + _FLOOR) * self._margin
        drift[:, ~(errors < np.inf).all(0)] = np.inf
        pushes = slopes[:, size:] * w[1][:, None]
        drift += np.abs(pushes).sum(1) * error_of(4)
        turning = np.ascontiguousarray(slopes[:, :size].transpose(2, 0, 1))
        turned = turning @ shape @ np.ascontiguousarray(turning.transpose(0, 2, 1))
        reach = ((np.abs(slopes[:, :size]) * radius[:size]).sum(1) + _FLOOR) * self._margin
        return successor, self._sum(turned, reach, pushes, drift * self._margin)

    def _sum(self, turned: Floats, reach: Floats, pushes: Floats, drift: Floats) -> Floats:
        """A shape for the sum of an ellipsoid, a segment for each disturbance, and a box.

        Shapes Q_l add up within (Σ s_l)·Σ Q_l/s_l for any s > 0. The norms give the least trace.
        """
        form = self._weight.T @ self._weight
        own = np.sqrt(np.abs(turned.reshape(len(turned), -1) @ form.ravel()))[None]
        pushed = np.linalg.norm(np.tensordot(self._weight, pushes, 1), axis=0)
        shares = [each + _FLOOR for each in (own, pushed, drift * np.sqrt(np.diag(form))[:, None])]
        total = sum(each.sum(0) for each in shares) * self._margin
        first, of_pushes, of_drift = (total / each for each in shares)
        result = first[0, :, None, None] * turned
        for push, factor in zip(pushes.transpose(1, 2, 0), of_pushes, strict=True):
            result += (factor[:, None] * push)[:, :, None] * push[:, None, :]
        # Entry (i, j) errs by at most a few roundings of b_i·b_j, since |Q_ij| <= r_i·r_j.
        b_squared = first * reach**2 + (of_pushes * pushes**2).sum(1) + of_drift * drift**2
        diagonal = of_drift * drift**2 + b_squared * (self.size * error_of(2 * self._roundings))
        result = (result + result.transpose(0, 2, 1)) / 2
        np.einsum("pii->pi", result)[...] += diagonal.T
        return np.asarray(result)


def _stacked(states: Floats, disturbances: Floats) -> Floats:
    return np.vstack([states, np.broadcast_to(disturbances[:, None], (len(disturbances), states.shape[1]))])
