"""A weight P for which ‖x − x*‖²_P falls by the stage cost on a core, and the evidence for that."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import islice

import numpy as np

from certify.arithmetic.decimals import rounded_down, rounded_up
from certify.arithmetic.floats import Array, to_float
from certify.checker.enclosing.intervals import fraction
from certify.checker.further.terminal import MOST_SLACK, deviations, exclusions, placed, rise
from certify.checker.kinds.certified_set import CertifiedSet
from certify.checker.plant import at_target
from certify.covers.adaptive import NotCovered, find_cover
from certify.covers.budget import Budget
from certify.covers.tree import Tree
from certify.problem.errors import Undecided
from certify.problem.model import System
from certify.problem.observables import Lift
from certify.problem.stage_cost import StageCost
from certify.problem.work import Work
from certify.proving.evidence import Evidence, Invariance, Slopes
from certify.search.terminal.axes import Extent, Matrix, Reach, along_arguments, along_decrease
from certify.search.terminal.near import Loop, Near
from certify.search.terminal.weights import FittedWeights
from certify.sets.obstacles import Cause, Obstacle
from certify.sets.points import ExactValues, Point, as_box, as_columns, decimals
from certify.sets.region import Region

COVER = Budget(250e6, 200_000)
MOST_COVERED = 6  # states; with more, only a core that lies within the box of slopes will do
# Margins, as shares of the stage cost, with shares of the budget. More margin means a smaller cover and a larger cost.
ATTEMPTS = ((0.04, 0.25), (0.15, 0.25), (0.4, 1.0))
WORTH_A_COVER = 1.1  # a P must be this many times smaller than the one that needs none
REFITS = 3  # after a cover has met a point that the samples missed
HALVINGS = 12  # of the box of slopes
WEIGHT_DIGITS = 1e-11
SLACK_OVER_DRIFT = 1e7  # then the target's drift takes a negligible share of the margin


@dataclass(frozen=True)
class Decrease(Evidence):
    """All that the claim of a terminal cost holds, but for its steps."""

    weight: Matrix
    slack: Fraction
    far: Point | None
    axes: Matrix
    balance: Point
    root: list[Reach]
    cover: Tree


class CoreCost:
    """`evidence` is that of the main claim."""

    def __init__(self, system: System, description: CertifiedSet, evidence: Invariance | Slopes, work: Work) -> None:
        if not description.keeps_core:
            raise Undecided("the set's core is not invariant")
        if isinstance(evidence, Invariance):
            box = [(side.low, side.high) if side else None for side in evidence.box]
        else:
            box = [*((fraction(low), fraction(high)) for low, high in description.state_box(system, {})), None]
        self.system, self.work, self.loop = system, work, Loop(system)
        lift, self.extent = Lift(system, description.observables), Extent(self.loop, description.rows, box)
        self.rows = [lift.excess(row) for row in description.rows]
        states = [side for side in box[: self.loop.size] if side]
        self.region = region = Region(system.graph, self.rows, sorted(lift.now_guards), states)
        values = ExactValues(system.graph, at_target(system, self.rows)).at([])
        if not values or any(value.high > 0 for value in values):
            raise Obstacle(Cause.NO_POINT, "the set does not hold the target")
        region.sample(self.loop.target[:, None])
        self.reach = region.scale

    @cached_property
    def along_states(self) -> Near:
        return Near(self.loop, self.extent.fitted(np.diag(self.reach)))

    @cached_property
    def along_arguments(self) -> Near:
        return Near(self.loop, self.extent.fitted(along_arguments(self.loop, self.reach)))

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
        turned = Near(loop, self.extent.fitted(along_decrease(loop, floats, self.region.points, self.reach)))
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
        slack, far = self.slack(as_columns(weight))
        box, bounds = [(each.low, each.high) for each in root], (np.array([-np.inf]), np.array([to_float(slack) / 2]))
        goal, domain = placed(system, axes, [rise(system, weight)]), exclusions(system, axes, self.rows)
        try:
            cover = find_cover(system.graph, box, domain, goal, bounds, budget, self.work)
        except NotCovered as failure:
            places = self.loop.target[:, None] + as_columns(axes).T @ failure.centres()
            point = None if failure.point is None else places[:, 0]
            raise Obstacle(
                failure.cause, f"the terminal cost was not shown to fall: {failure}", point, (places, places)
            ) from None
        balance = np.append(balance[:-size], balance[-size:] * 2**halvings)
        return Decrease(
            weight, slack, far, axes, [rounded_down(each, 3) for each in balance.tolist()], root, cover.tree
        )

    def slack(self, weight: Array) -> tuple[Fraction, Point | None]:
        """ε, which is 0 at an exact steady state; or else a point of the core that shows it to be small."""
        system, loop = self.system, self.loop
        if not (values := ExactValues(system.graph, at_target(system, deviations(system))).at([])):
            raise Obstacle(Cause.UNDEFINED, "f may be undefined at the target")
        sizes = [fraction(value.magnitude().high) for value in values]
        if not any(sizes):
            return Fraction(0), None
        # The checker works with fewer digits, so it may see a drift of about 2^-90 of the target where this sees less.
        drift, error = np.split(np.array(list(map(to_float, sizes))), [loop.size])
        drift, error = drift + 1e-22 * (self.reach + abs(loop.target)), error + 1e-22 * abs(loop.gain) @ self.reach
        offset = drift @ abs(weight) @ drift + error @ abs(loop.r) @ error
        stage, points = ExactValues(system.graph, [StageCost.of_loop(system).node]), self.region.points
        points = loop.target[:, None] + 0.99 * (points - loop.target[:, None])
        for place in points.T[np.argsort(-loop.advance(points)[1])[:: points.shape[1] // 20 + 1]]:
            far = decimals(place, 1e-4 * self.reach)
            if self.region.surely_holds(as_box(far)) and (paid := stage.at(far)):
                slack = min(
                    rounded_up(SLACK_OVER_DRIFT * offset, 1), rounded_down(MOST_SLACK * fraction(paid[0].low) / 2, 1)
                )
                if slack > SLACK_OVER_DRIFT**0.5 * offset:
                    return slack, far
        raise Obstacle(Cause.TOO_FINE, "the target is not steady enough under the law, for a set of this size")


def _written(weight: Array) -> Matrix:
    sizes = np.sqrt(abs(weight.diagonal()))
    return [
        decimals(row, WEIGHT_DIGITS * (size * sizes)) for row, size in zip((weight + weight.T) / 2, sizes, strict=True)
    ]
