"""The mismatch of the paper's lifted linear model, sampled and certified."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

from flint import ctx

from certify.api.certificate import DEFAULT_TIME_LIMIT
from certify.api.coverings import Step, read_request
from certify.api.problem import FilePath, Problem, fresh_system
from certify.arithmetic.floats import short
from certify.arithmetic.simulation import naming_extreme_bounds
from certify.checker.enclosing.algebra import constant_value
from certify.checker.enclosing.cover import Goal, Rows, check_cover, within
from certify.checker.enclosing.intervals import PRECISION, Interval, exact
from certify.checker.rules.sampling import Samplings
from certify.covers.sampled import Covering
from certify.frontends.matrices import Matrix, read_matrix
from certify.frontends.observables import read_observables
from certify.lifting import dictionary, paper_lift, sampling
from certify.lifting.basis import Basis
from certify.lifting.fit import FITS, require_fit
from certify.lifting.formula import formula_constants
from certify.lifting.paper_lift import AdaptiveBound, Fit
from certify.problem import limits
from certify.problem.errors import InputError, Rejected, Undecided, require
from certify.problem.numbers import write_number
from certify.problem.observables import Lift
from certify.problem.polynomials import Expander
from certify.problem.tables import at
from certify.problem.work import Work
from certify.sets.points import as_columns
from certify.workers.working import searching

MODEL_NAMES, SAMPLE_NAMES = ("A", "K"), ("samples", "X")


class Component(NamedTuple):
    """This observable at f(x, w), less its model, is proved to lie in [low, high]."""

    observable: str
    low: Fraction
    high: Fraction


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
    components: tuple[Component, ...] = field(default=(), repr=False)  # one for each observable


def mismatch(
    problem: Problem | FilePath,
    depth: int | None = None,
    *,
    observables: str | Sequence[str] = (),
    model: Any = None,
    samples: Any = None,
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

    With `observables`, T is the states and then these, and the depth is 0 unless it is given, so the domain is X.
    `model` is your own A, for T⁺ ≈ A·T. Or A is fitted to your `samples`, whose rows are x, or x and its successor.
    The bound is proved in outward-rounded arithmetic; with `check`, also by the independent checker.
    Raises `Undecided`, with the reason, if no bound is proved.
    """
    system = fresh_system(problem)
    functions = read_observables(system, observables)
    own = bool(functions) or model is not None or samples is not None
    if depth is None and not own:
        raise InputError("give the depth of the lift with --depth, or your own lift with --observable or --model")
    depth = 0 if depth is None else depth
    if not isinstance(depth, Integral) or not 0 <= depth <= limits.OBSERVABLE_STEP:
        raise InputError(f"the depth must be an integer from 0 to the limit of {limits.OBSERVABLE_STEP}, not {depth!r}")
    require_fit(fit)
    depth, request = int(depth), read_request(covering, step, confidence, seed)
    if request:
        paper_lift.given_plan(system, request)
    lift = Lift(system, dictionary.lift_of(system, functions, depth)) if own else None
    matrix = _given_model(lift, model, samples, fit) if lift else None
    with searching(time_limit, jobs, scheduler, progress) as work, naming_extreme_bounds(system):
        if lift and matrix:
            fitted, inexact = dictionary.with_model(lift, depth, matrix), list(range(len(matrix)))
        else:
            work.progress(f"fitting a model on samples of O_{depth}")
            fitted = paper_lift.fit_lift(system, depth, fit, work, _independent(lift) if lift else None)
            inexact, lift = fitted.basis.fitted, lift and fitted.basis.lift
        forms = tuple({"terms": a, "disturbances": e, "offset": c} for a, e, c in fitted.model)
        named = (lift or fitted.basis.lift).observables
        result = Mismatch(depth, covering, Fraction(0), Fraction(0), 0, observables=named, model=forms)
        if lift and not request:
            return _by_components(result, lift, fitted, check, work)
        if not fitted.residuals:
            return _with_components(result, {})
        work.progress("bounding its mismatch")
        bound: AdaptiveBound | Covering
        if request:
            bound = paper_lift.bound_by_samples(fitted, request, work)
            result = _with_covering(result, fitted, bound, work, of_iterates=not own)
            sizes = list(bound.bounds)
        else:
            bound = paper_lift.bound_adaptively(fitted, work)
            result = replace(result, sampled=_below(bound.sampled), certified=bound.certified, points=bound.tree.leaves)
            sizes = [bound.certified] * len(inexact)
        if check:
            work.progress("checking the bound")
            try:
                check_bound(fitted, bound, work)
            except Rejected as failure:
                raise Undecided(f"the checker did not accept the bound ({failure})") from None
    ranges = {index: (-size, size) for index, size in zip(inexact, sizes, strict=True)}
    return _with_components(replace(result, checked=check), ranges)


