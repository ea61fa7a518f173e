"""How much a cover may cost. Budgets count operations, never seconds, so no result depends on the machine."""

import math
from collections.abc import Sequence
from math import comb
from typing import NamedTuple

from certify.checker.enclosing.stepper import Stepper
from certify.problem.graph import Graph
from certify.problem.work import Work

LARGEST_COVER = 1_000_000  # leaves; the checker reads no more
MORE_EFFORT = 4  # covers grow so fast that a smaller factor seldom changes a verdict
# A sum of more terms than this, all of which another sum has too, is a network's, and was measured to cost this share.
LAYER, IN_LAYER = 24, 0.1
TUBE_OVERHEAD = 3000  # coefficients, that cost as much as the rest of a tube's step


class Budget(NamedTuple):
    """So many operations, in the unit of `leaf_cost`, and at most so many leaves."""

    operations: float = math.inf
    most_leaves: int = LARGEST_COVER
    foresight: int = 1  # while a cover still grows fast, it stops unless so many splits are left for each open box
    head_start: tuple[int, ...] = ()  # sides along which the root is halved unexamined, where it will surely be split

    def leaves(self, cost: float, effort: float = 1.0) -> int:
        """How many leaves it pays for, at this cost each and with the user's effort. The root is always examined."""
        paid = effort * min(self.operations / max(cost, 1), self.most_leaves - 1)
        return int(min(paid + 1, LARGEST_COVER))

    def share(self, factor: float) -> "Budget":
        return self._replace(operations=factor * self.operations)


def more_effort(work: Work) -> str:
    """What to advise when a budget was spent."""
    return f"allow larger budgets with --effort {MORE_EFFORT * work.effort:g}"


def tube_cost(stepper: Stepper, generators: int) -> int:
    """The work of one step of one tube, in coefficients."""
    plan = stepper.plan
    return TUBE_OVERHEAD + (plan.variables + plan.atoms) * (generators + plan.atoms)


def leaf_cost(graph: Graph, nodes: Sequence[int]) -> float:
    """The work of enclosing these nodes on one box by Taylor models of order 3. Five coefficients count as 1."""
    cost, summed = 0.0, set[tuple[int, ...]]()
    for node in graph.needed(nodes):
        op, args, *_ = graph.nodes[node]
        size = len(graph.variables(node))
        product = 25 + 0.2 * comb(2 * size + 3, 3)
        if op == "sum":
            terms = sum(2 + 0.2 * comb(len(graph.variables(arg)) + 3, 3) for arg in args)
            cost += 5 + terms * (IN_LAYER if len(args) > LAYER and args in summed else 1)
            summed.add(args)
        else:
            cost += 5 if op in ("var", "pi") else product if op in ("mul", "pow") else 60 + 2 * product
    return cost
