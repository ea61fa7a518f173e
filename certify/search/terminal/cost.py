"""A weight P for which ‖x − x*‖²_P falls by the stage cost on a core, and the evidence for that."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import islice

import numpy as np

from certify.arithmetic.decimals import rounded_down
from certify.arithmetic.floats import Array, to_float
from certify.checker.enclosing.intervals import fraction
from certify.checker.further.terminal import exclusions, placed, rise
from certify.checker.kinds.certified_set import CertifiedSet
from certify.checker.plant import at_target
from certify.covers.adaptive import NotCovered, find_cover
from certify.covers.budget import Budget
from certify.covers.tree import Tree
from certify.problem.errors import Undecided
from certify.problem.model import System
from certify.problem.observables import Lift
from certify.problem.work import Work
from certify.proving.evidence import Evidence, Invariance
from certify.search.terminal.axes import Extent, Matrix, Reach, along_arguments, along_decrease
from certify.search.terminal.near import Loop, Near
from certify.search.terminal.slack import Drift, Slacks
from certify.search.terminal.weights import FittedWeights
from certify.sets.obstacles import Cause, Obstacle
from certify.sets.points import ExactValues, Point, as_columns, decimals
from certify.sets.region import Region

COVER = Budget(250e6, 200_000)
MOST_COVERED = 6  # states; with more, only a core that lies within the box of slopes will do
# Margins, as shares of the stage cost, with shares of the budget. More margin means a smaller cover and a larger cost.
ATTEMPTS = ((0.04, 0.25), (0.15, 0.25), (0.4, 1.0))
WORTH_A_COVER = 1.1  # a P must be this many times smaller than the one that needs none
REFITS = 3  # after a cover has met a point that the samples missed
HALVINGS = 12  # of the box of slopes
WEIGHT_DIGITS = 1e-11
TARGETS = 100  # from which a core with set points is sampled


@dataclass(frozen=True)
class Decrease(Evidence):
    """All that the claim of a terminal cost holds, but for its steps."""

    weight: Matrix
    slack: Fraction
    far: Point | None
    axes: Matrix
    balance: Point | list[Point]  # with set points, one for each piece
    root: list[Reach]
    cover: Tree


@dataclass(frozen=True)
class FollowingDecrease(Decrease):
    pieces: list[int]
    drift: Drift | None


class CoreCost:
    """`evidence` is that of the main claim."""

    def __init__(self, system: System, description: CertifiedSet, evidence: Evidence, work: Work) -> None:
        if not description.keeps_core:
            raise Undecided("the set's core is not invariant")
        if isinstance(evidence, Invariance):
            box = [(side.low, side.high) if side else None for side in evidence.box]
        else:
            box = [*((fraction(low), fraction(high)) for low, high in description.state_box(system, {})), None]
        lift = Lift(system, description.observables)
        self.rows = [lift.excess(row) for row in description.rows]
        states = [side for side in box[: len(system.states)] if side]
        self.region = region = Region(system.graph, self.rows, sorted(lift.now_guards), states)
        targets = _targets_in(system, region)
        self.system, self.work, self.loop = system, work, Loop(system, np.median(targets, axis=1))
        self.extent = Extent(self.loop, description.rows, box)
        region.sample(targets)
        self.errors = self.loop.errors(region.points)
        self.reach = np.ptp(self.errors, axis=1) if system.followed else region.scale
        self.slack = Slacks(self.loop, region, self.reach, self.extent.set_points, work).allowed

    def _near(self, directions: Array) -> Near:
        return Near(self.loop, self.extent.fitted(directions, self.errors), self.extent.set_points)

    @cached_property
    def along_states(self) -> Near:
        return self._near(np.diag(self.reach))

    @cached_property
    def along_arguments(self) -> Near:
        return self._near(along_arguments(self.loop, self.reach))

    def prove(self) -> Decrease:
        """With as small a P as it can. Raises `Obstacle`."""
        if not abs(np.linalg.eigvals(self.loop.slope)).max() < 1:
            raise Obstacle(Cause.VIOLATED, "the loop is not stable at the target")
        if not self.loop.stage.any():
            raise Obstacle(Cause.OTHER, "Q is 0, so the law pays nothing near the target")
        whole = self.along_arguments.least_weight(1.0)
        failure = Obstacle(Cause.TOO_LARGE, "the core is too large for its slopes to show that a cost falls")
        if self.loop.size <= MOST_COVERED:
            fitted = FittedWeights(self.loop, self.region)
            try:
                return self._fitted(fitted, math.inf if whole is None else fitted.excess(whole[0]) / WORTH_A_COVER)
            except Obstacle as obstacle:
                failure = obstacle
        if whole is None:
            raise failure
        return self._covered(_written(whole[0]), self.along_arguments, 0, whole[1], COVER)

    def _fitted(self, fitted: FittedWeights, to_beat: float) -> Decrease:
        failure = Obstacle(Cause.OTHER, "the slopes alone do as well")
        for margin, share in ATTEMPTS:
            for _ in range(REFITS):
                if fitted.excess(weight := fitted.least(margin)) >= to_beat:
                    raise failure
                try:
                    return self.prove_for(_written(weight), COVER.share(share))
                except Obstacle as obstacle:
                    failure = obstacle
                    if obstacle.cause is not Cause.VIOLATED or obstacle.point is None:
                        break
                    fitted.add(obstacle.point[:, None])
        raise failure

    def prove_for(self, weight: Matrix, budget: Budget = COVER) -> Decrease:
        """Raises `Obstacle`, whose point and boxes are in the states."""
        loop, floats = self.loop, as_columns(weight)
        if (balance := self.along_arguments.balance(floats, 1.0)) is not None:
            return self._covered(weight, self.along_arguments, 0, balance, budget)
        failure = Obstacle(Cause.TOO_FINE, "near the target, the cost falls by too little for slopes to show it")
        turned = self._near(along_decrease(loop, floats, self.errors, self.reach))
        for near in (turned, self.along_states):
            balances = ((halvings, near.balance(floats, 0.5**halvings)) for halvings in range(HALVINGS))
            for halvings, balance in islice(((at, each) for at, each in balances if each is not None), 1):
                try:
                    return self._covered(weight, near, halvings, balance, budget)
                except Obstacle as obstacle:
                    if obstacle.cause is Cause.VIOLATED:
                        raise
                    failure = obstacle
        raise failure

    def _covered(self, weight: Matrix, near: Near, halvings: int, balance: Array, budget: Budget) -> Decrease:
        system, size = self.system, self.loop.size
        axes = [[entry / 2**halvings for entry in row] for row in near.exact_axes]
        root = self.extent.reaches(axes)
        slack, far, drift = self.slack(as_columns(weight))
        box, bounds = [(each.low, each.high) for each in root], (np.array([-np.inf]), np.array([to_float(slack) / 2]))
        goal, domain = placed(system, axes, [rise(system, weight)]), exclusions(system, axes, self.rows)
        try:
            cover = find_cover(system.graph, box, domain, goal, bounds, budget, self.work)
        except NotCovered as failure:
            centres = failure.centres()
            places = self.loop.placed(as_columns(axes).T @ centres[self.loop.steered], centres)
            point = None if failure.point is None else places[:, 0]
            raise Obstacle(
                failure.cause, f"the terminal cost was not shown to fall: {failure}", point, (places, places)
            ) from None
        balance = np.hstack([balance[:, :-size], balance[:, -size:] * 2**halvings])
        rows = [[rounded_down(each, 3) for each in row] for row in balance.tolist()]
        if system.followed:
            return FollowingDecrease(weight, slack, far, axes, rows, root, cover.tree, near.pieces, drift)
        return Decrease(weight, slack, far, axes, rows[0], root, cover.tree)


def _targets_in(system: System, region: Region) -> Array:
    """The target or, with set points, many of them."""
    loop = Loop(system)
    if system.followed:
        targets = loop.rest(region.draws(TARGETS))
        if (inside := region.holds(targets)).any():
            return targets[:, inside]
    elif (values := ExactValues(system.graph, at_target(system, region.rows)).at([])) and all(
        each.high <= 0 for each in values
    ):
        return loop.target[:, None]
    raise Obstacle(Cause.NO_POINT, "the set does not hold the target")


def _written(weight: Array) -> Matrix:
    sizes = np.sqrt(abs(weight.diagonal()))
    return [
        decimals(row, WEIGHT_DIGITS * (size * sizes)) for row, size in zip((weight + weight.T) / 2, sizes, strict=True)
    ]
