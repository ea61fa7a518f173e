"""A cover of a core, from each leaf of which some steps lead into a ball, or a fixed share of the way to one."""

from collections.abc import Sequence
from fractions import Fraction
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, Floats
from certify.arithmetic.tape import Tape
from certify.checker.kinds.certified_set import CertifiedSet
from certify.covers.adaptive import NotCovered, best_sides
from certify.covers.budget import Budget, leaf_cost
from certify.covers.subdivision import Boxes, Placement, Turn, exclusions, subdivide
from certify.covers.tree import Token
from certify.problem import limits
from certify.problem.observables import Lift, Orbit
from certify.proving.convergence import Descent
from certify.proving.undisturbed import Dynamics
from certify.sets.obstacles import Cause
from certify.sets.points import Root

FACTOR = Fraction(9_999, 10_000)  # any below 1 proves the claim, and one near it asks the least
STEPS = (0, 1, 2, 4, 8, 16, 32, 64, 128, limits.OBSERVABLE_STEP)
CLEAR_FALLS = (0.6, 0.1)  # of the level at a box's centre: the first step that shows each is tried
GRAPH_SHARE = 0.25  # of the limit on a graph's size, that the orbit may take
BUDGET = Budget(1.5e9, 100_000)  # each box pays for the steps that are tried on it
SPREADING, FORESIGHT = 0.7, 5  # a level with this share of its boxes open has so many times its halves still to come
OPEN = -1


class _Found(NamedTuple):
    reason: Array
    side: Array
    closed: Array
    centre: Array
    stuck: Array  # the centre is in the core, and its orbit does not descend
    cost: Array


class _DescentTest:
    def __init__(self, dynamics: Dynamics, description: CertifiedSet, root: Root, level: int) -> None:
        system, graph = dynamics.system, dynamics.graph
        lift, orbit = Lift(system, description.observables), Orbit(system, system.state_nodes, dynamics.work.tick)
        rows = [lift.excess(row) for row in description.rows]
        reach = 1 + GRAPH_SHARE * limits.GRAPH_OPERATIONS / dynamics.simulator.step_cost
        self.steps = [step for step in STEPS if step <= reach]
        self.reasons: Sequence[Token] = [
            *((letter, step) for step in self.steps for letter in "cd"),
            *(("x", row) for row in range(len(rows))),
        ]
        self._tapes = []
        for step in self.steps:
            [later] = graph.substitute([level], dict(enumerate(orbit.point(step))))
            goals = [graph.combine([(1, later)], -1), graph.combine([(1, later), (-FACTOR, level)])]
            self._tapes.append(Tape(graph.program(goals)))
        self.sides, self._placement, self._row_tape = len(root), Placement(root), Tape(graph.program(rows))
        self._map, self._level, self._rows = dynamics.simulator.map, Floats.of(graph, [level]), Floats.of(graph, rows)
        self.cost, self._step_cost = leaf_cost(graph, [level, *rows]), leaf_cost(graph, dynamics.successor)

    @np.errstate(all="ignore")
    def examine(self, boxes: Boxes) -> _Found:
        low, high = self._placement(boxes)
        centre = low / 2 + high / 2
        falls, inside = self._falls(centre), (self._rows(centre) <= 0).all(0)
        reason, side, best = np.full(low.shape[1], OPEN), best_sides(0 * low, 0 * low[0], boxes.width), falls.min(0)
        # An orbit that is slow to fall gets the step by which it has gone half as far as it will.
        tries = [(falls <= np.maximum(fall, best**0.5)).argmax(0) for fall in CLEAR_FALLS]
        cost = np.full(low.shape[1], self.cost)
        for place, tape in enumerate(self._tapes):
            if (chosen := (reason == OPEN) & (best < FACTOR) & np.equal(tries, place).any(0)).any():
                values, weights = tape.taylor(low[:, chosen], high[:, chosen])
                cost[chosen] += self.steps[place] * self._step_cost
                holds = values.defined & (values.high < 0)
                reason[chosen] = np.where(holds.any(0), 2 * place + holds.argmax(0), OPEN)
                side[chosen] = best_sides(weights[1], (values.high - values.low)[1], boxes.width[:, chosen])
        if (chosen := (reason == OPEN) & ~inside).any():
            rows = exclusions(self._row_tape.taylor(low[:, chosen], high[:, chosen])[0].low)
            reason[chosen] = np.where(rows > 0, 2 * len(self.steps) + rows - 1, OPEN)
        return _Found(np.maximum(reason, 0), side, reason != OPEN, centre, inside & ~(best < FACTOR), cost)

    def _falls(self, points: Array) -> Array:
        """At each of the steps, the level as a share of what it must fall below."""
        levels = []
        for step in range(self.steps[-1] + 1):
            if step in self.steps:
                levels.append(self._level(points)[0])
                if (levels[-1] <= min(CLEAR_FALLS) * np.maximum(levels[0], 1)).all():
                    break
            points = self._map(points)
        return np.nan_to_num(levels / np.maximum(levels[0], 1), nan=np.inf)


def find_descent(dynamics: Dynamics, description: CertifiedSet, root: Root, levels: Sequence[int]) -> Descent:
    """Towards the balls on which these nodes are at most 1. Raises `NotCovered`."""
    test = _DescentTest(dynamics, description, root, reduce(partial(dynamics.graph.apply, "min"), levels))
    left = BUDGET.operations * dynamics.work.effort

    def by_level(_: Boxes, found: _Found, room: int) -> Turn:
        nonlocal left
        open_, left = np.flatnonzero(~found.closed), left - found.cost.sum()
        if found.stuck[open_].any():
            point = found.centre[:, open_[found.stuck[open_].argmax()]]
            message = f"the orbit from {dynamics.place(point)} nears no stable equilibrium in {test.steps[-1]} steps"
            raise NotCovered(Cause.VIOLATED, message, point)
        if (found.side[open_] < 0).any():
            raise NotCovered(Cause.TOO_FINE, "no box is small enough to follow its orbits")
        ahead = 2 * found.cost[open_].sum() * (FORESIGHT if len(open_) > SPREADING * len(found.cost) else 1)
        if len(open_) > room or ahead > max(left, 0):
            raise NotCovered(Cause.BUDGET, "following the core's orbits needs more leaves than the budget allows")
        return Turn(open_)

    return Descent(FACTOR, subdivide(test, by_level, BUDGET, dynamics.work))
