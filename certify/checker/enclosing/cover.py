"""Covers: trees of bisections whose every leaf lies outside a domain or meets a goal."""

import re
from collections import deque
from collections.abc import Callable, Collection, Container, Iterable, Iterator, Sequence
from decimal import Decimal
from functools import cache, partial
from itertools import islice
from typing import NamedTuple

from flint import ctx, fmpq

from certify.checker import effort
from certify.checker.enclosing import taylor
from certify.checker.enclosing.goals import RETRIES, Family, Leaf, Reason, violated
from certify.checker.enclosing.goals import Goal as Goal
from certify.checker.enclosing.goals import within as within
from certify.checker.enclosing.intervals import PRECISION, Box, Interval, Unknown
from certify.problem import limits
from certify.problem.errors import InputError, Rejected, require
from certify.problem.graph import Graph, Program
from certify.problem.jumps import by_cases
from certify.problem.work import Work

BATCH = 64  # leaves in one piece of work
PORTION = 8192  # exact boxes that are held at once
WORTH_A_PASS = 10_000  # leaves times operations. The exact code does fewer in the time that numpy takes to load

Path = tuple["Path", int, int] | None  # the parent's path, the variable that it splits, and which half


class Rows(NamedTuple):
    """A domain whose rows are the outputs of one program."""

    program: Program


Domain = Rows | Sequence[Program]  # rows that are <= 0 on the domain. Each program of a list has one output


def halves(box: Box, variable: int) -> list[Box]:
    low, high = box[variable]
    middle = (low + high) / 2
    return [(*box[:variable], half, *box[variable + 1 :]) for half in (Interval(low, middle), Interval(middle, high))]


