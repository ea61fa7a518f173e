"""The mismatch of the paper's lifted linear model, sampled and certified."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from numbers import Integral
from typing import Any, NamedTuple

from certify.api.certificate import DEFAULT_TIME_LIMIT, Certificate
from certify.api.check import issue
from certify.api.coverings import Step, read_request
from certify.api.problem import FilePath, Problem, fresh_system
from certify.arithmetic.floats import short
from certify.arithmetic.simulation import naming_extreme_bounds
from certify.covers.sampled import Covering
from certify.frontends.matrices import Matrix, read_matrix
from certify.frontends.observables import read_observables
from certify.lifting import dictionary
from certify.lifting.basis import Basis
from certify.lifting.fit import FITS, require_fit
from certify.lifting.sampling import given_plan
from certify.output.terminal import observable_text
from certify.problem import limits
from certify.problem.errors import InputError, Rejected, Undecided
from certify.problem.observables import Lift
from certify.problem.tables import at
from certify.problem.work import Work
from certify.search.mismatch.bounds import MOST_POINTS, Bound, bound_mismatch
from certify.search.mismatch.fit import Fit, edmd, fit_lift, with_model, without_identities
from certify.search.mismatch.formula import formula_constants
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
    certificate: Certificate | None = field(default=None, repr=False, compare=False)  # there is one if `checked`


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
    The bound is proved in outward-rounded arithmetic; with `check`, also by the independent checker, and the
    result then has a `certificate` to save.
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
        given_plan(system, request, MOST_POINTS)
    lift = Lift(system, dictionary.lift_of(system, functions, depth)) if own else None
    matrix = _given_model(lift, model, samples, fit) if lift else None
    with searching(time_limit, jobs, scheduler, progress) as work, naming_extreme_bounds(system):
        if lift and matrix:
            fitted = with_model(lift, depth, matrix, work)
        else:
            work.progress(f"fitting a model on samples of O_{depth}")
            fitted = fit_lift(system, depth, fit, work, _independent(lift) if lift else None)
        fitted = without_identities(fitted) if own else fitted
        bound = bound_mismatch(fitted, request, work, each=own)
        result = _result(bound, covering)
        if bound.covering:
            result = _with_covering(result, fitted, bound.covering, work, of_iterates=not own)
        if not check:
            return result
        try:
            certificate = issue(system, {"mismatch": bound.claim.written()}, {}, work)
        except Rejected as failure:
            raise Undecided(f"the checker did not accept the bound ({failure})") from None
    return replace(result, checked=True, certificate=certificate)


def _given_model(lift: Lift, model: Any, samples: Any, fit: str) -> Matrix | None:
    states, names = lift.system.state_names, list(map(observable_text, lift.observables))
    if model is not None and samples is not None:
        raise InputError("give a model, or samples to fit one to, but not both")
    if fit != FITS[0] and (model is not None or samples is not None):
        raise InputError(f"the {fit} fit chooses its own samples, so it takes neither yours nor a model")
    if samples is not None:
        rows = read_matrix(samples, SAMPLE_NAMES, [[*states, *(f"{name}_next" for name in states)], states])
        if len(rows[0]) not in (len(states), 2 * len(states)):
            wanted = f"{len(states)} columns ({', '.join(states)}), or twice as many with their successors"
            raise InputError(f"the samples must have {wanted}, not {len(rows[0])}")
        return edmd(lift, as_columns(rows))
    if model is None:
        return None
    with at(f"the model, {len(names)} × {len(names)} for the states and then the observables"):
        matrix = read_matrix(model, MODEL_NAMES, [names], names)
        if len(matrix) != len(names) or len(matrix[0]) != len(names):
            raise InputError(f"this is {len(matrix)} × {len(matrix[0])}")
    return matrix


def _independent(lift: Lift) -> Basis:
    basis = dictionary.basis_of(lift.system, lift.observables)
    for step, text in lift.observables:
        if not step and (step, text) not in basis.observables:
            raise InputError(f"the observable {text[:80]!r} is affine in those before it, so the fit has no use for it")
    return basis


def _result(bound: Bound, covering: str) -> Mismatch:
    claim = bound.claim
    return Mismatch(
        claim.depth,
        covering,
        short(bound.sampled, float(bound.sampled) / 1e4, math.floor),
        claim.largest,
        claim.leaves,
        observables=tuple(claim.observables),
        model=tuple(
            {"terms": each.terms, "disturbances": each.disturbances, "offset": each.offset} for each in claim.model
        ),
        components=tuple(
            Component(observable_text(observable), each.low, each.high)
            for observable, each in zip(claim.observables, claim.model, strict=True)
        ),
    )


def _with_covering(result: Mismatch, fit: Fit, covering: Covering, work: Work, *, of_iterates: bool) -> Mismatch:
    plan = covering.plan
    result = replace(
        result,
        points=plan.points if plan.request.kind == "random" else covering.samples,
        step=plan.step,
        epsilon=plan.radius,
        units=tuple(plan.lattice.units),
        evaluated=covering.samples,
        lipschitz_residual=max(covering.slopes),
    )
    if of_iterates and (formula := formula_constants(fit, plan.radius * max(plan.lattice.units), work)):
        by_formula = covering._replace(slopes=[max(plan.lattice.units) * each for each in formula.residuals])
        return replace(
            result,
            lipschitz=formula.lipschitz,
            rho=formula.rho,
            lipschitz_formula=max(formula.residuals),
            certified_by_formula=max(by_formula.bounds),
        )
    return result
