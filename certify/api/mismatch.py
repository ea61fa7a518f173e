"""The mismatch of the paper's lifted linear model, sampled and certified."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from numbers import Integral
from typing import Any

from flint import ctx

from certify.api.certificate import DEFAULT_TIME_LIMIT
from certify.api.coverings import Step, read_request
from certify.api.problem import FilePath, Problem, fresh_system
from certify.arithmetic.floats import short
from certify.arithmetic.simulation import naming_extreme_bounds
from certify.checker.cover import Goal, Rows, check_cover, within
from certify.checker.intervals import PRECISION, Interval, exact
from certify.checker.sampling import Samplings
from certify.covers.sampled import Covering
from certify.lifting import paper_lift, sampling
from certify.lifting.fit import FITS, require_fit
from certify.lifting.formula import formula_constants
from certify.lifting.paper_lift import AdaptiveBound, Fit
from certify.problem import limits
from certify.problem.errors import InputError, Rejected, Undecided
from certify.problem.numbers import write_number
from certify.problem.work import Work
from certify.workers.working import searching


@dataclass(frozen=True)
class Mismatch:
    """How far T(f(x, w)) lies from a linear model of it, in the largest component, for x in O_M and w in W.

    `certified` is proved, and so are the Lipschitz constants. A field that does not apply to the covering is None.
    """

    depth: int
    covering: str
    sampled: Fraction  # the largest on the points, rounded down; the samples of a grid or a draw reach ε past O_M
    certified: Fraction
    points: int  # evaluated on a grid, drawn at random, or the leaves of an adaptive cover
    checked: bool = False  # whether the independent checker has proved `certified` too
    step: Fraction | None = None  # η
    epsilon: Fraction | None = None
    units: tuple[Fraction, ...] | None = None  # of the states and disturbances, in the norm; 0 if one is not sampled
    evaluated: int | None = None
    lipschitz_residual: Fraction | None = None  # proved on the ε-neighbourhood; `certified` rests on it
    lipschitz: Fraction | None = None  # L, of f on X + ρB
    rho: Fraction | None = None
    lipschitz_formula: Fraction | None = None  # the paper's L^(M+1) + Σ‖γ_l‖·L^l
    certified_by_formula: Fraction | None = None
    observables: tuple[tuple[int, str], ...] = field(default=(), repr=False)  # T: a state after so many steps
    model: tuple[dict[str, Any], ...] = field(default=(), repr=False)  # each has terms, disturbances and offset


def mismatch(
    problem: Problem | FilePath,
    depth: int,
    *,
    covering: str = "adaptive",
    step: Step | None = None,
    confidence: float | None = None,
    seed: int | None = None,
    fit: str = FITS[0],
    check: bool = False,
    time_limit: float | None = DEFAULT_TIME_LIMIT,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[str], None] | None = None,
) -> Mismatch:
    """Fit a linear model to the lift T = (x, f, …, f^depth), and bound its mismatch on O_depth × W.

    The bound is proved in outward-rounded arithmetic; with `check`, also by the independent checker.
    Raises `Undecided`, with the reason, if no bound is proved.
    """
    system = fresh_system(problem)
    if not isinstance(depth, Integral) or not 0 <= depth <= limits.OBSERVABLE_STEP:
        raise InputError(f"the depth must be an integer from 0 to the limit of {limits.OBSERVABLE_STEP}, not {depth!r}")
    require_fit(fit)
    depth, request = int(depth), read_request(covering, step, confidence, seed)
    if request:
        paper_lift.given_plan(system, request)
    with searching(time_limit, jobs, scheduler, progress) as work, naming_extreme_bounds(system):
        work.progress(f"fitting a model on samples of O_{depth}")
        fitted = paper_lift.fit_lift(system, depth, fit, work)
        model = tuple({"terms": a, "disturbances": e, "offset": c} for a, e, c in fitted.model)
        result = Mismatch(
            depth, covering, Fraction(0), Fraction(0), 0, observables=tuple(fitted.basis.observables), model=model
        )
        if not fitted.residuals:
            return result
        work.progress("bounding its mismatch")
        bound: AdaptiveBound | Covering
        if request:
            bound = paper_lift.bound_by_samples(fitted, request, work)
            result = _with_covering(result, fitted, bound, work)
        else:
            bound = paper_lift.bound_adaptively(fitted, work)
            result = replace(result, sampled=_below(bound.sampled), certified=bound.certified, points=bound.tree.leaves)
        if check:
            work.progress("checking the bound")
            try:
                check_bound(fitted, bound, work)
            except Rejected as failure:
                raise Undecided(f"the checker did not accept the bound ({failure})") from None
    return replace(result, checked=check)


def _with_covering(result: Mismatch, fit: Fit, covering: Covering, work: Work) -> Mismatch:
    plan = covering.plan
    result = replace(
        result,
        sampled=_below(max(covering.largest)),
        certified=max(covering.bounds),
        points=plan.points if plan.request.kind == "random" else covering.samples,
        step=plan.step,
        epsilon=plan.radius,
        units=tuple(plan.lattice.units),
        evaluated=covering.samples,
        lipschitz_residual=max(covering.slopes),
    )
    if formula := formula_constants(fit, result.depth, plan.radius * max(plan.lattice.units), work):
        by_formula = covering._replace(slopes=[max(plan.lattice.units) * each for each in formula.residuals])
        return replace(
            result,
            lipschitz=formula.lipschitz,
            rho=formula.rho,
            lipschitz_formula=max(formula.residuals),
            certified_by_formula=max(by_formula.bounds),
        )
    return result


def _below(value: Fraction | float) -> Fraction:
    return short(value, float(value) / 1e4, math.floor)


def check_bound(fit: Fit, bound: AdaptiveBound | Covering, work: Work) -> None:
    """Have the checker prove a bound again, from the evidence that a certificate would hold."""
    graph = fit.basis.system.graph
    root, domain = [Interval(exact(low), exact(high)) for low, high in fit.root], Rows(graph.program(fit.rows))
    with ctx.workprec(PRECISION):
        if isinstance(bound, AdaptiveBound):
            limit = exact(bound.certified)
            goal = Goal(graph.program(fit.residuals), partial(within, [(-limit, limit)] * len(fit.residuals)))
            check_cover(bound.tree.written(), root, domain, goal, work, "cover")
            return
        samplings = Samplings()
        proofs = (_as_text(proof.written()) for proof in sampling.sample_proofs(bound, 0))
        for place, (node, size, proof) in enumerate(zip(fit.residuals, bound.bounds, proofs, strict=True)):
            samplings.add(place, node, Interval(-exact(size), exact(size)), proof)
        samplings.check(graph, root, domain, work)


def _as_text(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_text(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return list(map(_as_text, value))
    return write_number(value) if isinstance(value, Fraction) else value
