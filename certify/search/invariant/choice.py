"""The choice among candidates: prove a safe one as a floor, then the best by sampled coverage, and learn from failures.

Which candidates exist up to some depth depends on neither the depth allowed nor the clock, so allowing more depth only
adds candidates.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array
from certify.certificate.membership import Membership
from certify.checker.kinds.certified_set import CertifiedSet
from certify.checker.kinds.pulled_back import pulled_back
from certify.dynamics.adversary import pace, robust_share
from certify.dynamics.horizon import kept_step
from certify.dynamics.maximal_set import MaximalSetSample
from certify.problem import limits
from certify.problem.errors import OutOfTime, TooLarge, Undecided
from certify.search.aim import Aim
from certify.search.invariant.candidates import NEARLY, Candidate, Core, DepthTarget, Method, samples_sought
from certify.search.invariant.length import require_short, steps_within
from certify.sets.obstacles import Cause, cause_of

DEFAULT_COVERAGE = 0.99
FULL_COVERAGE = 0.9999
DEEPEST_DISTURBED = 12  # of a lift, which cannot be pulled back then; deeper ones cost too much to prove
PLATEAU = 0.003  # a share too small to be worth more depth, where the goal is out of reach
ROBUST_PLATEAU = 0.008  # the same with disturbances, where a step of depth takes a far larger cover
CONTENT = (NEARLY, 0.95, 0.5)  # of the goal, with disturbances: enough after 0, 1 and 2 depths that gained nothing
BARREN = 4  # depths without a gain: more will bring none, if no core holds a sample or the steps are short
WORTH_A_PROOF = 0.8  # of a proved set's depth: a candidate that holds no more must be as shallow as this
DESIGNED = 0.08  # of the horizon: cores are designed up to this depth, and only pulled back beyond it
LONG_TRIES = 3  # cores of one kind with too many rows, after which that kind is given up
FLOOR_TRIES = 2  # at each depth, until some set is proved


class Choice(NamedTuple):
    core: Core
    pull_back: int
    held: int  # samples of the sample
    tried: int = 0  # of those, if it is estimated from a part

    @property
    def description(self) -> CertifiedSet:
        return pulled_back(self.core.description, self.pull_back)


class _Entry:
    """A candidate, and how many samples it holds at each depth."""

    def __init__(self, method: Method, candidate: Candidate, coverage: float, deepest: int) -> None:
        self.method, self.candidate, self.sample = method, candidate, (sample := method.sample)
        self.core: Core | None = None
        self.examined = False  # whether its counts come from the closer prediction
        self._deepest = candidate.depth if sample.system.disturbances else deepest
        self.wanted = math.ceil(coverage * samples_sought(sample))
        self.use(candidate.holds)

    @property
    def deepest(self) -> int:
        return min(self._deepest, self.candidate.depth + self.candidate.most_pull_back)

    def use(self, holds: Callable[[Array], Array]) -> None:
        self._holds = holds
        # An orbit stays in a core, so each sample needs testing only between the steps where it was out and in.
        self._last_out, self._first_in = np.full(self.sample.count, -1), np.full(self.sample.count, np.inf)
        self._standings: dict[int, tuple[int, int]] = {}

    def held(self, depth: int) -> int:
        steps = depth - self.candidate.depth
        unknown = np.flatnonzero((self._last_out < steps) & (steps < self._first_in))
        if len(unknown):
            inside = self._holds(self.sample.at(steps)[:, unknown])
            self._first_in[unknown[inside]], self._last_out[unknown[~inside]] = steps, steps
        return int((self._first_in <= steps).sum())

    def can_match(self, rival: "_Entry") -> bool:
        """A cheap test that is true whenever this entry ranks at least as high."""
        held, depth = rival.standing()
        depth = math.ceil(depth / WORTH_A_PROOF) if self.core else depth
        depth = min(depth if held >= self.wanted else self.deepest, self.deepest)
        return held <= self.wanted and depth >= self.candidate.depth and self.held(depth) >= held

    def standing(self) -> tuple[int, int]:
        """How many samples it can hold, counting no more than are wanted, and the least depth at which it does."""
        if self.wanted not in self._standings:
            first, high = self.candidate.depth, 0
            while self.held(first + high) < self.wanted and first + high < self.deepest:
                high = min(max(2 * high, 1), self.deepest - first)
            held, low = min(self.held(first + high), self.wanted), -1
            while (middle := kept_step((low + high + 1) // 2)) > low and middle < high:
                low, high = (low, middle) if self.held(first + middle) >= held else (middle, high)
            self._standings[self.wanted] = held, first + high
        return self._standings[self.wanted]

    def rank(self) -> tuple[int, float, bool, float]:
        held, depth = self.standing()
        handicapped = math.floor(WORTH_A_PROOF * depth) + 0.5 if self.core and depth else depth
        return held, -handicapped, self.core is not None, -self.candidate.effort


def ladder(last: int, thorough: bool) -> Iterator[tuple[int, int]]:
    """The depths at which cores are designed, each with the next."""
    depth = 0
    while depth <= last:
        if thorough:
            following = depth + (1 if depth < 6 else 2 if depth < 12 else 4 if depth < 20 else depth // 2)
        else:
            following = depth + max(1, 2 * depth // 5)
        yield depth, following
        depth = following


class Chooser:
    def __init__(self, sample: MaximalSetSample, aim: Aim, methods: Sequence[Method]) -> None:
        self.sample, self.aim, self.work = sample, aim, sample.work
        by_cost = attrgetter("cost")
        self.tiers = [list(tier) for _, tier in groupby(sorted(methods, key=by_cost), by_cost)]
        self.plateau = ROBUST_PLATEAU if sample.system.disturbances else PLATEAU
        self.coverage = aim.coverage or (DEFAULT_COVERAGE if aim.max_depth is None else FULL_COVERAGE)
        if aim.coverage is None and aim.max_depth is None:
            self.coverage *= robust_share(sample) or 1
        self.deepest = min(sample.horizon if aim.max_depth is None else aim.max_depth, limits.PULL_BACK)
        self.deepest = min(self.deepest, DEEPEST_DISTURBED) if sample.system.disturbances else self.deepest
        if aim.max_rows is not None:
            self.deepest = min(self.deepest, steps_within(sample.system, aim.max_rows))
        self.thorough = aim.max_depth is not None or bool(sample.system.disturbances)
        self.failures: Counter[str] = Counter()  # why proofs failed
        self.unaffordable = 0  # the most samples of a candidate that failed for want of budget
        self.out_of_time = False
        self._entries: list[_Entry] = []
        self._failed: list[tuple[_Entry, Cause]] = []
        self._leader: list[_Entry] = []
        self._leads: list[float] = []  # the share that it held at each depth

    def choices(self) -> Iterator[Choice]:
        """The best proved set and then, for a caller who will not have it, the next best."""
        try:
            for depth, following in ladder(min(self.deepest, int(DESIGNED * self.sample.horizon)), self.thorough):
                target = DepthTarget(depth, self._lead(depth, []), self.coverage, self.thorough, self.secured)
                for tier in self.tiers:
                    self._design(tier, target)
                    while best := self._prove_best(within=following if tier is self.tiers[-1] else depth + 0.25):
                        yield self._take(best)
                self._leads.append(lead := self._lead(depth, []))
                self.work.progress(f"depth {depth}: the best candidate may hold about {lead:.1%} of the sample")
                if self._deeper_is_needless():
                    break
            self._settle_for_less()
            while best := self._prove_best(within=None):
                yield self._take(best)
        except OutOfTime:
            self.out_of_time = True
            self._entries = [entry for entry in self._entries if entry.core]
            while best := _best(self._entries):
                yield self._take(best)

    def secured(self, share: float) -> bool:
        """Whether a proved set holds this share, at any depth. Candidates that would are proved to find out."""
        while entries := [each for each in self._entries if self._share(each.standing()[0]) >= share]:
            if any(entry.core for entry in entries):
                return True
            most = max(entry.standing()[0] for entry in entries)
            close = (entry for entry in entries if entry.standing()[0] >= (1 - self.plateau) * most)
            self._advance(min(close, key=lambda entry: (entry.standing()[1], -entry.standing()[0])))
        return False

    def _deeper_is_needless(self) -> bool:
        """Deep lifts with disturbances take long to design and to prove, and beyond the plane seldom do better."""
        if self.aim.max_depth is not None or not self.sample.system.disturbances:
            return False
        if len(self.sample.system.states) > 2:
            stuck = len(self._leads) >= BARREN and self._leads[-1] < self._leads[-BARREN] + PLATEAU
            barren = stuck and (not self._leads[-1] or pace(self.sample) * self.deepest < 1)
            # A tube must not change the core, which is what `export` writes.
            barren = barren and self.aim._replace(tube=False).may_return
            if barren or any(entry.candidate.premium for entry in self._entries):
                return True
        stalls = sum(lead + PLATEAU > self._leads[-1] for lead in self._leads[-len(CONTENT) : -1])
        # A coverage that the user named is given up only on a whole plateau.
        patient = self.aim.coverage is not None and stalls < len(CONTENT) - 1
        return not patient and self.secured(CONTENT[stalls] * self.coverage)

    def _settle_for_less(self) -> None:
        """Without a given depth, stop where more depth no longer helps."""
        if self.aim.max_depth is None and (best := _best(self._entries)) and best.standing()[0] < best.wanted:
            enough = math.ceil((1 - max(self.plateau, best.candidate.premium)) * best.standing()[0])
            for entry in self._entries:
                entry.wanted = min(entry.wanted, enough)

    def _take(self, entry: _Entry) -> Choice:
        assert entry.core is not None
        self._entries.remove(entry)
        _, depth = entry.standing()
        return Choice(entry.core, depth - entry.candidate.depth, entry.held(depth))

    def _design(self, methods: Sequence[Method], target: DepthTarget) -> None:
        fresh = []
        tries = 0 if any(entry.core for entry in self._entries) else FLOOR_TRIES
        for method, candidate in ((each, offer) for each in methods for offer in each.candidates(target)):
            if not self._doomed(entry := _Entry(method, candidate, self.coverage, self.deepest)):
                fresh.append(entry)
                self._entries.append(entry)
                if tries and candidate.safe:
                    self.work.progress("proving a first set, to fall back on")
                    tries = 0 if self._prove(entry) else tries - 1
        self._lead(target.depth, fresh)

    def _lead(self, depth: int, rivals: Sequence[_Entry]) -> float:
        """The share that the leader holds at a depth, once the rivals have had their chance."""
        rivals = rivals if all(entry in self._entries for entry in self._leader) else self._entries
        standing = (entry for entry in [*self._leader, *rivals] if entry in self._entries)
        held = {entry: entry.held(min(depth, entry.deepest)) for entry in standing}
        self._leader = sorted(held, key=lambda entry: -held[entry])[:1]
        return self._share(max(held.values(), default=0))

    def _share(self, held: int) -> float:
        return held / max(self.sample.count, 1)

    def _prove_best(self, within: float | None) -> _Entry | None:
        """Prove candidates, best first, until the best is a proved one.

        It must reach its goal, and rank above what a design of the depth `within` could.
        """
        while best := _best(self._entries):
            if within is not None and (best.standing()[0] < best.wanted or -best.rank()[1] >= within):
                return None
            if best.core:
                return best
            self._advance(best)
        return None

    def _advance(self, entry: _Entry) -> None:
        """Take a closer look at a candidate or, after that, prove it."""
        if entry.examined:
            depth = entry.standing()[1]
            share = self._share(entry.held(depth))
            self.work.progress(f"proving a set of depth {depth} that would hold about {share:.1%}")
            self._prove(entry)
        else:
            entry.examined = True
            entry.use(entry.candidate.holds_closely)

    def _prove(self, entry: _Entry) -> bool:
        proved = (each for each in self._entries if each.core)
        entry.candidate.to_beat = max(((1 - each.candidate.premium) * each.standing()[0] for each in proved), default=0)
        try:
            entry.core = self._short_enough(entry.candidate, entry.candidate.prove())
        except OutOfTime:
            raise
        except (Undecided, TooLarge) as failure:
            self.work.progress(f"not proved: {failure}")
            self.failures[str(failure)] += 1
            self._failed.append((entry, cause := cause_of(failure)))
            if cause in (Cause.BUDGET, Cause.UNSETTLED):
                self.unaffordable = max(self.unaffordable, entry.standing()[0])
            self._entries.remove(entry)
            self._entries = [each for each in self._entries if each.core or not self._doomed(each)]
            return False
        if not entry.core.description.keeps_core:
            entry.candidate.most_pull_back = 0
        entry.use(Membership(self.sample.system, entry.core.description).in_floats())
        return True

    def _short_enough(self, candidate: Candidate, core: Core) -> Core:
        if (most := self.aim.max_rows) is not None:
            require_short(self.sample.system, core.description, most)
            steps = steps_within(self.sample.system, most, len(core.description.rows))
            candidate.most_pull_back = min(candidate.most_pull_back, steps)
        return core

    def _doomed(self, entry: _Entry) -> bool:
        alike = (cause for failed, cause in self._failed if failed.method is entry.method)
        if sum(cause is Cause.TOO_LONG for cause in alike) >= LONG_TRIES:
            return True
        return any(entry.candidate.fails_like(failed.candidate, cause) for failed, cause in self._failed)


def _best(entries: Sequence[_Entry]) -> _Entry | None:
    best = None
    for entry in reversed(entries):
        if best is None or (entry.can_match(best) and entry.rank() > best.rank()):
            best = entry
    return best
