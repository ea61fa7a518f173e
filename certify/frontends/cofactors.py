"""Small linear systems whose entries are symbols, by cofactors. Unlike a pivot, they divide only by the determinant."""

from functools import cache
from typing import Any

import numpy as np

from certify.problem.errors import InputError

MOST_ROWS = 6  # the minors double with each row


def determinant_and_adjugate(matrix: np.ndarray[Any, Any]) -> tuple[Any, np.ndarray[Any, Any]]:
    if matrix.ndim != 2 or not 0 < matrix.shape[0] == matrix.shape[1] <= MOST_ROWS:
        raise InputError(
            f"np.linalg can be traced on a square matrix of up to {MOST_ROWS} rows, not on the shape {matrix.shape}; "
            "invert a constant matrix beforehand"
        )

    @cache
    def minor(rows: tuple[int, ...], columns: tuple[int, ...]) -> Any:
        total = 0 if rows else 1
        for place, column in enumerate(columns):
            term = matrix[rows[0], column] * minor(rows[1:], _without(columns, place))
            total = total - term if place % 2 else total + term
        return total

    every = tuple(range(len(matrix)))
    adjugate = np.empty(matrix.shape, object)
    for i, j in np.ndindex(matrix.shape):
        cofactor = minor(_without(every, j), _without(every, i))
        adjugate[i, j] = -cofactor if (i + j) % 2 else cofactor
    return minor(every, every), adjugate


def _without(places: tuple[int, ...], place: int) -> tuple[int, ...]:
    return places[:place] + places[place + 1 :]
