"""A polytope of a few variables by its vertices, which follow it as it is cut. It is in floats, and of size about 1."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array

ON_PLANE = 1e-10


class Vertices(NamedTuple):
    points: Array  # one in each column
    normals: Array  # of the planes, one in each row
    faces: Array  # for each point, in a row, the planes on which it lies

    @classmethod
    def of_box(cls, low: Array, high: Array) -> "Vertices":
        upper = np.array(list(product((False, True), repeat=len(low))))
        axes = np.eye(len(low))
        return cls(np.where(upper, high, low).T, np.vstack([axes, -axes]), np.hstack([upper, ~upper]))

    def cut(self, normal: Array, bound: float) -> "Vertices":
        """The part with normal·z <= bound, by a step of the double description method."""
        excess = normal @ self.points - bound
        inside, outside = np.flatnonzero(excess < -ON_PLANE), np.flatnonzero(excess > ON_PLANE)
        normals = np.vstack([self.normals, normal])
        if not len(outside):
            return Vertices(self.points, normals, np.column_stack([self.faces, np.zeros(len(excess), bool)]))
        faces = self.faces.astype(np.float32)
        first, second = np.nonzero(faces[inside] @ faces[outside].T >= len(normal) - 1)
        first, second = inside[first], outside[second]
        shared = self.faces[first] & self.faces[second]
        edges = (shared.astype(np.float32) @ (1 - faces).T == 0).sum(1) == 2  # no third vertex is on all of those
        first, second = first[edges], second[edges]
        share = excess[first] / (excess[first] - excess[second])
        crossings = self.points[:, first] + share * (self.points[:, second] - self.points[:, first])
        kept = excess <= ON_PLANE
        on_cut = np.append(excess[kept] >= -ON_PLANE, np.ones(len(share), bool))
        new = np.column_stack([np.vstack([self.faces[kept], shared[edges]]), on_cut])
        return Vertices(np.hstack([self.points[:, kept], crossings]), normals, new)

    def with_edges(self, shares: Sequence[float]) -> tuple[Array, Array]:
        """The points and their faces, and those of further points along each edge."""
        faces = self.faces.astype(np.float32)
        first, second = np.nonzero(np.triu(faces @ faces.T >= len(self.points) - 1, 1))
        between = (self.points[:, first] * (1 - share) + self.points[:, second] * share for share in shares)
        shared = self.faces[first] & self.faces[second]
        return np.hstack([self.points, *between]), np.vstack([self.faces, *[shared] * len(shares)])
