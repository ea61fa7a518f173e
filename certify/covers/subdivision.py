"""The one loop that bisects boxes. A kind of cover is a `Test` of boxes, and an `Order` in which to split them."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from certify.arithmetic.floats import Array
from certify.arithmetic.rounding import above, below
from certify.arithmetic.tape import Tape
from certify.covers.budget import Budget
from certify.covers.tree import GrowingTree, Token, Tree
from certify.problem.graph import Graph
from certify.problem.work import Work
from certify.sets.points import Root

BLOCK = 1024  # the most boxes in one piece of work; fixed, so that the tree does not depend on the number of workers
FINEST = 2.0**-50  # of the root's side; below this, doubles no longer hold the midpoints
NONE = np.zeros(0, int)


class Boxes(NamedTuple):
    """Boxes as fractions of the root, in arrays of shape (sides, boxes)."""

    start: Array
    width: Array

    def halves(self, sides: Array) -> "Boxes":
        """Both halves of each box, the lower one first."""
        start, width, sides = self.start.repeat(2, axis=1), self.width.repeat(2, axis=1), sides.repeat(2)
        each = np.arange(len(sides))
        width[sides, each] /= 2
        start[sides[1::2], each[1::2]] += width[sides[1::2], each[1::2]]
        return Boxes(start, width)

    def corners(self, low: Array, sides: Array) -> tuple[Array, Array]:
        """In a root with this lower corner and these sides, as columns. Unlike `Placement`, it rounds to nearest."""
        return low + sides * self.start, low + sides * (self.start + self.width)


class Findings(Protocol):
    """A named tuple of arrays, whose last axis runs over boxes."""

    @property
    def reason(self) -> Array:
        """What each box would stand on as a leaf: a position in the test's `reasons`."""

    @property
    def side(self) -> Array:
        """Along which variable to halve it."""


Found = TypeVar("Found", bound=Findings)
Found_co = TypeVar("Found_co", bound=Findings, covariant=True)
Arrays = TypeVar("Arrays")


class Test(Protocol[Found_co]):
    """It is sent whole to workers, so `examine` must depend on nothing else, and change nothing."""

    sides: int
    reasons: Sequence[Token]
    cost: float  # of one leaf, in the unit of `leaf_cost`

    def examine(self, boxes: Boxes) -> Found_co: ...


class Turn(NamedTuple):
    """The positions of the boxes to split now, and of those to offer again. The others are leaves for good."""

    split: Array = NONE
    kept: Array = NONE


# From the boxes on offer, their findings, and the number of splits that the budget still pays for. It may raise.
Order = Callable[[Boxes, Found, int], Turn]


def subdivide(test: Test[Found], order: Order[Found], budget: Budget, work: Work) -> Tree:
    """Examine the root, and then the halves of whatever the order splits, until it splits nothing."""
    tree, most_leaves = GrowingTree(test.reasons, test.sides), budget.leaves(test.cost, work.effort)
    boxes = Boxes(np.zeros((test.sides, 1)), np.ones((test.sides, 1)))
    for side in budget.head_start:
        sides = np.full(boxes.start.shape[1], side)
        tree.split(tree.add(np.zeros_like(sides)), sides)
        boxes = boxes.halves(sides)
    found = _examined(test, boxes, work)
    numbers = tree.add(found.reason)
    while True:
        split, kept = order(boxes, found, most_leaves - tree.leaves)
        if not len(split):
            return tree.finished()
        tree.split(numbers[split], found.side[split])
        halves = chosen(boxes, split).halves(found.side[split])
        fresh = _examined(test, halves, work)
        numbers = np.append(numbers[kept], tree.add(fresh.reason))
        boxes, found = _joined([chosen(boxes, kept), halves]), _joined([chosen(found, kept), fresh])


def _examined(test: Test[Found], boxes: Boxes, work: Work) -> Found:
    work.tick()
    count = boxes.start.shape[1]
    if count <= BLOCK // 2:
        return test.examine(boxes)
    # An even number of equal blocks, so that no worker idles at the end of a round.
    blocks = (chosen(boxes, block) for block in np.array_split(np.arange(count), 2 * -(-count // (2 * BLOCK))))
    results = []
    for result in work.map(test.examine, blocks):
        work.tick()
        results.append(result)
    return _joined(results)


def chosen(arrays: Arrays, positions: Array) -> Arrays:
    """Boxes or findings, at some positions."""
    fields: Any = arrays
    return fields._make(field[..., positions] for field in fields)


def _joined(parts: Sequence[Arrays]) -> Arrays:
    tuples: Any = parts
    return tuples[0]._make(np.concatenate(fields, axis=-1) for fields in zip(*tuples, strict=True))


class Placement:
    """Turns boxes into their corners in the problem's coordinates, rounded outward."""

    def __init__(self, root: Root) -> None:
        unit = Graph()
        sides = [unit.combine([(high - low, unit.variable(index))], low) for index, (low, high) in enumerate(root)]
        self._tape, self._ends = Tape(unit.program(sides)), outer_ends(root)

    def __call__(self, boxes: Boxes) -> tuple[Array, Array]:
        placed = self._tape.intervals(boxes.start, boxes.start + boxes.width)
        return np.maximum(placed.low, self._ends[0]), np.minimum(placed.high, self._ends[1])


def outer_ends(root: Root) -> tuple[Array, Array]:
    """The root's corners as columns, rounded outward."""
    return np.array([[below(low)] for low, _ in root]), np.array([[above(high)] for _, high in root])


def clipped(low: Array, high: Array, root: Root) -> tuple[Array, Array]:
    """The part of each box that lies in the root, which it must meet."""
    first, last = outer_ends(root)
    return np.clip(low, first, last), np.clip(high, first, last)


def exclusions(least: Array) -> Array:
    """For each box, its place among the `domain_reasons`: that of a row whose least value there is positive, or 0."""
    return np.vstack([np.zeros(least.shape[1], bool), least > 0]).argmax(0)
