"""The kind "tube": the states from which every disturbed orbit stays in X for some steps, and is then in another set.

It is invariant because that set is, so it needs no evidence of its own.
"""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from certify.checker import fields
from certify.checker.kinds import kind_of
from certify.checker.kinds.certified_set import MarginSet, Wrapper
from certify.checker.kinds.tightening import read_weight
from certify.problem import limits
from certify.problem.errors import InputError
from certify.problem.model import System
from certify.problem.work import Work


@dataclass
class Tube(Wrapper):
    inner: MarginSet
    steps: int
    weight: tuple[tuple[Fraction, ...], ...]  # of the norm in which a test of membership keeps tubes small

    @property
    def pull_back(self) -> int:
        return self.steps + self.inner.pull_back

    @property
    def with_margins(self) -> MarginSet:
        return self.inner

    def written(self) -> dict[str, Any]:
        return {"kind": "tube", "steps": self.steps, "weight": list(self.weight), "core": self.inner.written()}

    def words(self) -> list[str]:
        own = f"x is in S if each disturbed orbit stays in X for {self.steps} steps, and is then here:"
        return [own, *self.inner.words()]

    def sizes(self) -> dict[str, int]:
        return self.inner.sizes() | {"steps of robust pull-back": self.steps}

    def json(self) -> dict[str, Any]:
        return self.inner.json() | {"tube": self.steps}


def read(system: System, written: dict[str, Any], work: Work) -> Tube:
    inner, steps = kind_of(written["core"], "rows", "tightened"), _steps(written)
    if not steps or not system.disturbances:
        raise InputError("a tube needs disturbances, and at least one step")
    weight = read_weight(written, len(system.states))
    return Tube(inner.read(system, written["core"], work), steps, weight)


def _steps(written: dict[str, Any]) -> int:
    return fields.index(written["steps"], limits.PULL_BACK + 1)


def describe(written: dict[str, Any]) -> list[str]:
    return [f"S is pulled back robustly by {_steps(written)} steps, so it has no margins; its core has."]
