"""The largest scaling of a set that can be proved invariant.

Invariance is not monotone in the scale: disturbances break small sets. So this finds the upper end of one range of
scales that hold, the one nearest to 1.
"""

import math
import statistics
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache
from typing import NamedTuple

from certify.arithmetic.decimals import rounded_down
from certify.problem.errors import OutOfTime, Undecided
from certify.problem.graph import ONE
from certify.problem.model import System
from certify.problem.numbers import write_number
from certify.problem.work import Work
from certify.proving.evidence import Invariance
from certify.proving.verdict import Proved, Refuted, Verdict
from certify.search.audit.attempt import Attempt, GivenSet
from certify.search.audit.cuts import cut_warnings
from certify.search.audit.decision import decide
from certify.search.audit.scaling import Sublevel, as_sublevel, natural_centre, scaled_conditions
from certify.sets.points import Point
from certify.sets.region import Region

# Scales are tried in ever longer strides, since most given sets are nearly right.
FACTORS = [Fraction(each) for each in ("1.1", "1.25", "1.5", "2", "3", "5", "10", "30", "100", "1e3", "1e4", "1e6")]
# Shares of the largest scale without a counterexample, at which a proof may have too little margin.
RETREATS = [Fraction(each) for each in ("1", "0.99", "0.95", "0.8", "0.5", "0.2", "0.05", "0.001")]
FAILED_PROOFS = 2  # while a proved scale is being raised, since each spends a whole budget


class Scaled(NamedTuple):
    conditions: list[str]
    verdict: Verdict[Invariance]
    warnings: list[str]
    scale: Fraction | None = None
    centre: Sequence[Fraction] = ()
    level: Fraction | None = None  # if the level of V(x) <= c was moved


def largest_scaling(system: System, conditions: Sequence[str], centre: Point | None, work: Work) -> Scaled:
    """The best scaling proved; or, if there is none, the verdict for the set as it is given."""
    try:
        sublevel = None
        if centre is None and (view := view_of(system, conditions, work)):
            centre = natural_centre(*view)
            sublevel = as_sublevel(system, conditions, centre)
        if centre is not None and (best := _Search(system, conditions, centre, sublevel, work).run()):
            return best
    except OutOfTime:
        pass
    verdict, warnings = decide(system, conditions, work)
    return Scaled(list(conditions), verdict, [*warnings, "no other scaling of the set was proved"])


def view_of(system: System, conditions: Sequence[str], work: Work) -> tuple[GivenSet, Region] | None:
    """The set with its samples, unless it is empty or unbounded."""
    try:
        subject = GivenSet(system, conditions, work)
        return (
            None if subject.box.unbounded() else next(((subject, region) for region in subject.sampled_regions()), None)
        )
    except OutOfTime:
        raise
    except Undecided:
        return None


def _between(low: Fraction, high: Fraction) -> Fraction | None:
    """A scale of four digits about midway, if there is one."""
    middle = rounded_down(Fraction(math.sqrt(low * high) * 1.00001))
    return middle if low < middle < high else None


def _last(holds: Callable[[Fraction], bool], low: Fraction, high: Fraction) -> Fraction:
    while middle := _between(low, high):
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low


class _Search:
    def __init__(
        self, system: System, conditions: Sequence[str], centre: Point, sublevel: Sublevel | None, work: Work
    ) -> None:
        self.sublevel = sublevel
        self.system, self.conditions, self.centre, self.work = system, conditions, centre, work
        self.view = cache(lambda scale: view_of(system, self.texts(scale), work))
        self.best: Scaled | None = None

    def texts(self, scale: Fraction) -> list[str]:
        if self.sublevel:
            return self.sublevel.conditions(scale)
        return scaled_conditions(self.system, self.conditions, self.centre, scale)

    def run(self) -> Scaled | None:
        self.work.progress("looking for the largest scale that has no counterexample")
        tries = [ONE, *(scale for factor in FACTORS for scale in (rounded_down(1 / factor), factor))]
        if (start := next(filter(self.unrefuted, tries), None)) is None:
            return None
        if self.sublevel and not self.view(ONE):
            return None
        top, remark = self.ceiling(start)
        try:
            self.prove_below(top, start)
            if self.best:
                self.best.warnings.extend([remark] if remark and self.best.scale == top else [])
                self.best.warnings.extend(self.uncut_remark(self.best.scale or ONE))
        except OutOfTime:
            if self.best:
                self.best.warnings.append("the time limit was reached, so a larger scale may hold too")
        return self.best and self.sized(self.best)

    def sized(self, best: Scaled) -> Scaled:
        """A factor on a level is no scale. In its place goes the mean growth of the set's sampled widths."""
        if not self.sublevel:
            return best
        return best._replace(scale=rounded_down(self.width(best.scale or ONE) / self.width(ONE)))

    def width(self, scale: Fraction) -> float:
        view = self.view(scale)
        assert view
        return statistics.geometric_mean(view[1].scale[: len(self.centre)])

    def unrefuted(self, scale: Fraction) -> bool:
        view = self.view(scale)
        return view is not None and not Attempt(*view).refute()

    def ceiling(self, start: Fraction) -> tuple[Fraction, str]:
        """The largest scale above `start` without a counterexample, and a remark if none lies just beyond."""
        low = start
        for factor in FACTORS:
            view = self.view(low)
            if view and (view[1].excess(view[1].points)[len(self.system.limits) :] < -1e-9).all():
                return low, "at this scale the set seems to hold all of X, so a larger one would change nothing"
            high = rounded_down(start * factor)
            if not self.unrefuted(high):
                return _last(self.unrefuted, low, high), ""
            low = high
        return low, "no larger scale was tried"

    def prove(self, scale: Fraction) -> Verdict[Invariance]:
        self.work.tick()
        self.work.progress(f"proving the set scaled by {write_number(scale)}")
        texts = self.texts(scale)
        verdict, warnings = decide(self.system, texts, self.work)
        if isinstance(verdict, Proved) and (not self.sublevel or self.view(scale)):
            limit = self.sublevel and self.sublevel.limit(scale)
            level = limit.sign * limit.bound if limit else None
            self.best = Scaled(texts, verdict, warnings, scale, self.centre, level)
        return verdict

    def prove_below(self, top: Fraction, start: Fraction) -> None:
        high = None
        for low in sorted({start, *(rounded_down(top * share) for share in RETREATS)}, reverse=True):
            if isinstance(self.prove(low), Proved):
                break
            high = low
        failures = 0
        while self.best and high and failures < FAILED_PROOFS and (middle := _between(low, high)):
            verdict = self.prove(middle)
            low, high = (middle, high) if isinstance(verdict, Proved) else (low, middle)
            failures += not isinstance(verdict, Proved | Refuted)

    def uncut_remark(self, scale: Fraction) -> list[str]:
        def whole(each: Fraction) -> bool:
            view = self.view(each)
            return view is not None and not cut_warnings(*view)

        if whole(scale) or not whole(least := rounded_down(scale / 1000)):
            return []
        last = _last(whole, least, scale)
        limit = self.sublevel and self.sublevel.limit(last)
        reach = f"level {write_number(limit.sign * limit.bound)}" if limit else f"scale {write_number(last)}"
        return [f"the set seems to lie within X up to the {reach}"]
