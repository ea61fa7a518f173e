"""The paper's core: a polytope in the lifted space that a linear model keeps, whatever its proved mismatch does."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from certify.arithmetic.floats import Array, Floats
from certify.checker.kinds.rows import RowSet
from certify.covers.adaptive import NotCovered, find_cover, nonpositive
from certify.dynamics.maximal_set import MaximalSetSample
from certify.lifting.basis import Affine, Basis
from certify.lifting.domain import DENSE_VARIABLES, Domain
from certify.lifting.fit import Fitter
from certify.lifting.mismatch import MOST_WIDENING, Mismatch, lifted_evidence, residuals, whole_root
from certify.lifting.predicted_set import PredictedSet
from certify.lifting.tightened_fixed_point import LinearSystem, tightened_set
from certify.problem.observables import Row
from certify.problem.work import Work
from certify.proving.evidence import Direct, Identity, RowProof
from certify.proving.witness import witness
from certify.search.aim import Aim
from certify.search.invariant.candidates import Candidate, Core, proof_budget
from certify.search.invariant.cores.lifted.limit_rows import LimitRows
from certify.sets.constants import disturbance_root
from certify.sets.frame import meets
from certify.sets.obstacles import Cause, Obstacle
from certify.sets.polytope import Polytope

MOST_ROWS = 8000  # of a fixed point; a longer description is of no use to a controller
# Rows times observables, where a shallower lift would be shorter: in the plane, and up to `DENSE_VARIABLES` states.
PLANAR_ENTRIES, DENSE_ENTRIES = 10_000, 40_000
FORESIGHT = 12  # splits that an open box of a growing mismatch cover comes to need, at least
ALIKE = 0.8  # of what defeated a proof: a candidate with this much is not tried


def most_rows(basis: Basis) -> int:
    size = len(basis.system.states)
    if size > DENSE_VARIABLES:
        return MOST_ROWS
    return min(MOST_ROWS, (PLANAR_ENTRIES if size <= 2 else DENSE_ENTRIES) // basis.size)


class LiftedCandidate(Candidate):
    """A model on a domain, and the mismatch that it hopes to prove: `slack` times the sampled one."""

    def __init__(
        self,
        sample: MaximalSetSample,
        aim: Aim,
        limits: LimitRows,
        fitter: Fitter,
        predicted: PredictedSet,
        slack: float,
        probes: Array,
        refuters: list[Array],
        hardness: Array,
    ) -> None:
        self.sample, self.aim, self.limits, self.fitter = sample, aim, limits, fitter
        self.domain, self.basis = fitter.domain, fitter.basis
        self.model = predicted.model._replace(mismatch=predicted.mismatch(slack))
        self._predicted, self._slack = predicted, slack
        self.refuters = refuters  # points at which earlier proofs failed, shared among all candidates
        self.depth = self.basis.depth
        # How wide enclosures are against the room that the slack leaves them. Covers grow steeply with this.
        self.strain = float((hardness / (self.model.mismatch - predicted.model.mismatch + 1e-300)).max())
        self.effort = (len(self.domain.rows) * (self.depth + 1) + predicted.size / 10) * (1 + self.strain) / 2
        matrix, bounds = predicted.rows(slack, probes)
        self._matrix = np.vstack([self.domain.matrix, matrix])
        self._bounds = np.concatenate([self.domain.bounds, bounds])

    def holds(self, points: Array) -> Array:
        values = self.domain.frame.points(self.basis.values(points))
        return meets(self._matrix, self._bounds, values)

    def holds_closely(self, points: Array) -> Array:
        held = self.holds(points)
        values = self.domain.frame.points(self.basis.values(points[:, held]))
        held[held] = self._predicted.affordable(values) >= 0.9999 * self._slack
        return held

    def fails_like(self, failed: Candidate, cause: Cause) -> bool:
        if not isinstance(failed, LiftedCandidate):
            return False
        if cause is Cause.UNSETTLED:  # more slack would not shorten it
            return self._predicted.size * self.basis.size >= ALIKE * failed._predicted.size * failed.basis.size
        return cause is Cause.BUDGET and self.depth >= failed.depth and self.strain >= ALIKE * failed.strain

    def prove(self) -> Core:
        system, work = self.sample.system, self.sample.work
        model = self.fitter.written(self.model)
        wanted = self.model.mismatch * self.domain.frame.scale
        self._try_refuters(model, wanted)
        budget = proof_budget(system)._replace(foresight=FORESIGHT)
        try:
            mismatch = self.aim.prover(self.domain, model, wanted, budget, work)
        except NotCovered as failure:
            self.refuters += [] if failure.point is None else [failure.point]
            raise
        rows, stride = most_rows(self.basis), self._predicted.stride
        return lifted_core(self.sample, self.limits, self.domain, model, mismatch, rows, stride)

    def _try_refuters(self, model: Sequence[Affine], wanted: Array) -> None:
        """Fail at once where an earlier proof did, if this one would too."""
        for part in self.domain.parts if self.refuters else ():
            points = np.array(self.refuters).T
            values = Floats.of(self.sample.system.graph, residuals(self.domain, model, part.components))(points)
            if (
                self.domain.holds(part, points) & ~(abs(values) < MOST_WIDENING * wanted[part.components, None]).all(0)
            ).any():
                raise Obstacle(Cause.VIOLATED, "the mismatch is far larger at a point that the samples missed")


def lifted_core(
    sample: MaximalSetSample,
    limits: LimitRows,
    domain: Domain,
    model: Sequence[Affine],
    mismatch: Mismatch,
    most_rows: int = MOST_ROWS,
    stride: int = 1,
) -> Core:
    """The tightened set of a model whose mismatch is proved, with all of its evidence."""
    basis, size = domain.basis, len(sample.centre)
    mismatch = _cover_other_limits(limits, domain, mismatch, sample.work)
    linear = LinearSystem(model, mismatch.bounds, disturbance_root(sample.system))
    polytope, multipliers = tightened_set(linear, domain.rows, domain.frame, most_rows, sample.work, stride)
    tries = [sample.centre, polytope.inner_point()[:size], *sample.at(30).T[:20]]
    inner = witness(basis.lift, polytope.rows, tries, domain.frame.scale[:size])

    def prove_limits(rows: list[Row]) -> list[RowProof]:
        by_cover = Direct({}, len(mismatch.covers) - 1)
        return [by_cover if row is None else Identity(_as_known(row, polytope, rows)) for row in limits.rows(0)]

    evidence = lifted_evidence(domain, model, mismatch, polytope, multipliers, inner, prove_limits)
    description = RowSet(tuple(basis.observables), tuple(polytope.rows))
    method = "lifted" if basis.fitted else "exact immersion"
    return Core(description, evidence, method, max(mismatch.bounds))


def _cover_other_limits(limits: LimitRows, domain: Domain, mismatch: Mismatch, work: Work) -> Mismatch:
    """Add a last cover for the limits that are no rows."""
    if not limits.covered:
        return mismatch
    system, nodes = domain.basis.system, [limit.node for limit in limits.covered]
    rows = [domain.basis.lift.excess(row) for row in domain.rows]
    cover = find_cover(
        system.graph, whole_root(domain), rows, nodes, nonpositive(len(nodes)), proof_budget(system), work
    )
    return mismatch._replace(covers=[*mismatch.covers, cover.tree])


def _as_known(row: Row, polytope: Polytope, domain: list[Row]) -> dict[int, Fraction]:
    """Multipliers that give exactly this row: from a row of the set, or from one of the domain, added if need be."""
    if (parallel := polytope.parallels.proof(row)) is not None:
        return parallel
    if row not in domain:
        domain.append(row)
    return {len(polytope.rows) + domain.index(row): Fraction(1)}
