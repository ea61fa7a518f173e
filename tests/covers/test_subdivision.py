"""The loop of bisections and its tree, against the checker's reading of the tokens."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import pytest

from certify.checker.enclosing.cover import leaves
from certify.checker.enclosing.intervals import Interval, exact
from certify.covers.budget import Budget
from certify.covers.subdivision import BLOCK, Boxes, Placement, Turn, subdivide
from certify.covers.tree import GrowingTree, domain_reasons
from certify.problem.errors import OutOfTime
from certify.problem.work import Work


class Found(NamedTuple):
    reason: np.ndarray
    side: np.ndarray


class QuarterDisc:
    """On the unit square, a box lies in the disc (b), outside it (x0), or across its edge (u)."""

    sides, cost, reasons = 2, 10.0, (*domain_reasons(1), ("u", None))

    def examine(self, boxes):
        near, far = (boxes.start**2).sum(0), ((boxes.start + boxes.width) ** 2).sum(0)
        return Found(np.select([far <= 1, near > 1], [0, 1], 2), boxes.width.argmax(0))


def by_level(boxes, found, room):
    return Turn(np.flatnonzero((found.reason == 2) & (boxes.width.max(0) > 2**-8))[:room])


def rightmost_first(boxes, found, room):
    waiting = by_level(boxes, found, None).split
    waiting = waiting[np.argsort(-boxes.start[0, waiting])]
    return Turn(waiting[: min(room, 50)], waiting[50:])


def cover(order, budget=None, work=None):
    return subdivide(QuarterDisc(), order, budget or Budget(), work or Work())


@pytest.mark.parametrize("order", [by_level, rightmost_first])
@pytest.mark.parametrize(("budget", "count"), [(Budget(0), 1), (Budget(995), 100), (Budget(most_leaves=333), 333)])
def test_the_budget_is_spent_and_each_leaf_bears_out_its_token(order, budget, count):
    tree = cover(order, budget)
    read = list(leaves(tree.written(), (Interval(exact(0), exact(1)),) * 2, "cover"))
    assert len(read) == tree.leaves == count
    for (x, y), token in read:
        assert token == ("b" if x.high**2 + y.high**2 <= 1 else "x0" if x.low**2 + y.low**2 > 1 else "u")


def test_the_finished_tree_depends_neither_on_the_order_nor_on_the_blocks():
    sizes = []

    def backwards(function, blocks):
        blocks = list(blocks)
        sizes.extend(block.start.shape[1] for block in blocks)
        return [function(block) for block in blocks[::-1]][::-1]

    assert cover(by_level, work=Work(backwards)).written() == cover(rightmost_first).written()
    assert 0 < max(sizes) <= BLOCK


def test_the_time_limit_stops_the_loop():
    with pytest.raises(OutOfTime):
        cover(by_level, work=Work(deadline=0))


def test_a_tree_is_written_level_by_level_however_it_grew():
    growing = GrowingTree(domain_reasons(3), 2)
    growing.split(growing.add(np.array([0])), np.array([1]))
    lower, upper = growing.add(np.array([0, 0]))
    for box, side, reasons in [(upper, 0, [3, 0]), (lower, 1, [0, 1])]:
        growing.split(np.array([box]), np.array([side]))
        growing.add(np.array(reasons))
    tree = growing.finished()
    assert (tree.written(), tree.leaves, tree.excluding_rows) == ("s1 s1 s0 b x0 x2 b", 4, {0, 2})
    assert tree.renumbered({0: 1, 1: 2, 2: 0}).written() == "s1 s1 s0 b x1 x0 b"


def test_a_share_of_a_budget_keeps_its_cap():
    assert [Budget(1000, 30).share(share).leaves(10) for share in (0.1, 2)] == [11, 30]
    assert Budget(math.inf, 7).leaves(0) == 7


def test_placed_boxes_hold_the_exact_ones():
    first, last, starts = Fraction(-1, 3), Fraction(7, 10), np.arange(64)[None] / 64
    low, high = Placement([(first, last)])(Boxes(starts, np.full_like(starts, 1 / 64)))
    for place in range(64):
        assert 0 <= first + (last - first) * place / 64 - Fraction(low[0, place]) < 1e-14
        assert 0 <= Fraction(high[0, place]) - first - (last - first) * (place + 1) / 64 < 1e-14
