"""The search for a returning set: a core for each attractor, and then the steps in which the sample reaches one."""

import math
from fractions import Fraction

import numpy as np

from certify.arithmetic.floats import Array, short
from certify.certificate.kinds.returning import ReturningWalk
from certify.checker.enclosing.stepper import MOST_GENERATORS, MOST_STEPS, Stepper
from certify.checker.fast.zonotopes import NEVER, Tubes
from certify.checker.kinds.parallelotopes import Core as Parallelotope
from certify.checker.kinds.returning import Returning
from certify.covers.budget import Budget, more_effort
from certify.dynamics.census import EQUILIBRIUM, PERIODIC, LimitSet
from certify.dynamics.maximal_set import MaximalSetSample
from certify.problem.constants import approximate
from certify.problem.errors import TooLarge, Undecided
from certify.proving.returns import Returns
from certify.search.invariant.candidates import Core
from certify.search.invariant.choice import Choice
from certify.search.invariant.cores.returning import sections
from certify.search.invariant.cores.returning.covering import Proved, prove, step_cost
from certify.search.invariant.cores.returning.designs import Design, first_to_return
from certify.search.invariant.cores.returning.families import Family
from certify.search.invariant.cores.returning.rests import Rest, ladders, rest_at
from certify.sets.obstacles import Cause, Obstacle

GENERATORS = (8, 40)  # for each state, and for two more. The second is tried only if the first leaves an attractor out
COVER = Budget(3e9, 20_000)  # in coefficients: some seconds
SECTIONS = 3  # that are covered, for one attractor
NEGLIGIBLE = 0.002  # of the sample
PROBING, FEWEST_PROBES, MOST_PROBES = 1.5e9, 60, 1000  # coefficients for the probes, and their number
LATER = 1.3  # times the steps of the slowest probe, for the states that are slower still


def returning_set(sample: MaximalSetSample, max_depth: int | None) -> Choice:
    """Raises `Undecided`, with the reason, if no core returns."""
    stepper = Stepper.of(sample.system)
    if not sample.count or not stepper.moving:
        raise Undecided("no simulated orbit moves and stays in X")
    found: list[_Cores] = []
    for each in GENERATORS:
        try:
            cores = _Cores(sample, stepper, min(each * (stepper.size + 2), MOST_GENERATORS), max_depth)
            with np.errstate(all="ignore"):
                cores.seek()
        except TooLarge as failure:
            if not found:
                raise Undecided(f"the problem is too large for tubes: {failure}") from None
            break
        found.append(cores)
        if not cores.too_wide:
            break
    best = max(found, key=lambda cores: len(cores.proved))
    if not best.proved:
        advice = f"; {more_effort(sample.work)}" * (found[-1].failure.cause is Cause.BUDGET)
        raise Undecided(f"{found[-1].failure}{advice}")
    return best.choice()


