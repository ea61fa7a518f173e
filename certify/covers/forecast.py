"""How many leaves a cover would have, from a small part of it."""

import math
from typing import NamedTuple

import numpy as np

from certify.covers.adaptive import BoundsTest, Enclosed, NotCovered
from certify.covers.budget import Budget
from certify.covers.subdivision import Boxes, Turn, chosen, subdivide
from certify.problem.work import Work
from certify.sets.obstacles import Cause, Obstacle

FOLLOWED = 400  # open boxes of each level, which stand for all the others


class Overdraft(Obstacle):
    def __init__(self, excess: float) -> None:
        super().__init__(Cause.BUDGET, "the cover would pass its budget")
        self.excess = excess  # the cover that is foreseen, over what the budget allows


class Foresight(NamedTuple):
    most: Budget
    followed: float = 1  # times that, up to which a forecast tells the excess

    def require(self, test: BoundsTest, work: Work) -> None:
        """Raises `Overdraft` if the cover is foreseen to cost more."""
        most = self.most.leaves(test.cost, work.effort)
        if (leaves := forecast(test, self.followed * most, work)) > most:
            raise Overdraft(min(leaves / most, self.followed))


def forecast(test: BoundsTest, most: float, work: Work) -> float:
    """Knuth's estimate of the size of a tree. It is infinite as soon as it passes `most`.

    Raises `NotCovered` at a counterexample.
    """
    leaves = weight = 1.0

    def thinning(boxes: Boxes, found: Enclosed, room: int) -> Turn:
        nonlocal leaves, weight
        open_ = np.flatnonzero((found.reason == 0) & ~(found.defined & test.within(found.low, found.high)))
        failing = open_[(found.in_domain & ~test.within(found.at_centre, found.at_centre))[open_]]
        if len(failing):
            low, high = test.place(chosen(boxes, failing[:1]))
            raise NotCovered(Cause.VIOLATED, "a bound fails", (low / 2 + high / 2)[:, 0])
        leaves += weight * len(open_)
        if leaves > most or (found.side[open_] < 0).any():
            leaves = math.inf
            return Turn()
        if len(open_) <= FOLLOWED:
            return Turn(open_)
        weight *= len(open_) / FOLLOWED
        return Turn(open_[np.linspace(0, len(open_) - 1, FOLLOWED).astype(int)])

    subdivide(test, thinning, Budget(), work)
    return leaves
