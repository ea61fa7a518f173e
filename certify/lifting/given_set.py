"""The lifted rule for a polytope that somebody gives. Each state's mismatch needs a cover of only its own variables."""

from fractions import Fraction

import numpy as np

from certify.arithmetic.simulation import Simulator
from certify.covers.budget import Budget
from certify.lifting.basis import iterates
from certify.lifting.domain import Domain
from certify.lifting.fit import RIDGES, Fitter
from certify.lifting.mismatch import lifted_evidence, prove_adaptively
from certify.lifting.tightened_fixed_point import LinearSystem
from certify.problem.observables import Row
from certify.proving.direct import DirectProof
from certify.proving.evidence import Invariance
from certify.sets.constants import disturbance_root
from certify.sets.frame import Frame
from certify.sets.obstacles import Obstacle
from certify.sets.polytope import CLEAR, Polytope

SPENT = 0.9  # of the room that the sampled mismatch leaves; the rest pays for rounding its bounds up
CLIMBS = 10  # rounds in search of the largest mismatch


def prove_by_lift(direct: DirectProof, budget: Budget) -> Invariance | None:
    """None unless the set is a polytope that a linear model keeps, whatever its proved mismatch does."""
    subject, region = direct.subject, direct.region
    system, rows, size = subject.system, subject.description.rows, len(subject.system.states)
    limits = [outcome.proof for outcome in direct.outcomes[: len(system.limits)] if outcome.proof]
    if len(subject.description.observables) > size or len(limits) < len(system.limits):
        return None
    frame = Frame(region.centre[:size], region.scale[:size])
    faces = [
        Row({index: Fraction(sign)}, face.reach)
        for index, side in enumerate(subject.box.sides())
        for sign, face in zip((-1, 1), side, strict=True)
    ]
    domain = Domain(iterates(system, 0), [*rows, *faces], frame, Simulator(system))
    fitter = Fitter(domain, [domain.sample(part, region.points[:size], region.rng) for part in domain.parts])
    if not fitter.defined:
        return None
    fitter.stress_the_worst(RIDGES[0])
    fitter.climb(fitted := fitter.fit(RIDGES[0]), CLIMBS, region.rng)
    fitted = fitter.measured(fitted)
    model, sampled, polytope = fitter.written(fitted), fitted.mismatch * frame.scale, Polytope(rows, frame)

    def system_with(mismatch: list[Fraction]) -> LinearSystem:
        return LinearSystem(model, mismatch, disturbance_root(system))

    def room(linear: LinearSystem) -> list[float]:
        return [polytope.slack(linear.predecessor(row)) - CLEAR for row in rows]

    try:
        once, twice = (np.array(room(system_with([*map(Fraction, times * sampled)]))) for times in (1, 2))
        if (once < 0).any():
            return None
        slack = 1 + SPENT * (once / np.maximum(once - twice, 1e-12)).min()
        mismatch = prove_adaptively(domain, model, slack * sampled, budget, subject.work)
        if min(room(linear := system_with(mismatch.bounds))) < 0:
            return None
        successors = [polytope.proof(linear.predecessor(row)) for row in rows]
        return lifted_evidence(domain, model, mismatch, polytope, successors, direct.witness(), lambda _: limits)
    except Obstacle:
        return None
