"""The paper's core: a polytope in the lifted space that a linear model keeps, whatever its proved mismatch does."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from certify.arithmetic.floats import Array, Floats
from certify.covering.adaptive import NotCovered, find_cover, leaf_cost
from certify.covering.roots import disturbance_root
from certify.invariant.candidates import Candidate, Core, Options, leaf_budget
from certify.invariant.evidence import domain_entry, used_domain, witness
from certify.invariant.fixed_point import LinearSystem, tightened_set
from certify.invariant.forecast import Forecast
from certify.invariant.limit_rows import LimitRows
from certify.invariant.polytope import Polytope
from certify.invariant.survey import Survey
from certify.lifting.fit import Fitter
from certify.lifting.mismatch import Mismatch, residuals, whole_root
from certify.problem.errors import Undecided
from certify.problem.observables import Description, Row

MOST_ROWS = 4000


class LiftedCandidate(Candidate):
    """A model on a domain, and the mismatch that it hopes to prove: `slack` times the sampled one."""

    def __init__(
        self,
        survey: Survey,
        options: Options,
        limits: LimitRows,
        fitter: Fitter,
        forecast: Forecast,
        slack: float,
        probes: Array,
        refuters: list[Array],
    ) -> None:
        self.survey, self.options, self.limits, self.fitter = survey, options, limits, fitter
        self.domain, self.basis = fitter.domain, fitter.basis
        self.model = forecast.model._replace(mismatch=slack * forecast.model.mismatch)
        self.refuters = refuters  # points at which earlier proofs failed, shared among all candidates
        self.depth = self.basis.depth
        self.effort = len(self.domain.rows) * (self.depth + 1) / math.sqrt(slack)
        matrix, bounds = forecast.rows(slack, probes)
        self._matrix = np.vstack([self.domain.matrix, matrix])
        self._bounds = np.concatenate([self.domain.bounds, bounds])[:, None]

    def holds(self, points: Array) -> Array:
        values = self.domain.frame.points(self.basis.values(points))
        return (self._matrix @ values <= self._bounds).all(0)  # type: ignore[no-any-return]

    def prove(self) -> Core:
        system, work = self.survey.system, self.survey.work
        model = self.fitter.written(self.model)
        wanted = self.model.mismatch * self.domain.frame.scale
        self._try_refuters(model, wanted)
        try:
            mismatch = self.options.prover(self.domain, model, wanted, leaf_budget(system), work)
        except NotCovered as failure:
            self.refuters += [] if failure.point is None else [failure.point]
            raise
        mismatch = self._cover_other_limits(mismatch)
        linear = LinearSystem(model, mismatch.bounds, disturbance_root(system))
        polytope, multipliers = tightened_set(linear, self.domain.rows, self.domain.frame, MOST_ROWS, work)
        evidence = self._evidence(polytope, mismatch) | {
            "model": [
                {"terms": terms, "disturbances": effects, "offset": offset, "low": -bound, "high": bound, "proof": proof}
                for (terms, effects, offset), bound, proof in zip(model, mismatch.bounds, mismatch.proofs, strict=True)
            ],
            "successors": [{"rule": "lifted", "multipliers": each} for each in multipliers],
        }
        description = Description(tuple(self.basis.observables), tuple(polytope.rows))
        method = "lifted" if self.basis.fitted else "exact immersion"
        return Core(description, evidence, method, mismatch.leaves, max(mismatch.bounds))

    def _try_refuters(self, model: Sequence[Any], wanted: Array) -> None:
        """Fail at once where an earlier proof did, if this one would too."""
        for part in self.domain.parts if self.refuters else ():
            points = np.array(self.refuters).T
            values = Floats.of(self.survey.system.graph, residuals(self.domain, model, part.components))(points)
            if (self.domain.holds(part, points) & ~(abs(values) < 4 * wanted[part.components, None]).all(0)).any():
                raise Undecided("the mismatch is far larger at a point that the samples missed")

    def _cover_other_limits(self, mismatch: Mismatch) -> Mismatch:
        """Add a last cover for the limits that are no rows."""
        if not self.limits.covered:
            return mismatch
        system, nodes = self.survey.system, [limit.node for limit in self.limits.covered]
        rows = [self.basis.lift.excess(row) for row in self.domain.rows]
        bounds = np.full(len(nodes), -np.inf), np.zeros(len(nodes))
        most_leaves = int(leaf_budget(system) / leaf_cost(system.graph, nodes)) + 1
        cover = find_cover(system.graph, whole_root(self.domain), rows, nodes, bounds, most_leaves, self.survey.work)
        return mismatch._replace(covers=[*mismatch.covers, cover.tree], leaves=mismatch.leaves + cover.leaves)

    def _evidence(self, polytope: Polytope, mismatch: Mismatch) -> dict[str, Any]:
        survey = self.survey
        covers, domain = used_domain(mismatch.covers, self.domain.rows)
        if any(proof["rule"] not in ("identity", "cover") for proof in mismatch.proofs):
            covers, domain = mismatch.covers, list(self.domain.rows)  # other evidence numbers the rows in its own way
        limits = []
        for row in self.limits.rows(0):
            if row is None:
                limits.append({"rule": "direct", "multipliers": {}, "cover": len(covers) - 1})
            else:
                limits.append({"rule": "identity", "multipliers": _as_known(row, polytope, domain)})
        tries = [survey.centre, polytope.inner_point()[: len(survey.centre)], *survey.at(30).T[:20]]
        scale = self.domain.frame.scale[: len(survey.centre)]
        return {
            "box": polytope.box(whole_root(self.domain)[: len(scale)] if covers or self.basis.fitted else None),
            "witness": witness(self.basis.lift, polytope.rows, tries, scale),
            "domain": [domain_entry(row, polytope.proof(row)) for row in domain],
            "limits": limits,
            "defined": mismatch.defined,
            "covers": covers,
        }


def _as_known(row: Row, polytope: Polytope, domain: list[Row]) -> dict[int, Fraction]:
    """Multipliers that give exactly this row: from a row of the set, or from one of the domain, added if need be."""
    if (parallel := polytope.parallel_proof(row)) is not None:
        return parallel
    if row not in domain:
        domain.append(row)
    return {len(polytope.rows) + domain.index(row): Fraction(1)}
