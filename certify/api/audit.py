"""Auditing a set that somebody else gives."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from fractions import Fraction
from typing import Any

from certify.api.certificate import DEFAULT_TIME_LIMIT, Certificate, as_certificate
from certify.api.check import issue
from certify.api.earlier_set import earlier_set
from certify.api.plant import LAWS, given_weight, law_options
from certify.api.problem import FilePath, Problem, fresh_plant
from certify.checker.kinds.audit import audited_limits
from certify.covers.budget import more_effort
from certify.dynamics.steady import short_value
from certify.frontends.matrices import Matrix, is_archive, read_named
from certify.frontends.observables import read_observables
from certify.frontends.shapes import (
    CENTRE_NAMES,
    ellipsoid_condition,
    hull_conditions,
    polytope_conditions,
    read_centre,
)
from certify.problem import limits
from certify.problem.errors import InputError, Rejected, TooLarge, Undecided
from certify.problem.model import System, refuse_strict
from certify.problem.syntax import substituted
from certify.problem.work import Work
from certify.proving.evidence import Invariance
from certify.proving.flow.standin import simulated
from certify.proving.verdict import Open, Proved, Refuted, Verdict, Word
from certify.search.audit.decision import decide
from certify.search.audit.largest import largest_scaling
from certify.search.audit.nearest import nearest_set
from certify.search.terminal.given import decide_cost
from certify.search.terminal.law import closed, error_text, target_texts
from certify.sets.obstacles import Cause
from certify.sets.points import point_text
from certify.workers.working import searching


@dataclass(frozen=True, kw_only=True)
class Audit:
    """The answer of `certify.audit`. Numbers are exact, and fields that do not apply are empty."""

    verdict: Word
    reason: str  # the verdict's grounds, in words
    conditions: Sequence[str] = ()  # the set is X, cut by these
    certificate: Certificate | None = None  # if proved; the checker has accepted it
    point: Mapping[str, Fraction] = field(default_factory=dict)  # if refuted
    other_point: Mapping[str, Fraction] = field(default_factory=dict)  # the second of a pair that is too steep
    disturbance: Mapping[str, Fraction] = field(default_factory=dict)
    excess: Fraction | None = None  # the successor breaks a condition by at least this
    region: Mapping[str, tuple[Fraction, Fraction]] = field(default_factory=dict)  # if undecided: what is left open
    scale: Fraction | None = None  # with `largest`: the set was scaled by this, about `centre`
    centre: Mapping[str, Fraction] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    level: Fraction | None = None  # with `largest`, of a set V(x) <= c: the c found. `scale` is then estimated

    def __repr__(self) -> str:
        """Without empty fields. The counterexample comes first, since test runners cut a long text short."""
        found = {"point": self.point, "other_point": self.other_point, "disturbance": self.disturbance}
        shown = [f"{key}=({point_text(list(each), each.values())})" for key, each in found.items() if each]
        rest = ((each.name, getattr(self, each.name)) for each in fields(self) if each.name not in found)
        return f"Audit({', '.join([*shown, *(f'{key}={value!r}' for key, value in rest if value)])})"

    def __bool__(self) -> bool:
        """True only if proved, so that `assert certify.audit(...)` means what it says."""
        return self.verdict == "proved"


def audit(
    problem: Problem | FilePath,
    conditions: str | Sequence[str] = (),
    *,
    polytope: Any = None,
    ellipsoid: Any = None,
    level: float | Fraction | str | None = None,
    centre: Any = None,
    largest: bool = False,
    nearest: bool = False,
    vertices: Any = None,
    set_of: Certificate | FilePath | None = None,
    observables: str | Sequence[str] = (),
    gain: Any = None,
    saturate: bool = False,
    terminal_cost: Any = None,
    effort: float = 1.0,
    time_limit: float | None = DEFAULT_TIME_LIMIT,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[str], None] | None = None,
) -> Audit:
    """Decide whether X, cut by the conditions, is invariant. Only bad input raises; every verdict is returned.

    `polytope=(A, b)` adds A·x <= b, and `ellipsoid=P` adds (x - centre)ᵀ·P·(x - centre) <= level. A matrix may be the
    path of a file, and a float stands for the shortest decimal that rounds to it. With `largest`, the answer is about
    the largest scaling of the set about `centre` that could be proved. `effort` multiplies every budget.

    `vertices` adds the convex hull of its rows, and `set_of` the set of a certificate, whose map may be another. With
    `observables`, the matrices act on the states followed by these. With `nearest`, if the set is not proved, the
    answer may be about another, between its scalings by 0.999 and 1.001; `conditions` says which.

    A plant's loop is closed as `run` does it, and the centre is its target unless one is given. With the matrix
    `terminal_cost`, the verdict is also about whether ‖x − x*‖² in that weight falls by the stage cost on the set.
    """
    system = fresh_plant(problem)
    if system.flows and terminal_cost is not None:
        raise InputError('a terminal cost is not proved for the exact flow; audit it with method = "rk4"')
    closing = law_options(system, LAWS[0], gain, saturate, None)
    if system.inputs:
        system = closed(system, closing, Work())
    states, weight = system.state_names, given_weight(system, terminal_cost)
    texts = [conditions] if isinstance(conditions, str) else list(conditions)
    if not all(isinstance(text, str) for text in texts):
        raise InputError('a condition is a text, such as "x1^2 + x2^2 <= 1"; for matrices use polytope or ellipsoid')
    if ellipsoid is None and level is not None:
        raise InputError("a level belongs to an ellipsoid, but none is given")
    if ellipsoid is None and centre is not None and not (largest or nearest):
        raise InputError("a centre belongs to an ellipsoid or to the search for the largest scaling")
    if largest and nearest:
        raise InputError("ask for the largest scaling or for the nearest set, but not for both")
    lift = [*states, *read_observables(system, observables)]
    if lift != states and polytope is None and ellipsoid is None and vertices is None:
        raise InputError("observables are the coordinates of a polytope or an ellipsoid, but none is given")
    middle = None if centre is None else read_centre(centre, states if ellipsoid is None else lift)
    texts += [] if polytope is None else polytope_conditions(polytope, lift)
    texts += [] if vertices is None else hull_conditions(vertices, lift)
    if ellipsoid is not None and system.followed and centre is None and lift == states:
        texts.append(_about_the_targets(system, ellipsoid, level))
    elif ellipsoid is not None:
        texts.append(ellipsoid_condition(ellipsoid, level, middle, lift, system))
    middle = middle if middle and len(middle) == len(states) else None  # a point of the lift is no centre of scaling
    if (
        system.plant
        and not (system.followed or middle)
        and not (is_archive(ellipsoid) and read_named(ellipsoid, CENTRE_NAMES))
    ):
        middle = [short_value(system, system.target[name]) for name in states]
        if ellipsoid is not None and lift == states:
            texts[-1] = ellipsoid_condition(ellipsoid, level, middle, lift, system)
    if set_of is not None:
        system, earlier = earlier_set(as_certificate(set_of), system)
        texts += earlier
    if sum(len(text) + 1 for text in texts) > limits.EXPRESSION_CHARACTERS:
        raise TooLarge(f"the conditions are longer than the limit of {limits.EXPRESSION_CHARACTERS:,} characters")
    if (largest or nearest) and not texts:
        wish = "largest scaling" if largest else "nearest set"
        raise InputError(f"the {wish} needs a set to scale: give conditions, a polytope or an ellipsoid")
    refuse_strict([*system.limits, *system.conditions(texts)] if largest or nearest else audited_limits(system, texts))
    with searching(time_limit, jobs, scheduler, progress, effort) as work:
        system = simulated(system)
        if not (largest or nearest):
            return _answer(system, texts, *decide(system, texts, work), work, weight)
        best = (largest_scaling if largest else nearest_set)(system, texts, middle, work)
        answer = _answer(system, best.conditions, best.verdict, best.warnings, work, weight)
        return replace(answer, scale=best.scale, level=best.level, centre=dict(zip(states, best.centre, strict=False)))


def _about_the_targets(system: System, ellipsoid: Any, level: Any) -> str:
    """An ellipsoid in the steered states, whose centre follows the set points."""
    target, steered = target_texts(system, system.target), [system.state_names[index] for index in system.steered]
    text = ellipsoid_condition(ellipsoid, level, [Fraction(0)] * len(steered), steered, system)
    return substituted(text, {name: error_text(name, target[name]) for name in steered})


def _answer(
    system: System,
    texts: Sequence[str],
    verdict: Verdict[Invariance],
    warnings: Sequence[str],
    work: Work,
    weight: Matrix | None = None,
) -> Audit:
    claims: dict[str, Any] = {}
    if weight and isinstance(verdict, Proved):
        work.progress("deciding the terminal cost")
        if isinstance(cost := decide_cost(system, list(texts), verdict.evidence, weight, work), Proved):
            claims["terminal_cost"] = {"steps": 0, **cost.evidence.written()}
        verdict = replace(verdict, reason=cost.reason) if isinstance(cost, Proved) else cost
    notes = {}
    if isinstance(verdict, Proved):
        main = {"set": {"kind": "audit", "conditions": list(texts)}, **verdict.evidence.written()}
        claims, notes = {"invariant": main, **claims}, {"method": "audit", "leaves": str(verdict.evidence.leaves)}
    return replace(audit_of(system, verdict, claims, notes, work), conditions=texts, warnings=warnings)


def audit_of(
    system: System, verdict: Verdict[Any], claims: Mapping[str, Any], notes: Mapping[str, str], work: Work
) -> Audit:
    """A proof counts only once the checker has accepted these claims."""
    states, disturbances = system.state_names, [each.name for each in system.disturbances]
    if isinstance(verdict, Refuted):
        return Audit(
            verdict="refuted",
            reason=verdict.reason,
            point=dict(zip(states, verdict.point, strict=False)),
            other_point=dict(zip(states, verdict.other_point, strict=False)),
            disturbance=dict(zip(disturbances, verdict.point[len(states) :], strict=False)),
            excess=verdict.excess,
        )
    if isinstance(verdict, Open):
        region = dict(zip([*states, *disturbances], verdict.region, strict=False))
        reason = verdict.reason + f"; {more_effort(work)}" * (verdict.cause is Cause.BUDGET)
        return Audit(verdict="undecided", reason=reason, region=region)
    try:
        certificate = issue(verdict.system or system, claims, notes, work)
    except (Rejected, TooLarge) as failure:
        return Audit(verdict="undecided", reason=f"the checker did not accept the proof ({failure})")
    except Undecided as obstacle:
        return Audit(verdict="undecided", reason=str(obstacle))
    return Audit(verdict="proved", reason=verdict.reason, certificate=certificate)
