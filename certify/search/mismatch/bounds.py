"""The evidence for a mismatch claim: one bound on all residuals, a range for each, or bounds from a covering."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, Floats, short, to_float
from certify.covers import sampled
from certify.covers.adaptive import Bounds, NotCovered, find_cover, nonpositive
from certify.covers.budget import Budget
from certify.covers.sampled import Covering, Request
from certify.covers.tree import Tree
from certify.lifting.ranges import Range, Ranges, Target, prove_ranges
from certify.lifting.sampling import given_plan, sample_proofs
from certify.problem.errors import Undecided
from certify.problem.graph import ZERO
from certify.problem.observables import Observable
from certify.problem.work import Work
from certify.proving.evidence import Component, CoveredResidual, Evidence, ExactResidual, ResidualProof
from certify.search.mismatch.fit import Fit, points_of
from certify.sets.climb import climb
from certify.sets.constants import constant_bounds

HEADROOMS = (0.095, 0.5, 2.0, 9.0)  # of the largest mismatch met; the next is tried when the budget is spent
OWN_HEADROOM = 0.05  # comes first where each component has a cover to itself
NOISE, OWN_NOISE = 1e-13, 1e-10  # of the observables' size: a smaller mismatch is bounded as if it were this
CLIMBS = 12  # rounds in search of each extreme
BUDGET = Budget(6e8, 500_000)  # of one tree: large, since the bound is all that the user asked for
DEFAULT_CELLS = 100_000  # of a covering whose step is not given: about a second of work
MOST_POINTS = 20_000_000  # of one whose step is


@dataclass(frozen=True)
class Claim(Evidence):
    depth: int
    observables: Sequence[Observable]
    model: Sequence[Component]
    defined: Tree | None
    covers: Sequence[Tree]

    @property
    def largest(self) -> Fraction:
        return max(max(-each.low, each.high) for each in self.model)

    @property
    def leaves(self) -> int:
        return sum(tree.leaves for tree in self.covers)


class Bound(NamedTuple):
    claim: Claim
    sampled: Fraction | float  # the largest size that a residual was seen to have
    covering: Covering | None = None


def bound_mismatch(fit: Fit, request: Request | None, work: Work, *, each: bool) -> Bound:
    """By the covering that is asked for, or else adaptively: a range for `each` component, or one bound for all."""
    if not fit.inexact:
        return Bound(_claim(fit, _defined(fit, work), [], [], []), 0)
    work.progress("bounding its mismatch")
    if request:
        return bound_by_samples(fit, request, work)
    return bound_each(fit, work) if each else bound_together(fit, work)


def bound_together(fit: Fit, work: Work) -> Bound:
    """Within a tenth of a value that one of the residuals takes, if the budget allows."""
    defined, count = _defined(fit, work), len(fit.inexact)

    def target(headroom: float, least: Array, greatest: Array) -> list[Range]:
        size = max((1 + headroom) * max(greatest.max(), -least.min()), NOISE * fit.size)
        bound = short(size, size / 1000, math.ceil)
        return [(-bound, bound)] * count

    seen = np.zeros(count), np.full(count, fit.sampled)
    found = _ranges(fit, fit.residuals, seen, [partial(target, each) for each in HEADROOMS], BUDGET, work)
    return Bound(_claim(fit, defined, found.ranges, [CoveredResidual(0)] * count, [found.tree]), found.met)


def bound_each(fit: Fit, work: Work) -> Bound:
    """Each range is within a tenth of that component's own largest size, if the budget allows."""
    defined, graph, rng = _defined(fit, work), fit.lift.system.graph, np.random.default_rng(1)
    body, points = points_of(fit)

    def target(headroom: float, least: Array, greatest: Array) -> list[Range]:
        low, high = least.item(), greatest.item()
        room = max(headroom * max(-low, high), OWN_NOISE * fit.size)
        return [(short(low - room, room / 25, math.floor), short(high + room, room / 25, math.ceil))]

    found, targets = [], [partial(target, each) for each in (OWN_HEADROOM, *HEADROOMS)]
    for index, residual in zip(fit.inexact, fit.residuals, strict=True):
        work.progress(f"bounding the mismatch of {fit.lift.observables[index].expression}")
        heights = Floats.of(graph, [residual, graph.combine([(-1, residual)])])
        values = heights(np.hstack([points, climb(body, points, heights, CLIMBS, rng)]))[:1]
        if not np.isfinite(values).all():
            raise Undecided(f"component {index + 1} is undefined or overflows on part of X, so it has no bound")
        found.append(_ranges(fit, [residual], (values.min(1), values.max(1)), targets, BUDGET.share(1 / 4), work))
    proofs = [CoveredResidual(number) for number in range(len(found))]
    claim = _claim(fit, defined, [each.ranges[0] for each in found], proofs, [each.tree for each in found])
    return Bound(claim, max(each.met for each in found))


