"""The paper's own setting: the lift (x, f, …, f^M), a linear model of it, and its largest mismatch on O_M × W."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, Floats, short, to_float
from certify.arithmetic.rounding import below
from certify.arithmetic.simulation import Simulator
from certify.covers import sampled
from certify.covers.adaptive import NotCovered, find_cover
from certify.covers.budget import Budget
from certify.covers.sampled import Covering, Plan, Request
from certify.covers.subdivision import outer_ends
from certify.covers.tree import Tree
from certify.lifting.basis import Affine, Basis, iterates
from certify.lifting.domain import Domain, Part
from certify.lifting.fit import Fitter
from certify.problem.errors import InputError, Undecided
from certify.problem.graph import ONE
from certify.problem.model import System
from certify.problem.observables import Orbit, Row
from certify.problem.work import Work
from certify.sets.climb import climb
from certify.sets.constants import constant_bounds, disturbance_root
from certify.sets.frame import Frame
from certify.sets.points import Root
from certify.sets.sample import Body, box_points, cloud, uniform_points

RIDGE = 1e-12  # only enough to make the fit unique
SEEDS = 2000  # uniform points of O_M to fit on
MOST_DRAWS = 200_000  # where those would take more, climbs look for the set
CLIMBS = 40
HEADROOMS = (1.095, 1.5, 3.0, 10.0)  # over the largest mismatch met; a looser bound is tried when the budget is spent
NOISE = 1e-13  # of the observables' size: a smaller mismatch cannot be told from rounding
BUDGET = Budget(6e8, 500_000)  # of one tree: large, since the bound is all that the user asked for
DEFAULT_CELLS = 100_000  # of a covering whose step is not given: about a second of work
MOST_POINTS = 20_000_000  # of one whose step is


class Fit(NamedTuple):
    """T(f(x, w)) = model(T(x), w) + residuals. O_M × W is where, in the root, each of the rows is <= 0."""

    basis: Basis
    model: list[Affine]
    root: list[tuple[Fraction, Fraction]]
    rows: list[int]
    residuals: list[int]  # of the components that are not exact
    sampled: float  # the largest residual found on O_M × W
    samples: int
    noise: float


class AdaptiveBound(NamedTuple):
    sampled: float
    certified: Fraction
    tree: Tree


class _Admissible(Domain):
    """O_M, whose limits need not be rows on the lift."""

    def __init__(self, basis: Basis, box: list[Row], frame: Frame, rows: Floats) -> None:
        super().__init__(basis, box, frame, Simulator(basis.system))
        self._excess = rows

    def holds(self, part: Part, points: Array) -> Array:
        return np.all(self._excess(points) <= 0, axis=0)


def root_of(system: System) -> list[tuple[Fraction, Fraction]]:
    """The box of the states and the disturbances, rounded outward."""
    root = []
    for name, low, high, _, _ in system.states:
        if low is None or high is None:
            raise InputError(f"the mismatch is bounded over a box, so the state '{name}' needs finite bounds")
        root.append((constant_bounds(system.graph, low)[0], constant_bounds(system.graph, high)[1]))
    return root + disturbance_root(system)


def admissible_rows(system: System, depth: int) -> list[int]:
    """Nodes that are all <= 0 exactly on O_depth."""
    orbit, limits = Orbit(system, system.state_nodes), [limit.node for limit in system.limits]
    steps = (system.graph.substitute(limits, dict(enumerate(orbit.point(step)))) for step in range(depth + 1))
    return list(dict.fromkeys(node for nodes in steps for node in nodes))


def fit_lift(system: System, depth: int, method: str, work: Work, basis: Basis | None = None) -> Fit:
    """Fit the model on samples of O_M × W, then climb to where it is worst. Nothing is proved here."""
    basis, graph = basis or iterates(system, depth), system.graph
    if not basis.fitted:
        return Fit(basis, [form for form in basis.exact if form], [], [], [], 0.0, 0, 0.0)
    root, rows, rng = root_of(system), admissible_rows(system, depth), np.random.default_rng(0)
    excess, size = Floats.of(graph, rows), len(system.states)
    seeds = seeds_of(excess, root[:size], depth, rng)
    values = basis.values(seeds)
    undefined = f"T(f(x)) is undefined or overflows on part of O_{depth}, so the mismatch has no bound there"
    if not np.isfinite(values).all():
        raise Undecided(undefined)
    spread = np.ptp(values, axis=1) / 2
    frame = Frame(values.mean(1), np.where(spread > 0, spread, 1))
    box = [Row({i: sign * ONE}, sign * end) for i in range(size) for sign, end in zip((-1, 1), root[i], strict=True)]
    domain = _Admissible(basis, box, frame, excess)
    fitter = Fitter(domain, [domain.sample(part, seeds, rng) for part in domain.parts])
    if not fitter.defined:
        raise Undecided(undefined)
    for rounds in (6, 6) if method == "minimax" else ():
        work.tick()
        fitter.climb(fitter.fit(RIDGE, method), rounds, rng)
    model = fitter.fit(RIDGE, method)
    fitter.climb(model, 12, rng)
    written = fitter.written(fitter.measured(model))
    residuals = [basis.lift.residual(index, *written[index]) for index in basis.fitted]
    points = np.hstack(fitter.samples)
    largest = float(abs(Floats.of(graph, residuals)(points)).max())
    if not math.isfinite(largest):
        raise Undecided(undefined)
    return Fit(basis, written, root, rows, residuals, largest, points.shape[1], NOISE * float(abs(values).max() or 1))


def seeds_of(excess: Floats, box: Root, depth: int, rng: np.random.Generator) -> Array:
    """Uniform points of O_M or, where those are rare, a cloud about the points that climbs find in it."""

    def room(points: Array) -> Array:
        return -np.nan_to_num(excess(points), nan=np.inf).max(0, keepdims=True)

    low, high = (ends[:, 0] for ends in outer_ends(box))
    body = Body(lambda points: room(points)[0] >= 0, low, high)
    found, volume = uniform_points(body.holds, low, np.diag(high - low), SEEDS, MOST_DRAWS, rng)
    if volume is not None:
        return found
    whole = body._replace(holds=lambda points: np.ones(points.shape[1], bool))
    found = np.hstack([found, climb(whole, box_points(low, high, MOST_DRAWS // 10, rng), room, CLIMBS, rng)])
    if not body.holds(found).any():
        raise Undecided(f"no point of O_{depth} was found, so there is nothing to fit a model on")
    return cloud(body, found[:, body.holds(found)], rng)


def bound_adaptively(fit: Fit, work: Work) -> AdaptiveBound:
    """Prove one bound on all residuals, within a tenth of a value that one of them takes if the budget allows."""
    graph, count = fit.basis.system.graph, len(fit.residuals)
    met, certified = fit.sampled, Fraction(0)
    for headroom in HEADROOMS:

        def widen(least: Array, greatest: Array, headroom: float = headroom) -> tuple[Array, Array]:
            nonlocal met, certified
            met = max(met, float(greatest.max()), -float(least.min()))
            aim = max(headroom * met, fit.noise)
            certified = short(aim, aim / 1000, math.ceil)
            return np.full(count, -below(certified)), np.full(count, below(certified))

        try:
            start = widen(np.zeros(1), np.zeros(1))
            cover = find_cover(graph, fit.root, fit.rows, fit.residuals, start, BUDGET, work, widen)
            break
        except NotCovered as failure:
            if failure.point is not None or headroom == HEADROOMS[-1]:
                raise NotCovered(
                    failure.cause, f"no bound on the mismatch was proved, though {met:.4g} was sampled: {failure}"
                ) from None
            work.progress(f"{float(certified):.4g} was not proved, as {failure}; trying a looser bound")
    return AdaptiveBound(met, certified, cover.tree)


def given_plan(system: System, request: Request, most_points: int = MOST_POINTS) -> Plan | None:
    """The plan of a request that gives its step. It needs no fit, so one that is too large is refused at once."""
    if request.step is None:
        return None
    root = root_of(system)
    plan = sampled.plan_with_step(request, root, request.step, sampled.plain_units(root, range(len(root))))
    plan.require_at_most(most_points)
    return plan


def bound_by_samples(fit: Fit, request: Request, work: Work) -> Covering:
    system = fit.basis.system
    plan = given_plan(system, request)
    if plan is None:
        steepness = sampled.typical_steepness(system.graph, fit.root, fit.rows, fit.residuals)
        plan = sampled.plan_with_cells(request, fit.root, steepness, DEFAULT_CELLS)
        plan.require_at_most(MOST_POINTS)
    work.progress(f"covering with {plan.points:,} points, ε = {to_float(plan.radius):.4g}")
    return sampled.sample_bounds(system.graph, plan, fit.rows, fit.residuals, BUDGET.share(1 / 10), work)
