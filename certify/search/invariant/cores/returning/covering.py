"""The proof that a core returns: halve it until the tube from each leaf does."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array
from certify.checker.fast.forms import Zonotopes
from certify.checker.fast.returns import CoreForms
from certify.checker.fast.zonotopes import Tubes
from certify.checker.kinds.parallelotopes import Core
from certify.covers.budget import Budget, tube_cost
from certify.covers.subdivision import Boxes, Turn, subdivide
from certify.covers.tree import Token, Tree
from certify.dynamics.maximal_set import MaximalSetSample
from certify.problem.observables import Orbit
from certify.search.invariant.cores.returning.designs import Design
from certify.sets.obstacles import Cause, Obstacle
from certify.sets.sample import box_points

SPARE = 1e-3  # of a width. The checker follows the leaves in other company, and so rounds otherwise
TRIALS = 100  # points of a core, whose own tubes must return before it is halved
LATER = 1.5  # times the steps of the slowest of those, that a leaf may take
FINEST = 2.0**-9  # of each side, on average


class Proved(NamedTuple):
    core: Core
    cover: Tree
    steps: int  # of its slowest leaf


class Findings(NamedTuple):
    reason: Array  # the step at which the tube is back, or 0; after the steps come the cuts
    side: Array


class ReturnTest:
    """The test of a leaf, as the checker makes it."""

    def __init__(self, sample: MaximalSetSample, tubes: Tubes, design: Design, spare: float = SPARE) -> None:
        system = sample.system
        self.tubes, self.core, self._spare, self._cuts = tubes, design.core(system), spare, len(design.faces)
        self.allow(design.steps)
        shape = self.core.shape(Orbit(system, system.state_nodes))
        self.forms, self.sides = CoreForms(shape), len(shape.root)
        self._low, self._high = np.array([[float(end) for end in side] for side in shape.root]).T[:, :, None]
        self._lengths = np.linalg.norm(design.axes / sample.scale[:, None], axis=0)[:, None]

    def allow(self, steps: int) -> None:
        self.steps, self.cost = steps, float(steps * tube_cost(self.tubes.stepper, self.tubes.generators))
        self.reasons: Sequence[Token] = [*product("k", range(steps + 1)), *product("x", range(self._cuts))]

    def examine(self, boxes: Boxes) -> Findings:
        starts = self.forms.starts(*boxes.corners(self._low, self._high - self._low))
        reason = np.zeros(starts.number, int)
        if self._cuts:
            beyond = self.forms.excess(starts).low[: self._cuts] > SPARE
            reason = np.where(beyond.any(0), self.steps + 1 + beyond.argmax(0), 0)
        if (left := reason == 0).any():
            reason[left] = np.maximum(self.landings(starts.part(left)), 0)
        return Findings(reason, (boxes.width * self._lengths).argmax(0))

    def landings(self, starts: Zonotopes) -> Array:
        """When the tubes from these are back, or NEVER."""
        return self.tubes.follow(starts, self.steps, self._back, inside=True)

    def _back(self, step: int, _: Array, there: Zonotopes) -> Array:
        return np.asarray((self.forms.excess(there).high <= -self._spare).all(0) & (step > 0))


def prove(sample: MaximalSetSample, tubes: Tubes, design: Design, budget: Budget, *, tried: bool = False) -> Proved:
    """`tried` says that the design's steps are known to suffice. Raises `Obstacle`."""
    test = ReturnTest(sample, tubes, design)
    if not tried:
        points = box_points(np.zeros(test.sides), np.ones(test.sides), TRIALS, np.random.default_rng(11))
        steps = test.examine(Boxes(points, np.zeros_like(points))).reason
        if not steps.all():
            raise Obstacle(Cause.VIOLATED, "the tubes from some of its points leave X, or do not come back")
        test.allow(min(test.steps, int(LATER * steps.max()) + 1))

    def order(boxes: Boxes, found: Findings, splits: int) -> Turn:
        failed = np.flatnonzero(found.reason == 0)
        if len(failed) > splits:
            raise Obstacle(Cause.BUDGET, "its tubes grow too wide to come back, unless it is cut into too many leaves")
        if boxes.width[:, failed].prod(0).min(initial=1) < FINEST**test.sides:
            raise Obstacle(Cause.TOO_FINE, "the tubes from a part of it do not come back, however small that is")
        return Turn(failed)

    cover = subdivide(test, order, budget, sample.work._replace(map=map))
    return Proved(test.core, cover, int(cover.codes[cover.codes <= test.steps].max()))
