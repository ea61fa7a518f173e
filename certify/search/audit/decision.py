"""The audit of one set, from its conditions to a verdict."""

from collections.abc import Sequence
from fractions import Fraction

from certify.arithmetic.decimals import amount_text, rounded_down
from certify.problem.errors import Undecided
from certify.problem.model import System
from certify.problem.work import Work
from certify.proving.evidence import Invariance
from certify.proving.subject import REACHES, Subject
from certify.proving.verdict import Open, Verdict
from certify.search.audit.attempt import Attempt, GivenSet
from certify.search.audit.bounded_limits import for_exact_x
from certify.search.audit.cuts import cut_warnings
from certify.sets.obstacles import Cause
from certify.sets.region import Region
from certify.sets.simplex import Empty


def decide(system: System, conditions: Sequence[str], work: Work) -> tuple[Verdict[Invariance], list[str]]:
    """Whether X, cut by the conditions, is invariant; and warnings for the user."""
    verdict, warnings = _by_rows(system, conditions, work)
    if not system.flows and not all(limit.exact for limit in system.limits):
        verdict = for_exact_x(system, conditions, verdict, work)
    return verdict, warnings


def _by_rows(system: System, conditions: Sequence[str], work: Work) -> tuple[Verdict[Invariance], list[str]]:
    warnings: list[str] = []
    box, attempt = [], None
    try:
        subject = GivenSet(system, conditions, work)
        bounded = not subject.box.unbounded()
        box = subject.box.window() if bounded else []
        for region in subject.sampled_regions():
            warnings = warnings or cut_warnings(subject, region)
            if system.flows:
                return _for_the_flow(subject, conditions, region), warnings
            attempt = Attempt(subject, region)
            if verdict := attempt.refute() or (attempt.prove() if bounded else None):
                return verdict, warnings
        if attempt:
            return attempt.at_vertex() or Open(_why_unbounded(subject, attempt.region), Cause.UNBOUNDED), warnings
    except Empty as empty:
        return Open.at(empty), []
    except Undecided as obstacle:
        return Open.at(obstacle, box), warnings
    reason = "no point of the set was found: it may be empty, or too thin to hold a rational point"
    return Open(reason, Cause.NO_POINT, box), []


def _for_the_flow(subject: GivenSet, conditions: Sequence[str], region: Region) -> Verdict[Invariance]:
    from certify.search.audit.flow import FlowAttempt

    attempt = FlowAttempt(subject, conditions, region)
    if refuted := attempt.refute():
        return refuted
    return Open(_why_unbounded(subject, region), Cause.UNBOUNDED) if subject.box.unbounded() else attempt.prove()


def _why_unbounded(subject: Subject, widest: Region) -> str:
    names, indices = subject.system.state_names, subject.box.unbounded()
    reaches = abs(widest.points[indices]).max(1)
    start = "no counterexample was found, but a certificate needs a bounded set"
    if reaches.max() > REACHES[-1] / 2:
        return f"{start}, and this one seems unbounded; add bounds on {', '.join(names[index] for index in indices)}"
    bounds = (amount_text(-rounded_down(Fraction(-2 * reach or -1), 1)) for reach in reaches)
    options = " ".join(f'--set "abs({names[index]}) <= {bound}"' for index, bound in zip(indices, bounds, strict=True))
    return f"{start}, with bounds from affine or convex quadratic conditions; these seem to cut nothing off: {options}"