class _Cores:
    """Those that return with one number of generators. All share the frame of the first."""

    def __init__(self, sample: MaximalSetSample, stepper: Stepper, generators: int, max_depth: int | None) -> None:
        self.sample, self.stepper, self.deepest = sample, stepper, MOST_STEPS if max_depth is None else max_depth
        self.tubes = Tubes(stepper, generators, tick=sample.work.tick)
        self.proved: list[Proved] = []
        self.failure = Obstacle(Cause.EMPTY, "the orbits settle nowhere that attracts those near it")
        self.too_wide = False  # whether more generators might help
        self._patience = 0  # the most steps that a design was given
        self._set_frame(np.diag(sample.scale[stepper.moving]))

    def _set_frame(self, frame: Array) -> None:
        if not self.proved:
            resolution = 1e-3 / abs(np.linalg.inv(frame)).max(0) / len(frame)
            self.frame = [[short(each, unit) for each in row] for row, unit in zip(frame, resolution, strict=True)]
            self.tubes.set_frame(np.array(self.frame, dtype=float))

    def seek(self) -> None:
        sample, moving = self.sample, self.stepper.moving
        sample.work.progress(f"seeking cores that return, with {self.tubes.generators} generators")
        if self.stepper.constant:
            family = Family(sample, self.stepper)
            if rest := family.rest(family.whole):
                self._set_frame(rest.frame(sample.scale[moving]))
            for design in family.designs(self.tubes):
                self._prove(design, whole=True)
            if rest and not self.proved:
                self._failed(Cause.UNSETTLED, "at no value of the constant states do the tubes come back")
                self.too_wide = True
            return
        for limit in sample.limit_sets:
            if limit.share >= NEGLIGIBLE and not self._reached(limit.points[:, :1]) and not self._about(limit):
                self.too_wide |= self.failure.cause in (Cause.UNSETTLED, Cause.BUDGET)

    def _about(self, limit: LimitSet) -> bool:
        """Other motion may be a chatter about its mean, which one small core holds."""
        resting = limit.kind in (EQUILIBRIUM, PERIODIC)
        rest = rest_at(self.sample, self.stepper.moving, limit.points if resting else limit.points.mean(1)[:, None])
        if rest and self._about_rest(rest, halved=resting) and (resting or self._reached(limit.points[:, :1])):
            return True
        if rest and limit.kind == EQUILIBRIUM:
            return False
        self._set_frame(np.diag(self.sample.scale))
        if not (designs := sections.designs(self.sample, limit.points)):
            return self._failed(
                Cause.VIOLATED, f"no box about the {limit.kind}, or across it, gets all its orbits back"
            )
        return any(map(self._prove, designs[:SECTIONS]))

    def _about_rest(self, rest: Rest, *, halved: bool) -> bool:
        self._set_frame(rest.frame(self.sample.scale))
        (ladder,) = ladders(self.tubes, [rest], self.sample.scale)
        if not ladder:
            return self._failed(Cause.UNSETTLED, "even the tube from where orbits rest is not shown to stay in X")
        ladder = [design._replace(steps=min(design.steps, self.deepest)) for design in ladder]
        (design,) = first_to_return(self.tubes, [ladder])
        if design and self._prove(design, whole=True):
            return True
        if halved and self._prove(ladder[-2]):
            return True
        return self._failed(
            Cause.UNSETTLED, "the tubes from each box about where orbits rest leave X, or stay too wide"
        )

    def _prove(self, design: Design, *, whole: bool = False) -> bool:
        design = design._replace(steps=min(design.steps, self.deepest))
        try:
            self.proved.append(prove(self.sample, self.tubes, design, COVER, whole=whole))
        except Obstacle as failure:
            return self._failed(failure.cause, f"of the likeliest core, {failure}")
        self._patience = max(self._patience, design.steps)
        return True

    def _failed(self, cause: Cause, reason: str) -> bool:
        self.sample.work.progress(f"not proved: {reason}")
        self.failure = Obstacle(cause, reason)
        return False

    def _set(self, steps: int) -> Returning:
        cores = [each.core for each in self.proved]
        return Returning(self.sample.system, cores, min(steps, self.deepest), self.tubes.generators, self.frame)

    def _landings(self, points: Array, steps: int) -> Array:
        return ReturningWalk(self.sample.system, self._set(steps), self.sample.work).landings(points)

    def _reached(self, point: Array) -> bool:
        return bool(self.proved) and self._landings(point, self._patience)[0] != NEVER

    def choice(self) -> Choice:
        sample = self.sample
        sample.work.progress("following tubes from the sample to the cores")
        count = int(np.clip(PROBING / (self._patience * step_cost(self.tubes)), FEWEST_PROBES, MOST_PROBES))
        landed = self._landings(sample.points[:, :count], sample.last_exit + 2 * self._patience)
        steps = max(math.ceil(LATER * landed.max()), *(each.steps for each in self.proved))
        evidence = Returns(self._witness(self.proved[0].core), [each.cover for each in self.proved])
        core = Core(self._set(steps), evidence, "returning core" + "s" * (len(self.proved) > 1))
        return Choice(core, 0, int(sample.count * (landed != NEVER).mean()))

    def _witness(self, core: Parallelotope) -> list[Fraction]:
        """The centre, in the middle of the ranges."""
        system = self.sample.system
        point = dict(zip(self.stepper.constant, ((low + high) / 2 for low, high in core.ranges), strict=True))
        values = {index: system.graph.constant(value) for index, value in point.items()}
        for index, entry in zip(self.stepper.moving, core.centre, strict=True):
            node = system.function(entry).node if isinstance(entry, str) else system.graph.constant(entry)
            point[index] = approximate(system.graph, system.graph.substitute([node], values)[0])
        return [point[index] for index in range(self.stepper.size)]
