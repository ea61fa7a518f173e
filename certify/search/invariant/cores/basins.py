"""Cores about stable equilibria alone, for a set from which every orbit is to converge."""

from collections.abc import Callable, Iterator, Sequence

from certify.arithmetic.floats import Array
from certify.checker.kinds.rows import RowSet
from certify.covers.budget import Budget
from certify.dynamics.attractors import Attractor
from certify.dynamics.maximal_set import MaximalSetSample
from certify.proving.evidence import Invariance
from certify.search.aim import Aim
from certify.search.invariant.candidates import Candidate, Core, Cost, DepthTarget, Method, proof_budget
from certify.search.invariant.cores.union import SIZES, UnionCandidate
from certify.sets.ellipsoid import Ellipsoid

FEW_STATES = 3  # with more, a ball that needs no cover is worth the further steps


class BallCandidate(Candidate):
    """An ellipsoid on which f contracts."""

    depth, effort, safe = 0, 0.0, True

    def __init__(
        self, sample: MaximalSetSample, shape: Ellipsoid, prove: Callable[[Budget], tuple[RowSet, Invariance]]
    ) -> None:
        self.sample, self.shape, self._prove = sample, shape, prove

    def holds(self, points: Array) -> Array:
        return self.shape.holds(points)

    def prove(self) -> Core:
        return Core(*self._prove(proof_budget(self.sample.system)), "ball on which f contracts")


class BasinMethod(Method):
    cost = Cost.SLIGHT

    def __init__(
        self, sample: MaximalSetSample, aim: Aim, attractors: Sequence[Attractor], balls: Sequence[BallCandidate]
    ) -> None:
        super().__init__(sample, aim)
        self.attractors, self.balls = attractors, balls

    def candidates(self, target: DepthTarget) -> Iterator[Candidate]:
        if target.depth:
            return
        yield from self.balls
        if len(self.attractors) > 1 or not self.balls or len(self.sample.scale) <= FEW_STATES:
            yield from (UnionCandidate(self.sample, self.attractors, size) for size in SIZES)
