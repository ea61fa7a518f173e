"""The paper's Algorithm 1, widened: which depths M and which terminal polytopes to try at each total depth."""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from certify.dynamics.attractors import Attractor
from certify.dynamics.maximal_set import MaximalSetSample
from certify.lifting.domain import DENSE_VARIABLES
from certify.lifting.predicted_set import stride_for
from certify.search.aim import Aim, Purpose
from certify.search.invariant.candidates import Candidate, Cost, DepthTarget, Method, samples_sought
from certify.search.invariant.cores.lifted.design import Design, Designer
from certify.search.invariant.cores.lifted.domain_polytopes import DomainPolytopes, Shape

TIGHT, LOOSE = Shape("hull", 1.0, 0.02), Shape("hull", 1.08, 0.03)
BOX, SPARSE = Shape("box", 1.1, 0.05), Shape("arguments", 1.1, 0.05)
LIFT_DEPTHS = (0, 1, 2, 3, 5, 8)  # neighbouring deep lifts give much the same set
SHALLOW = 3  # up to this total depth every lift is tried, since there a step saved counts for much
TRUSTED = 5  # a deeper lift may well fail its proof, so the others need not beat it
SMALL_SIZES = (0.3, 0.1, 0.03, 0.01, 1e-3, 1e-4)  # of the box about the sample
FIRST_SHARES = (0.5, 0.2, 0.05)  # aimed at in turn, while no core holds `SOMETHING`
SOMETHING = 0.04
LEAST_QUICK_SHARE = 0.9  # a search for a given coverage gains little from cores that hold less
# The aim is raised by these factors on its odds, for as long as that gives a larger set.
THOROUGH_RAISES, QUICK_RAISES = (1.1, 1.65, 2.475, 3.7), (1.5, 4.5, 13.5, 40.5)
CLOSE_BEHIND = 0.2  # of the leader's odds, for a cheap core in case its proof fails
NEARLY_ALL, ALL = 0.985, 0.999  # shares that a hull, and a design's probes, cannot tell from the whole
GAIN = 1.05  # a depth that raises the odds by less has gained nothing
PATIENCE = 2  # so many such depths in a row are a plateau


