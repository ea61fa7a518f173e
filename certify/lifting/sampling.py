"""Proved bounds on the mismatch of a linear model, by grid and random coverings."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from certify.arithmetic.floats import Array, to_float
from certify.covers import sampled
from certify.covers.adaptive import NotCovered
from certify.covers.budget import Budget
from certify.covers.sampled import Covering, Plan, Request
from certify.lifting.basis import Affine
from certify.lifting.domain import Domain
from certify.lifting.mismatch import MOST_WIDENING, Mismatch, residuals, whole_root, with_definedness
from certify.problem.errors import InputError
from certify.problem.graph import Graph
from certify.problem.model import System
from certify.problem.work import Work
from certify.proving.evidence import ExactResidual, ResidualProof, SampleCovering, SampledResidual
from certify.sets.constants import constant_bounds, disturbance_root
from certify.sets.obstacles import Cause
from certify.sets.points import Root

LEAST_SLACK = 2.0  # so that the samples take half of the bound, and radius·slope the other half
MOST_POINTS = 500_000  # in a certificate whose step was given
FIRST_CELLS = 200.0  # a cheap first covering, whose slopes tell how fine the next must be
PATIENCE = 2  # whoever asks for samples gets this many times the budget of an adaptive cover
TERM_COST = 5  # of one term at one sample, in the unit of `leaf_cost`


@dataclass(frozen=True)
class SampleProver:
    """A `Prover`. Without a given step, it refines the covering until the wanted bounds are met."""

    request: Request

    def __call__(self, domain: Domain, model: Sequence[Affine], wanted: Array, budget: Budget, work: Work) -> Mismatch:
        lift = domain.basis.lift
        bounds = [Fraction(0)] * len(model)
        proofs: list[ResidualProof] = [ExactResidual()] * len(model)
        share = budget.share(PATIENCE / max(len(domain.parts), 1))
        for part in domain.parts:
            rows = [lift.excess(domain.rows[row]) for row in part.rows]
            goals, aim = residuals(domain, model, part.components), wanted[part.components]
            covering = self._covering(lift.system.graph, whole_root(domain), rows, goals, aim, share, work)
            if (np.array([to_float(bound) for bound in covering.bounds]) > MOST_WIDENING * aim).any():
                raise NotCovered(
                    Cause.BUDGET, f"the {self.request.kind} covering is too coarse for the mismatch that the set allows"
                )
            numbers = dict(enumerate(part.rows))
            covering = covering._replace(
                cells=covering.cells.renumbered(numbers), neighbourhood=covering.neighbourhood.renumbered(numbers)
            )
            for index, bound, proof in zip(
                part.components, covering.bounds, sample_proofs(covering, part.components[0]), strict=True
            ):
                bounds[index], proofs[index] = bound, proof
        return with_definedness(domain, Mismatch(bounds, proofs, []), [], budget, work)

    def _covering(
        self, graph: Graph, root: Root, rows: list[int], goals: list[int], aim: Array, budget: Budget, work: Work
    ) -> Covering:
        if self.request.step:
            units = sampled.plain_units(root, graph.variables(*goals))
            plan = sampled.plan_with_step(self.request, root, self.request.step, units)
            plan.require_at_most(MOST_POINTS)
            return sampled.sample_bounds(graph, plan, rows, goals, budget, work)
        relative = [graph.combine([(1 / Fraction(bound), goal)]) for bound, goal in zip(aim, goals, strict=True)]
        steepness = sampled.typical_steepness(graph, root, rows, relative)
        terms = sum(1 + len(graph.nodes[node].args) for node in graph.needed(goals))
        cells, most_cells = FIRST_CELLS, max(budget.leaves(TERM_COST * terms, work.effort), FIRST_CELLS)
        while True:
            plan = sampled.plan_with_cells(self.request, root, steepness, cells)
            plan.require_at_most(MOST_POINTS)
            try:
                covering = sampled.sample_bounds(graph, plan, rows, goals, budget, work)
            except NotCovered:  # a smaller neighbourhood may keep clear of the trouble
                if cells >= most_cells:
                    raise
                finer = 4.0
            else:
                room = aim - [to_float(top) for top in covering.largest]
                needed = np.array([to_float(plan.radius * slope) for slope in covering.slopes])
                if (needed <= room).all() or cells >= most_cells:
                    return covering
                finer = float(np.clip(1.1 * (needed / np.maximum(room, 1e-9 * aim)).max(), 1.25, 4))
            cells = min(cells * finer ** len(plan.lattice.sampled), most_cells)


def root_of(system: System) -> list[tuple[Fraction, Fraction]]:
    """The box of the states and the disturbances, rounded outward."""
    root = []
    for name, low, high, _, _ in system.states:
        if low is None or high is None:
            raise InputError(f"the mismatch is bounded over a box, so the state '{name}' needs finite bounds")
        root.append((constant_bounds(system.graph, low)[0], constant_bounds(system.graph, high)[1]))
    return root + disturbance_root(system)


def given_plan(system: System, request: Request, most_points: int) -> Plan | None:
    """The plan of a request that gives its step. It needs no fit, so one that is too large is refused at once."""
    if request.step is None:
        return None
    root = root_of(system)
    plan = sampled.plan_with_step(request, root, request.step, sampled.plain_units(root, range(len(root))))
    plan.require_at_most(most_points)
    return plan


def sample_proofs(covering: Covering, first: int) -> list[SampledResidual]:
    """A proof for each function. The first, of the component `first`, holds the covering and the others refer to it."""
    lattice, offsets = covering.plan.lattice, covering.offsets
    text = None if offsets is None else " ".join(map(str, offsets.T.ravel().tolist()))
    own = SampleCovering(
        lattice.step, lattice.units, covering.plan.radius, covering.cells, text, covering.neighbourhood
    )
    return [SampledResidual(slope, first if place else own) for place, slope in enumerate(covering.slopes)]
