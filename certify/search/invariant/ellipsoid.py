"""A Lyapunov ellipsoid about the equilibrium: a small core of one row, for where the lift comes out empty."""

import math
from collections.abc import Iterator, Mapping
from fractions import Fraction
from itertools import islice

import numpy as np

from certify.arithmetic.floats import Array, short
from certify.dynamics.equilibria import Trap, find_trap
from certify.dynamics.maximal_set import MaximalSetSample
from certify.lifting.basis import dense
from certify.lifting.domain import Frame
from certify.problem.graph import ONE
from certify.problem.numbers import write_number
from certify.problem.observables import Description, Observable, Row, affine_row
from certify.proving.direct import DirectProof, Proof
from certify.search.invariant.candidates import Candidate, Core, DepthTarget, Options, leaf_budget

MOST_STATES = 8  # beyond this, its cover explodes
EASES = (0.1, 0.5, 0.9)
SIZES = (0.99, 0.9, 0.6, 0.25, 0.05, 0.003)


class EllipsoidCandidate(Candidate):
    depth, effort = 0, 10.0

    def __init__(self, sample: MaximalSetSample, trap: Trap) -> None:
        self.sample, self.trap = sample, trap

    def holds(self, points: Array) -> Array:
        return self.trap.distance(points) <= 1

    def prove(self) -> Core:
        system, size = self.sample.system, len(self.trap.factor)
        reach = np.linalg.norm(np.linalg.inv(self.trap.factor), axis=1)
        centre = [short(value, 1e-9 * each) for value, each in zip(self.trap.equilibrium.point, reach, strict=True)]
        factor = [
            {index: short(value, 1e-6 / reach[index]) for index, value in enumerate(row) if value}
            for row in self.trap.factor
        ]
        level = " + ".join(f"({_affine_text(row, centre, system.state_names)})^2" for row in factor)
        observables = (*(Observable(0, name) for name in system.state_names), Observable(0, level))
        description = Description(observables, (Row({size: ONE}, ONE),))
        inverse = np.linalg.inv(dense(factor, size))
        proof = DirectProof(system, description, Frame(self.trap.equilibrium.point, reach))

        def tangent(terms: Mapping[int, Fraction]) -> tuple[Fraction, Proof]:
            """A bound on terms·x, by a·y <= |a|·(|y|² + 1)/2."""
            length = float(np.linalg.norm(dense([dict(terms)], size) @ inverse))
            half = short(length * (1 + 1e-6) / 2, 1e-6 * length, math.ceil)
            bound = sum(weight * centre[index] for index, weight in terms.items()) + 2 * half
            return bound, {"rule": "quadratic", "multipliers": {0: half}}

        box = []
        for index in range(size):
            (low, low_proof), (high, high_proof) = tangent({index: -ONE}), tangent({index: ONE})
            box.append({"low": -low, "high": high, "low_proof": low_proof, "high_proof": high_proof})
        limits = []
        for limit in system.limits:
            row = affine_row(system, limit)
            if row and row.terms and (touching := tangent(row.terms))[0] <= row.bound:
                limits.append(touching[1])
            else:
                limits.append(proof.by_cover(limit.node))
        successor = proof.by_cover(proof.successor(0), {0: self._multiplier()})
        tries = [self.trap.equilibrium.point]
        evidence, leaves = proof.evidence(box, limits, [successor], tries, leaf_budget(system), self.sample.work)
        return Core(description, evidence, "ellipsoid", leaves)

    def levels(self) -> tuple[Array, Array]:
        """The level at samples of the ellipsoid, many of them on its edge, and the level one step later."""
        rng, simulator = np.random.default_rng(3), self.sample.simulator
        radii = np.minimum(rng.uniform(0.05, 1.3, 3000), 1)
        points = np.vstack([self.trap.points(radii, rng), simulator.disturbances(len(radii), rng)])
        return radii**2, np.nan_to_num(self.trap.distance(simulator.disturbed_map(points)), nan=np.inf) ** 2

    def _multiplier(self) -> Fraction:
        """The largest multiplier that keeps most of the margin. It makes the goal flat across the ellipsoid's edge."""
        now, later = self.levels()
        margin = max(1 - float(later.max()), 1e-9)
        inner = now < 1
        largest = ((1 - 0.8 * margin - later[inner]) / (1 - now[inner])).min(initial=1 - margin)
        return short(float(np.clip(largest, 0, 1)), margin / 10, math.floor)


def _affine_text(terms: Mapping[int, Fraction], centre: list[Fraction], names: list[str]) -> str:
    def offset(index: int) -> str:
        sign = "-" if centre[index] > 0 else "+"
        return f"({names[index]} {sign} {write_number(abs(centre[index]))})" if centre[index] else names[index]

    return " + ".join(f"{write_number(weight)}*{offset(index)}" for index, weight in terms.items()).replace("+ -", "- ")


class EllipsoidMethod:
    def __init__(self, sample: MaximalSetSample, options: Options) -> None:
        self.sample = sample

    def candidates(self, target: DepthTarget) -> Iterator[Candidate]:
        sample = self.sample
        if target.depth or not sample.trap or len(sample.centre) > MOST_STATES:
            return
        rng = np.random.default_rng(4)
        found = (find_trap(sample.simulator, sample.trap.equilibrium, sample.scale, rng, ease) for ease in EASES)
        traps = sorted(filter(None, [sample.trap, *found]), key=lambda trap: np.linalg.slogdet(trap.factor)[1])
        if not sample.system.disturbances:
            yield from (self._scaled(traps[0], size) for size in SIZES[:2])
            yield from (self._scaled(sample.trap, size) for size in SIZES[1:])
            return
        # Only some sizes withstand the disturbances: they overwhelm a small one, and a large one barely shrinks.
        for trap in traps:
            scaled = (self._scaled(trap, size) for size in np.geomspace(SIZES[0], 0.1, 24))
            yield from islice((each for each in scaled if each.levels()[1].max() < 0.998), 0, 4, 3)

    def _scaled(self, trap: Trap, size: float) -> EllipsoidCandidate:
        return EllipsoidCandidate(self.sample, trap._replace(factor=trap.factor / size))
