"""Rounding errors carried along orbits in ellipsoids, which a turning map does not inflate as it does boxes.

An error e lies in the ellipsoid of a symmetric matrix P if (u·e)² <= uᵀPu for every u.
"""

from collections.abc import Sequence

import numpy as np

from certify.arithmetic.rounding import TINY, Floats, error_of, margin_for
from certify.arithmetic.tape import Tape
from certify.problem.derivatives import jacobian, slope_guards
from certify.problem.graph import Graph

_FLOOR = 2.0**-400  # its square is far above any underflow


class Ellipsoids:
    """Steps of one map. Centres have shape (states, points), and matrices (points, states, states)."""

    def __init__(self, graph: Graph, successor: Sequence[int]) -> None:
        self.size = len(successor)
        self._map = Tape(graph.program(successor))
        entries = [entry for row in jacobian(graph, successor, range(self.size)) for entry in row]
        self._slopes = Tape(graph.program([*entries, *slope_guards(graph, successor)]))
        self._margin = margin_for(2 * self.size + 12)

    def around(self, radius: Floats) -> Floats:
        """Ellipsoids that hold the boxes, by the Cauchy-Schwarz inequality."""
        return (radius.T**2 * (self.size * self._margin) + TINY)[:, :, None] * np.eye(self.size)

    def radius(self, shape: Floats) -> Floats:
        return np.asarray(np.sqrt(np.diagonal(shape, axis1=1, axis2=2).T) * self._margin)

    def advance(self, centre: Floats, shape: Floats) -> tuple[Floats, Floats]:
        """By the mean value theorem, the next error is J·e + d, where J is the Jacobian's midpoint and d is small."""
        size, radius = self.size, self.radius(shape)
        successor, rounding = self._map.balls(centre, 0.0)
        values, errors = self._slopes.balls(centre, radius)
        slopes, slope_errors = (each[: size * size].T.reshape(-1, size, size) for each in (values, errors))
        drift = (rounding + np.einsum("pij,jp->ip", slope_errors, radius) + _FLOOR) * self._margin
        drift[:, ~(errors < np.inf).all(0)] = np.inf
        turned = slopes @ shape @ slopes.transpose(0, 2, 1)
        turned = (turned + turned.transpose(0, 2, 1)) / 2
        # Entry (i, j) of the result errs by at most a few roundings of reach[i]·reach[j], since |P_ij| <= r_i·r_j.
        reach = (np.einsum("pij,jp->ip", np.abs(slopes), radius) + _FLOOR) * self._margin
        spare = self.around(reach * np.sqrt(error_of(2 * size + 12)))
        # (a + b)² <= (1 + β)·a² + (1 + 1/β)·b² for any β > 0. This one gives the least trace.
        added = self.around(drift)
        beta = np.sqrt(np.einsum("pii->p", added) / np.einsum("pii->p", turned + spare))[:, None, None]
        return successor, (1 + beta) * self._margin * (turned + spare) + (1 + 1 / beta) * self._margin * added
