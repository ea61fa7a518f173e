"""The prover of a mismatch: an adaptive cover whose ranges follow the values that it meets."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array
from certify.arithmetic.rounding import below
from certify.covers.adaptive import Bounds, NotCovered, find_cover
from certify.covers.budget import Budget
from certify.covers.tree import Tree
from certify.problem.graph import Graph
from certify.problem.work import Work
from certify.sets.points import Root

Range = tuple[Fraction, Fraction]
# Given the least and greatest value that each residual was seen to take, the ranges to prove.
Target = Callable[[Array, Array], list[Range]]


class Ranges(NamedTuple):
    ranges: list[Range]
    met: float  # the largest size that a residual was seen to have
    tree: Tree


def prove_ranges(
    graph: Graph,
    root: Root,
    rows: Sequence[int],
    residuals: Sequence[int],
    seen: Bounds,
    targets: Sequence[Target],
    budget: Budget,
    work: Work,
) -> Ranges:
    """Bound the residuals wherever, in the root, each row is <= 0. If the budget is spent, the next target is tried."""
    target, *looser = targets
    ranges = target(*seen)

    def widen(least: Array, greatest: Array) -> Bounds:
        nonlocal seen, ranges
        seen = np.minimum(seen[0], least), np.maximum(seen[1], greatest)
        # Leaves that are closed rest on the ranges so far, so none may shrink.
        ranges = [(min(old[0], new[0]), max(old[1], new[1])) for old, new in zip(ranges, target(*seen), strict=True)]
        return np.array([-below(-low) for low, _ in ranges]), np.array([below(high) for _, high in ranges])

    try:
        tree = find_cover(graph, root, rows, residuals, widen(*seen), budget, work, widen).tree
    except NotCovered as failure:
        if failure.point is not None or not looser:
            raise
        work.progress(f"{failure}; trying a looser bound")
        return prove_ranges(graph, root, rows, residuals, seen, looser, budget, work)
    return Ranges(ranges, float(np.abs(seen).max()), tree)
