"""Where work runs, and when it must stop. The search and the checker both take this from their caller."""

import time
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from certify.problem.errors import OutOfTime

Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]  # like the built-in `map`, results in order


def _silent(message: str) -> None:
    """Progress that nobody asked for goes nowhere."""


class Work(NamedTuple):
    """The caller's `map`, the clock time at which to give up, where to report progress, and how to check."""

    map: Map = map
    deadline: float | None = None
    progress: Callable[[str], None] = _silent
    advance: Callable[[str], None] = _silent  # for counts within a step. It may be called often, and shows few
    exact: bool = False  # the checker uses no hardware float
    effort: float = 1.0  # multiplies every budget of a search

    def tick(self) -> None:
        if self.deadline is not None and time.time() > self.deadline:
            raise OutOfTime("the time limit was reached")


def untimed() -> None:
    """A `tick` that never stops the work."""
