"""Proved bounds on the mismatch of a linear model, by adaptive covers."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, short
from certify.arithmetic.tape import Tape
from certify.covers.adaptive import NotCovered, find_cover, nonpositive
from certify.covers.budget import Budget
from certify.covers.tree import Tree
from certify.lifting.basis import Affine
from certify.lifting.domain import Domain
from certify.lifting.ranges import Range, prove_ranges
from certify.problem.observables import Row
from certify.problem.work import Work
from certify.proving.direct import guards_outside
from certify.proving.evidence import (
    Component,
    CoveredResidual,
    DomainRow,
    ExactResidual,
    Invariance,
    Lifted,
    Linear,
    Proof,
    ResidualProof,
    SampledResidual,
    Side,
    Witness,
    used_domain,
)
from certify.sets.constants import disturbance_root
from certify.sets.obstacles import Cause
from certify.sets.polytope import Multipliers, Polytope

HEADROOM = 1.1  # when a cover meets a larger mismatch than the samples did, the bound goes this far above it
MOST_WIDENING = 4  # beyond this many times the bound that was wanted, the set would not be worth having


class Mismatch(NamedTuple):
    """|residual| <= bounds on the domain, with each component's proof as a certificate holds it."""

    bounds: list[Fraction]
    proofs: list[ResidualProof]
    covers: list[Tree]  # their exclusions are numbered as the domain's rows are
    defined: int | None = None  # the cover that shows definedness, where the goals of the others do not


# A way to prove a mismatch: domain, model, the bounds wanted, the budget, and work.
Prover = Callable[[Domain, Sequence[Affine], Array, Budget, Work], Mismatch]


def residuals(domain: Domain, model: Sequence[Affine], components: Sequence[int]) -> list[int]:
    return [domain.basis.lift.residual(index, *model[index]) for index in components]


def whole_root(domain: Domain) -> list[tuple[Fraction, Fraction]]:
    states = [(low, high) for low, high in domain.root if low is not None and high is not None]
    if len(states) < len(domain.root):
        raise NotCovered(Cause.UNBOUNDED, "the domain is unbounded")
    return states + disturbance_root(domain.basis.system)


def difficulty(domain: Domain, model: Sequence[Affine], samples: Sequence[Array]) -> Array:
    """For each component, in the frame, how wide its enclosures are on boxes about as large as a cover's leaves."""
    widths = np.zeros(len(model))
    for part, points in zip(domain.parts, samples, strict=True):
        centres = points[:, np.linspace(0, points.shape[1] - 1, 48).astype(int)]
        states = np.arange(len(points))[:, None] < len(domain.root)
        radius = (domain.high - domain.low) * np.where(states, 1 / (32 if len(part.variables) <= 2 else 12), 1)
        tape = Tape(domain.basis.system.graph.program(residuals(domain, model, part.components)))
        found, _ = tape.taylor(np.maximum(centres - radius, domain.low), np.minimum(centres + radius, domain.high))
        widths[part.components] = np.quantile(np.minimum(found.high - found.low, 1e100), 0.75, axis=1)
    return widths / domain.frame.scale


def prove_adaptively(domain: Domain, model: Sequence[Affine], wanted: Array, budget: Budget, work: Work) -> Mismatch:
    """Prove the wanted bounds, or somewhat larger ones where the covers meet points that the samples missed."""
    lift, graph = domain.basis.lift, domain.basis.system.graph
    bounds = [Fraction(0)] * len(model)
    proofs: list[ResidualProof] = [ExactResidual()] * len(model)
    covers: list[Tree] = []
    shown: list[int] = []
    for part in domain.parts:
        goals, first = residuals(domain, model, part.components), wanted[part.components]

        def target(least: Array, greatest: Array, first: Array = first) -> list[Range]:
            sizes = np.clip(HEADROOM * np.maximum(greatest, -least), first, MOST_WIDENING * first)
            return [(-size, size) for size in map(_written, sizes)]

        rows = [lift.excess(domain.rows[row]) for row in part.rows]
        seen, share = (0 * first, 0 * first), budget.share(1 / len(domain.parts))
        cover = prove_ranges(graph, whole_root(domain), rows, goals, seen, [target], share, work)
        for index, (_, bound) in zip(part.components, cover.ranges, strict=True):
            bounds[index], proofs[index] = bound, CoveredResidual(len(covers))
        covers.append(cover.tree.renumbered(dict(enumerate(part.rows))))
        shown += goals
    return with_definedness(domain, Mismatch(bounds, proofs, covers), shown, budget, work)


def with_definedness(domain: Domain, mismatch: Mismatch, shown: Sequence[int], budget: Budget, work: Work) -> Mismatch:
    """Add a cover for the partial operations that are no part of the nodes `shown`."""
    lift, graph = domain.basis.lift, domain.basis.system.graph
    guards = guards_outside(lift, shown)
    if not guards:
        return mismatch
    rows = [lift.excess(row) for row in domain.rows]
    cover = find_cover(graph, whole_root(domain), rows, guards, nonpositive(0, len(guards)), budget, work)
    return mismatch._replace(covers=[*mismatch.covers, cover.tree], defined=len(mismatch.covers))


def lifted_evidence(
    domain: Domain,
    model: Sequence[Affine],
    mismatch: Mismatch,
    polytope: Polytope,
    successors: Sequence[Multipliers],
    witness: Witness,
    prove_limits: Callable[[list[Row]], Sequence[Proof]],
) -> Invariance:
    """The evidence for a polytope that the model keeps. `prove_limits` may add to the rows of the domain."""
    covers, used = used_domain(mismatch.covers)
    if any(isinstance(proof, SampledResidual) for proof in mismatch.proofs):
        covers, used = mismatch.covers, list(range(len(domain.rows)))  # coverings refer to the rows as they are
    rows = [domain.rows[number] for number in used]
    limits = prove_limits(rows)
    root = whole_root(domain)[: len(domain.root)] if covers or domain.basis.fitted else None
    return Invariance(
        box=[Side.between(low, high, Linear) for low, high in polytope.box(root)],
        witness=witness,
        domain=[DomainRow(*row, proof) for row, proof in zip(rows, polytope.proofs(rows), strict=True)],
        limits=limits,
        model=[
            Component(*form, -bound, bound, proof)
            for form, bound, proof in zip(model, mismatch.bounds, mismatch.proofs, strict=True)
        ],
        successors=list(map(Lifted, successors)),
        defined=mismatch.defined,
        covers=covers,
    )


def _written(bound: float) -> Fraction:
    return short(bound, bound / 100, math.ceil)
