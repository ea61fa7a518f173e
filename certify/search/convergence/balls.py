"""The largest ball about a stable equilibrium that f is proved to contract into itself."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from certify.arithmetic.decimals import shifted_text, sum_text
from certify.arithmetic.floats import Array, to_float
from certify.checker.kinds.rows import RowSet
from certify.covers.adaptive import NotCovered
from certify.covers.budget import Budget
from certify.problem.graph import ONE
from certify.problem.observables import Observable, Row
from certify.proving.contraction import Contraction
from certify.proving.convergence import Contracted, ContractedBall
from certify.proving.direct import DirectProof
from certify.proving.evidence import Invariance
from certify.proving.slopes import ROUGH, Norm, bound_slope
from certify.proving.subject import Subject
from certify.sets.ellipsoid import Ellipsoid

BUDGET = Budget(4e6)  # of one slope. The checker tests each leaf's matrix exactly, which its first pass cannot hasten
SHRINK, MOST_SHRINKS = 0.85, 130  # on samples, down to a billionth
SIZES = (0.95, 0.75, 0.55, 0.4, 0.25, 0.15, 0.07, 0.02, 3e-3, 1e-4, 1e-6)  # of the largest that passes on samples
TRIALS = 400
SPARE = 0.1  # of the decay that samples show: the proof keeps this much, so that the centre may move a little
WITHIN = 0.99  # of the way to the nearest limit, since a radius is rounded up


class Trap(NamedTuple):
    """Every orbit that enters it converges."""

    evidence: ContractedBall
    ellipsoid: Ellipsoid
    level: int  # the node that is at most 1 on it


def largest_trap(contraction: Contraction, within_limits: bool) -> Trap | None:
    """Within the limits, it can serve as a core. Otherwise it need hold no more than the box of the scale."""
    shapes = [
        (shape, norm, radius)
        for norm in contraction.norms
        if (radius := next(_plausible_radii(contraction, norm, within_limits), None))
        for shape in [Ellipsoid(contraction.point, norm.matrix / radius)]
    ]
    if not shapes:
        return None
    _, norm, radius = max(shapes, key=lambda each: each[0].log_volume)
    return next(filter(None, (_proved(contraction, norm, size * radius) for size in SIZES)), None)


def _plausible_radii(contraction: Contraction, norm: Norm, within_limits: bool) -> Iterator[float]:
    dynamics, unit = contraction.dynamics, Ellipsoid(contraction.point, norm.matrix)
    excess, centre = dynamics.simulator.excess, contraction.point[:, None]
    largest = 3 * float(np.linalg.norm(abs(norm.matrix) @ contraction.scale))
    if within_limits:  # sampling misses the faces of X in many dimensions
        planes = -excess(centre)[:, 0] / np.maximum(unit.reach(excess.jacobian(centre)[0]), 1e-300)
        largest = min(largest, WITHIN * planes.min(initial=np.inf))
    for radius in largest * SHRINK ** np.arange(MOST_SHRINKS if largest > 0 else 0):
        dynamics.work.tick()
        points = _trials(unit.scaled(radius))
        if (not within_limits or dynamics.simulator.advance(points)[1].all()) and (
            norm.of(dynamics.jacobians(points)).max() < contraction.slowest
        ):
            yield radius


def _trials(shape: Ellipsoid) -> Array:
    rng = np.random.default_rng(0)
    return shape.points(np.minimum(rng.uniform(0, 3, TRIALS), 1), rng)


def _proved(contraction: Contraction, norm: Norm, radius: float) -> Trap | None:
    dynamics, (region, ball) = contraction.dynamics, contraction.ball(norm, radius)
    shape = Ellipsoid(contraction.point, norm.matrix / to_float(ball.radius))
    target = 1 - SPARE * (1 - norm.of(dynamics.jacobians(_trials(shape))).max())
    with suppress(NotCovered):
        slope = bound_slope(dynamics, region, norm, ROUGH, BUDGET, target) if target < 1 else None
        if slope and contraction.keeps(ball, norm, slope):
            level = dynamics.graph.combine([(1 / ball.radius**2, region.curved[0])], 1)
            return Trap(ContractedBall(contraction.centre, norm.weight, ball, slope.evidence), shape, level)
    return None


def as_core(contraction: Contraction, trap: Trap, budget: Budget) -> tuple[RowSet, Invariance]:
    """The ball is invariant by its contraction, which leaves the limits to prove. Raises `Obstacle`."""
    system, names = contraction.dynamics.system, contraction.dynamics.system.state_names
    observables = tuple(Observable(0, text) for text in (*names, _level_text(trap.evidence, names)))
    description = RowSet(observables, (Row({len(names): ONE}, ONE),))
    subject = Subject(system, description, contraction.dynamics.work)
    subject.goals = subject.goals[: len(system.limits)]
    region = subject.region()
    region.sample(np.column_stack([contraction.point, _trials(trap.ellipsoid.scaled(WITHIN))]))
    proof = DirectProof(subject, region)
    return description, replace(proof.prove(budget, region.points), successors=[Contracted(trap.evidence)])


def _level_text(ball: ContractedBall, names: Sequence[str]) -> str:
    """Exactly the checker's, so nothing is rounded here."""
    offsets = list(map(shifted_text, names, ball.centre))
    sums = [sum_text(zip(row, offsets, strict=True)) for row in ball.weight] if ball.weight else offsets
    return f"({' + '.join(f'({each})^2' for each in sums)})/{sum_text([(ball.ball.radius, '')])}^2"
