"""A fitted core: X cut by one polynomial inequality. It has depth 0, and needs no equilibrium."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from certify.arithmetic.floats import Array, short
from certify.checker.kinds.rows import RowSet
from certify.covers.budget import Budget
from certify.covers.forecast import Foresight, Overdraft
from certify.dynamics.maximal_set import MaximalSetSample
from certify.problem.graph import ONE, ZERO
from certify.problem.observables import Observable, Row
from certify.proving.direct import DirectProof, prove_invariant
from certify.proving.evidence import Invariance
from certify.proving.subject import Subject
from certify.search.aim import Aim
from certify.search.invariant.candidates import Candidate, Core, Cost, DepthTarget, Method
from certify.search.invariant.cores.fitted.arena import Arena
from certify.search.invariant.cores.fitted.barrier import BRISK, CAREFUL, HASTY, Barrier, Recipe
from certify.search.invariant.resting import on_a_line
from certify.sets.obstacles import Cause, Obstacle
from certify.sets.polytope import Multipliers
from certify.sets.region import Region

# In the plane a cover can trace the set's edge. Beyond it, κ must be nearly constant, so that the cover need not.
TRACING = Recipe(degree=12, stiffness=3e-7, margin=0.2, rise=1.0, gains=(1.0, 8.0))
QUICK = TRACING._replace(degree=8)  # for a default run without disturbances, and a first try with them
LEVEL = Recipe(degree=8, stiffness=1e-6, margin=0.15, rise=0.3, gains=(0.3, 1.0))
# By the number of states: an easy recipe, the usual one and, in the plane, one for a set that winds.
RECIPES = {
    1: (TRACING._replace(degree=6, stiffness=1e-5), TRACING),
    2: (TRACING._replace(degree=6, stiffness=1e-5), TRACING, TRACING._replace(degree=16, stiffness=1e-7)),
    3: (LEVEL._replace(degree=4, stiffness=1e-5), LEVEL),
    4: (LEVEL._replace(degree=2, stiffness=1e-4), LEVEL._replace(degree=4, stiffness=1e-5)),
}
BUDGETS = {1: Budget(1e8), 2: Budget(8e8), 3: Budget(30e8), 4: Budget(35e8)}  # 1e8 is about a second
FORESEEN = 0.7  # of the budget: a forecast may well be short by the rest
THRIFTY = 0.4  # of it, for the first two fits in a gentle arena, where a little volume saves many leaves
FORESIGHT = 8  # see `Budget`
HEAD_START = (0, 1) * 3  # a level of few boxes costs as much as one of a hundred
HOPELESS = 100  # times the budget, beyond which a forecast is not followed
ATTEMPTS = 4  # at a proof, each after the fit has learnt from the last
ROUNDING = 0.02  # of the margin: what writing B in short decimals may cost
ENOUGH = 0.95  # of the points aimed at: with fewer, the next recipe is tried
AMPLE = 0.994  # of those points: a first try that holds so many leaves nothing to a higher degree
WORTH_A_DEGREE = 0.015  # of those points, that a longer polynomial must gain
SETTLED_ENOUGH = 0.985  # of the goal: with a core that reaches so much, none is fitted about the attractor
ON_A_LINE = 0.75  # the same where orbits end on a line, as a polynomial has no margin where its edge meets that
LONG = 4  # a depth at which other cores have many rows
ROOMS = (0.2, 0.4, 0.7)  # of the usual room about a steady state: set points with less are left out, in turn
FEWEST_SAFE = 20  # points, below which there is nothing to fit


def _flattened(recipe: Recipe) -> Recipe:
    """With κ nearer still to 1, the goal holds further out, which saves two leaves in three. It needs a small W."""
    return recipe._replace(margin=0.12, rise=0.08, gains=(0.3, 0.12))


def best_fit(arena: Arena, recipes: Sequence[Recipe], first_try: Recipe | None, pace: float = BRISK) -> Barrier | None:
    """The first that holds enough, or else the largest. Only drafts that promise to be so are finished."""

    def share(barrier: Barrier) -> float:
        return float(barrier.holds(arena.late if arena.settled else arena.safe).mean())

    def draft(recipe: Recipe) -> Barrier:
        arena.sample.work.progress(f"fitting a polynomial of degree {recipe.degree}")
        return Barrier(arena, recipe)

    if first_try and share(quick := draft(first_try)) >= AMPLE and quick.fit(HASTY) and share(quick) >= AMPLE:
        return quick
    handicaps: dict[Barrier, float] = {}
    for place, barrier in enumerate(map(draft, recipes)):
        if share(barrier) < ENOUGH or barrier.fit(pace):
            handicaps[barrier] = place * WORTH_A_DEGREE
        if barrier.finished and share(barrier) >= ENOUGH:
            break
    while handicaps and share(best := max(handicaps, key=lambda each: share(each) - handicaps[each])) > WORTH_A_DEGREE:
        if best.finished:
            return best
        if not best.fit(pace):
            del handicaps[best]
    return None


class FittedCandidate(Candidate):
    depth, effort = 0, 20.0

    def __init__(self, arena: Arena, barrier: Barrier | None) -> None:
        self.arena, self.barrier, self.sample = arena, barrier, arena.sample

    def holds(self, points: Array) -> Array:
        return self.barrier.holds(points) if self.barrier else np.zeros(points.shape[1], bool)

    def prove(self) -> Core:
        barrier, work = self.barrier, self.sample.work
        if not barrier:
            raise Obstacle(Cause.OTHER, "no polynomial was found that cuts off every orbit that leaves")
        for attempt in range(ATTEMPTS):
            if self.arena.size > 2:
                barrier.scour()
            description, multipliers = self._description(barrier), self._multipliers(barrier)
            try:
                return Core(
                    description,
                    self._evidence(
                        description, multipliers, THRIFTY if self.arena.gentle and attempt < 2 else FORESEEN
                    ),
                    f"fitted polynomial of degree {barrier.basis.degree}",
                )
            except Obstacle as obstacle:
                failure = obstacle
            if attempt == ATTEMPTS - 1 or (failure.point is None and failure.cause is not Cause.BUDGET):
                break
            work.progress(f"fitting again, since {failure}")
            saving = max(failure.excess, 2) if isinstance(failure, Overdraft) else 2
            refitted = barrier.smooth(saving) if failure.point is None else barrier.mend(failure.point)
            if not refitted or barrier.holds(self.sample.points).sum() < self.to_beat:
                break
        raise failure

    def _evidence(self, description: RowSet, multipliers: dict[int, Multipliers], foreseen: float) -> Invariance:
        """In the plane a forecast costs about as much as the usual cover, so that is tried first."""
        arena, system, budget = self.arena, self.sample.system, BUDGETS[self.arena.size]
        seeds = np.hstack([arena.late[:, :100], arena.safe])

        def proof(budget: Budget, start: Callable[[Subject, Region], DirectProof] = DirectProof) -> Invariance:
            last = len(description.rows) - 1
            return prove_invariant(system, description, seeds, budget, self.sample.work, multipliers, last, start)

        if arena.size <= 2:
            try:
                return proof(budget._replace(foresight=FORESIGHT, head_start=HEAD_START * (arena.size == 2)))
            except Obstacle as failure:
                if failure.cause is not Cause.BUDGET:
                    raise
        return proof(budget, partial(DirectProof, foreseen=Foresight(budget.share(foreseen), HOPELESS)))

    def _description(self, barrier: Barrier) -> RowSet:
        observables, rows = self.arena.description.observables, self.arena.description.rows
        tolerance = ROUNDING * barrier.margin * self.arena.pace
        text = barrier.basis.text(barrier.weights, self.sample.system.state_names, tolerance)
        return RowSet((*observables, Observable(0, text)), (*rows, Row({len(observables): ONE}, ZERO)))

    def _multipliers(self, barrier: Barrier) -> dict[int, Multipliers]:
        """Each row's on itself, for which the fit has allowed. Without them a cover is many times larger."""
        own = enumerate([*self.arena.multipliers[:, 0], barrier.multiplier])
        return {row: {row: short(weight, (1 - weight) / 100, math.floor)} for row, weight in own if weight}


