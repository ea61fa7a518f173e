"""A paving of X that bounds the coverage of a set from below. It is refined where the bound gains most."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from certify.arithmetic.floats import Array, short, to_float
from certify.checker.enclosing.intervals import fraction
from certify.checker.further.volume import state_box
from certify.checker.kinds.certified_set import CertifiedSet
from certify.covers.budget import Budget
from certify.covers.subdivision import FINEST, Boxes, Turn, subdivide
from certify.problem.errors import Undecided
from certify.problem.model import System
from certify.problem.work import Work
from certify.search.volume.reasons import Named, ReasonTest

BUDGET = Budget(1.5e9, 100_000)  # as if every leaf followed its orbit to the set's depth, which few do
POOR, ENOUGH = 0.9, 0.999  # a poor bound gets the whole budget, and a better one a share as small as its loss
PATIENCE, SMALL = 4, 1_000  # rounds in which the bound must gain, once there are so many leaves
WORTHWHILE, LEAST_GAIN = 0.1, 0.002  # what it must gain: this share of the bound or of its loss, and this much
FEWEST = 256  # splits in a round; fewer take no less time
UNLIKELY = 0.02  # that a box whose samples all miss the set holds some of it


def pave(system: System, description: CertifiedSet, work: Work) -> dict[str, Any]:
    """The claim "volume" for the set. Raises `Undecided` if no bound above 0 is found."""
    if (margined := description.with_margins) is None or not description.has_margins:
        raise Undecided("a paving follows undisturbed orbits, which do not tell what lies in a tube's set")
    root = [_outward(fraction(low), fraction(high)) for low, high in state_box(system)]
    test = ReasonTest(system, margined, root, work)
    letters, bounds = np.array([letter for letter, _ in test.reasons]), [Fraction(0)] * PATIENCE
    inside, most = Fraction(0), BUDGET.leaves(test.cost, work.effort)

    def best_gain_first(boxes: Boxes, found: Named, room: int) -> Turn:
        nonlocal inside
        shares, kinds = boxes.width.prod(0), letters[found.reason]
        inside += _exact_sum(shares[kinds == "i"])
        unknown, edge = (_exact_sum(shares[kinds == kind]) for kind in "ue")
        bounds.append(inside / (inside + unknown or 1))
        work.advance(f"the coverage is at least {math.floor(1000 * bounds[-1]) / 10}%")
        open_ = np.flatnonzero(np.isin(kinds, ["e", "u"]))
        room -= int(most * max(1 - (1 - bounds[-1]) / (1 - POOR), 0))
        stalled = len(open_) > SMALL and _stalled(bounds[-1 - PATIENCE], bounds[-1])
        if room < min(FEWEST, most // 8 + 1) or bounds[-1] >= ENOUGH or stalled:
            return Turn()
        # The bound is inside/(inside + unknown). Any open leaf may add to the first, and an unknown one cut the second.
        gains = shares * (1 / float(inside or edge or 1) + (kinds == "u") / float(unknown or 1))
        gains *= np.where(found.lost, UNLIKELY, 1)
        split = open_[boxes.width[:, open_].max(0) > FINEST]
        split = split[np.argsort(-gains[split], kind="stable")][: min(max(len(split) // 2, FEWEST), room)]
        # Boxes with like orbits stand together, so that a block of them needs few tapes.
        return Turn(split[np.argsort(found.steps[split], kind="stable")], np.setdiff1d(open_, split))

    tree = subdivide(test, best_gain_first, BUDGET, work)
    if not (coverage := Fraction(math.floor(10_000 * bounds[-1]), 10_000)):
        raise Undecided("too little of the set could be paved within the budget")
    return {"coverage": coverage, "root": [list(side) for side in root], "tree": tree.written()}


def _stalled(before: Fraction, now: Fraction) -> bool:
    return now > 0 and now - before < max(WORTHWHILE * min(now, 1 - now), LEAST_GAIN)


def _exact_sum(shares: Array) -> Fraction:
    sizes, counts = np.unique(shares, return_counts=True)
    return sum((Fraction(size) * count for size, count in zip(sizes, counts.tolist(), strict=True)), Fraction(0))


def _outward(low: Fraction, high: Fraction) -> tuple[Fraction, Fraction]:
    unit = to_float(high - low) * 1e-9
    return short(low, unit, math.floor), short(high, unit, math.ceil)
