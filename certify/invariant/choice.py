"""The choice among candidates: rank them by sampled coverage, prove the best, and fall back when a proof fails.

Which candidates exist up to some depth, and whether each is proved, depends on neither the depth allowed nor the
clock. So allowing more depth only adds candidates, and the coverage of the best can only grow.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from certify.arithmetic.floats import Array
from certify.invariant.candidates import Candidate, Core, Method, Options, Rung, membership
from certify.invariant.survey import Survey
from certify.problem import limits
from certify.problem.errors import OutOfTime, TooLarge, Undecided

DEFAULT_COVERAGE = 0.99
FULL_COVERAGE = 0.9999
DEFAULT_DEPTH = 1000
LAST_RUNG = 160  # cores are designed up to this depth, and only pulled back beyond it


class Choice(NamedTuple):
    core: Core
    pull_back: int
    held: int  # samples of the survey
    out_of_time: bool


class NoCore(Undecided):
    """No candidate was proved. `failures` counts the reasons."""

    def __init__(self, failures: Counter[str], obstacles: Sequence[str], out_of_time: bool) -> None:
        super().__init__("no set was proved")
        self.failures, self.obstacles, self.out_of_time = failures, obstacles, out_of_time


class _Entry:
    """A candidate, and how many samples it holds at each depth."""

    def __init__(self, candidate: Candidate, survey: Survey, coverage: float, deepest: int) -> None:
        self.candidate, self.survey = candidate, survey
        self.core: Core | None = None
        self.deepest = candidate.depth if survey.system.disturbances else deepest
        # Where several attractors share O_∞, one core can only aim at its own basin.
        reach = survey.count if candidate.whole else len(survey.fastest)
        self.wanted = math.ceil(coverage * (survey.count if reach >= coverage * survey.count else reach))
        self.use(candidate.holds)

    def use(self, holds: Callable[[Array], Array]) -> None:
        self._holds = holds
        self._counts: dict[int, int] = {}

    def held(self, depth: int) -> int:
        if depth not in self._counts:
            self._counts[depth] = int(self._holds(self.survey.at(depth - self.candidate.depth)).sum())
        return self._counts[depth]

    def can_match(self, rival: "_Entry") -> bool:
        """A cheap test that is true whenever this entry ranks at least as high."""
        held, depth = rival.standing()
        depth = min(depth if held >= self.wanted else self.deepest, self.deepest)
        if held > self.wanted or depth < self.candidate.depth:
            return False
        ruled_out = any(known >= depth and count < held for known, count in self._counts.items())
        return not ruled_out and self.held(depth) >= held

    def standing(self) -> tuple[int, int]:
        """How many samples it can hold, counting no more than are wanted, and the least depth at which it does."""
        first = self.candidate.depth
        high = first
        while self.held(high) < self.wanted and high < self.deepest:
            high = min(2 * high + 1, self.deepest)
        held, low = min(self.held(high), self.wanted), first - 1
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if self.held(middle) >= held else (middle, high)
        return held, high

    def rank(self) -> tuple[int, int, bool, float]:
        held, depth = self.standing()
        return held, -depth, self.core is not None, -self.candidate.effort


def ladder(deepest: int) -> Iterator[tuple[int, int]]:
    """The depths at which cores are designed, each with the next."""
    depth = 0
    while depth <= min(deepest, LAST_RUNG):
        following = depth + (1 if depth < 6 else 2 if depth < 16 else 4 if depth < 24 else depth // 4)
        yield depth, following
        depth = following


class Chooser:
    def __init__(
        self, survey: Survey, options: Options, methods: Sequence[type[Method]], verify: Callable[[Core], None]
    ) -> None:
        """`verify` raises `Undecided` for a core that is not to be accepted."""
        self.survey, self.options, self.verify = survey, options, verify
        self.methods = [method(survey, options) for method in methods]
        self.coverage = options.coverage or (DEFAULT_COVERAGE if options.max_depth is None else FULL_COVERAGE)
        self.deepest = DEFAULT_DEPTH if options.max_depth is None else min(options.max_depth, limits.PULL_BACK)
        self.entries: list[_Entry] = []
        self.failures: Counter[str] = Counter()

    def choose(self) -> Choice:
        out_of_time = False
        try:
            self._climb()
        except OutOfTime:
            out_of_time = True
        best = self._best([entry for entry in self.entries if entry.core])
        if best is None or best.core is None:
            raise NoCore(self.failures, [each for method in self.methods for each in method.obstacles], out_of_time)
        _, depth = best.standing()
        return Choice(best.core, depth - best.candidate.depth, best.held(depth), out_of_time)

    def _climb(self) -> None:
        for depth, following in ladder(self.deepest):
            rung = Rung(depth, self._shares(depth))
            for method in self.methods:
                self.entries += [_Entry(each, self.survey, self.coverage, self.deepest) for each in method.candidates(rung)]
            if self._prove_best(within=following - 1):
                return
            held = max((entry.held(depth) for entry in self._front(depth)), default=0)
            self.survey.work.progress(f"depth {depth}: best candidate holds {held / max(self.survey.count, 1):.1%}")
        self._prove_best(within=None)

    def _front(self, depth: int) -> list[_Entry]:
        return [entry for entry in self.entries[-24:] if entry.candidate.depth <= depth <= entry.deepest]

    def _shares(self, depth: int) -> tuple[float, ...]:
        """The shares of the sample that the next cores should aim at."""
        whole = 1 - (1 - self.coverage) / 3
        if self.options.max_depth is None and not self.survey.system.disturbances:
            return (whole,)
        entries = self.entries[-24:]
        held = max((entry.held(min(depth, entry.deepest)) for entry in entries), default=0) / max(self.survey.count, 1)
        if held < 0.01:
            return (whole, 0.5, 0.2, 0.05)
        odds = held / max(1 - held, 1e-6)
        return (whole, *(share for factor in (1.1, 1.6, 3) if (share := factor * odds / (1 + factor * odds)) < 0.98))

    def _best(self, entries: Sequence[_Entry]) -> _Entry | None:
        best = None
        for entry in reversed(entries):
            if best is None or (entry.can_match(best) and entry.rank() > best.rank()):
                best = entry
        return best

    def _prove_best(self, within: int | None) -> bool:
        """Prove candidates, best first, while the best reaches the goal within a depth. True once the best is proved."""
        while best := self._best(self.entries):
            held, depth = best.standing()
            if within is not None and (held < best.wanted or depth > within):
                return False
            if best.core:
                return True
            self._prove(best)
        return False

    def _prove(self, entry: _Entry) -> None:
        survey = self.survey
        held, depth = entry.standing()
        survey.work.progress(f"proving a set of depth {depth} that holds {entry.held(depth) / max(survey.count, 1):.1%}")
        try:
            core = entry.candidate.prove()
            self.verify(core)
        except OutOfTime:
            raise
        except (Undecided, TooLarge) as failure:
            survey.work.progress(f"  not proved: {failure}")
            self.failures[str(failure)] += 1
            self.entries.remove(entry)
            return
        entry.core = core
        entry.use(membership(survey.system, core.description))
