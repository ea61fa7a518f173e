"""A robust ellipsoid that is thin and aslant, as under a high gain, and so is covered in offsets from its thin sides.

Bounds on single slopes cannot tell that a high gain hardly feels the slow modes, so no tightened pull-back is found
there. A cover of the step itself can.
"""

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from certify.arithmetic.decimals import sum_text
from certify.arithmetic.floats import Array, short
from certify.checker.kinds.rows import RowSet
from certify.covers.budget import Budget
from certify.dynamics.maximal_set import MaximalSetSample
from certify.problem.graph import ONE
from certify.problem.observables import Observable, Row
from certify.proving.direct import prove_invariant
from certify.proving.offsets import OffsetProof
from certify.search.invariant.candidates import Candidate, Core, Cost, DepthTarget, Method
from certify.search.invariant.cores.ellipsoid import EllipsoidCandidate
from certify.search.invariant.cores.fitted.method import FORESEEN, ForeseenProof
from certify.search.invariant.cores.robust_shape import robust_ellipsoid
from certify.sets.ellipsoid import Ellipsoid
from certify.sets.points import as_vector, decimals

MOST_STATES = 6  # beyond this, even a small one needs too many leaves
MARGINS = (0.3, 0.7, 1.2)  # of the decay
SIZES = (0.5, 0.2)  # of the last of those. A small one is nearly linear
BEYOND_REACH = 0.5  # of the goal: no ellipsoid is sought once a set holds so much
THINNER = 1.5  # an offset must narrow the root by this factor
DIGITS, ROOM = 1e-3, 1.01  # of the ellipsoid's width in an offset: its digits, and its bounds
BUDGET = Budget(8e8)


class _Proof(ForeseenProof, OffsetProof):
    pass


class SlantedCandidate(EllipsoidCandidate):
    def __init__(self, sample: MaximalSetSample, ellipsoid: Ellipsoid, decay: float) -> None:
        super().__init__(sample, ellipsoid)
        self.decay = decay

    def prove(self) -> Core:
        system, shape, offsets = self.sample.system, self.ellipsoid, {}
        names = system.state_names
        texts, rows = [*names, shape.level_text(names)], [Row({len(names): ONE}, ONE)]
        for state, form in thin_sides(shape).items():
            weights = decimals(form, DIGITS * shape.reach(form[None]) / shape.half_widths)
            middle, [half] = as_vector(weights) @ shape.centre, ROOM * shape.reach(as_vector(weights)[None])
            offsets[state], weights[state] = len(texts), ONE
            rows += [
                Row({len(texts): sign * ONE}, short(sign * middle + half, DIGITS * half, math.ceil)) for sign in (-1, 1)
            ]
            texts.append(sum_text(zip(weights, names, strict=True)))
        description = RowSet((Observable(0, text) for text in texts), rows)
        suggested = {0: {0: 1 - short(self.decay, self.decay / 100)}}
        start = partial(_Proof, most=BUDGET.share(FORESEEN), offsets=offsets)
        evidence = prove_invariant(system, description, self.seeds(), BUDGET, self.sample.work, suggested, start=start)
        return Core(description, evidence, "ellipsoid")


def thin_sides(shape: Ellipsoid) -> dict[int, Array]:
    """For some states, the form that takes off what the others tell of it. They are chosen for a small root."""
    axes, size = np.linalg.inv(shape.factor), len(shape.centre)

    def forms(chosen: Sequence[int]) -> Array:
        found, others = np.eye(size), np.delete(np.arange(size), chosen)
        found[np.ix_(chosen, others)] = -np.linalg.lstsq(axes[others].T, axes[chosen].T)[0].T
        return found

    def volume(chosen: Sequence[int]) -> float:
        return float(np.log(shape.reach(forms(chosen))).sum() + len(chosen) * np.log(THINNER))

    chosen, least = list[int](), np.log(shape.half_widths).sum()
    while len(chosen) < size - 1:
        best = min(([*chosen, state] for state in range(size) if state not in chosen), key=volume)
        if volume(best) >= least:
            break
        chosen, least = best, volume(best)
    return {state: forms(chosen)[state] for state in chosen}


class SlantedMethod(Method):
    """It is asked after the tightened pull-back."""

    cost = Cost.DEAR

    def candidates(self, target: DepthTarget) -> Iterator[Candidate]:
        sample, own = self.sample, self.sample.attractor
        if target.depth != (self.aim.max_depth != 0) or not own or own.faces or not 2 < len(own.point) <= MOST_STATES:
            return
        if len(own.ellipsoids) > 1 or target.secured(BEYOND_REACH * target.goal):
            return
        sample.work.progress("designing an ellipsoid")
        with np.errstate(all="ignore"):
            shapes = [shape for margin in MARGINS if (shape := robust_ellipsoid(sample, own, margin))]
        shapes += [shapes[-1].scaled(size) for size in SIZES if shapes]
        yield from (SlantedCandidate(sample, shape, 1 - own.rate) for shape in shapes)
