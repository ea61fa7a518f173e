"""Leaves whose tubes return to a core. fast/returns.py confirms most of them first."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cache
from itertools import islice
from typing import NamedTuple, TypeVar

from flint import ctx

from certify.checker.enclosing.intervals import PRECISION, Box, Interval, Unknown
from certify.checker.enclosing.plans import Plan, plan_of
from certify.checker.enclosing.stepper import Stepper
from certify.checker.enclosing.zonotopes import Frame, Tube, Zonotope, from_box, image
from certify.problem.graph import Program
from certify.problem.work import Work, untimed

Leaf = TypeVar("Leaf")
Task = TypeVar("Task")


class Shape(NamedTuple):
    """A core, which `chart` covers as it maps `root`. A state is in it if it is in X, its constant states are in the
    root, `test` is defined, and the first `rows` outputs of that are <= 0."""

    chart: Program
    root: Box
    test: Program
    rows: int

    def plans(self, tick: Callable[[], None] = untimed) -> tuple[Plan, Plan]:
        return plan_of(self.chart, len(self.root), None, tick), plan_of(self.test, len(self.root), self.rows, tick)


class Return(NamedTuple):
    """From the chart of core `source` on the box, every orbit that starts in X is in X up to step `steps`, and then
    passes the test of core `target`. With no steps, the box breaks the source's row `target` instead."""

    source: int
    box: Box
    steps: int
    target: int


class Batch(NamedTuple):
    """All that a worker needs."""

    stepper: Stepper
    generators: int
    frame: Frame
    shapes: Mapping[int, Shape]
    leaves: Sequence[Return]
    deadline: float | None


def confirmed(batch: Batch) -> list[bool]:
    """A verdict for each leaf, up to the first that fails."""
    tick = Work(deadline=batch.deadline).tick
    plans = cache(lambda core: batch.shapes[core].plans(tick))

    def excess(core: int, zonotope: Zonotope) -> list[Interval]:
        return [form.range for form in image(plans(core)[1], zonotope, tick=tick)]

    def holds(leaf: Return) -> bool:
        start = image(plans(leaf.source)[0], from_box(leaf.box), tick=tick)
        if not leaf.steps:
            return bool(excess(leaf.source, start)[leaf.target].low > 0)
        end = next(islice(tube.walk(start, leaf.steps, inside=True), leaf.steps, None), None)
        return end is not None and all(row.high <= 0 for row in excess(leaf.target, end))

    with ctx.workprec(PRECISION):
        tube = Tube(batch.stepper, batch.generators, batch.frame, tick)
        return in_turn(holds, batch.leaves)


def in_turn(holds: Callable[[Leaf], bool], leaves: Iterable[Leaf]) -> list[bool]:
    """The verdicts up to the first failure. What cannot be enclosed fails."""
    verdicts: list[bool] = []
    for leaf in leaves:
        try:
            verdicts.append(holds(leaf))
        except Unknown:
            verdicts.append(False)
        if not verdicts[-1]:
            break
    return verdicts


def doubtful(
    found: Iterable[Leaf],
    batch: Callable[[Sequence[Leaf]], Task],
    judge: Callable[[Task], list[bool]],
    share: int,
    work: Work,
) -> Iterator[Leaf]:
    """The leaves that the judge does not confirm, so many at a time. Work that is lost confirms nothing."""
    sent: deque[list[Leaf]] = deque()
    rest = iter(found)

    def batches() -> Iterator[Task]:
        while some := list(islice(rest, share)):
            sent.append(some)
            yield batch(some)

    for verdicts in work.map(judge, batches()):
        some = sent.popleft()
        passed = verdicts if isinstance(verdicts, list) else []
        yield from (leaf for place, leaf in enumerate(some) if place >= len(passed) or passed[place] is not True)
    yield from (leaf for some in (*sent, rest) for leaf in some)
