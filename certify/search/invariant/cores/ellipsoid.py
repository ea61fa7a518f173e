"""A Lyapunov ellipsoid about the equilibrium: a small core of one row, for where the lift comes out empty."""

from collections.abc import Iterator

import numpy as np

from certify.arithmetic.floats import Array, short
from certify.checker.kinds.rows import RowSet
from certify.dynamics.adversary import robust_share
from certify.dynamics.attractors import EASE, eased, find_attractor
from certify.dynamics.maximal_set import MaximalSetSample
from certify.problem.graph import ONE
from certify.problem.observables import Observable, Row
from certify.proving.direct import prove_invariant
from certify.search.invariant.candidates import Candidate, Core, Cost, DepthTarget, Method, proof_budget
from certify.search.invariant.cores.robust_shape import robust_ellipsoid
from certify.sets.ellipsoid import Ellipsoid
from certify.sets.polytope import Multipliers

MOST_STATES = 8  # beyond this, its cover explodes
EASES = (0.1, 0.5, 0.9)  # further Lyapunov designs, of which one may fit X better than the attractor's own
SIZES = (0.99, 0.9, 0.6, 0.25, 0.05, 0.003)  # of the largest that passes on samples; a smaller one has more margin
MARGINS = (0.05, 0.2, 0.6)  # of the decay, with disturbances; a wider one needs a smaller cover
OUT_OF_REACH = 0.8  # of the goal: in the plane, a fitted set of this size leaves an ellipsoid no hope
TRIALS = 3000


def diagonalising(rate: float) -> dict[int, Multipliers]:
    """Row 0's multiplier on itself, for a Lyapunov design of this rate ρ.

    V(f(x)) - ρ²·V(x) is then nearly a diagonal form, which suits boxes.
    """
    return {0: {0: short(rate**2, (1 - rate) / 100)}}


class EllipsoidCandidate(Candidate):
    depth, effort = 0, 10.0

    def __init__(self, sample: MaximalSetSample, ellipsoid: Ellipsoid, rate: float | None = None) -> None:
        """With the rate of its Lyapunov design, no multiplier needs fitting."""
        self.sample, self.ellipsoid, self.rate = sample, ellipsoid, rate
        self.safe = rate is not None and len(sample.centre) <= 2  # with more states, a small lifted box is the floor

    def holds(self, points: Array) -> Array:
        return self.ellipsoid.holds(points)

    def prove(self) -> Core:
        system, names = self.sample.system, self.sample.system.state_names
        observables = tuple(Observable(0, text) for text in (*names, self.ellipsoid.level_text(names)))
        description = RowSet(observables, (Row({len(names): ONE}, ONE),))
        seeds = np.column_stack([self.ellipsoid.centre, self._trials()[: len(names), ::10]])
        suggested = None if self.rate is None else diagonalising(self.rate)
        evidence = prove_invariant(system, description, seeds, proof_budget(system), self.sample.work, suggested)
        return Core(description, evidence, "ellipsoid")

    def _trials(self) -> Array:
        """Points (x, w), many of them on the edge."""
        rng = np.random.default_rng(3)
        states = self.ellipsoid.points(np.minimum(rng.uniform(0.05, 1.3, TRIALS), 1), rng)
        return np.vstack([states, self.sample.simulator.disturbances(TRIALS, rng)])


class EllipsoidMethod(Method):
    cost = Cost.MODERATE

    def candidates(self, target: DepthTarget) -> Iterator[Candidate]:
        sample, own = self.sample, self.sample.attractor
        if target.depth or not own or len(sample.centre) > MOST_STATES or sample.system.disturbances:
            return
        rng = np.random.default_rng(4)
        found = {ease: find_attractor(sample.simulator, own.equilibrium, sample.scale, rng, ease) for ease in EASES}
        designs = [(each.ellipsoid, eased(own.rate, ease)) for ease, each in (found | {EASE: own}).items() if each]
        designs.sort(key=lambda design: -design[0].log_volume)
        yield from (EllipsoidCandidate(sample, designs[0][0].scaled(size), designs[0][1]) for size in SIZES[1::-1])
        yield from (EllipsoidCandidate(sample, own.ellipsoid.scaled(size), eased(own.rate)) for size in SIZES[1:])


class RobustEllipsoidMethod(Method):
    cost = Cost.DEAR

    def candidates(self, target: DepthTarget) -> Iterator[Candidate]:
        sample, own, size = self.sample, self.sample.attractor, len(self.sample.scale)
        if target.depth or not own or own.faces or size > MOST_STATES or not sample.system.disturbances:
            return
        if size <= 2 and target.secured(OUT_OF_REACH * min(target.goal, robust_share(sample))):
            return
        with np.errstate(all="ignore"):
            shapes = [robust_ellipsoid(sample, own, margin) for margin in MARGINS]
        yield from (EllipsoidCandidate(sample, shape) for shape in shapes if shape)
