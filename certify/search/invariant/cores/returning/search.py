"""The search for a returning set: a core for each attractor, and then the steps in which the sample reaches one."""

import math
from contextlib import suppress
from fractions import Fraction
from typing import Self

import numpy as np

from certify.arithmetic.floats import Array
from certify.certificate.kinds.returning import ReturningWalk
from certify.checker.enclosing.stepper import MOST_STEPS, Stepper
from certify.checker.fast.zonotopes import NEVER
from certify.checker.kinds.parallelotopes import Core as Parallelotope
from certify.checker.kinds.returning import Returning
from certify.covers.budget import Budget, more_effort, tube_cost
from certify.dynamics.adversary import robust_samples, robust_share
from certify.dynamics.census import EQUILIBRIUM, PERIODIC, LimitSet
from certify.dynamics.maximal_set import MaximalSetSample
from certify.problem.constants import approximate
from certify.problem.errors import OutOfTime, TooLarge, Undecided
from certify.proving.returns import Returns
from certify.search.invariant.candidates import Core, samples_sought
from certify.search.invariant.choice import Choice
from certify.search.invariant.cores.returning import sections
from certify.search.invariant.cores.returning.covering import Proved, prove
from certify.search.invariant.cores.returning.designs import Design, first_to_return
from certify.search.invariant.cores.returning.families import Family
from certify.search.invariant.cores.returning.frames import GENERATORS, LAST_RESORT, Hints, best_hints, better_hints
from certify.search.invariant.cores.returning.rests import PATIENCE, Rest, ladders, rest_at
from certify.search.invariant.cores.returning.trimming import trimmed
from certify.sets.obstacles import Cause, Obstacle

COVER = Budget(3e9, 20_000)  # in coefficients: some seconds
SECTIONS = 3  # that are covered, for one attractor
NEGLIGIBLE = 0.002  # of the sample
PROBING, FEWEST_PROBES, MOST_PROBES = 1e9, 100, 600  # coefficients for the probes, and their number
ENOUGH = 0.95  # of the estimated robust set: with less, more generators are tried
MISSED_PROBES = 16  # that tell how many more
LATER = 1.3  # times the steps of the slowest probe, for the states that are slower still


def returning_set(sample: MaximalSetSample, max_depth: int | None, sought: Array | None = None) -> Choice:
    """The samples that are not `sought` count as held. Raises `Undecided`, with the reason, if no core returns."""
    stepper, sought = Stepper.of(sample.system), sample.points if sought is None else sought
    if not sought.size or not stepper.moving:
        raise Undecided("no simulated orbit moves and stays in X")
    with np.errstate(all="ignore"):
        try:
            cores = _Cores(sample, stepper, max_depth).seek()
            if not cores.proved and (hints := cores.lasting_hints()):
                cores = _Cores(sample, stepper, max_depth, hints).seek()
            if not cores.proved:
                raise cores.failure
            found, landed = cores.choice(sought)
        except TooLarge as error:
            raise Undecided(f"the problem is too large for tubes: {error}") from None
        # Only disturbances crowd a tube with generators.
        if stepper.disturbances:
            with suppress(TooLarge, OutOfTime):
                offers = cores.better_hints(found, sought[:, : len(landed)], landed), cores.lasting_hints()
                if hints := max(filter(None, offers), key=lambda hints: hints.each, default=None):
                    cores = _Cores(sample, stepper, max_depth, hints).seek()
                    if cores.proved and (other := cores.choice(sought)[0]).held > found.held:
                        return other
    return found


