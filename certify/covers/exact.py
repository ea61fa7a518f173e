"""A test that closes boxes on which a goal holds with equality, which outward-rounded doubles never can."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from certify.arithmetic.floats import Array
from certify.checker.enclosing import taylor
from certify.checker.enclosing.intervals import Interval, Unknown, exact
from certify.covers.adaptive import Bounds, BoundsTest, Enclosed
from certify.covers.subdivision import Boxes
from certify.problem.graph import Graph
from certify.problem.jumps import by_cases
from certify.sets.points import Root

ROUNDING = 1e-12  # of a goal's size
MOST_MISSES = 3  # in one block, since the checker's arithmetic is slow


class ExactBoundsTest(BoundsTest):
    """Asks the checker's exact arithmetic about boxes that miss by a rounding error, or seem undefined."""

    def __init__(
        self, graph: Graph, root: Root, domain: Sequence[int], goals: Sequence[int], bounds: Bounds, sizes: Array
    ) -> None:
        super().__init__(graph, root, domain, goals, bounds)
        self._root, self._program, self._noise = root, graph.program(by_cases(graph, goals)), ROUNDING * sizes[:, None]

    def examine(self, boxes: Boxes) -> Enclosed:
        found, allowed = super().examine(boxes), self.bounds[1][:, None]
        fits = found.high <= allowed
        nearly = (found.high <= allowed + self._noise).all(0) & ~fits.all(0)
        unclear = ~found.defined & (found.at_centre <= allowed).all(0)
        waiting, misses = np.flatnonzero((nearly | unclear) & (found.reason == 0)), 0
        for box in waiting[np.argsort(~found.defined[waiting], kind="stable")]:
            if self._closes(boxes.start[:, box], boxes.width[:, box], ~fits[:, box]):
                found.defined[box], found.high[:, box] = True, np.minimum(found.high[:, box], self.bounds[1])
            elif (misses := misses + 1) == MOST_MISSES:
                break
        # A rounding error at a centre is no reason to give up.
        found.at_centre[(found.at_centre > 0) & (found.at_centre <= self._noise)] = 0
        return found

    def _closes(self, start: Array, width: Array, doubtful: Array) -> bool:
        box = [
            Interval(*(exact(low + (high - low) * Fraction(share)) for share in (first, first + length)))
            for (low, high), first, length in zip(self._root, start, width, strict=True)
        ]
        try:
            values = taylor.enclose(self._program, box)
        except Unknown:
            return False
        return all(value.high <= 0 for value, doubt in zip(values, doubtful, strict=True) if doubt)
