"""The coordinates in which fits and LPs work, so that no tolerance depends on the user's units."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, to_float
from certify.problem.observables import Row

BLOCK_ENTRIES = 2**17  # rows times points in one product, which then stays in the cache


class Frame(NamedTuple):
    """z = (x - centre)/scale."""

    centre: Array
    scale: Array

    def points(self, values: Array) -> Array:
        return (values - self.centre[:, None]) / self.scale[:, None]

    def rows(self, rows: Sequence[Row]) -> tuple[Array, Array]:
        """Rows as H·z <= h. Each is divided by its norm."""
        matrix, bounds, _ = self.rows_and_norms(rows)
        return matrix, bounds

    def rows_and_norms(self, rows: Sequence[Row]) -> tuple[Array, Array, Array]:
        matrix = dense([row.terms for row in rows], len(self.scale))
        bounds = np.array([to_float(row.bound) for row in rows]) - matrix @ self.centre
        matrix *= self.scale
        largest = abs(matrix).max(1, initial=0)  # taken out first, as squares underflow in a box of 1e-300
        largest[largest == 0] = 1
        norms = np.maximum(np.linalg.norm(matrix / largest[:, None], axis=1), 1) * largest
        return matrix / norms[:, None], bounds / norms, norms


def dense(rows: Sequence[Mapping[int, Fraction]], size: int) -> Array:
    matrix = np.zeros((len(rows), size))
    for place, terms in enumerate(rows):
        matrix[place, list(terms)] = [to_float(value) for value in terms.values()]
    return matrix


def meets(matrix: Array, bounds: Array, points: Array) -> Array:
    """Which points have matrix·z <= bounds."""
    block = BLOCK_ENTRIES // (len(matrix) + 1) + 1
    parts = (points[:, start : start + block] for start in range(0, max(points.shape[1], 1), block))
    return np.concatenate([(matrix @ part <= bounds[:, None]).all(0) for part in parts])