def bound_by_samples(fit: Fit, request: Request, work: Work) -> Bound:
    defined, system, rows = _defined(fit, work), fit.lift.system, fit.domain.rows
    plan = given_plan(system, request, MOST_POINTS)
    if plan is None:
        steepness = sampled.typical_steepness(system.graph, fit.root, rows, fit.residuals)
        plan = sampled.plan_with_cells(request, fit.root, steepness, DEFAULT_CELLS)
        plan.require_at_most(MOST_POINTS)
    work.progress(f"covering with {plan.points:,} points, ε ≈ {to_float(plan.radius):.4g}")
    covering = sampled.sample_bounds(system.graph, plan, rows, fit.residuals, BUDGET.share(1 / 10), work)
    ranges, proofs = [(-size, size) for size in covering.bounds], sample_proofs(covering, fit.inexact[0])
    return Bound(_claim(fit, defined, ranges, proofs, []), max(covering.largest), covering)


def _ranges(
    fit: Fit, residuals: list[int], seen: Bounds, targets: Sequence[Target], budget: Budget, work: Work
) -> Ranges:
    try:
        return prove_ranges(fit.lift.system.graph, fit.root, fit.domain.rows, residuals, seen, targets, budget, work)
    except NotCovered as failure:
        reason = f"no bound on the mismatch was proved, though about {np.abs(seen).max():.4g} was sampled: {failure}"
        raise NotCovered(failure.cause, reason) from None


def _defined(fit: Fit, work: Work) -> Tree | None:
    """A cover for every partial operation, since one that cancels in the residuals is undefined all the same."""
    system, graph, guards = fit.lift.system, fit.lift.system.graph, fit.domain.guards(fit.lift)
    if not graph.variables(*guards):
        for guard in guards:
            constant_bounds(graph, guard)  # raises if it may be undefined
        return None
    try:
        free = nonpositive(0, len(guards))
        return find_cover(graph, fit.root, fit.domain.rows, guards, free, BUDGET.share(1 / 4), work).tree
    except NotCovered as failure:
        names = (each.name for each in (*system.states, *system.disturbances))
        place = ", ".join(f"{name} ≈ {at:.6g}" for name, at in zip(names, failure.centres()[:, 0], strict=True))
        reason = f"f or an observable may be undefined in O_{fit.depth}, near {place}, so no bound is proved"
        raise NotCovered(failure.cause, reason) from None


def _claim(
    fit: Fit, defined: Tree | None, ranges: Sequence[Range], proofs: Sequence[ResidualProof], covers: list[Tree]
) -> Claim:
    """The ranges and proofs are those of the components that are not exact."""
    model = [Component(*form, ZERO, ZERO, ExactResidual()) for form in fit.model]
    for index, ends, proof in zip(fit.inexact, ranges, proofs, strict=True):
        model[index] = Component(*fit.model[index], *ends, proof)
    return Claim(fit.depth, fit.lift.observables, model, defined, covers)