class FittedMethod(Method):
    cost = Cost.DEAR

    def __init__(self, sample: MaximalSetSample, aim: Aim) -> None:
        super().__init__(sample, aim)
        self.size = len(sample.system.states)
        self._offered = False

    def candidates(self, target: DepthTarget) -> Iterator[Candidate]:
        sample = self.sample
        if self.size not in RECIPES or sample.count < FEWEST_SAFE or target.held >= target.goal:
            return
        recipes, wandering = RECIPES[self.size], any(each.attractor is None for each in sample.limit_sets)
        if target.depth == 1 and wandering and not sample.system.disturbances:
            yield from () if target.secured(SETTLED_ENOUGH * target.goal) else self._fitted(recipes, settled=True)
        if not self._offered and self._due(target):
            self._offered = True
            unasked = self.aim.max_depth is None and self.aim.max_rows is None
            if unasked and on_a_line(sample) and target.secured(ON_A_LINE * target.goal):
                return
            if sample.system.flows and sample.system.constant_states and self.size > 2 and on_a_line(sample):
                yield from self._clear_of_limits(recipes)
                return
            # Where it can be pulled back freely, a few steps do more than a higher degree.
            whole = target.thorough or self.aim.max_rows is not None
            yield from self._fitted(recipes[1:] if whole else [QUICK], settled=False)

    def _due(self, target: DepthTarget) -> bool:
        """A fit and its proof take seconds, so where other cores are likely to do, they get the first depths."""
        if self.sample.system.disturbances or self.aim.max_rows is not None:
            return True
        return self.size <= 3 if target.thorough else self.size == 2 and target.depth >= LONG

    def _clear_of_limits(self, recipes: Sequence[Recipe]) -> Iterator[Candidate]:
        """B must be well below 0 wherever an orbit rests, and so it cannot cut a line of equilibria. Faces do that."""
        boxes = []
        for room in ROOMS:
            arena = Arena(self.sample, False, self._most_faces, room)
            if arena.bounded and arena.box not in boxes:
                boxes.append(arena.box)
                arena.survey()
                recipe = recipes[0 if self.size == 3 else 1]  # of degree 4
                if arena.safe.shape[1] >= FEWEST_SAFE and (barrier := best_fit(arena, [recipe], None)):
                    yield FittedCandidate(arena, barrier)
                    if barrier.holds(arena.safe).mean() >= ENOUGH:
                        return
        if len(boxes) == 1:  # it is not the limits that are in the way
            yield from self._fitted(recipes[1:], settled=False)

    @property
    def _most_faces(self) -> int:
        return 2 * self.size if self.aim.max_rows is None else self.aim.max_rows - 1

    def _fitted(self, recipes: Sequence[Recipe], settled: bool) -> Iterator[Candidate]:
        if self._most_faces >= 0 and (arena := Arena(self.sample, settled, self._most_faces)).bounded:
            arena.survey()
            # Elsewhere the cover or the pull-back costs far more than the fit, and gains from a careful one.
            hurried = self.size == 2 and self.sample.system.disturbances and self.aim.max_depth is None
            first_try, pace = (QUICK, BRISK) if hurried else (None, CAREFUL)
            if arena.gentle:
                recipes = [_flattened(recipes[0]), *recipes]
            some = arena.safe.shape[1] >= FEWEST_SAFE
            barrier = best_fit(arena, recipes, first_try, pace) if some else None
            if some and hurried and not barrier and self.sample.system.flows:  # whose other cores are dearer still
                barrier = best_fit(arena, recipes, None, CAREFUL)
            yield FittedCandidate(arena, barrier)
