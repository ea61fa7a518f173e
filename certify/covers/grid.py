"""The cells about the points of a lattice, and which of them may meet a domain."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array
from certify.arithmetic.tape import Tape
from certify.covers.budget import Budget, leaf_cost
from certify.covers.subdivision import Boxes, Turn, clipped, exclusions, outer_ends, subdivide
from certify.covers.tree import Token, Tree, domain_reasons
from certify.problem.graph import Graph
from certify.problem.work import Work
from certify.sets.points import Root

RESOLUTION = 128  # a sample's offset from its cell's centre counts in these parts of a side, as in a certificate
SLIVER = 1e-9  # of a row's range on a block
CHUNK = 1 << 16  # cells in one piece of work


class Lattice:
    """Cells of side step·unit about the multiples of that side. Those that meet the root are numbered from 0.

    A variable whose unit is 0 has one cell, its whole range.
    """

    def __init__(self, root: Root, step: Fraction, units: Sequence[Fraction]) -> None:
        self.root, self.step, self.units = list(root), step, list(units)
        self.sampled = [index for index, unit in enumerate(units) if unit]
        self.sides = [step * unit for unit in units]
        nearest = [
            [math.floor(end / side + Fraction(1, 2)) if side else 0 for end in ends]
            for ends, side in zip(root, self.sides, strict=True)
        ]
        self.shape = [last - first + 1 for first, last in nearest]
        self.size = math.prod(self.shape)
        self.origin = [first * side for (first, _), side in zip(nearest, self.sides, strict=True)]

    def placed(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Boxes given in cell numbers, in the problem's coordinates and rounded outward."""
        graph = Graph()
        places = [graph.combine([(self.sides[i], graph.variable(i))], self.origin[i]) for i in self.sampled]
        enclosure = Tape(graph.program(places)).intervals(low, high)
        first, last = (ends.repeat(low.shape[1], axis=1) for ends in outer_ends(self.root))
        first[self.sampled], last[self.sampled] = enclosure.low, enclosure.high
        return first, last


class Cells(NamedTuple):
    """A tree that shares the cells out among its leaves, and the blocks of cells that it keeps, in its order."""

    tree: Tree
    first: Array  # of shape (variables, blocks)
    counts: Array

    @property
    def size(self) -> int:
        return int(self.counts.prod(0).sum())

    def chunks(self) -> Iterator[Array]:
        """The numbers of the kept cells, one cell in each column. Within a block the last variable runs fastest."""
        sizes = self.counts.prod(0)
        ends = sizes.cumsum()
        for start in range(0, self.size, CHUNK):
            places = np.arange(start, min(start + CHUNK, ends[-1]))
            blocks = np.searchsorted(ends, places, side="right")
            rest, cells = places - (ends - sizes)[blocks], self.first[:, blocks]
            for variable in reversed(range(len(cells))):
                rest, own = np.divmod(rest, self.counts[variable, blocks])
                cells[variable] += own
            yield cells


class _Blocks(NamedTuple):
    reason: Array
    side: Array
    divisible: Array  # whether halving it may drop a cell
    first: Array
    counts: Array


class _CellTest:
    """Does the block of cells whose numbers lie in a box surely miss the domain?"""

    def __init__(self, graph: Graph, lattice: Lattice, domain: Sequence[int]) -> None:
        self.sides = len(lattice.root)
        self.reasons: Sequence[Token] = domain_reasons(len(domain))
        self.cost = max((leaf_cost(graph, [row]) for row in domain), default=1.0)
        self._lattice, self._tape = lattice, Tape(graph.program(domain))
        self._uses = np.array([[at in graph.variables(node) for node in domain] for at in range(self.sides)], bool)

    def examine(self, boxes: Boxes) -> _Blocks:
        shape = np.array(self._lattice.shape, float)[:, None]
        first, past = np.ceil(boxes.start * shape), np.ceil((boxes.start + boxes.width) * shape)
        low, high = self._lattice.placed(first - 0.5, past - 0.5)
        rows = self._tape.taylor(*clipped(low, high, self._lattice.root), 2)[0]
        # A row that is positive on a mere sliver, as at the root's own faces, will exclude no cell.
        lengths = (past - first) * (self._uses @ ~(rows.high < -SLIVER * rows.low))
        return _Blocks(exclusions(rows.low), lengths.argmax(0), lengths.max(0) > 1, first, past - first)


def keep_cells(graph: Graph, lattice: Lattice, domain: Sequence[int], budget: Budget, work: Work) -> Cells:
    """Drop the cells that surely miss the domain, as far as the budget goes. Keeping one is always sound."""
    firsts, counts = [], []

    def by_level(_boxes: Boxes, found: _Blocks, room: int) -> Turn:
        split = np.flatnonzero((found.reason == 0) & found.divisible)[:room]
        kept = np.setdiff1d(np.flatnonzero(found.reason == 0), split)
        firsts.append(found.first[:, kept])
        counts.append(found.counts[:, kept])
        return Turn(split)

    tree = subdivide(_CellTest(graph, lattice, domain), by_level, budget, work)
    return Cells(tree, np.hstack(firsts).astype(int), np.hstack(counts).astype(int))
