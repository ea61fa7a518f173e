"""How far one disturbance moves an orbit, carried from step to step in an ellipsoid.

A vector e lies in the *shape* Q if (u·e)² <= uᵀQu for every u. Every result here is an upper bound.
"""

from collections.abc import Sequence
from typing import NamedTuple

from flint import arb, arb_mat

_LEAST = arb(2) ** -512  # any positive share is sound, and this one is too small to matter


class Piece(NamedTuple):
    """The matrices within `radius` of `centre`, entry by entry."""

    centre: arb_mat
    radius: arb_mat


def root(square: arb) -> arb:
    return square.abs_upper().sqrt().upper()


def reach(pieces: Sequence[Piece], shape: arb_mat) -> list[arb]:
    """For each row, the most that |row·e| can be, for e in the shape and a matrix in the convex hull of the pieces."""
    widths = arb_mat([[root(shape[i, i])] for i in range(shape.nrows())])
    found = []
    for centre, radius in pieces:
        squares, rest = centre * shape * centre.transpose(), radius * widths
        found.append([(root(squares[i, i]) + rest[i, 0]).upper() for i in range(centre.nrows())])
    return [max(row) for row in zip(*found, strict=True)]


class Image:
    """M·e, for M in the convex hull of some pieces: `middle`·e, and a rest in each component."""

    def __init__(self, pieces: Sequence[Piece], weight: arb_mat) -> None:
        first = pieces[0].centre
        cells = [
            [[piece.centre[i, j].mid() for piece in pieces] for j in range(first.ncols())] for i in range(first.nrows())
        ]
        self.middle = arb_mat([[((min(cell) + max(cell)) / 2).mid() for cell in row] for row in cells])
        self.rests = [Piece(centre - self.middle, radius) for centre, radius in pieces]
        self.weight, form = weight, weight.transpose() * weight
        self.units = [root(form[i, i]) for i in range(form.nrows())]  # the norm of each unit vector

    def norm(self, shape: arb_mat) -> arb:
        """The most that ‖weight·e‖ can be."""
        return root((self.weight * shape * self.weight.transpose()).trace())

    def __call__(self, shape: arb_mat) -> arb_mat:
        """A sum of vectors in shapes Q_l lies in (Σ s_l)·Σ Q_l/s_l, for any s > 0. Their norms are a good choice."""
        turned, rests = self.middle * shape * self.middle.transpose(), reach(self.rests, shape)
        own = self.norm(turned) + _LEAST
        shares = [rest * unit + _LEAST for rest, unit in zip(rests, self.units, strict=True)]
        total = sum(shares, own)
        result = turned * (total / own)
        for i, (rest, share) in enumerate(zip(rests, shares, strict=True)):
            result[i, i] += rest * rest * total / share
        return _exactly(result)


def _exactly(shape: arb_mat) -> arb_mat:
    """A shape without radii, which would grow with each turn. 2·|u_i·u_j| <= u_i² + u_j² moves them to the diagonal."""
    result, size = shape.mid(), shape.nrows()
    radii = [[entry.rad() for entry in row] for row in shape.tolist()]
    for i in range(size):
        result[i, i] = sum((radii[i][j] + radii[j][i] for j in range(size)), result[i, i]).upper()
    return result
