"""X cut by a box about where orbits end. It needs no contraction, so it suits monotone systems, such as an epidemic."""

import math
from collections.abc import Iterator

import numpy as np

from certify.arithmetic.floats import Array, short
from certify.checker.kinds.rows import within_limits
from certify.dynamics.attractors import ROUNDING, TRIALS
from certify.dynamics.maximal_set import MaximalSetSample
from certify.problem.graph import ONE
from certify.problem.observables import Row
from certify.proving.direct import prove_invariant
from certify.search.invariant.candidates import Candidate, Core, Cost, DepthTarget, Method, proof_budget
from certify.sets.sample import box_points

PADDINGS = (0.3, 0.1, 0.02)  # of the scale, added where the ends of the orbits have less extent than that
MOST_GROWTHS = 12
FIRST_GROWTH = 0.01  # of the scale; it doubles, since a side that gives way often does so all the way to a limit
DIGITS = 1e-4  # of the scale


class BoxCandidate(Candidate):
    depth, effort = 0, 5.0

    def __init__(self, sample: MaximalSetSample, low: Array, high: Array) -> None:
        self.sample, self.low, self.high = sample, low, high

    def holds(self, points: Array) -> Array:
        return np.all((points >= self.low[:, None]) & (points <= self.high[:, None]), axis=0)

    def prove(self) -> Core:
        sample, system = self.sample, self.sample.system
        sides = ((-1, self.low, sample.simulator.low), (1, self.high, sample.simulator.high))
        cuts = [
            Row({int(at): sign * ONE}, short(sign * own[at], DIGITS * sample.scale[at], math.floor))
            for sign, own, given in sides
            for at in np.flatnonzero(own != given)
        ]
        description = within_limits(system, system.limits, 0)
        description = description.cut_by(cuts)
        evidence = prove_invariant(system, description, sample.points, proof_budget(system), sample.work)
        return Core(description, evidence, "box within the limits")


class BoxMethod(Method):
    cost = Cost.MODERATE

    def candidates(self, target: DepthTarget) -> Iterator[Candidate]:
        sample = self.sample
        if target.depth or all(each.attractor for each in sample.limit_sets):
            return
        ends = np.hstack([each.points for each in sample.limit_sets])
        for padding in PADDINGS:
            spare = padding * sample.scale * (np.ptp(ends, axis=1) < padding * sample.scale)
            if box := self._grown(ends.min(1) - spare, ends.max(1) + spare):
                yield BoxCandidate(sample, *box)

    def _grown(self, low: Array, high: Array) -> tuple[Array, Array] | None:
        """Move out the sides that successors cross, until none does. None if one leaves X first."""
        simulator, scale, rng = self.sample.simulator, self.sample.scale, np.random.default_rng(5)
        for turn in range(MOST_GROWTHS):
            low, high = np.maximum(low, simulator.low), np.minimum(high, simulator.high)
            points = box_points(low, high, TRIALS, rng)
            points = points[:, (simulator.excess(points) <= 0).all(0)]
            later = simulator.disturbed_map(np.vstack([points, simulator.disturbances(points.shape[1], rng)]))
            if not points.size or not (simulator.excess(later) <= ROUNDING * scale.max()).all():
                return None
            below, above = later.min(1) < low - ROUNDING * scale, later.max(1) > high + ROUNDING * scale
            if not (below | above).any():
                return low, high
            step = FIRST_GROWTH * 2**turn * scale
            low, high = np.where(below, later.min(1) - step, low), np.where(above, later.max(1) + step, high)
        return None
