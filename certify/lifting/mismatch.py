"""Proved bounds on the mismatch of a linear model, by adaptive covers."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, short
from certify.arithmetic.rounding import below
from certify.arithmetic.tape import Tape
from certify.covers.adaptive import NotCovered, find_cover, leaf_cost
from certify.lifting.basis import Affine
from certify.lifting.domain import Domain
from certify.problem.observables import Lift
from certify.problem.work import Work
from certify.sets.constants import disturbance_root

HEADROOM = 1.1  # when a cover meets a larger mismatch than the samples did, the bound goes this far above it
MOST_WIDENING = 4


class Mismatch(NamedTuple):
    """|residual| <= bounds on the domain, with each component's proof as a certificate holds it."""

    bounds: list[Fraction]
    proofs: list[dict[str, Any]]
    covers: list[str]  # their exclusions are numbered as the domain's rows are
    leaves: int
    defined: int | None = None  # the cover that shows definedness, where the goals of the others do not


# A way to prove a mismatch: domain, model, the bounds wanted, the budget in the checker's microseconds, and work.
Prover = Callable[[Domain, Sequence[Affine], Array, float, Work], Mismatch]


def residuals(domain: Domain, model: Sequence[Affine], components: Sequence[int]) -> list[int]:
    return [domain.basis.lift.residual(index, *model[index]) for index in components]


def whole_root(domain: Domain) -> list[tuple[Fraction, Fraction]]:
    states = [(low, high) for low, high in domain.root if low is not None and high is not None]
    if len(states) < len(domain.root):
        raise NotCovered("the domain is unbounded")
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


def prove_adaptively(domain: Domain, model: Sequence[Affine], wanted: Array, budget: float, work: Work) -> Mismatch:
    """Prove the wanted bounds, or somewhat larger ones where the covers meet points that the samples missed."""
    lift, graph = domain.basis.lift, domain.basis.system.graph
    bounds = [Fraction(0)] * len(model)
    proofs: list[dict[str, Any]] = [{"rule": "identity"} for _ in model]
    covers: list[str] = []
    shown: list[int] = []
    leaves = 0
    for part in domain.parts:
        goals, first = residuals(domain, model, part.components), wanted[part.components]

        def widen(least: Array, greatest: Array, first: Array = first) -> tuple[Array, Array]:
            met = HEADROOM * np.maximum(greatest, -least)
            limit = np.array([below(_written(each)) for each in np.clip(met, first, MOST_WIDENING * first)])
            return -limit, limit

        rows = [lift.excess(domain.rows[row]) for row in part.rows]
        most_leaves = int(budget / len(domain.parts) / leaf_cost(graph, goals)) + 1
        start = widen(0 * first, 0 * first)
        cover = find_cover(graph, whole_root(domain), rows, goals, start, most_leaves, work, widen)
        for index, bound in zip(part.components, cover.high, strict=True):
            bounds[index], proofs[index] = _written(bound), {"rule": "cover", "cover": len(covers)}
        covers.append(renumbered(cover.tree, dict(enumerate(part.rows))))
        leaves, shown = leaves + cover.leaves, shown + goals
    return with_definedness(domain, Mismatch(bounds, proofs, covers, leaves), shown, budget, work)


def guards_outside(lift: Lift, shown: Sequence[int]) -> list[int]:
    """The partial operations that a cover of the nodes `shown` does not prove defined."""
    graph = lift.system.graph
    return [node for node in sorted(lift.open_guards.difference(graph.needed(shown))) if graph.value(node) is None]


def with_definedness(domain: Domain, mismatch: Mismatch, shown: Sequence[int], budget: float, work: Work) -> Mismatch:
    """Add a cover for the partial operations that are no part of the nodes `shown`."""
    lift, graph = domain.basis.lift, domain.basis.system.graph
    guards = guards_outside(lift, shown)
    if not guards:
        return mismatch
    anything = np.full(len(guards), np.inf)
    rows, most_leaves = [lift.excess(row) for row in domain.rows], int(budget / leaf_cost(graph, guards)) + 1
    cover = find_cover(graph, whole_root(domain), rows, guards, (-anything, anything), most_leaves, work)
    covers = [*mismatch.covers, cover.tree]
    return mismatch._replace(covers=covers, leaves=mismatch.leaves + cover.leaves, defined=len(mismatch.covers))


def renumbered(tree: str, numbers: dict[int, int]) -> str:
    """The tree with new numbers for the rows that exclude its leaves."""
    tokens = {f"x{old}": f"x{new}" for old, new in numbers.items()}
    return " ".join([tokens.get(token, token) for token in tree.split()])


def _written(bound: float) -> Fraction:
    return short(bound, bound / 100, math.ceil)
