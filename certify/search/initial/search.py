"""The question as a whole: simulate, attack, try plans for a proof, and explain what is left open."""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, short
from certify.checker.enclosing.stepper import Stepper
from certify.checker.further.initial import Question
from certify.dynamics.equilibria import first_scale
from certify.problem.errors import InputError, warn
from certify.problem.model import System
from certify.problem.work import Work
from certify.search.initial.attack import Attempt, attack
from certify.search.initial.orbits import LONGEST, Orbits
from certify.search.initial.proof import Plan, Try, try_plan
from certify.search.initial.refutation import counterexample
from certify.search.initial.replay import Violation
from certify.search.initial.starts import Starts

LEAST_SCALE = 0.05  # of the box, for a state that hardly moves
STILL_RISING, LONGER = 0.7, 3  # of an attack's steps: if its best comes later, it goes on for so many times as long
WORTH_MORE = 0.2  # of the room that is left, which a longer attack must gain for a yet longer one
SEEDS = 200  # starts from open leaves, that are simulated at one look


class Refuted(Exception):
    """Ends the search, from however deep in a paving."""

    def __init__(self, violation: Violation) -> None:
        self.violation = violation


class Hints(NamedTuple):
    generators: int
    frame: Sequence[Sequence[Fraction]]


class Search:
    """Any method may raise `Refuted`."""

    def __init__(self, system: System, question: Question, work: Work) -> None:
        self.system, self.question, self.work = system, question, work
        self.starts = Starts(system, work)
        self.orbits = Orbits(system, question, self.starts.box, work)
        self.stepper, self.tries = Stepper.of(system), list[Try]()
        self._horizon = LONGEST if question.steps is None else question.steps
        self.nearest: Attempt | None = None  # to breaking a limit
        self._attacked = 0  # the steps of the longest attack
        self._risen = 0  # attacks of up to so many steps are not made longer, since that has stopped paying
        points = self._counted(self.starts.points)
        work.progress("simulating orbits from the initial set")
        self.survey = survey = self.orbits.survey(np.tile(points, 1 + (points.shape[1] < 16) * 15))
        extent, box = (survey.high - survey.low) / 2, LEAST_SCALE * first_scale(self.orbits.simulator)
        self.scale = np.maximum(extent, np.minimum(box, extent.max() or np.inf))

    def _counted(self, points: Array) -> Array:
        if not self.question.while_in_box:
            return points
        low, high = self.orbits.simulator.low[:, None], self.orbits.simulator.high[:, None]
        if (self.starts.low > high[:, 0]).any() or (self.starts.high < low[:, 0]).any():
            raise InputError("[initial]: the set lies outside the states' bounds, so --while-in-box follows no orbit")
        if not ((points >= low) & (points <= high)).all():
            warn(["[initial]: part of the set is outside the states' bounds, and --while-in-box says nothing of it"])
            within = np.clip(points, low, high)
            return np.where(self.starts.holds(within), within, points)
        return points

    def refute_plainly(self) -> None:
        """If a simulated orbit has failed."""
        if (self.survey.peaks > 0).any():
            self._attack(self.survey.pairs, self.survey.peaks, self.survey.times, 0)

    def look(self, points: Array, steps: int) -> None:
        """Seek a counterexample from these starts, and from the first ones unless that was done for so many steps."""
        points = self.starts.projected(points)
        points = points[:, self.starts.holds(points)][:, :SEEDS]
        steps = min(steps, LONGEST, self._horizon)
        if steps > self._attacked:
            points, self._attacked = np.hstack([points, self.starts.points]), steps
        if points.size:
            self.work.progress("seeking the worst start" + " and disturbances" * bool(self.system.disturbances))
            survey = self.orbits.survey(points, steps)
            self._attack(survey.pairs, survey.peaks, survey.times, min(steps, survey.steps))

    def _attack(self, pairs: Array, peaks: Array, times: Array, steps: int) -> None:
        if (peaks > 0).any():  # a little longer than the first failure, so that it can become a clear one
            steps = min(times[peaks > 0].min() * 5 // 4 + 2, self._horizon)
            peaks = np.where(times <= steps, peaks, -np.inf)
        order = np.argsort(-peaks, axis=1, kind="stable")[np.argsort(-peaks.max(1), kind="stable")].T.ravel()
        seeds = pairs[:, order[np.sort(np.unique(order, return_index=True)[1])]]
        attempts = attack(self.orbits, self.starts, seeds, int(steps))
        last = min(LONGEST, self._horizon)
        while attempts[0].excess <= 0 and STILL_RISING * steps < len(attempts[0].plan) and self._risen < steps < last:
            steps = min(LONGER * steps, last)
            before, attempts = attempts[0], attack(self.orbits, self.starts, seeds, int(steps))
            if not attempts[0].closeness > (1 - WORTH_MORE) * before.closeness:
                self._risen = LONGEST
        if found := counterexample(self.orbits, self.starts, attempts):
            raise Refuted(found._replace(root=self.starts.root))
        if self.nearest is None or attempts[0].closeness > self.nearest.closeness:
            self.nearest = attempts[0]

    def plain_hints(self, generators: int) -> Hints:
        """With a frame along the states."""
        sides = [short(each, each / 10) for each in self.scale[self.stepper.moving]]
        return Hints(generators, [[side * (i == j) for j in range(len(sides))] for i, side in enumerate(sides)])

    def attempt(self, plan: Plan) -> Try:
        steps = plan.steps if self.question.steps is None else min(plan.steps, self.question.steps)
        self.work.progress(f"following tubes of {plan.generators} generators for up to {steps:,} steps")
        found = try_plan(self.orbits, self.starts, self.scale, plan, lambda points: self.look(points, steps))
        self.tries.append(found)
        return found
