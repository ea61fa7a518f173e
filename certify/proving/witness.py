"""The witness that a core is not empty."""

from collections.abc import Iterable, Sequence
from fractions import Fraction

import numpy as np

from certify.arithmetic.floats import Array, short
from certify.arithmetic.rounding import TINY, above, below, error_of
from certify.arithmetic.tape import Tape
from certify.problem.observables import Lift, Row
from certify.proving.evidence import Witness
from certify.sets.frame import dense
from certify.sets.obstacles import Cause, Obstacle
from certify.sets.points import decimals


def witness(lift: Lift, rows: Sequence[Row], tries: Iterable[Array], scale: Array) -> Witness:
    """A box that surely meets the rows, about the first of the points where there is one."""
    used = sorted({index for row in rows for index in row.terms})
    tape = Tape(lift.system.graph.program([*(lift.now[index] for index in used), *lift.now_guards]))
    matrix = dense([row.terms for row in rows], len(lift.now))[:, used]
    bounds = np.reshape([below(row.bound) for row in rows], (-1, 1))
    for tried in tries:
        point = decimals(tried, 1e-9 * scale)
        radii = [[short(share * size, share * size) for size in scale] for share in (1e-2, 1e-4, 1e-6, 1e-8, 1e-11)]
        radii.append([Fraction(0)] * len(point))
        low = np.array([[below(x - r) for x, r in zip(point, radius, strict=True)] for radius in radii]).T
        high = np.array([[above(x + r) for x, r in zip(point, radius, strict=True)] for radius in radii]).T
        enclosure = tape.intervals(low, high)
        low, high = enclosure.low[: len(used)], enclosure.high[: len(used)]
        reached = np.maximum(matrix, 0) @ high + np.minimum(matrix, 0) @ low
        rounding = error_of(len(used) + 4) * abs(matrix) @ np.maximum(-low, high) + TINY
        inside = enclosure.defined.all(0) & (reached + rounding <= bounds).all(0)
        if inside.any():
            return Witness(point, radii[inside.argmax()])
    raise Obstacle(Cause.NO_POINT, "no point of the set was found")