class LiftedMethod(Method):
    cost = Cost.MODERATE
    serves = Purpose.MARGINS | Purpose.COVERING

    def __init__(self, sample: MaximalSetSample, aim: Aim) -> None:
        super().__init__(sample, aim)
        self.designer = Designer(sample, aim)
        # Where the states alone evolve linearly, the exact immersion serves instead.
        useful = len(sample.fastest) and sample.attractor and self.designer.limit_rows(0, ()).basis.fitted
        self._polytopes = DomainPolytopes(sample) if useful else None
        self._next_depth, self._best_share, self._stalls = 0.0, 0.0, 0

    def candidates(self, target: DepthTarget) -> Iterator[Candidate]:
        if not self._polytopes or target.depth < self._next_depth:
            return
        # In the plane a fitted polynomial beats a lift of depth 0 that misses the goal, so only the goal counts.
        quick = not target.depth and len(self.sample.scale) <= 2 and self.aim.max_depth is None
        whole_target, target = target, target._replace(thorough=target.thorough and not quick)
        to_beat, reached = target.held if target.thorough else max(target.held, LEAST_QUICK_SHARE), 0.0
        if target.depth == 0 and not self.sample.system.disturbances:
            yield from self._small_cores(self._polytopes)
        for depth in self._depths(self._polytopes.attractor, target):
            designs = list(filter(None, self._designs(self._polytopes, target, depth, to_beat)))
            if not designs and target.thorough and depth <= 1 and to_beat >= SOMETHING:
                behind = _raised(to_beat, CLOSE_BEHIND)
                designs = list(filter(None, self._designs(self._polytopes, target, depth, behind)))
            if designs:
                best = max(designs, key=lambda design: design.merit)
                to_beat, reached = max(to_beat, best.share) if depth <= TRUSTED else to_beat, max(reached, best.share)
                yield from self.designer.candidates(best)
        if self.aim.max_depth is None:
            self._pace(self._polytopes.attractor, whole_target, reached)

    def _pace(self, attractor: Attractor, target: DepthTarget, reached: float) -> None:
        """Design again only once the sample has moved, and ever more seldom on a plateau."""
        if reached >= SOMETHING:
            self._stalls = 0 if _odds(reached) > GAIN * _odds(self._best_share) else self._stalls + 1
            self._best_share = max(self._best_share, reached)
        out_of_reach = len(self.sample.fastest) < target.goal * samples_sought(self.sample) and target.depth >= SHALLOW
        if out_of_reach or (target.thorough and self._stalls >= PATIENCE):
            self._next_depth = math.inf
        elif not target.thorough:
            pause = int(1 / (1 - attractor.rate) / self.designer.finest)
            self._next_depth = target.depth + max(pause, target.depth if self._stalls >= PATIENCE else 0)

    def _small_cores(self, polytopes: DomainPolytopes) -> Iterator[Candidate]:
        """The mismatch of a smooth map falls with the square of the size, so a small enough box has a core."""
        everything = self.sample.fastest
        whole = polytopes.hull(0, 1, everything, BOX)
        shrunk = [whole._replace(reaches=size * whole.reaches, size=size * whole.size) for size in SMALL_SIZES]
        # With many states even a small box has thousands of rows, which is too dear for a floor.
        first = map(polytopes.modal, shrunk) if len(self.sample.centre) > DENSE_VARIABLES else ()
        for hulls, most in ((first, 1), (shrunk, 2)):
            for design in islice(filter(None, (self.designer.design(0, 0, hull, everything) for hull in hulls)), most):
                yield from self.designer.candidates(design)

    def _depths(self, attractor: Attractor, target: DepthTarget) -> list[int]:
        """The M to try. Pull-back needs no cover, so small ones serve best where there are many states."""
        size = len(self.sample.centre)
        if self.sample.system.disturbances:
            return [target.depth] if size <= DENSE_VARIABLES or target.depth <= 1 else []
        # At a small step the iterates barely differ, and only a lift without them can be coarsened.
        small_step = not target.thorough and stride_for(attractor.equilibrium.eigenvalues, self.designer.finest) > 1
        if size > DENSE_VARIABLES or small_step:
            return [0]
        deepest = LIFT_DEPTHS[-1] if size <= 2 else TRUSTED if size == 3 or target.thorough else SHALLOW
        skipped = () if target.thorough or target.depth <= SHALLOW else (1, 3) if size <= 2 else (1,)
        return [depth for depth in LIFT_DEPTHS if depth <= min(target.depth, deepest) and depth not in skipped]

    def _designs(
        self, polytopes: DomainPolytopes, target: DepthTarget, depth: int, to_beat: float
    ) -> Iterator[Design | None]:
        sample, step = self.sample, target.depth - depth
        # A design loses some of the samples that it aims at, so it leaves out only a third of what the goal allows.
        whole = min(1 - (1 - target.goal) / 3, len(sample.fastest) / sample.count)

        def attempt(shape: Shape, trimmed: bool, share: float) -> Design | None:
            count = math.ceil(min(share, whole) * sample.count)
            aimed_at = polytopes.most_linear(step, depth, count) if trimmed else sample.fastest[:count]
            return self.designer.design(depth, step, polytopes.hull(step, depth + 1, aimed_at, shape), aimed_at)

        if step == 0 and np.isfinite(sample.simulator.high - sample.simulator.low).all():
            yield self.designer.design(depth, step, None, sample.fastest)  # the paper's own domain, O_M
        if len(sample.centre) > DENSE_VARIABLES:
            plain, variants = SPARSE, [(SPARSE, False)]
        elif target.thorough:
            plain, variants = BOX, [(LOOSE, True), (TIGHT, True), (LOOSE, False), (TIGHT, False)]
        else:
            plain, variants = BOX, [(LOOSE, True), (TIGHT, False)]
        if not target.thorough and target.depth > SHALLOW and to_beat <= LEAST_QUICK_SHARE:
            # Most of these depths are out of reach, which the most modest aim shows at the least cost.
            modest = attempt(*variants[0], LEAST_QUICK_SHARE)
            if not modest and plain is BOX and len(sample.centre) > 2:
                modest = attempt(BOX, False, LEAST_QUICK_SHARE)
            yield modest
            if not modest:
                return
            to_beat = max(to_beat, modest.share)
        yield (first := attempt(plain, False, whole))
        if not first and plain is BOX and len(sample.centre) > 2:
            yield (first := attempt(TIGHT, False, whole))
        to_beat = max(to_beat, first.share if first else 0)
        if to_beat >= max(target.goal, ALL) or (to_beat >= target.goal and first):
            return
        for shape, trimmed in variants:
            for share in FIRST_SHARES if to_beat < SOMETHING else ():
                if design := attempt(shape, trimmed, share):
                    yield design
                    to_beat = max(to_beat, design.share)
                    break
            for factor in (THOROUGH_RAISES if target.thorough else QUICK_RAISES) if to_beat >= SOMETHING else ():
                yield (design := attempt(shape, trimmed, share := _raised(to_beat, factor)))
                if not design or design.share <= to_beat:
                    break
                to_beat = design.share
                if share >= whole:
                    break


def _odds(share: float) -> float:
    return share / max(1 - share, 1 - ALL)


def _raised(share: float, factor: float) -> float:
    """The share with odds `factor` times as large."""
    raised = 1 - 1 / (1 + factor * _odds(share))
    return raised if raised < NEARLY_ALL else 1.0
