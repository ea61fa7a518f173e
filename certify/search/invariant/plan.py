"""The paper's Algorithm 1, widened: which depths M and which terminal polytopes to try at each total depth."""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from certify.dynamics.maximal_set import MaximalSetSample
from certify.lifting.domain import DENSE_VARIABLES
from certify.search.invariant.candidates import Candidate, DepthTarget, Options
from certify.search.invariant.design import Design, Designer
from certify.search.invariant.domain_polytopes import DomainPolytopes, Shape

TIGHT, LOOSE = Shape("hull", 1.0, 0.02), Shape("hull", 1.08, 0.03)
BOX, SPARSE = Shape("box", 1.1, 0.05), Shape("arguments", 1.1, 0.05)
FIRST_SHARES = (0.5, 0.2, 0.05)  # tried in turn while no core holds anything
LEAST_QUICK_SHARE = 0.9  # a search for a given coverage gains little from cores that hold less
SMALL_SIZES = (0.3, 0.1, 0.03, 0.01, 1e-3, 1e-4)
MOST_RAISES = 4
LAST_SHALLOW_DESIGN = 3


class LiftedMethod:
    def __init__(self, sample: MaximalSetSample, options: Options) -> None:
        self.sample, self.designer = sample, Designer(sample, options)
        # Where the states alone evolve linearly, the exact immersion serves instead.
        useful = sample.attractor and len(sample.fastest) and self.designer.limit_rows(0, ()).basis.fitted
        self._polytopes = DomainPolytopes(sample) if useful else None

    def candidates(self, target: DepthTarget) -> Iterator[Candidate]:
        if not self._polytopes:
            return
        to_beat = target.held if target.thorough else max(target.held, LEAST_QUICK_SHARE)
        if target.depth == 0 and len(self.sample.centre) > 2 and not self.sample.system.disturbances:
            yield from self._small_cores(self._polytopes)
        for depth in self._depths(target):
            designs = list(filter(None, self._designs(self._polytopes, target, depth, to_beat)))
            if not designs and target.thorough and depth <= 1:
                # Whichever core set the bar may yet fail its proof, so have a cheap one close behind it.
                designs = list(filter(None, self._designs(self._polytopes, target, depth, _raised(to_beat, 0.2))))
            if designs:
                best = max(designs, key=lambda design: design.merit)
                # A deeper lift costs more to prove, and may fail: it leaves the bar where a shallow one set it.
                to_beat = max(to_beat, best.share) if depth <= 5 else to_beat
                yield from self.designer.candidates(best)

    def _small_cores(self, polytopes: DomainPolytopes) -> Iterator[Candidate]:
        """The mismatch of a smooth map falls with the square of the size, so a small enough box has a core.

        With one or two states the ellipsoid serves as well, and is shorter.
        """
        everything = self.sample.fastest
        whole = polytopes.hull(0, 1, everything, BOX)
        shrunk = (whole._replace(reaches=size * whole.reaches, size=size * whole.size) for size in SMALL_SIZES)
        for design in islice(filter(None, (self.designer.design(0, 0, hull, everything) for hull in shrunk)), 2):
            yield from self.designer.candidates(design)

    def _depths(self, target: DepthTarget) -> list[int]:
        """The M to try. Pull-back needs no cover, so small ones serve best where there are many states."""
        size = len(self.sample.centre)
        if self.sample.system.disturbances:
            return [target.depth] if size <= DENSE_VARIABLES or target.depth <= 1 else []
        if size > DENSE_VARIABLES:
            return [0]
        deepest = 8 if size <= 2 else 5 if size == 3 or target.thorough else 3
        skipped = () if target.thorough or target.depth <= LAST_SHALLOW_DESIGN else (1, 3) if size <= 2 else (1,)
        return [depth for depth in (0, 1, 2, 3, 5, 8) if depth <= min(target.depth, deepest) and depth not in skipped]

    def _designs(
        self, polytopes: DomainPolytopes, target: DepthTarget, depth: int, to_beat: float
    ) -> Iterator[Design | None]:
        sample, step = self.sample, target.depth - depth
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
        if not target.thorough and target.depth > LAST_SHALLOW_DESIGN and to_beat <= LEAST_QUICK_SHARE:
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
        if to_beat >= max(target.goal, 0.999) or (to_beat >= target.goal and first):
            return
        for shape, trimmed in variants:
            for share in FIRST_SHARES if to_beat < 0.04 else ():
                if design := attempt(shape, trimmed, share):
                    yield design
                    to_beat = max(to_beat, design.share)
                    break
            # Raise the aim in ever longer strides, for as long as that gives a larger set.
            for raises in range(MOST_RAISES if to_beat >= 0.04 else 0):
                share = _raised(to_beat, 1.1 * 1.5**raises if target.thorough else 1.5 * 3**raises)
                yield (design := attempt(shape, trimmed, share))
                if not design or design.share <= to_beat:
                    break
                to_beat = design.share
                if share >= whole:
                    break


def _raised(share: float, factor: float) -> float:
    """The share with odds `factor` times as large. Sampling cannot tell one close to the whole from the whole."""
    raised = factor * share / (factor * share + max(1 - share, 1e-3))
    return raised if raised < 0.985 else 1.0
