"""Auditing a Lipschitz constant that somebody else gives."""

from collections.abc import Callable
from fractions import Fraction
from math import isqrt

from certify.api.audit import Audit
from certify.api.check import DEFAULT_TIME_LIMIT, issue
from certify.api.problem import FilePath, Problem, fresh_system
from certify.api.workers import searching
from certify.dynamics.attractors import lyapunov_matrix
from certify.problem.errors import InputError, Rejected, TooLarge, Undecided
from certify.problem.model import System, refuse_strict
from certify.problem.numbers import read_number, require_short, write_number
from certify.problem.tables import at
from certify.problem.work import Work
from certify.search.assumptions.hull import Hull
from certify.search.assumptions.lipschitz import claim, judge_constant
from certify.search.assumptions.setting import Claims, Setting, Tools
from certify.search.assumptions.witnesses import Refuted, SteepPair
from certify.sets.lp import Polyhedron


def audit_lipschitz(
    problem: Problem | FilePath,
    constant: Fraction | int | float | str,
    *,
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
    with searching(time_limit, jobs, scheduler, progress) as work:
        try:
            hull = Hull(setting_for(system, work))
            found = judge_constant(hull, bound)
            if isinstance(found, Refuted):
                point = dict(zip(system.state_names, found.point, strict=False))
                return Audit(verdict="refuted", reason=found.reason, point=point, warnings=warnings)
            if isinstance(found, SteepPair):
                return _refuted(system, found, bound, warnings)
            certificate = issue(system, {"lipschitz": claim(hull, found)}, {}, work)
        except (Undecided, TooLarge) as obstacle:
            return Audit(verdict="undecided", reason=str(obstacle), warnings=warnings)
        except Rejected as failure:
            reason = f"the checker did not accept the proof ({failure})"
            return Audit(verdict="undecided", reason=reason, warnings=warnings)
    reason = f"{write_number(bound)} is a Lipschitz constant of f on X"
    return Audit(verdict="proved", reason=reason, certificate=certificate, warnings=warnings)


def _refuted(system: System, pair: SteepPair, bound: Fraction, warnings: list[str]) -> Audit:
    unit, slope = 10**5, Fraction(0)
    while slope <= bound:  # round down, with as many digits as it takes to stay above the constant
        unit *= 10
        slope = Fraction(isqrt(int(pair.squared_slope * unit**2)), unit)
    return Audit(
        verdict="refuted",
        reason=f"between two points of X, the slope of f is at least {write_number(slope)}",
        point=dict(zip(system.state_names, pair.first, strict=True)),
        other_point=dict(zip(system.state_names, pair.second, strict=True)),
        excess=slope - bound,
        warnings=warnings,
    )


def setting_for(system: System, work: Work) -> Setting:
    """The search for constants, joined to an LP solver and to the checker."""

    def accepts(claims: Claims) -> bool:
        try:
            issue(system, claims, {}, Work(work.map))
        except (Rejected, TooLarge):
            return False
        return True

    return Setting(system, work, Tools(Polyhedron, lyapunov_matrix, accepts))