def read_tree(tree: str, variables: int, obligation: str) -> list[str]:
    """The tokens of a tree written level by level, whose leaves together are the root."""
    tokens = tree.split(maxsplit=2 * effort.COVER_LEAVES)
    effort.at_most((len(tokens) + 1) // 2, effort.COVER_LEAVES, "leaves in a cover")
    require(
        sum(map(len, levels(tokens, obligation))) == len(tokens), obligation, "the tree goes on after its last leaf"
    )
    for token in dict.fromkeys(tokens):
        if token.startswith("s"):
            numbered(token, "s", variables)
    return tokens


def levels(tokens: Sequence[str], obligation: str) -> Iterator[Sequence[str]]:
    """Each level has two tokens for each split of the level above."""
    start, width, depth = 0, 1, 0
    while width:
        effort.at_most(depth, limits.COVER_DEPTH, "levels of splits in a cover")
        level = tokens[start : start + width]
        require(len(level) == width, obligation, "the tree ends before it has covered the root")
        yield level
        start, width, depth = start + width, 2 * sum(token.startswith("s") for token in level), depth + 1


def leaves(tree: str, root: Box, obligation: str) -> Iterator[Leaf]:
    """The leaves of a tree. If this runs to its end, their union is the root."""
    tokens = read_tree(tree, len(root), obligation)
    yield from _walk(tokens, root, range(len(tokens)))


def _walk(tokens: Sequence[str], root: Box, places: Container[int]) -> Iterator[Leaf]:
    """The leaves at these places among the tokens."""
    waiting: deque[Path] = deque([None])  # paths, as a whole level of boxes would not fit in memory
    for place, token in enumerate(tokens):
        path = waiting.popleft()
        if token.startswith("s"):
            waiting += ((path, int(token[1:]), 0), (path, int(token[1:]), 1))
        elif place in places:
            yield _box_at(path, root), token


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
        while batch := _next(BATCH, found, work):
            sent.append(batch)
            yield batch

    unsent, done = batches(), 0
    for verdicts in work.map(judge, unsent):
        batch = sent.popleft()
        for (box, token), passed in zip(batch, verdicts, strict=False):
            if passed is not True:
                raise Rejected(obligation, f"the leaf {box_text(box)} does not bear out its reason {token[:40]!r}")
        require(len(verdicts) == len(batch), obligation, "some leaves were not checked")
        done += len(batch)
        work.advance(f"{done:,} leaves of a cover are checked exactly")
    require(not sent and next(unsent, None) is None, obligation, "some leaves were not checked")


def _next(count: int, found: Iterator[Leaf], work: Work) -> list[Leaf]:
    some = []
    for leaf in islice(found, count):
        work.tick()
        some.append(leaf)
    return some


def box_text(box: Box) -> str:
    return " × ".join(f"[{_roughly(low)}, {_roughly(high)}]" for low, high in box)


def _roughly(value: fmpq) -> str:
    digits = f"{Decimal(int(value.p)) / int(value.q):.6g}"  # a float could overflow
    return digits if fmpq(*Decimal(digits).as_integer_ratio()) == value else f"≈{digits}"


def check_cover(tree: str, root: Box, domain: Domain, goal: Goal, work: Work, obligation: str) -> None:
    """Prove the goal at every point of the root at which each row of `domain` is <= 0."""
    tokens = read_tree(tree, len(root), obligation)
    if any(step.op == "where" for step in goal.program.steps):
        graph = Graph.holding(goal.program)
        goal = goal._replace(program=graph.program(by_cases(graph, goal.program.outputs, work.tick)))
    check_tree(tokens, root, _families(tokens, domain, goal), work, obligation)


def _families(tokens: Iterable[str], domain: Domain, goal: Goal) -> list[Family]:
    """`b` asserts the goal, and `x` with a number that this row is violated."""
    families = [Family(goal.program, {"b": Reason(goal.program.outputs, goal.accepts)})]
    named = [token for token in dict.fromkeys(tokens) if token != "b" and not token.startswith("s")]

    def excluding(outputs: Sequence[int]) -> Reason:
        return Reason(outputs, partial(violated, 1))

    if isinstance(domain, Rows):
        rows = domain.program.outputs
        program = _cut_out(domain.program, [rows[numbered(token, "x", len(rows))] for token in named])
        reasons = {token: excluding([row]) for token, row in zip(named, program.outputs, strict=True)}
        return [*families, Family(program, reasons)]
    programs = {token: domain[numbered(token, "x", len(domain))] for token in named}
    return families + [Family(row, {token: excluding(row.outputs)}) for token, row in programs.items()]


def _cut_out(program: Program, outputs: Sequence[int]) -> Program:
    graph = Graph()
    graph.nodes = list(program.steps)
    return graph.program(outputs)


def check_tree(tokens: Sequence[str], root: Box, families: Sequence[Family], work: Work, obligation: str) -> None:
    """Require each leaf to bear out its token. The tokens come from `read_tree`."""
    doubtful: Collection[int] = range(len(tokens))
    if _worth_a_pass(len(tokens) // 2 + 1, families, work):
        from certify.checker.fast.leaves import doubtful_in_tree

        doubtful = doubtful_in_tree(tokens, root, families, work)
    if doubtful:
        _check_exactly(_walk(tokens, root, doubtful), root, families, work, obligation)


def check_reasons(found: Iterator[Leaf], root: Box, domain: Domain, goal: Goal, work: Work, obligation: str) -> None:
    """Require each box to meet the goal or to violate a row, as its token says."""
    for some in _portions(found, work):
        families = _families((token for _, token in some), domain, goal)
        _check_exactly(iter(_doubtful(some, root, families, work, plain=False)), root, families, work, obligation)


def doubtful_samples(found: Iterator[Leaf], root: Box, goal: Goal, work: Work) -> Iterator[Leaf]:
    """The samples on which the first pass does not confirm the goal."""
    families = [Family(goal.program, {"sample": Reason(goal.program.outputs, goal.accepts)})]
    for some in _portions(found, work):
        yield from _doubtful(some, root, families, work, plain=True)


def _portions(found: Iterator[Leaf], work: Work) -> Iterator[list[Leaf]]:
    done = 0
    while some := _next(PORTION, found, work):
        yield some
        done += len(some)
        work.advance(f"{done:,} boxes of a covering are checked")


def _doubtful(some: list[Leaf], root: Box, families: Sequence[Family], work: Work, plain: bool) -> list[Leaf]:
    if not _worth_a_pass(len(some), families, work):
        return some
    from certify.checker.fast.leaves import doubtful_among

    return doubtful_among(some, root, families, work, plain)


def _worth_a_pass(count: int, families: Sequence[Family], work: Work) -> bool:
    # Finding a leaf's exact box takes about as long as 20 operations on it.
    return not work.exact and count * (20 + max(family.operations() for family in families)) >= WORTH_A_PASS


def _check_exactly(found: Iterator[Leaf], root: Box, families: Sequence[Family], work: Work, obligation: str) -> None:
    def in_order() -> Iterator[Leaf]:
        while some := _next(16 * BATCH, found, work):
            yield from sorted(some, key=lambda leaf: leaf[1])  # so that a batch compiles few programs

    check_leaves(in_order(), partial(_judge, root, families, work.deadline), work, obligation)


def _judge(root: Box, families: Sequence[Family], deadline: float | None, batch: list[Leaf]) -> list[bool]:
    """A verdict for each leaf, up to the first that fails."""

    @cache
    def test(token: str) -> Callable[[Box], bool]:
        [(program, reasons)] = (family for family in families if token in family.reasons)
        outputs, accepts = reasons[token]
        return retrying(Goal(_cut_out(program, outputs), accepts), root, Work(deadline=deadline))

    verdicts = []
    with ctx.workprec(PRECISION):
        for box, token in batch:
            verdicts.append(test(token)(box))
            if not verdicts[-1]:
                break
    return verdicts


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
