"""A fitted core: X cut by one polynomial inequality. It has depth 0, and needs no equilibrium."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from certify.arithmetic.floats import Array, short
from certify.covers.adaptive import BoundsTest, nonpositive
from certify.covers.budget import Budget
from certify.covers.forecast import forecast
from certify.dynamics.maximal_set import MaximalSetSample
from certify.problem.graph import ONE, ZERO
from certify.problem.observables import Description, Observable, Row
from certify.proving.direct import prove_invariant
from certify.proving.subject import Subject
from certify.search.invariant.arena import Arena
from certify.search.invariant.barrier import Barrier, Recipe
from certify.search.invariant.candidates import Candidate, Core, DepthTarget, Options
from certify.sets.obstacles import Cause, Obstacle
from certify.sets.polytope import Multipliers

# By the number of states.
LARGE = {1: Recipe(12, 0.2, 3e-7), 2: Recipe(12, 0.2, 3e-7), 3: Recipe(6, 0.6, 1e-6), 4: Recipe(4, 1.0, 1e-5)}
EASY = {1: Recipe(6, 0.2, 1e-5), 2: Recipe(6, 0.2, 1e-5), 3: Recipe(4, 0.6, 1e-5), 4: Recipe(2, 0.5, 1e-4)}
MOST_LEAVES = {1: 40_000, 2: 150_000, 3: 500_000, 4: 800_000}
ATTEMPTS = 4  # at a proof, each after the fit has learnt from the last
WIDENING = 2.5  # of the margin, when the cover is too large
ROUNDING = 0.02  # of the margin: what writing B in short decimals may cost
LONG = 4  # a depth at which other cores have many rows
AS_GOOD = 0.995  # of the sample: a fit seldom holds more
FEWEST_SAFE = 20  # points, below which there is nothing to fit


class FittedCandidate(Candidate):
    depth, effort = 0, 20.0

    def __init__(self, arena: Arena, recipe: Recipe) -> None:
        self.arena, self.recipe, self.sample = arena, recipe, arena.sample

    @cached_property
    def barrier(self) -> Barrier | None:
        self.sample.work.progress(f"fitting a polynomial of degree {self.recipe.degree}")
        self.arena.survey()
        if self.arena.safe.shape[1] < FEWEST_SAFE:
            return None
        barrier = Barrier(self.arena, self.recipe)
        barrier.shape()
        return barrier

    def holds(self, points: Array) -> Array:
        """The fit takes a second, so it waits until no other candidate reaches the goal more cheaply."""
        return np.ones(points.shape[1], bool)

    def holds_closely(self, points: Array) -> Array:
        return self.barrier.holds(points) if self.barrier else np.zeros(points.shape[1], bool)

    def holds_settled(self) -> bool:
        """Whether it seems invariant, and to hold every place where orbits end."""
        return bool(self.barrier and self.barrier.mend() and self.barrier.holds(self.arena.late).mean() > 0.9)

    def prove(self) -> Core:
        barrier, counterexamples = self.barrier, None
        for attempt in range(1, ATTEMPTS + 1):
            if not barrier or not barrier.mend(counterexamples):
                break
            try:
                return self._proved(barrier)
            except Obstacle as failure:
                if attempt == ATTEMPTS or (failure.point is None and failure.cause is not Cause.BUDGET):
                    raise
                self.sample.work.progress(f"fitting again, since {failure}")
                counterexamples = None if failure.point is None else failure.point[:, None]
                barrier.margin *= WIDENING if failure.point is None else 1
        raise Obstacle(Cause.UNSETTLED, f"no polynomial of degree {self.recipe.degree} was found to cut off every exit")

    def _proved(self, barrier: Barrier) -> Core:
        arena, system, work = self.arena, self.sample.system, self.sample.work
        seeds = np.hstack([arena.late[:, :100], arena.safe])
        if not barrier.holds(seeds).any():
            raise Obstacle(Cause.EMPTY, "the fitted polynomial leaves no point")
        description, budget = self._description(barrier), Budget(most_leaves=MOST_LEAVES[arena.size])
        most = budget.leaves(0, work.effort) // 2  # a forecast may well be short by half
        own = [*arena.multipliers[:, 0], barrier.multiplier]
        suggested: dict[int, Multipliers] = {
            row: {row: short(weight, (1 - weight) / 100, math.floor)} for row, weight in enumerate(own) if weight
        }
        subject, last = Subject(system, description, work), len(own) - 1
        goal = system.graph.combine([(ONE, subject.successors[last]), (-suggested[last][last], subject.rows[last])])
        if (
            forecast(BoundsTest(system.graph, subject.region().box, subject.rows, [goal], nonpositive(1)), most, work)
            > most
        ):
            raise Obstacle(Cause.BUDGET, f"the cover would need more than {most:,} leaves")
        evidence = prove_invariant(system, description, seeds, budget, work, suggested)
        return Core(description, evidence, f"fitted polynomial of degree {self.recipe.degree}")

    def _description(self, barrier: Barrier) -> Description:
        observables, rows = self.arena.description.observables, self.arena.description.rows
        tolerance = ROUNDING * barrier.margin * self.arena.pace
        text = barrier.basis.text(barrier.weights, self.sample.system.state_names, tolerance)
        return Description((*observables, Observable(0, text)), (*rows, Row({len(observables): ONE}, ZERO)))


class FittedMethod:
    def __init__(self, sample: MaximalSetSample, options: Options) -> None:
        self.sample, self.options, self.size = sample, options, len(sample.system.states)
        self._easy: list[FittedCandidate] = []
        self._large_offered = False

    def candidates(self, target: DepthTarget) -> Iterator[Candidate]:
        sample = self.sample
        if self.size not in LARGE or sample.count < FEWEST_SAFE or target.held >= min(target.goal, AS_GOOD):
            return
        if not sample.system.disturbances and any(each.attractor is None for each in sample.limit_sets):
            if target.depth == 1:
                self._easy = self._fitted(EASY, settled=True)
                yield from self._easy
            if target.depth == 2 and not any(each.holds_settled() for each in self._easy):
                yield from self._fitted(LARGE, settled=True)
        if not self._large_offered and self._due(target):
            self._large_offered = True
            yield from self._fitted(LARGE, settled=False)

    def _due(self, target: DepthTarget) -> bool:
        """A fit and its proof take seconds, so where other cores are likely to do, they get the first depths."""
        if self.options.max_rows is not None:
            return True
        return self.size <= 3 if target.thorough else self.size == 2 and target.depth >= LONG

    def _fitted(self, recipes: dict[int, Recipe], settled: bool) -> list[FittedCandidate]:
        most_faces = 2 * self.size if self.options.max_rows is None else self.options.max_rows - 1
        arena = Arena(self.sample, settled, max(most_faces, 0))
        return [FittedCandidate(arena, recipes[self.size])] if arena.bounded and most_faces >= 0 else []
