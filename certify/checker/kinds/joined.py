"""The kind "joined": the union of a set with margins and a returning set. Each is invariant by its own evidence."""

from dataclasses import dataclass
from typing import Any

from certify.checker import fields
from certify.checker.kinds import kind_of
from certify.checker.kinds.certified_set import Claim, MarginSet, Wrapper
from certify.checker.kinds.returning import Returning
from certify.problem.model import System
from certify.problem.tables import at
from certify.problem.work import Work


@dataclass
class Joined(Wrapper):
    inner: MarginSet
    returning: Returning
    beside: Claim  # the main claim for `returning` alone

    keeps_core = False  # some orbits never meet the inner core

    @property
    def pull_back(self) -> int:
        return max(self.inner.pull_back, self.returning.pull_back)

    @property
    def with_margins(self) -> MarginSet:
        return self.inner

    @property
    def followed(self) -> Returning:
        return self.returning

    def prove(self, system: System, claim: Claim, work: Work) -> None:
        self.inner.prove(system, claim, work)
        with at("beside"):
            self.returning.prove(system, self.beside, work)

    def safe_cores(self, system: System) -> list[MarginSet]:
        return [*self.inner.safe_cores(system), *self.returning.safe_cores(system)]

    def written(self) -> dict[str, Any]:
        return {"kind": "joined", "core": self.inner.written(), "beside": dict(self.beside)}

    def words(self) -> list[str]:
        return [*self.returning.words(), "S also holds this set, which has margins:", *self.inner.words()]

    def sizes(self) -> dict[str, int]:
        return self.inner.sizes() | self.returning.sizes()

    def json(self) -> dict[str, Any]:
        return self.returning.json() | self.inner.json()


def read(system: System, written: dict[str, Any], work: Work) -> Joined:
    inner = kind_of(written["core"], "rows", "tightened").read(system, written["core"], work)
    with at("beside"):
        beside = fields.record(written["beside"], "set", "witness", "covers")
        return Joined(inner, kind_of(beside["set"], "returning").read(system, beside["set"], work), beside)


def describe(written: dict[str, Any]) -> list[str]:
    return ["S is the union of a set that has margins, and all that surely reaches a core that need not be invariant."]
