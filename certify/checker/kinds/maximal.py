"""The kind "maximal": O_k, which is built here from the problem alone. If it is invariant, it is O_∞."""

from typing import Any

from certify.checker import fields
from certify.checker.kinds.certified_set import Claim
from certify.checker.kinds.rows import RowSet, of_conditions
from certify.problem import limits
from certify.problem.errors import require
from certify.problem.model import System
from certify.problem.work import Work


class Maximal(RowSet):
    def prove(self, system: System, claim: Claim, work: Work) -> None:
        require(not system.disturbances, "maximal", "O_k ignores the disturbances")
        super().prove(system, claim, work)

    def written(self) -> dict[str, Any]:
        return {"kind": "maximal", "steps": self.depth}


def read(system: System, written: dict[str, Any], work: Work) -> Maximal:
    found = of_conditions(system, system.limits, fields.index(written["steps"], limits.OBSERVABLE_STEP + 1))
    return Maximal(found.observables, found.rows)


def describe(written: dict[str, Any]) -> list[str]:
    return [f"S is O_{written['steps']}, and so it is the maximal invariant set O_∞."]
