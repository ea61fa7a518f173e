"""Ellipsoids in floats, as designs propose them. `quadratics` proves things about one once it is written out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from certify.arithmetic.decimals import shifted_text, sum_text
from certify.arithmetic.floats import Array
from certify.sets.points import decimals

CENTRE_DIGITS, FACTOR_DIGITS = 1e-9, 1e-6  # of its size: written so finely, it keeps the margins of the design


class Ellipsoid(NamedTuple):
    """‖factor·(x - centre)‖ <= 1."""

    centre: Array
    factor: Array

    def distance(self, points: Array) -> Array:
        """The norm itself, which is 1 on the edge."""
        offsets = self.factor @ (points - self.centre[:, None])
        return np.sqrt(np.einsum("ij,ij->j", offsets, offsets))

    def holds(self, points: Array) -> Array:
        return self.distance(points) <= 1

    def reach(self, directions: Array) -> Array:
        """The largest d·(x - centre), for each row d."""
        return np.hypot.reduce(directions @ np.linalg.inv(self.factor), axis=1, initial=0)

    @property
    def half_widths(self) -> Array:
        return self.reach(np.eye(len(self.centre)))

    @property
    def log_volume(self) -> float:
        """Less that of the unit ball."""
        return -float(np.linalg.slogdet(self.factor)[1])

    def scaled(self, size: float) -> "Ellipsoid":
        return Ellipsoid(self.centre, self.factor / size)

    def points(self, distances: Array, rng: np.random.Generator) -> Array:
        """A point at each distance, in a random direction."""
        directions = rng.normal(size=(len(self.factor), len(distances)))
        directions *= distances / np.linalg.norm(directions, axis=0)
        return self.centre[:, None] + np.linalg.solve(self.factor, directions)

    def level_text(self, names: Sequence[str]) -> str:
        """The squared norm, as an expression in short decimals."""
        half = self.half_widths
        offsets = list(map(shifted_text, names, decimals(self.centre, CENTRE_DIGITS * half)))
        rows = (decimals(row, FACTOR_DIGITS / half) for row in self.factor)
        return " + ".join(f"({sum_text(zip(row, offsets, strict=True))})^2" for row in rows)
