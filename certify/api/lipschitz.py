"""Auditing a Lipschitz constant that somebody else gives."""

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction

from certify.api.audit import Audit, audit_of
from certify.api.certificate import DEFAULT_TIME_LIMIT
from certify.api.check import issue
from certify.api.problem import FilePath, Problem, fresh_system
from certify.problem.errors import InputError, Rejected, TooLarge, Undecided
from certify.problem.model import System, refuse_strict
from certify.problem.numbers import read_number, require_short
from certify.problem.tables import at
from certify.problem.work import Work
from certify.proving.evidence import Evidence
from certify.proving.undisturbed import Dynamics
from certify.proving.verdict import Open, Proved, Verdict
from certify.search.assumptions.hull import Hull
from certify.search.assumptions.lipschitz import EMPTY, judge_constant
from certify.sets.simplex import Empty
from certify.workers.working import searching


def audit_lipschitz(
    problem: Problem | FilePath,
    constant: Fraction | int | float | str,
    *,
    effort: float = 1.0,
    time_limit: float | None = DEFAULT_TIME_LIMIT,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[str], None] | None = None,
) -> Audit:
    """Decide whether ‖f(x) - f(y)‖ <= constant·‖x - y‖ on X, for the undisturbed map and the Euclidean norm.

    A float counts as the decimal that it prints as. Only bad input raises; every verdict is returned.
    """
    system = fresh_system(problem)
    refuse_strict(system.limits)
    with at("the Lipschitz constant"):
        bound = require_short(constant) if isinstance(constant, Fraction) else read_number(str(constant).strip())
        if bound < 0:
            raise InputError("it must not be negative")
    warnings = ["f is the undisturbed map, with w at the centre of W"] if system.disturbances else []
    with searching(time_limit, jobs, scheduler, progress, effort) as work:
        found: Verdict[Evidence]
        try:
            found = judge_constant(Hull(dynamics_of(system, work)), bound)
        except Empty:
            found = Open(EMPTY)
        except (Undecided, TooLarge) as obstacle:
            found = Open.at(obstacle)
        claims = {"lipschitz": found.evidence.written()} if isinstance(found, Proved) else {}
        return replace(audit_of(system, found, claims, {}, work), warnings=warnings)


def dynamics_of(system: System, work: Work) -> Dynamics:
    """The undisturbed map, joined to the checker."""

    def accepts(kind: str, claim: Evidence) -> bool:
        try:
            issue(system, {kind: claim.written()}, {}, Work(work.map))
        except (Rejected, TooLarge):
            return False
        return True

    return Dynamics(system, work, accepts)