def _given_model(lift: Lift, model: Any, samples: Any, fit: str) -> Matrix | None:
    states, names = lift.system.state_names, [_label(*each) for each in lift.observables]
    if model is not None and samples is not None:
        raise InputError("give a model, or samples to fit one to, but not both")
    if fit != FITS[0] and (model is not None or samples is not None):
        raise InputError(f"the {fit} fit chooses its own samples, so it takes neither yours nor a model")
    if samples is not None:
        rows = read_matrix(samples, SAMPLE_NAMES, [[*states, *(f"{name}_next" for name in states)], states])
        if len(rows[0]) not in (len(states), 2 * len(states)):
            wanted = f"{len(states)} columns ({', '.join(states)}), or twice as many with their successors"
            raise InputError(f"the samples must have {wanted}, not {len(rows[0])}")
        return dictionary.edmd(lift, as_columns(rows))
    if model is None:
        return None
    with at(f"the model, {len(names)} × {len(names)} for the states and then the observables"):
        matrix = read_matrix(model, MODEL_NAMES, [names])
        if len(matrix) != len(names) or len(matrix[0]) != len(names):
            raise InputError(f"this is {len(matrix)} × {len(matrix[0])}")
    return matrix


def _independent(lift: Lift) -> Basis:
    basis = dictionary.basis_of(lift.system, lift.observables)
    for step, text in lift.observables:
        if not step and (step, text) not in basis.observables:
            raise InputError(f"the observable {text[:80]!r} is affine in those before it, so the fit has no use for it")
    return basis


def _label(step: int, expression: str) -> str:
    return f"{expression} after {step} step{'s' * (step > 1)}" if step else expression


def _with_components(result: Mismatch, ranges: dict[int, tuple[Fraction, Fraction]]) -> Mismatch:
    """Those without a range are exact."""
    exactly = (Fraction(0), Fraction(0))
    components = (
        Component(_label(*each), *ranges.get(index, exactly)) for index, each in enumerate(result.observables)
    )
    return replace(result, components=tuple(components))


def _by_components(result: Mismatch, lift: Lift, fit: Fit, check: bool, work: Work) -> Mismatch:
    found = dictionary.bound_components(lift, fit, result.depth, work)
    if check:
        work.progress("checking the bounds")
        try:
            check_components(lift, fit, result.depth, found, work)
        except Rejected as failure:
            raise Undecided(f"the checker did not accept the bound ({failure})") from None
    result = replace(
        result,
        sampled=_below(max(each.met for each in found)),
        certified=max(max(-each.low, each.high) for each in found),
        points=sum(each.tree.leaves for each in found),
        checked=check,
    )
    return _with_components(result, {index: (each.low, each.high) for index, each in enumerate(found)})


def check_components(lift: Lift, fit: Fit, depth: int, found: Sequence[dictionary.Component], work: Work) -> None:
    """Have the checker prove each range again: by an identity where it is one point, and by its cover."""
    system, graph = lift.system, lift.system.graph
    root = [Interval(exact(low), exact(high)) for low, high in paper_lift.root_of(system)]
    domain = Rows(graph.program(paper_lift.admissible_rows(system, depth)))
    with ctx.workprec(PRECISION):
        for index, (form, each) in enumerate(zip(fit.model, found, strict=True)):
            node = lift.residual(index, *form)
            if each.low == each.high and (value := constant_value(Expander(graph), [(1, node)])) is not None:
                holds = within([(exact(each.low), exact(each.high))], [value])
                require(holds, "mismatch", f"component {index} of the model is not an identity")
                node = graph.constant(each.low)
            goals = dictionary.goals_of(lift, node)
            bounds = [(exact(each.low), exact(each.high)), *[(None, None)] * (len(goals) - 1)]
            goal = Goal(graph.program(goals), partial(within, bounds))
            check_cover(each.tree.written(), root, domain, goal, work, "cover")


def _with_covering(result: Mismatch, fit: Fit, covering: Covering, work: Work, *, of_iterates: bool) -> Mismatch:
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
    if of_iterates and (formula := formula_constants(fit, result.depth, plan.radius * max(plan.lattice.units), work)):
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
