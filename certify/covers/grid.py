"""The cells about the points of a lattice, and which of them may meet a domain."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array
from certify.arithmetic.rounding import above, below
from certify.arithmetic.tape import Tape
from certify.covers.adaptive import Root, bisect
from certify.problem.graph import Graph
from certify.problem.work import Work

RESOLUTION = 128  # a sample's offset from its cell's centre counts in these parts of a side, as in a certificate
SLIVER = 1e-9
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

    tree: str
    leaves: int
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


def outer_ends(root: Root) -> tuple[Array, Array]:
    """The root's corners as columns, rounded outward."""
    return np.array([[below(low)] for low, _ in root]), np.array([[above(high)] for _, high in root])


def keep_cells(graph: Graph, lattice: Lattice, domain: Sequence[int], most_leaves: int, work: Work) -> Cells:
    """Drop the cells that surely miss the domain, as far as the budget of leaves goes. Keeping one is always sound."""
    tape, size = Tape(graph.program(domain)), len(lattice.root)
    uses = np.array([[index in graph.variables(node) for node in domain] for index in range(size)], bool)
    tokens = np.array(["b", *(f"x{row}" for row in range(len(domain))), *(f"s{side}" for side in range(size))])
    start, width = np.zeros((size, 1)), np.array(lattice.shape, float)[:, None]
    levels, firsts, counts, leaves = [], [], [], 0
    while count := start.shape[1]:
        work.tick()
        first, past = np.ceil(start), np.ceil(start + width)
        low, high = lattice.placed(first - 0.5, past - 0.5)
        rows = tape.taylor(*clipped(low, high, lattice.root), 2)[0]
        excluded_by = first_violated(rows.low)
        # A row that is positive on a mere sliver, as at the root's own faces, will exclude no cell.
        divisible = (past - first) * (uses @ ~(rows.high < -SLIVER * rows.low))
        open_ = (excluded_by < 0) & (divisible.max(0) > 1)
        open_ &= leaves + count + open_.cumsum() <= most_leaves
        kept, split = (excluded_by < 0) & ~open_, divisible.argmax(0)
        firsts.append(first[:, kept])
        counts.append((past - first)[:, kept])
        levels.append(" ".join(tokens[np.where(open_, 1 + len(domain) + split, 1 + excluded_by)].tolist()))
        leaves += count - int(open_.sum())
        start, width = bisect(start[:, open_], width[:, open_], split[open_])
    return Cells(" ".join(levels), leaves, np.hstack(firsts).astype(int), np.hstack(counts).astype(int))


def clipped(low: Array, high: Array, root: Root) -> tuple[Array, Array]:
    """The part of each box that lies in the root, which it must meet."""
    first, last = outer_ends(root)
    return np.clip(low, first, last), np.clip(high, first, last)


def first_violated(least: Array) -> Array:
    """For each box, a row whose least value there is positive, or -1."""
    if not len(least):
        return np.full(least.shape[1], -1)
    return np.where((least > 0).any(0), (least > 0).argmax(0), -1)
