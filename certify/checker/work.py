"""How a check ends early, and where its work runs."""

import time
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from certify.problem.errors import CertifyError, Undecided

Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]  # like the built-in `map`, results in order


class Rejected(CertifyError):
    """The certificate does not prove its claim. `obligation` names the step that fails."""

    def __init__(self, obligation: str, detail: str) -> None:
        super().__init__(obligation, detail)
        self.obligation, self.detail = obligation, detail

    def __str__(self) -> str:
        return f"{self.obligation}: {self.detail}"


class OutOfTime(Undecided):
    """The time limit was reached."""


def require(holds: bool, obligation: str, detail: str) -> None:
    if not holds:
        raise Rejected(obligation, detail)


class Work(NamedTuple):
    """The caller's `map`, and the clock time at which to give up."""

    map: Map = map
    deadline: float | None = None

    def tick(self) -> None:
        if self.deadline is not None and time.time() > self.deadline:
            raise OutOfTime("the time limit was reached")