class _Cores:
    """Those that are proved so far. All share the hints of the first, unless some are `given`."""

    def __init__(
        self, sample: MaximalSetSample, stepper: Stepper, max_depth: int | None, given: Hints | None = None
    ) -> None:
        self.sample, self.stepper, self.deepest = sample, stepper, MOST_STEPS if max_depth is None else max_depth
        self._given = given
        self.proved: list[Proved] = []
        self.failure = Obstacle(Cause.EMPTY, "the orbits settle nowhere that attracts those near it")
        self._missed: Rest | None = None  # the first equilibrium or periodic orbit that got no core
        self._patience = 0  # the most steps that a design was given
        self._tune(None)

    def _tune(self, rest: Rest | None) -> None:
        sample, stepper = self.sample, self.stepper
        if not self.proved:
            if rest and not self._given:
                self.hints = best_hints(sample, stepper, rest, (*GENERATORS, LAST_RESORT))
            else:
                self.hints = self._given or Hints.of(np.diag(sample.scale[stepper.moving]), GENERATORS[0])
            self._rest, self.tubes = rest, self.hints.tubes(stepper, sample.work)

    def seek(self) -> Self:
        self.sample.work.progress("seeking cores that return" + ", with more generators" * bool(self._given))
        if self.stepper.constant:
            family = Family(self.sample, self.stepper)
            self._tune(rest := family.rest(family.whole))
            for design in family.designs(self.tubes):
                self._prove(design, tried=True)
            if rest and not self.proved:
                self._failed(Cause.UNSETTLED, "at no value of the constant states do the tubes come back")
            return self
        own = self.sample.attractor
        hinted = own and own.equilibrium is self.sample.hinted
        for limit in [each for each in self.sample.limit_sets if not hinted or each.attractor is own]:
            if limit.share >= NEGLIGIBLE and not self._reached(limit.points[:, :1]):
                self._about(limit)
        return self

    def _about(self, limit: LimitSet) -> None:
        """Other motion may be a chatter about its mean, which one small core holds."""
        resting = limit.kind in (EQUILIBRIUM, PERIODIC)
        rest = rest_at(self.sample, self.stepper.moving, limit.points if resting else limit.points.mean(1)[:, None])
        if rest and self._about_rest(rest, halved=resting) and (resting or self._reached(limit.points[:, :1])):
            return
        if resting:
            self._missed = self._missed or rest
        if not rest or limit.kind != EQUILIBRIUM:
            self._tune(None)
            if not (designs := sections.designs(self.sample, limit.points)):
                self._failed(Cause.VIOLATED, f"no box about the {limit.kind}, or across it, gets all its orbits back")
            any(map(self._prove, designs[:SECTIONS]))

    def _about_rest(self, rest: Rest, *, halved: bool) -> bool:
        self._tune(rest)
        (ladder,) = ladders(self.tubes, [rest], self.sample.scale)
        if not ladder:
            return self._failed(Cause.UNSETTLED, "even the tube from where orbits rest is not shown to stay in X")
        ladder = [design._replace(steps=min(design.steps, self.deepest)) for design in ladder]
        (design,) = first_to_return(self.tubes, [ladder])
        if design and self._prove(design, tried=True):
            return True
        self._failed(Cause.UNSETTLED, "the tubes from each box about where orbits rest leave X, or stay too wide")
        for design in trimmed(self.sample, self.tubes, rest, ladder) if halved and self.stepper.disturbances else ():
            if self._prove(design, tried=True):
                self._patience = max(self._patience, ladder[0].steps)
                return True
        return halved and self._prove(ladder[-2])

    def _prove(self, design: Design, *, tried: bool = False) -> bool:
        design = design._replace(steps=min(design.steps, self.deepest))
        try:
            self.proved.append(prove(self.sample, self.tubes, design, COVER, tried=tried))
        except Obstacle as failure:
            advice = f" ({more_effort(self.sample.work)})" * (failure.cause is Cause.BUDGET)
            return self._failed(failure.cause, f"of the likeliest core, {failure}{advice}")
        self._patience = max(self._patience, design.steps)
        return True

    def _failed(self, cause: Cause, reason: str) -> bool:
        self.sample.work.progress(f"not proved: {reason}")
        self.failure = Obstacle(cause, reason)
        return False

    def _set(self, steps: int) -> Returning:
        cores = [each.core for each in self.proved]
        return Returning(self.sample.system, cores, min(steps, self.deepest), self.tubes.generators, self.hints.frame)

    def _landings(self, points: Array, steps: int) -> Array:
        return ReturningWalk(self.sample.system, self._set(steps), self.sample.work).landings(points)

    def _reached(self, point: Array) -> bool:
        return bool(self.proved) and self._landings(point, self._patience)[0] != NEVER

    def choice(self, sought: Array) -> tuple[Choice, Array]:
        """With the steps at which the first of those points land."""
        sample = self.sample
        sample.work.progress("following tubes from the sample to the cores")
        cost = self._patience * tube_cost(self.stepper, self.tubes.generators)
        count = int(np.clip(PROBING / cost, FEWEST_PROBES, MOST_PROBES))
        landed = self._landings(sought[:, :count], sample.last_exit + 2 * self._patience)
        steps = max(math.ceil(LATER * landed.max()), *(each.steps for each in self.proved))
        evidence = Returns(self._witness(self.proved[0].core), [each.cover for each in self.proved])
        core = Core(self._set(steps), evidence, "returning core" + "s" * (len(self.proved) > 1))
        held = sample.count - math.ceil(sought.shape[1] * (landed == NEVER).mean())
        return Choice(core, 0, held, sample.count * len(landed) // sought.shape[1]), landed

    def lasting_hints(self) -> Hints | None:
        """More generators, for a rest that got no core. Its tube may burst only late, or need more than the first's."""
        if self._given or not (rest := self._missed) or not self.stepper.disturbances:
            return None
        rest = rest._replace(start=rest.start._replace(steps=min(PATIENCE * rest.start.steps, MOST_STEPS)))
        try:
            hints = best_hints(self.sample, self.stepper, rest, (*GENERATORS, LAST_RESORT))
        except TooLarge:
            return None
        return hints if hints.each > self.hints.each else None

    def better_hints(self, found: Choice, probes: Array, landed: Array) -> Hints | None:
        """None if the set is large enough, or if no others promise a larger one."""
        sample, missed = self.sample, landed == NEVER
        lacking = ENOUGH * robust_share(sample) * samples_sought(sample) - found.held
        if lacking <= 0:
            return None
        # No tube can help a point that the disturbances do drive out.
        doomed = sample.points[:, np.flatnonzero(~robust_samples(sample))]
        hopeful = probes[:, missed & ~np.isin(probes, doomed).all(0)][:, :MISSED_PROBES]
        if not hopeful.size:
            return None
        steps = self._patience if missed.all() else max(int(np.median(landed[~missed])), sample.last_exit)
        wanted = lacking / (lacking + (1 - ENOUGH) * robust_share(sample) * samples_sought(sample))
        return better_hints(sample, self.hints, self._rest, hopeful, steps, (1 + wanted) / 2)

    def _witness(self, core: Parallelotope) -> list[Fraction]:
        """The centre, in the middle of the ranges."""
        system = self.sample.system
        point = dict(zip(self.stepper.constant, ((low + high) / 2 for low, high in core.ranges), strict=True))
        values = {index: system.graph.constant(value) for index, value in point.items()}
        for index, entry in zip(self.stepper.moving, core.centre, strict=True):
            node = system.function(entry).node if isinstance(entry, str) else system.graph.constant(entry)
            point[index] = approximate(system.graph, system.graph.substitute([node], values)[0])
        return [point[index] for index in range(self.stepper.size)]
