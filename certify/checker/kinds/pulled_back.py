"""The states whose orbits stay in X for some steps, and are then in a core. A set of the kind "rows" may be one."""

from dataclasses import dataclass
from typing import Any, TypeVar

from certify.checker.kinds.certified_set import CertifiedSet, Claim, MarginSet, Wrapper
from certify.problem.errors import require
from certify.problem.model import System
from certify.problem.work import Work

Inner = TypeVar("Inner", bound=CertifiedSet)


@dataclass
class PulledBack(Wrapper, MarginSet):
    inner: MarginSet
    steps: int

    @property
    def pull_back(self) -> int:
        return self.steps

    def prove(self, system: System, claim: Claim, work: Work) -> None:
        require(not system.disturbances, "pull-back", "a pulled-back set need not be invariant under disturbances")
        self.inner.prove(system, claim, work)

    def written(self) -> dict[str, Any]:
        return self.inner.written() | {"pull_back": self.steps}

    def words(self) -> list[str]:
        steps = f"{self.steps} step{'s' * (self.steps > 1)}"
        return [f"x is in S if its orbit stays in X for {steps}, and is then in the core."]

    def sizes(self) -> dict[str, int]:
        return {"steps of pull-back": self.steps}

    def json(self) -> dict[str, Any]:
        return {"pull_back": self.steps}


def pulled_back(inner: Inner, steps: int) -> Inner | PulledBack:
    """Only a core by itself can be pulled back by a step or more."""
    if not steps:
        return inner
    assert inner.core is inner
    return PulledBack(inner.core, steps)
