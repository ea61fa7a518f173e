"""ε of a terminal cost, which pays for a target that is not exactly steady."""

from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from certify.arithmetic.decimals import rounded_down, rounded_up
from certify.arithmetic.floats import Array, to_float
from certify.checker.enclosing.intervals import Box, fraction
from certify.checker.further.terminal import MOST_SLACK, deviations
from certify.checker.plant import at_target
from certify.covers.adaptive import NotCovered, find_cover
from certify.covers.budget import Budget
from certify.covers.tree import Tree
from certify.problem.stage_cost import StageCost
from certify.problem.work import Work
from certify.proving.evidence import Evidence
from certify.search.terminal.near import Loop
from certify.sets.obstacles import Cause, Obstacle
from certify.sets.points import ExactValues, Point, as_box, as_vector, decimals
from certify.sets.region import Region

SLACK_OVER_DRIFT = 1e7  # then the target's drift takes a negligible share of the margin
STEADY = 1e-9  # of the set's size: a target that drifts more can have no ε
COVER = Budget(50e6, 100_000)


@dataclass(frozen=True)
class Drift(Evidence):
    """Bounds on |f(x*) − x*| and |law(x*) − u*|, with a cover of the set points that proves them."""

    bounds: Point
    cover: Tree


class Slack(NamedTuple):
    slack: Fraction
    far: Point | None = None  # a point of the core that shows ε to be small
    drift: Drift | None = None


def is_steady(loop: Loop, points: Array) -> bool:
    """Whether the targets for these points' set points seem to be."""
    drifts = loop.deviations(loop.rest(points))[: loop.size]
    return bool((abs(drifts).max(1) <= STEADY * np.ptp(points, axis=1)[loop.steered]).all())


class Slacks:
    """`reach` is the size of the core, and `set_points` has their ranges in it."""

    def __init__(self, loop: Loop, region: Region, reach: Array, set_points: Box, work: Work) -> None:
        self.loop, self.region, self.reach, self.set_points, self.work = loop, region, reach, set_points, work
        self._drifts = at_target(loop.system, deviations(loop.system))

    def allowed(self, weight: Array) -> Slack:
        """ε is 0 at an exact steady state. Raises `Obstacle`."""
        loop = self.loop
        values = ExactValues(loop.system.graph, self._drifts).on(self.set_points)
        if not values and not loop.system.followed:
            raise Obstacle(Cause.UNDEFINED, "f may be undefined at the target")
        sizes = [fraction(value.magnitude().high) for value in values or ()]
        if values and not any(sizes):
            return Slack(Fraction(0))

        def offset(bounds: Array) -> float:
            drift, error = np.split(bounds, [loop.size])
            return float(drift @ abs(weight) @ drift + error @ abs(loop.r) @ error)

        far, most = self._far()
        units = np.append(self.reach + abs(loop.target[loop.steered]), abs(loop.gain) @ self.reach)
        # The checker works with fewer digits, so it may see a drift of about 2^-90 of the target where this sees less.
        if values and (needed := offset(as_vector(sizes) + 1e-22 * units)) * SLACK_OVER_DRIFT**0.5 < most:
            return Slack(min(rounded_up(SLACK_OVER_DRIFT * needed, 1), most), far)
        if not loop.system.followed:
            raise Obstacle(Cause.TOO_FINE, "the target is not steady enough under the law, for a set of this size")
        return Slack(most, far, self._covered(units * np.sqrt(to_float(most) / SLACK_OVER_DRIFT / offset(units))))

    def _far(self) -> tuple[Point, Fraction]:
        """A point of the core with a large stage cost, and the ε that it allows."""
        loop = self.loop
        stage = ExactValues(loop.system.graph, [StageCost.of_loop(loop.system).node])
        points = loop.inward(self.region.points, [0.99])
        for place in points.T[np.argsort(-loop.advance(points)[1])[:: points.shape[1] // 20 + 1]]:
            far = decimals(place, 1e-4 * self.region.scale)
            if self.region.surely_holds(as_box(far)) and (paid := stage.at(far)):
                return far, rounded_down(MOST_SLACK * fraction(paid[0].low) / 2, 1)
        raise Obstacle(Cause.NO_POINT, "no point of the core shows that the target's drift is small")

    def _covered(self, sizes: Array) -> Drift:
        """Intervals over a whole range of set points lose what cancels in a steady state."""
        bounds, ends = [rounded_up(size, 2) for size in sizes.tolist()], (-sizes, sizes)
        root = [(fraction(low), fraction(high)) for low, high in self.set_points]
        try:
            return Drift(
                bounds, find_cover(self.loop.system.graph, root, [], self._drifts, ends, COVER, self.work).tree
            )
        except NotCovered as failure:
            raise Obstacle(Cause.TOO_FINE, f"the targets were not shown to be steady: {failure}") from None
