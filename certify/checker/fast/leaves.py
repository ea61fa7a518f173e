"""Shares leaves out in batches, and tells which of them are confirmed."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from certify.checker.enclosing.goals import RETRIES, Family, Leaf
from certify.checker.enclosing.intervals import Box
from certify.checker.fast.doubles import (
    HUGE,
    SLACK,
    TINY,
    Array,
    Indices,
    Mask,
    Span,
    above,
    arithmetic_is_standard,
    below,
    nearest,
    outward,
)
from certify.checker.fast.goals import Test, clips_of, goal_test
from certify.checker.fast.programs import Crowded, Evaluator
from certify.problem.work import Work

BATCH = 4096  # leaves in one piece of work, at most
BATCH_OPERATIONS = 30_000_000  # a long program gets smaller pieces, so that workers share it evenly
FEW = 32  # fewer boxes take about as long as these, so they are halved again before they are tried


def doubtful_in_tree(tokens: Sequence[str], root: Box, families: Sequence[Family], work: Work) -> set[int]:
    """The places among the tokens of the leaves that are not confirmed. The tree must be whole."""
    split = np.array([token.startswith("s") for token in tokens])
    parents = np.flatnonzero(split)  # the children of split number k are the tokens 2·k + 1 and 2·k + 2
    variables = np.array([int(tokens[place][1:]) for place in parents.tolist()], dtype=np.intp)
    first, last = _rounded(root)

    def boxes(places: Indices) -> Span:
        shares = np.zeros((2, len(root), len(places)))  # of the root's sides, to within 2⁻⁵²
        shares[1] = 1
        columns = np.arange(len(places))
        while len(columns := columns[places > 0]):
            number, upper = np.divmod(places[places > 0] - 1, 2)
            shares[:, variables[number], columns] = (shares[:, variables[number], columns] + upper) / 2
            places = parents[number]
        low, high = first + shares * (last - first)
        room = SLACK / 64 * (np.abs(first) + np.abs(last)) + 4 * TINY  # the root's ends are rounded too
        return Span(low - room, high + room).cut(first, last)

    def report(done: int) -> None:
        work.advance(f"{done:,} of a cover's {len(tokens) - len(parents):,} leaves are confirmed")

    confirmed = _confirmed(tokens, boxes, [_Judge(each, root, False, work.deadline) for each in families], work, report)
    return set(np.flatnonzero(~(split | confirmed)).tolist())


def doubtful_among(found: Sequence[Leaf], root: Box, families: Sequence[Family], work: Work, plain: bool) -> list[Leaf]:
    """The leaves that are not confirmed. With `plain`, the pass is no stronger than plain intervals."""

    def boxes(places: Indices) -> Span:
        ends = [nearest(end) for place in places.tolist() for side in found[place][0] for end in side]
        return outward(*np.reshape(ends, (len(places), len(root), 2)).T)

    judges = [_Judge(family, root, plain, work.deadline) for family in families]
    confirmed = _confirmed([token for _, token in found], boxes, judges, work, lambda done: None)
    return [leaf for leaf, done in zip(found, confirmed.tolist(), strict=True) if not done]


def _rounded(root: Box) -> Span:
    """NaN for an end whose double may be far from it."""
    ends = np.reshape([(below(low), above(high)) for low, high in root], (-1, 2))
    return Span(*np.where(np.abs(ends) < HUGE, ends, np.nan).T[:, :, None])


def _confirmed(
    tokens: Sequence[str],
    boxes: Callable[[Indices], Span],
    judges: Sequence["_Judge"],
    work: Work,
    report: Callable[[int], None],
) -> Mask:
    """Workers name the leaves that they confirm, so work that is lost confirms nothing."""
    confirmed = np.zeros(len(tokens), dtype=bool)

    def batches(judge: _Judge) -> Iterator[tuple[Indices, Indices, Span]]:
        kinds = np.array([judge.kinds.get(token, -1) for token in tokens])
        order = np.argsort(kinds, kind="stable")[np.count_nonzero(kinds < 0) :]
        for start in range(0, len(order), judge.share):
            work.tick()
            places = order[start : start + judge.share]
            if arithmetic_is_standard():
                with np.errstate(all="ignore"):
                    batch = places, kinds[places], boxes(places)
                yield batch

    done = 0
    for judge in judges:
        for places in work.map(judge, batches(judge)):
            if isinstance(places, np.ndarray):
                confirmed[places] = True
                done += len(places)
                report(done)
    return confirmed


class _Judge:
    """The test of one family's leaves. A leaf's kind numbers its token, and the leaves of a batch are in that order."""

    def __init__(self, family: Family, root: Box, plain: bool, deadline: float | None) -> None:
        self.family, self.root, self.plain, self.work = family, root, plain, Work(deadline=deadline)
        # Tokens that reach equally far into the program stand together, so that few steps are computed in vain.
        tokens = sorted(family.reasons, key=lambda token: (max(family.reasons[token].outputs, default=0), token))
        self.kinds = {token: kind for kind, token in enumerate(tokens)}
        self.reasons = [family.reasons[token] for token in tokens]
        most = BATCH if len(root) <= 4 else BATCH // 3  # models in more variables would outgrow the cache
        self.share = max(64, min(most, BATCH_OPERATIONS // (1 + family.operations())))
        self.width = self.share  # boxes in one evaluation, which falls until they fit in memory
        self.evaluator = Evaluator(family.program)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """What was worked out here does not travel to workers."""
        return _Judge, (self.family, self.root, self.plain, self.work.deadline)

    @cached_property
    def tests(self) -> list[Test]:
        clips = clips_of(self.family.program)
        return [goal_test(reason, clips) for reason in self.reasons]

    @cached_property
    def scales(self) -> Array:
        """For each variable and kind, 1 over the root's side, or 0 if halving it is of no use."""
        used: list[set[int]] = []
        for step in self.family.program.steps:
            used.append({step.index} if step.op == "var" else set().union(*(used[arg] for arg in step.args)))
        scales = np.zeros((len(self.root), len(self.reasons)))
        for kind, reason in enumerate(self.reasons):
            for index in set().union(*(used[output] for output in reason.outputs)):
                if side := self.root[index].high - self.root[index].low:
                    scales[index, kind] = nearest(1 / side) * (1 - index / 2**20)  # the first wins a tie
        return scales

    def __call__(self, batch: tuple[Indices, Indices, Span]) -> Indices:
        places, kinds, boxes = batch
        if not arithmetic_is_standard():
            return places[:0]
        with np.errstate(all="ignore"):
            return places[self._holds(kinds, np.array(boxes), 0 if self.plain else RETRIES)]

    def _holds(self, kinds: Indices, boxes: Array, retries: int) -> Mask:
        """Halves a doubtful box as the exact code does. Boxes are indexed [end, variable, leaf]."""
        if len(kinds) > self.share:
            runs = [slice(start, start + self.share) for start in range(0, len(kinds), self.share)]
            return np.concatenate([self._holds(kinds[run], boxes[..., run], retries) for run in runs])
        middles = (boxes[0] + boxes[1]) / 2
        untried = 0 < retries < RETRIES and len(kinds) < FEW
        passed = np.zeros(len(kinds), dtype=bool) if untried else self._passes(kinds, boxes, self.plain)
        doubtful = np.flatnonzero(~passed)
        if retries and len(doubtful) >= FEW:  # no halving helps a box whose very centre fails
            doubtful = doubtful[self._passes(kinds[doubtful], np.array([middles[:, doubtful]] * 2), plain=True)]
        if retries and len(doubtful):
            widest = np.argmax((boxes[1] - boxes[0])[:, doubtful] * self.scales[:, kinds[doubtful]], axis=0)
            halves, lower = np.repeat(boxes[..., doubtful], 2, axis=2), 2 * np.arange(len(doubtful))
            halves[1, widest, lower] = halves[0, widest, lower + 1] = middles[widest, doubtful]
            both = self._holds(np.repeat(kinds[doubtful], 2), halves, retries - 1)
            passed[doubtful] = both[lower] & both[lower + 1]
        return passed

    def _passes(self, kinds: Indices, boxes: Array, plain: bool) -> Mask:
        passed = np.zeros(len(kinds), dtype=bool)
        start = 0
        while start < len(kinds) and self.width:
            run = slice(start, start + self.width)
            try:
                passed[run] = self._passes_together(kinds[run], Span(*boxes[..., run]), plain)
                start = run.stop
            except Crowded:
                self.width = len(kinds[run]) // 2
        return passed

    def _passes_together(self, kinds: Indices, boxes: Span, plain: bool) -> Mask:
        runs = list(pairwise([0, *(np.flatnonzero(np.diff(kinds)) + 1).tolist(), len(kinds)]))
        wanted = [(self.reasons[kinds[start]].outputs, (start, stop)) for start, stop in runs]
        passed = np.zeros(len(kinds), dtype=bool)
        for (start, stop), spans in zip(
            runs, self.evaluator.enclose(boxes, wanted, plain, self.work.tick), strict=True
        ):
            ends = np.reshape(spans, (len(spans), 2, stop - start)).transpose(1, 0, 2)
            known = np.flatnonzero(np.isfinite(ends).all(axis=(0, 1)))
            passed[start + known] = self.tests[kinds[start]](Span(*ends[..., known]))
        return passed
