"""The face of X on which orbits stop after finitely many steps, such as speed = 0. It is then pulled back."""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from certify.arithmetic.floats import Array, short
from certify.arithmetic.simulation import follow
from certify.certificate.membership import Membership
from certify.checker.kinds.rows import RowSet, within_limits
from certify.dynamics.maximal_set import MaximalSetSample
from certify.problem.graph import ONE
from certify.problem.observables import Row
from certify.proving.branches import switches
from certify.proving.direct import prove_by_cases
from certify.search.invariant.candidates import PROOF, Candidate, Core, Cost, DepthTarget, Method

ORBITS = 200
STOPPING = 0.5  # of them must stop at one value
ABRUPT = 1e-7  # of the scale: after a shorter last step, an orbit has only been rounded to its limit
LONGEST_DENOMINATOR = 10**9
TRIMS = (0.0, 0.01)  # of the places of rest, at each end of a box about them
DIGITS = 1e-3  # of the scale


class FlatCandidate(Candidate):
    depth = 0

    def __init__(self, sample: MaximalSetSample, description: RowSet, ends: Array) -> None:
        self.sample, self.description, self.ends, self.effort = sample, description, ends, len(description.rows)
        self._holds = Membership(sample.system, description).in_floats()

    def holds(self, points: Array) -> Array:
        return self._holds(points)

    def prove(self) -> Core:
        evidence = prove_by_cases(self.sample.system, self.description, self.ends, PROOF, self.sample.work)
        return Core(self.description, evidence, "flat core, by cases")


class FlatMethod(Method):
    cost = Cost.SLIGHT

    def candidates(self, target: DepthTarget) -> Iterator[Candidate]:
        sample, system = self.sample, self.sample.system
        if target.depth or sample.attractor or system.disturbances or not sample.count:
            return
        if not switches(system.graph, system.successor):
            return
        stops, ends = self._stops()
        if not stops:
            return
        rows = [Row({at: sign * ONE}, sign * value) for at, value in stops.items() for sign in (-1, 1)]
        face = within_limits(system, system.limits, 0)
        face = face.cut_by(row for row in rows if row not in face.rows)
        yield FlatCandidate(sample, face, ends)
        # Friction holds a mass only where the spring is too weak to move it.
        for trim in TRIMS:
            box = (
                Row({at: sign * ONE}, short(np.quantile(sign * values, 1 - trim), DIGITS * sample.scale[at], rounding))
                for at, values in enumerate(ends)
                for sign in (-1, 1)
                for rounding in [math.floor if trim else math.ceil]
                if at not in stops
            )
            yield FlatCandidate(sample, face.cut_by(box), ends)

    def _stops(self) -> tuple[dict[int, Fraction], Array]:
        """The states that end abruptly on one value in most orbits, and where those orbits end."""
        sample = self.sample
        ends = sample.points[:, :ORBITS].copy()
        last_moves = np.zeros_like(ends)

        def advance(_: int, points: Array, alive: Array) -> tuple[Array, Array]:
            sample.work.tick()
            ends[:, alive] = later = sample.simulator.map(points)
            moves = abs(later - points)
            last_moves[:, alive] = np.where(moves > 0, moves, last_moves[:, alive])
            return later, moves.max(0) > 0

        follow(ends.copy(), advance, sample.horizon)
        stops, stopped = {}, np.ones(ends.shape[1], bool)
        for at, (values, moves) in enumerate(zip(ends, last_moves, strict=True)):
            there = stopped & (values == np.median(values))
            if (there & (moves > ABRUPT * sample.scale[at])).mean() > STOPPING:
                stops[at], stopped = Fraction(np.median(values)).limit_denominator(LONGEST_DENOMINATOR), there
        return stops, ends[:, stopped]
