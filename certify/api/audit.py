"""Auditing a set that somebody else gives."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Literal

from certify.api.certificate import Certificate
from certify.api.check import DEFAULT_TIME_LIMIT, issue
from certify.api.problem import FilePath, Problem, fresh_system
from certify.api.workers import searching
from certify.auditing.decision import decide
from certify.auditing.findings import Counterexample, Finding, Open
from certify.problem.errors import Rejected, TooLarge
from certify.problem.model import System, refuse_strict
from certify.problem.work import Work


@dataclass(frozen=True, kw_only=True)
class Audit:
    """The answer of `certify.audit`. Numbers are exact, and fields that do not apply are empty."""

    verdict: Literal["proved", "refuted", "undecided"]
    reason: str  # the verdict's grounds, in words
    conditions: Sequence[str] = ()  # the set is X, cut by these
    certificate: Certificate | None = None  # if proved; the checker has accepted it
    point: Mapping[str, Fraction] = field(default_factory=dict)  # if refuted
    disturbance: Mapping[str, Fraction] = field(default_factory=dict)
    excess: Fraction | None = None  # the successor breaks a condition by at least this
    region: Mapping[str, tuple[Fraction, Fraction]] = field(default_factory=dict)  # if undecided: what is left open
    scale: Fraction | None = None  # with `largest`: the set was scaled by this, about `centre`
    centre: Mapping[str, Fraction] = field(default_factory=dict)
    warnings: Sequence[str] = ()

    def __bool__(self) -> bool:
        """True only if proved, so that `assert certify.audit(...)` means what it says."""
        return self.verdict == "proved"


def audit(
    problem: Problem | FilePath,
    conditions: str | Sequence[str] = (),
    *,
    time_limit: float | None = DEFAULT_TIME_LIMIT,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[str], None] | None = None,
) -> Audit:
    """Decide whether X, cut by the conditions, is invariant. Only bad input raises; every verdict is returned."""
    system = fresh_system(problem)
    texts = [conditions] if isinstance(conditions, str) else list(conditions)
    refuse_strict([*system.limits, *system.conditions(texts)])
    with searching(time_limit, jobs, scheduler, progress) as work:
        finding, warnings = decide(system, texts, work)
        return _answer(system, texts, finding, warnings, work)


def _answer(system: System, texts: Sequence[str], finding: Finding, warnings: Sequence[str], work: Work) -> Audit:
    states, disturbances = system.state_names, [each.name for each in system.disturbances]
    if isinstance(finding, Open):
        region = dict(zip([*states, *disturbances], finding.region, strict=False))
        return Audit(verdict="undecided", reason=finding.reason, conditions=texts, region=region, warnings=warnings)
    if isinstance(finding, Counterexample):
        return Audit(
            verdict="refuted",
            reason=finding.reason,
            conditions=texts,
            point=dict(zip(states, finding.point, strict=False)),
            disturbance=dict(zip(disturbances, finding.point[len(states) :], strict=True)),
            excess=finding.excess,
            warnings=warnings,
        )
    claim = {"set": {"kind": "audit", "conditions": list(texts)}, **finding.evidence}
    try:
        certificate = issue(system, {"invariant": claim}, {"method": "audit", "leaves": str(finding.leaves)}, work)
    except (Rejected, TooLarge) as failure:
        return _answer(system, texts, Open(f"the checker did not accept the proof ({failure})"), warnings, work)
    reason = "the set is invariant"
    return Audit(verdict="proved", reason=reason, conditions=texts, certificate=certificate, warnings=warnings)
