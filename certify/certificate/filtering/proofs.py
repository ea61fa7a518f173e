"""Shows trials safe with the checker's tubes, many at once. The twin of the exported c/tubes.c."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array
from certify.arithmetic.rounding import Mask, above, below, down, up
from certify.certificate.filtering.hints import Hints, inward
from certify.certificate.filtering.stages import Routine, Stage, Stages
from certify.certificate.kinds.walk import Columns
from certify.checker.enclosing.intervals import fraction
from certify.checker.enclosing.plans import FREE, plan_of
from certify.checker.enclosing.stepper import MOST_GENERATORS, Stepper
from certify.checker.fast.forms import Forms, Zonotopes
from certify.checker.fast.zonotopes import Tubes


class Some(NamedTuple):
    """Zonotopes, and the trials that they come from."""

    numbers: Columns
    zonotopes: Zonotopes

    def part(self, which: Mask) -> "Some":
        return self if which.all() else Some(self.numbers[which], self.zonotopes.part(which))

    def without(self, numbers: Columns) -> "Some":
        return self.part(~np.isin(self.numbers, numbers)) if len(numbers) else self


class Prover:
    """A trial is a column: a measurement, set points and inputs."""

    def __init__(self, stages: Stages, hints: Hints) -> None:
        self.stages, self.hints = stages, hints
        self._runs: dict[int, Callable[[Zonotopes], tuple[Zonotopes, Array, Array, Mask]]] = {}
        self._bands: dict[int, Array] = {}

    def best(self, trials: Array, ranks: Columns, *, stepping: bool) -> int | None:
        """The number of a proved trial of the least rank.

        Unless `stepping`, every state that could have been so measured is in S. Otherwise the inputs are allowed at
        each of them, and lead into S.
        """
        stages, hints, found = self.stages, self.hints, None
        with np.errstate(all="ignore"):
            here = Some(np.arange(trials.shape[1]), self._measured(trials))
            _, here = self._passing(stages.open if stepping else stages.entry, here)
            for step in range(stages.steps + 1):
                if not len(here.numbers):
                    break
                here, after = self._passing(stages.loop, here)
                landed, last = here.numbers[:0], step == stages.steps
                if last or not step % hints.stride:
                    landed = self._in_a_core(here)
                if stages.calm and (last or not step % hints.calm_stride):
                    landed = np.append(landed, self._in_tightened_set(here.without(landed)))
                if len(landed):
                    found = int(landed[np.argmin(ranks[landed])])
                    after = after.part(ranks[after.numbers] < ranks[found])
                here = after
        return found

    def _measured(self, trials: Array) -> Zonotopes:
        low, high = trials.copy(), trials.copy()
        for index, noise in enumerate(self.stages.noise):
            if noise:
                low[index] = down(trials[index] - above(fraction(noise.high)))
                high[index] = up(trials[index] - below(fraction(noise.low)))
        return Zonotopes.from_boxes(low, high).cut(low, high)

    def _in_a_core(self, some: Some) -> Columns:
        landed = some.numbers[:0]
        for core in self.stages.cores:
            here = some.without(landed)
            for stage in core:
                _, here = self._passing(stage, here)
            landed = np.append(landed, here.numbers)
        return landed

    def _in_tightened_set(self, here: Some) -> Columns:
        landed = here.numbers[:0]
        for step, stage in enumerate(self.stages.calm, 1):
            _, here = self._passing(stage, here)
            if step == len(self.stages.calm) or not step % self.hints.stride:
                landed = np.append(landed, self._in_a_core(here))
                here = here.without(landed)
        return landed

    def _passing(self, stage: Stage, some: Some) -> tuple[Some, Some]:
        """Those that pass, before the stage and after it."""
        if not len(some.numbers) or not stage.routine.program.outputs:
            return some, some
        if id(stage) not in self._bands:
            self._bands[id(stage)] = np.reshape(list(map(inward, stage.bands)), (-1, 2)).T[:, :, None]
        if id(stage.routine) not in self._runs:
            self._runs[id(stage.routine)] = self._runner(stage.routine, len(stage.bands))
        (least, most), (after, low, high, defined) = self._bands[id(stage)], self._runs[id(stage.routine)](some[1])
        passed = defined & ((least <= low) & (high <= most)).all(0)
        return some.part(passed), Some(some.numbers, after).part(passed)

    def _runner(self, routine: Routine, functions: int) -> Callable[[Zonotopes], tuple[Zonotopes, Array, Array, Mask]]:
        """It gives the zonotopes after the routine, the two ends of the functions' ranges, and where all is defined."""
        stages, program = self.stages, routine.program
        first = stages.variables * routine.moves
        # The range of a variable is taken as it is, since it may end exactly on a bound.
        steps = enumerate(program.steps[place] for place in program.outputs[first : first + functions])
        plain = {row: step.index for row, step in steps if step.op == "var" and step.index < stages.variables}
        rows, variables = list(plain), list(plain.values())
        if routine.moves:
            stepper = Stepper(program, functions, [FREE] * stages.variables, stages.disturbances)
            whole = len({*stepper.moving, *stages.system.constant_states}) == stages.states
            frame = self.hints.frame[np.ix_(stepper.moving, stepper.moving)] if whole else None
            tubes = Tubes(stepper, min(self.hints.kept + stages.own, MOST_GENERATORS), frame)
        else:
            plan = plan_of(program, stages.variables + len(stages.disturbances), functions)
            forms = Forms(plan, stages.disturbances, 0)

        def run(before: Zonotopes) -> tuple[Zonotopes, Array, Array, Mask]:
            if routine.moves:
                after, (low, high), defined = tubes.step(before)
            else:
                after, (_, _, (low, high), defined) = before, forms.run(before)
            low[rows], high[rows] = before.low[variables], before.high[variables]
            return after, low, high, defined

        return run
