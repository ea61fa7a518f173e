"""What the filter in Python tries. The twin of the exported c/choices.c, but that it proves many trials at once."""

from contextlib import suppress
from fractions import Fraction

import numpy as np
from flint import ctx

from certify.arithmetic.floats import Array
from certify.arithmetic.rounding import nearest
from certify.certificate.filtering.hints import hints_for, inward
from certify.certificate.filtering.proofs import Prover
from certify.certificate.filtering.stages import Stages
from certify.checker.enclosing.intervals import PRECISION, ZERO, Box, Interval, Unknown, fraction, steps_of
from certify.checker.kinds.certified_set import CertifiedSet
from certify.problem.model import System
from certify.sets.points import as_box

PARTS = 16  # of the way to what is wanted, and then of one part
ROUNDS = 2
FINEST = 1024  # bits, for a law whose value is in doubt


class Filter:
    """A trial is a vector: a measurement, set points and inputs. Each method returns one that is safe."""

    def __init__(self, system: System, description: CertifiedSet) -> None:
        self.stages = stages = Stages(system, description)
        self.hints = hints_for(stages, description)
        self._prover, self._law = Prover(stages, self.hints), stages.law
        self._steps = steps_of(self._law)
        self._low, self._high = np.array([(-np.inf, np.inf)] * stages.own + list(map(inward, stages.bounds))).T

    def start(self, y: Array) -> Array | None:
        trials = self._elsewhere(np.append(y, np.zeros(self.stages.inputs)), len(self.hints.candidates))
        found = self._prover.best(trials, np.arange(trials.shape[1]).clip(0, 1), stepping=False)
        return None if found is None else trials[:, found]

    def filter(self, y: Array, wanted: Array) -> Array:
        safe = self._under_law(y)
        if not np.isfinite(wanted).all():
            return safe
        return self._towards(safe, np.append(y, wanted), self.hints.few, stepping=True)

    def govern(self, y: Array, wanted: Array) -> Array:
        if np.isfinite(wanted).all():
            idle = np.zeros(self.stages.inputs)
            wish = np.concatenate([y[: self.stages.own], wanted, idle])
            y = self._towards(np.append(y, idle), wish, 0, stepping=False)[: len(y)]
        return self._under_law(y)

    def _under_law(self, y: Array) -> Array:
        """In intervals, since doubles could make a root of 0 undefined, or take the wrong side of a jump."""
        point, inputs = as_box(map(Fraction, y.tolist())), np.zeros(self.stages.inputs)
        for bits in (PRECISION, FINEST):
            with suppress(Unknown), ctx.workprec(bits):  # the law may be undefined outside S
                values = self._law_at(point, ties=bits == FINEST)
                inputs = np.nan_to_num([nearest(fraction(low + high) / 2) for low, high in values])
                if all(nearest(fraction(low)) == nearest(fraction(high)) for low, high in values):
                    break
        return np.append(y, inputs.clip(self._low[len(y) :], self._high[len(y) :]))

    def _law_at(self, point: Box, *, ties: bool) -> list[Interval]:
        """With `ties`, what cannot be told from 0 is 0. No precision decides a jump or a root that is exactly there."""
        values: list[Interval] = []
        for step in self._steps:
            value = step.interval([values[arg] for arg in step.args], point)
            values.append(Interval(ZERO, ZERO) if ties and value.low < 0 <= value.high else value)
        return [values[output] for output in self._law.outputs]

    def _elsewhere(self, trial: Array, count: int) -> Array:
        """The trial, and then the same with other set points."""
        trials = np.tile(trial[:, None], 1 + count)
        trials[self.stages.own : self.stages.states, 1:] = self.hints.candidates[:count].T
        return trials

    def _between(self, safe: Array, wish: Array, shares: Array) -> Array:
        """What the two have in common stays exactly as it is."""
        mixed = np.clip(np.outer(1 - shares, safe) + np.outer(shares, wish), self._low, self._high)
        return np.where(safe == wish, safe, mixed).T

    def _towards(self, safe: Array, wish: Array, others: int, *, stepping: bool) -> Array:
        ends = wish.clip(self._low, self._high)
        if (beyond := (ends != wish) & (safe != wish)).any():
            with np.errstate(all="ignore"):
                share = np.nan_to_num((ends - safe)[beyond] / (wish - safe)[beyond]).clip(0, 1).min()
            wish = self._between(safe, wish, np.array([share]))[:, 0]
        if (wish == safe).all():
            return safe
        best, whole, low, gap = safe, self._elsewhere(wish, others), 0.0, 1 / PARTS
        for turn in range(ROUNDS + 1):
            shares, count = low + gap * np.arange(PARTS - 1, 0, -1), whole.shape[1]
            trials = np.hstack([whole, self._between(safe, wish, shares)])
            ranks = np.append(np.arange(count).clip(0, 1), 2 + np.arange(len(shares)))
            if (found := self._prover.best(trials, ranks, stepping=stepping)) is not None:
                if found < count:
                    return trials[:, found]
                best, low = trials[:, found], shares[found - count]
            if low and turn >= ROUNDS - 1:
                break
            whole, gap = whole[:, :0], gap / PARTS
        return best
