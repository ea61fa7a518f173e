"""A set given by rows on some functions, tested rigorously: many points in doubles, or one in rationals."""

from collections.abc import Iterable, Sequence
from copy import copy
from typing import Any

import numpy as np

from certify.arithmetic.rounding import TINY, Floats, Mask, error_of, margin_for, nearest
from certify.arithmetic.tape import Tape
from certify.checker.enclosing.intervals import Box, Interval, Unknown, exact, fraction, steps_of
from certify.problem.graph import PARTIAL, Graph
from certify.problem.observables import Row

_ENTRIES = 2**17  # rows times points in one product, which then stays in the cache
_DENSE = 2**22  # entries of the largest matrix that is stored with its zeros
_PRODUCTS_PER_STEP = 40  # a matrix product does about so many terms in the time of one step on balls


class CoreTest:
    """{x : the functions and the guards are defined at x, and every row on the functions holds}.

    The `carried` nodes are enclosed along the way, since they share most of their steps with the rest.
    """

    def __init__(
        self,
        graph: Graph,
        functions: Sequence[int],
        rows: Sequence[Row],
        guards: Iterable[int],
        carried: Sequence[int] = (),
    ) -> None:
        required = [*functions, *sorted(guards), *carried]
        partial = [graph.nodes[node] for node in graph.needed(required) if graph.nodes[node].op in PARTIAL]
        # A ball cannot show that it is exactly at a pole, but it can show that a root or a logarithm is undefined.
        nonnegative = [node.args[0] for node in partial if node.op in ("sqrt", "log")]
        self._functions = slice(len(functions))
        self._carried = slice(len(required) - len(carried), len(required))
        self._required = slice(len(required))
        self._nonnegative = slice(len(required), None)
        self._program = graph.program([*required, *nonnegative])
        self._tape, self._steps = Tape(self._program), steps_of(self._program)
        self._rows, self._matrix = rows, _Matrix(rows, len(functions))
        self.cost = 1 + len(self._steps) + len(rows) * (len(functions) + 10) // _PRODUCTS_PER_STEP

    def with_rows(self, rows: Sequence[Row]) -> "CoreTest":
        """The test of other rows on the same functions."""
        other = copy(self)
        other._rows, other._matrix = rows, _Matrix(rows, self._functions.stop)
        return other

    def on_balls(self, centre: Floats, radius: Floats) -> tuple[Mask, Mask, Floats, Floats]:
        """Which balls are surely inside, which are surely outside, and balls around the carried nodes."""
        centres, radii = self._tape.balls(centre, radius)
        inside = np.asarray((radii[self._required] < np.inf).all(0))
        outside = np.asarray((centres[self._nonnegative] < -radii[self._nonnegative]).any(0))
        block = max(_ENTRIES // max(len(self._rows), 1), 16)
        for start in range(0, len(inside), block):
            part = slice(start, start + block)
            holds, fails = self._matrix.test(centres[self._functions, part], radii[self._functions, part])
            inside[part] &= holds.all(0)
            outside[part] |= fails.any(0)
        return inside, outside, centres[self._carried], radii[self._carried]

    def on_box(self, box: Box) -> tuple[bool | None, list[Interval] | None]:
        """Whether the box is inside or outside, and a box around the carried nodes. None stands for unknown."""
        values: list[Interval | None] = []
        for step in self._steps:
            args = [value for arg in step.args if (value := values[arg]) is not None]
            try:
                values.append(step.interval(args, box) if len(args) == len(step.args) else None)
            except Unknown:
                if args and surely_undefined(step.op, args[0]):
                    return False, None
                values.append(None)
        outputs = [values[place] for place in self._program.outputs]
        verdict = self._rows_hold(outputs[self._functions])
        if verdict and None in outputs:
            verdict = None
        carried = [value for value in outputs[self._carried] if value is not None]
        return verdict, carried if len(carried) == len(outputs[self._carried]) else None

    def _rows_hold(self, values: Sequence[Interval | None]) -> bool | None:
        verdict: bool | None = True
        for row in self._doubtful_rows(values):
            low = high = -exact(row.bound)
            for index, weight in row.terms.items():
                if (value := values[index]) is None:
                    verdict = None
                    break
                ends = [exact(weight) * end for end in value]
                low, high = low + min(ends), high + max(ends)
            else:
                if low > 0:
                    return False
                if high > 0:
                    verdict = None
        return verdict

    def _doubtful_rows(self, values: Sequence[Interval | None]) -> Sequence[Row]:
        """Of many rows, doubles settle most."""
        if len(self._rows) <= 2 * len(values):
            return self._rows
        centre, radius = np.zeros((len(values), 1)), np.full((len(values), 1), np.inf)
        for index, value in enumerate(values):
            if value is not None:
                low, high = (nearest(fraction(end)) for end in value)
                centre[index], radius[index] = low, (high - low + (abs(low) + abs(high)) * error_of(4) + TINY) * 2
        holds, _ = self._matrix.test(centre, radius)
        return [self._rows[index] for index in np.flatnonzero(~holds).tolist()]


def surely_undefined(op: str, x: Interval) -> bool:
    return bool({"sqrt": x.high < 0, "log": x.high <= 0, "inv": x.low == 0 == x.high}.get(op, False))


class _Matrix:
    """Rows in doubles. The last column holds the negated bounds, and multiplies the constant 1."""

    def __init__(self, rows: Sequence[Row], functions: int) -> None:
        entries = [
            (number, index, nearest(weight))
            for number, row in enumerate(rows)
            for index, weight in (*row.terms.items(), (functions, -row.bound))
            if weight
        ]
        numbers, indices, weights = np.array(entries).reshape(-1, 3).T
        places, shape = (numbers.astype(int), indices.astype(int)), (len(rows), functions + 1)
        self.weights = stored(weights, places, shape)
        # The floor covers a weight that underflows.
        self.sizes = stored(np.maximum(np.abs(weights), TINY) * margin_for(functions + 8), places, shape)
        self.error = error_of(functions + 4)  # a term is rounded as a weight, as a product, and in each sum

    def test(self, centre: Floats, radius: Floats) -> tuple[Mask, Mask]:
        """For each row and ball, whether the row surely holds, and whether it surely fails."""
        centre = np.vstack([centre, np.ones(centre.shape[1])])
        slack = np.abs(centre) * self.error + TINY
        slack[:-1] += radius
        lost = ~(slack < np.inf)
        if spoiled := lost.any():  # 0·inf would spoil even the rows that do not use the lost function
            centre[lost] = slack[lost] = 0.0
        value, error = self.weights @ centre, self.sizes @ slack
        error += TINY
        if spoiled:
            error[self.sizes @ lost.astype(np.float64) != 0] = np.inf
        if not np.isfinite(value.sum()):  # a sum that overflowed may even have the wrong sign
            value[~np.isfinite(value)] = np.nan
        return value <= -error, value > error


def stored(values: Floats, places: tuple[Any, ...], shape: tuple[int, int]) -> Any:
    if shape[0] * shape[1] > _DENSE:
        from scipy.sparse import csr_array

        return csr_array((values, places), shape=shape)
    matrix = np.zeros(shape)
    matrix[places] = values
    return matrix
