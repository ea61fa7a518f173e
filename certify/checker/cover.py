"""Covers: trees of bisections whose every leaf lies outside a domain or meets a goal."""

import re
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from functools import cache, partial
from itertools import islice
from typing import NamedTuple, Protocol

from flint import ctx, fmpq

from certify.checker import effort, taylor
from certify.checker.intervals import PRECISION, Box, Interval, Unknown
from certify.problem import limits
from certify.problem.errors import InputError, Rejected, require
from certify.problem.graph import Graph, Program
from certify.problem.work import Work

RETRIES = 8  # a failing leaf is bisected to this depth, since the search's arithmetic may differ from ours
BATCH = 64  # leaves in one piece of work

Leaf = tuple[Box, str]
Path = tuple["Path", int, int] | None  # the parent's path, the variable that it splits, and which half


class Goal(NamedTuple):
    """On a leaf, the program must be defined, and `accepts` must hold of its enclosed outputs."""

    program: Program
    accepts: Callable[[list[Interval]], bool]


class Domain(Protocol):
    """Rows, each a program with one output that is <= 0 on the domain. A list of programs will do."""

    def __len__(self) -> int: ...
    def __getitem__(self, index: int, /) -> Program: ...


class Rows:
    """A domain whose rows share one program, and are cut out of it only when a leaf names them."""

    def __init__(self, program: Program) -> None:
        self._graph, self._outputs = Graph(), program.outputs
        self._graph.nodes = list(program.steps)

    def __len__(self) -> int:
        return len(self._outputs)

    def __getitem__(self, index: int) -> Program:
        return self._graph.program([self._outputs[index]])


def within(bounds: Sequence[tuple[fmpq | None, fmpq | None]], values: list[Interval]) -> bool:
    """Whether each value lies between its rational bounds. None is no bound."""
    return all(
        (low is None or value.low >= low) and (high is None or value.high <= high)
        for (low, high), value in zip(bounds, values, strict=True)
    )


def halves(box: Box, variable: int) -> list[Box]:
    low, high = box[variable]
    middle = (low + high) / 2
    return [(*box[:variable], half, *box[variable + 1 :]) for half in (Interval(low, middle), Interval(middle, high))]


def leaves(tree: str, root: Box, obligation: str) -> Iterator[Leaf]:
    """The leaves of a tree written level by level. If this runs to its end, their union is the root."""
    tokens = tree.split(maxsplit=2 * effort.COVER_LEAVES)
    effort.at_most((len(tokens) + 1) // 2, effort.COVER_LEAVES, "leaves in a cover")
    _require_whole(tokens, obligation)
    waiting: deque[Path] = deque([None])  # paths, as a whole level of boxes would not fit in memory
    for token in tokens:
        path = waiting.popleft()
        if token.startswith("s"):
            variable = numbered(token, "s", len(root))
            waiting += ((path, variable, 0), (path, variable, 1))
        else:
            yield _box_at(path, root), token


def _require_whole(tokens: Sequence[str], obligation: str) -> None:
    """Each level has two tokens for each split of the level above."""
    start, width, depth = 0, 1, 0
    while width:
        effort.at_most(depth, limits.COVER_DEPTH, "levels of splits in a cover")
        level = tokens[start : start + width]
        require(len(level) == width, obligation, "the tree ends before it has covered the root")
        start, width, depth = start + width, 2 * sum(token.startswith("s") for token in level), depth + 1
    require(start == len(tokens), obligation, "the tree goes on after its last leaf")


def _box_at(path: Path, root: Box) -> Box:
    turns = []
    while path:
        path, variable, side = path
        turns.append((variable, side))
    box = root
    for variable, side in reversed(turns):
        box = halves(box, variable)[side]
    return box


def numbered(token: str, letter: str, count: int) -> int:
    """The number in a token such as s0 or x12."""
    if not re.fullmatch(f"{letter}[0-9]{{1,9}}", token) or int(token[1:]) >= count:
        raise InputError(f"a cover has the unknown token {token[:40]!r}")
    return int(token[1:])


def check_leaves(found: Iterator[Leaf], judge: Callable[[list[Leaf]], list[bool]], work: Work, obligation: str) -> None:
    """Require `judge` to pass every leaf. A batch that the map loses counts as failed."""
    sent: deque[list[Leaf]] = deque()

    def batches() -> Iterator[list[Leaf]]:
        while batch := list(islice(found, BATCH)):
            work.tick()
            sent.append(batch)
            yield batch

    unsent = batches()
    for verdicts in work.map(judge, unsent):
        batch = sent.popleft()
        for (box, token), passed in zip(batch, verdicts, strict=False):
            if passed is not True:
                place = " × ".join(f"[{_roughly(low)}, {_roughly(high)}]" for low, high in box)
                raise Rejected(obligation, f"the leaf {place} does not bear out its reason {token[:40]!r}")
        require(len(verdicts) == len(batch), obligation, "some leaves were not checked")
    require(not sent and next(unsent, None) is None, obligation, "some leaves were not checked")


def _roughly(value: fmpq) -> str:
    return f"{Decimal(int(value.p)) / int(value.q):.6g}"  # a float could overflow


def check_cover(tree: str, root: Box, domain: Domain, goal: Goal, work: Work, obligation: str) -> None:
    """Prove the goal at every point of the root at which each program of `domain` is <= 0."""
    check_reasons(leaves(tree, root, obligation), root, domain, goal, work, obligation)


def check_reasons(found: Iterator[Leaf], root: Box, domain: Domain, goal: Goal, work: Work, obligation: str) -> None:
    """Require each box to meet the goal or to violate a row, as its token says."""
    check_leaves(found, partial(_judge, root, domain, goal, work.deadline), work, obligation)


def _judge(root: Box, domain: Domain, goal: Goal, deadline: float | None, batch: list[Leaf]) -> list[bool]:
    """A verdict for each leaf, up to the first that fails."""

    @cache
    def reason(token: str) -> Callable[[Box], bool]:
        chosen = goal if token == "b" else Goal(domain[numbered(token, "x", len(domain))], _violated)
        return retrying(chosen, root, Work(deadline=deadline))

    verdicts = []
    with ctx.workprec(PRECISION):
        for box, token in batch:
            verdicts.append(reason(token)(box))
            if not verdicts[-1]:
                break
    return verdicts


def _violated(values: list[Interval]) -> bool:
    return bool(values[0].low > 0)


def retrying(goal: Goal, root: Box, work: Work) -> Callable[[Box], bool]:
    """A test of the goal on a box, which bisects the widest side a bounded number of times."""
    enclose = taylor.evaluator(goal.program, work.tick)
    used = [step.index for step in goal.program.steps if step.op == "var"]
    sides = {index: root[index].high - root[index].low for index in used if root[index].low < root[index].high}

    def holds(box: Box, retries: int = RETRIES) -> bool:
        work.tick()
        try:
            if goal.accepts(enclose(box)):
                return True
        except Unknown:
            pass
        if not retries or not sides:
            return False
        widest = max(sides, key=lambda index: (box[index].high - box[index].low) / sides[index])
        return all(holds(half, retries - 1) for half in halves(box, widest))

    return holds
