"""The audit of one set, from its conditions to a finding."""

from collections.abc import Sequence

from certify.auditing.attempt import Attempt
from certify.auditing.cuts import cut_warnings
from certify.auditing.findings import Finding, Open
from certify.auditing.subject import Subject
from certify.problem.errors import Undecided
from certify.problem.model import System
from certify.problem.work import Work


def decide(system: System, conditions: Sequence[str], work: Work) -> tuple[Finding, list[str]]:
    """Whether X, cut by the conditions, is invariant; and warnings for the user."""
    warnings: list[str] = []
    box, sampled = [], False
    try:
        subject = Subject(system, conditions, work)
        unbounded = [system.state_names[index] for index in subject.bounds.unbounded()]
        for zone in subject.zones():
            box, sampled = [] if unbounded else list(zone.box), True
            warnings = warnings or cut_warnings(subject, zone)
            attempt = Attempt(subject, zone)
            if found := attempt.refute():
                return found, warnings
            if not unbounded:
                return attempt.prove(), warnings
    except Undecided as obstacle:
        return Open(str(obstacle), box), warnings
    if not sampled:
        region = [] if unbounded else subject.bounds.window(0)
        return Open("no point of the set was found: it may be empty, or too thin to hold a rational point", region), []
    return Open(
        f"no counterexample was found, but a proof needs bounds on {', '.join(unbounded)}, and no affine or convex "
        f'quadratic condition gives them; add conditions such as "abs({unbounded[0]}) <= 10"'
    ), warnings
