"""The choice among candidates: rank them by sampled coverage, prove the best, and fall back when a proof fails.

Which candidates exist up to some depth, and whether each is proved, depends on neither the depth allowed nor the
clock. So allowing more depth only adds candidates, and the coverage of the best can only grow.
"""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from certify.arithmetic.floats import Array
from certify.dynamics.maximal_set import MaximalSetSample
from certify.problem import limits
from certify.problem.errors import OutOfTime, TooLarge, Undecided
from certify.search.invariant.candidates import Candidate, Core, DepthTarget, Method, Options, membership

DEFAULT_COVERAGE = 0.99
FULL_COVERAGE = 0.9999
DEFAULT_DEPTH = 2000
DEEPEST_DISTURBED = 12  # there is no pull-back, and deeper lifts cost too much to prove
PLATEAU = 0.003  # a share too small to be worth more depth, where the goal is out of reach
LAST_DESIGN = 160  # cores are designed up to this depth, and only pulled back beyond it


class Choice(NamedTuple):
    core: Core
    pull_back: int
    held: int  # samples of the sample


class _Entry:
    """A candidate, and how many samples it holds at each depth."""

    def __init__(self, candidate: Candidate, sample: MaximalSetSample, coverage: float, deepest: int) -> None:
        self.candidate, self.sample = candidate, sample
        self.core: Core | None = None
        self.examined = False  # whether its counts come from the closer prediction
        self.deepest = candidate.depth if sample.system.disturbances else deepest
        # Where several attractors share O_∞, one core can only aim at its own basin.
        reach = sample.count if candidate.whole else len(sample.fastest)
        self.wanted = math.ceil(coverage * (sample.count if reach >= coverage * sample.count else reach))
        self.use(candidate.holds)

    def use(self, holds: Callable[[Array], Array]) -> None:
        self._holds = holds
        self._counts: dict[int, int] = {}

    def held(self, depth: int) -> int:
        if depth not in self._counts:
            self._counts[depth] = int(self._holds(self.sample.at(depth - self.candidate.depth)).sum())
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


def ladder(deepest: int, thorough: bool) -> Iterator[tuple[int, int]]:
    """The depths at which cores are designed, each with the next."""
    depth = 0
    while depth <= min(deepest, LAST_DESIGN):
        if thorough:
            following = depth + (1 if depth < 6 else 2 if depth < 12 else 4 if depth < 20 else depth // 2)
        else:
            following = depth + max(1, 2 * depth // 5)
        yield depth, following
        depth = following


class Chooser:
    def __init__(self, sample: MaximalSetSample, options: Options, methods: Sequence[type[Method]]) -> None:
        self.sample, self.options, self.work = sample, options, sample.work
        self.methods = [method(sample, options) for method in methods]
        self.coverage = options.coverage or (DEFAULT_COVERAGE if options.max_depth is None else FULL_COVERAGE)
        self.deepest = DEFAULT_DEPTH if options.max_depth is None else min(options.max_depth, limits.PULL_BACK)
        self.deepest = min(self.deepest, DEEPEST_DISTURBED) if sample.system.disturbances else self.deepest
        self.thorough = options.max_depth is not None or bool(sample.system.disturbances)
        self.failures: Counter[str] = Counter()  # why proofs failed
        self.out_of_time = False
        self._entries: list[_Entry] = []
        self._reserve: list[_Entry] = []  # proved early, in case the time runs out
        self._reserved_at = time.time()
        self._leader: list[_Entry] = []

    def choices(self) -> Iterator[Choice]:
        """The best proved set and then, for a caller who will not have it, the next best."""
        try:
            for depth, following in ladder(self.deepest, self.thorough):
                self._design(depth)
                while best := self._prove_best(within=following - 1):
                    yield self._take(best)
                self._keep_reserve()
            self._settle_for_less()
            while best := self._prove_best(within=None):
                yield self._take(best)
        except OutOfTime:
            self.out_of_time = True
            self._entries = [entry for entry in self._entries if entry.core] + self._reserve
            while best := _best(self._entries):
                yield self._take(best)

    def _settle_for_less(self) -> None:
        """Without a given depth, stop where more depth no longer helps."""
        if self.options.max_depth is None and (best := _best(self._entries)) and best.standing()[0] < best.wanted:
            enough = math.ceil((1 - PLATEAU) * best.standing()[0])
            for entry in self._entries:
                entry.wanted = min(entry.wanted, enough)

    def _take(self, entry: _Entry) -> Choice:
        assert entry.core is not None
        self._entries.remove(entry)
        _, depth = entry.standing()
        return Choice(entry.core, depth - entry.candidate.depth, entry.held(depth))

    def _design(self, depth: int) -> None:
        target = DepthTarget(depth, self._lead(depth, []), self.coverage, self.thorough)
        fresh = [self._entry(each) for method in self.methods for each in method.candidates(target)]
        self._entries += fresh
        self.work.progress(f"depth {depth}: the best candidate holds {self._lead(depth, fresh):.1%} of the sample")

    def _lead(self, depth: int, rivals: Sequence[_Entry]) -> float:
        """The share that the leader holds at a depth, once the rivals have had their chance."""
        held = {entry: entry.held(min(depth, entry.deepest)) for entry in [*self._leader, *rivals]}
        self._leader = sorted(held, key=lambda entry: -held[entry])[:1]
        return self._share(max(held.values(), default=0))

    def _entry(self, candidate: Candidate) -> _Entry:
        return _Entry(candidate, self.sample, self.coverage, self.deepest)

    def _share(self, held: int) -> float:
        return held / max(self.sample.count, 1)

    def _prove_best(self, within: int | None) -> _Entry | None:
        """Prove candidates, best first, until the best is a proved one. It must reach its goal `within` a depth."""
        while best := _best(self._entries):
            held, depth = best.standing()
            if within is not None and (held < best.wanted or depth > within):
                return None
            if best.core:
                return best
            if not best.examined:
                best.examined = True
                best.use(best.candidate.holds_closely)
            elif not self._prove(best):
                self._entries.remove(best)
        return None

    def _keep_reserve(self) -> None:
        """Now and then prove the best so far. The clock decides when, so these sets serve only if time runs out."""
        now, deadline = time.time(), self.work.deadline
        if deadline is None or now - self._reserved_at < 0.1 * (deadline - self._reserved_at):
            return
        trying = list(self._entries)
        for _ in range(3):
            if best := _best(trying):
                trying.remove(best)
                if best.core or self._prove(best := self._entry(best.candidate)):
                    self._reserve.append(best)
                    break
        self._reserved_at = time.time()

    def _prove(self, entry: _Entry) -> bool:
        _, depth = entry.standing()
        self.work.progress(f"proving a set of depth {depth} that holds {self._share(entry.held(depth)):.1%}")
        try:
            entry.core = entry.candidate.prove()
        except OutOfTime:
            raise
        except (Undecided, TooLarge) as failure:
            self.work.progress(f"not proved: {failure}")
            self.failures[str(failure)] += 1
            return False
        entry.use(membership(self.sample.system, entry.core.description))
        return True


def _best(entries: Sequence[_Entry]) -> _Entry | None:
    best = None
    for entry in reversed(entries):
        if best is None or (entry.can_match(best) and entry.rank() > best.rank()):
            best = entry
    return best
