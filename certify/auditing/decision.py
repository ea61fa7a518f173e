"""The audit of one set."""

from collections.abc import Sequence

from certify.auditing.findings import Finding, Open
from certify.problem.model import System
from certify.problem.work import Work


def decide(system: System, conditions: Sequence[str], work: Work) -> tuple[Finding, list[str]]:
    return Open("the search is not written yet"), []
