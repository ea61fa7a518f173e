"""What the leaves of a cover must show. The exact code and the first pass both read these."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from flint import fmpq

from certify.checker.enclosing.intervals import Box, Interval
from certify.problem.graph import Program

RETRIES = 8  # a failing leaf is bisected to this depth, since the search's arithmetic may differ from ours

Leaf = tuple[Box, str]


class Goal(NamedTuple):
    """On a leaf, the program must be defined, and `accepts` must hold of its enclosed outputs."""

    program: Program
    accepts: Callable[[list[Interval]], bool]


class Reason(NamedTuple):
    """A goal whose outputs are steps of a shared program. Only they, and what they are made of, must be defined."""

    outputs: Sequence[int]
    accepts: Callable[[list[Interval]], bool]


class Family(NamedTuple):
    """What some tokens assert."""

    program: Program
    reasons: dict[str, Reason]

    def operations(self) -> int:
        return sum(1 + len(step.args) for step in self.program.steps)


def within(bounds: Sequence[tuple[fmpq | None, fmpq | None]], values: list[Interval]) -> bool:
    """Whether each value lies between its rational bounds. None is no bound."""
    return all(
        (low is None or value.low >= low) and (high is None or value.high <= high)
        for (low, high), value in zip(bounds, values, strict=True)
    )


def violated(count: int, values: list[Interval]) -> bool:
    """Whether one of the first values is > 0."""
    return any(value.low > 0 for value in values[:count])
