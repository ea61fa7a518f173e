"""A paving of X that bounds the coverage of a set from below. It is refined where the bound gains most."""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, short, to_float
from certify.arithmetic.tape import Tape
from certify.checker.intervals import fraction
from certify.checker.volume import OUTSIDE, Reason, Reasons, state_box
from certify.covers.budget import Budget, leaf_cost
from certify.covers.subdivision import FINEST, Boxes, Placement, Turn, subdivide
from certify.covers.tree import Token
from certify.problem import limits
from certify.problem.errors import Undecided
from certify.problem.model import System
from certify.problem.observables import Description
from certify.problem.work import Work
from certify.sets.points import Root

CHECKING = 3e6  # what the paving may cost the checker, in the unit of `leaf_cost`
LEAF_OVERHEAD = 100  # of that, for reading a leaf
SEARCH = Budget(60e6)  # the search tries every reason on every box, but many times faster
ENOUGH = 0.999
PATIENCE, SMALL = 12, 1_000  # rounds in which the loss must shrink by a hundredth, once there are so many leaves
CHECKPOINTS = 10  # steps at which an orbit is tested against the core
FEWEST = 8  # splits that are worth a round


class _Named(NamedTuple):
    reason: Array
    side: Array
    lost: Array  # it seems to lie in O_∞ and to miss the set, so that halving it gains nothing


class _ReasonTest:
    """Gives each box the best reason that it bears out: the cheapest that puts it inside, outside, or at no loss."""

    def __init__(self, system: System, description: Description, root: Root, work: Work) -> None:
        last = min(description.pull_back, limits.OBSERVABLE_STEP - description.depth + description.pull_back - 1)
        steps = sorted({round(max(last, 0) * turn / CHECKPOINTS) for turn in range(CHECKPOINTS + 1)})
        horizon, meaning = min(description.depth + 6, limits.OBSERVABLE_STEP), Reasons(system, description, work)
        numbers = {"i": steps, "x": range(len(system.limits) * horizon), "n": range(horizon), "e": steps}
        tokens = [(letter, number) for letter, each in numbers.items() for number in each]
        self.reasons: Sequence[Token] = [*tokens, ("u", None)]
        self.meanings = [*(meaning(f"{letter}{number}") for letter, number in tokens), Reason([], [])]
        outputs = sorted({node for reason in self.meanings for node in chain(*reason)})
        self.sides, self.cost = len(root), leaf_cost(system.graph, outputs)
        self._rows = [[np.searchsorted(outputs, nodes) for nodes in reason] for reason in self.meanings]
        # The state bounds come first, and hold on the root.
        self._exits = [self._rows[len(steps) + number][0][0] for number in numbers["x"][2 * len(root) :]]
        self._tape, self._placement = Tape(system.graph.program(outputs)), Placement(root)

    def examine(self, boxes: Boxes) -> _Named:
        values, _ = self._tape.taylor(*self._placement(boxes))
        holds = [
            ((values.low[signed] > 0).any(0) if letter in OUTSIDE else (values.high[signed] <= 0).all(0))
            & values.defined[np.append(signed, defined)].all(0)
            for (letter, _), (signed, defined) in zip(self.reasons, self._rows, strict=True)
        ]
        lost = (values.high[self._exits] <= 0).all(0) & (values.low[self._rows[-2][0]] > 0).any(0)
        return _Named(np.argmax(holds, axis=0), boxes.width.argmax(0), lost & ~np.any(holds[:-1], axis=0))


def pave(system: System, description: Description, work: Work) -> dict[str, Any]:
    """The claim "volume" for the set. Raises `Undecided` if no bound above 0 is found."""
    root = [_outward(fraction(low), fraction(high)) for low, high in state_box(system)]
    test = _ReasonTest(system, description, root, work)
    letters, losses = np.array([letter for letter, _ in test.reasons]), [Fraction(1)] * PATIENCE
    cost = cache(lambda reason: LEAF_OVERHEAD + leaf_cost(system.graph, [*chain(*test.meanings[reason])]))

    def best_gain_first(boxes: Boxes, found: _Named, room: int) -> Turn:
        shares, kinds = boxes.width.prod(0), letters[found.reason]
        inside, unknown, edge = (_exact_sum(shares[kinds == kind]) for kind in "iue")
        losses.append(1 - inside / (inside + unknown or 1))
        room = min(room, int(len(shares) * (CHECKING / sum(map(cost, found.reason.tolist())) - 1)))
        stalled = len(shares) > SMALL and 0.99 * losses[-1 - PATIENCE] < losses[-1] < 0.5
        if stalled or room < min(FEWEST, len(shares)) or losses[-1] <= 1 - ENOUGH:
            return Turn()
        # The bound is inside/(inside + unknown). Any open leaf may add to the first, and an unknown one cut the second.
        gains = shares * (1 / float(inside or edge or 1) + (kinds == "u") / float(unknown or 1))
        open_ = np.flatnonzero(np.isin(kinds, ["e", "u"]) & ~found.lost & (boxes.width.max(0) > FINEST))
        split = open_[np.argsort(-gains[open_], kind="stable")][: min(max(len(open_) // 3, FEWEST), room)]
        return Turn(split, np.setdiff1d(np.arange(len(shares)), split))

    tree = subdivide(test, best_gain_first, SEARCH, work)
    if not (coverage := Fraction(math.floor(10_000 * (1 - losses[-1])), 10_000)):
        raise Undecided("too little of the set could be paved within the budget")
    return {"coverage": coverage, "root": [list(side) for side in root], "tree": tree.written()}


def _exact_sum(shares: Array) -> Fraction:
    sizes, counts = np.unique(shares, return_counts=True)
    return sum((Fraction(size) * count for size, count in zip(sizes, counts.tolist(), strict=True)), Fraction(0))


def _outward(low: Fraction, high: Fraction) -> tuple[Fraction, Fraction]:
    unit = to_float(high - low) * 1e-9
    return short(low, unit, math.floor), short(high, unit, math.ceil)
