"""The paper's own setting: the lift (x, f, …, f^M), a linear model of it, and its largest mismatch on O_M × W."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, Floats, short, to_float
from certify.arithmetic.rounding import below
from certify.arithmetic.simulation import Simulator
from certify.covers import sampled
from certify.covers.adaptive import NotCovered, find_cover, leaf_cost
from certify.covers.grid import outer_ends
from certify.covers.sampled import Covering, Plan, Request
from certify.lifting.basis import Affine, Basis, iterates
from certify.lifting.domain import Domain, Frame, Part
from certify.lifting.fit import Fitter
from certify.problem.errors import InputError, Undecided
from certify.problem.graph import ONE
from certify.problem.model import System
from certify.problem.observables import Orbit, Row
from certify.problem.work import Work
from certify.sets.constants import constant_bounds, disturbance_root

RIDGE = 1e-12
SEEDS = 2000
MOST_DRAWS = 2_000_000
HEADROOMS = (1.095, 1.5, 3.0, 10.0)  # over the largest mismatch met; a looser bound is tried when the budget is spent
NOISE = 1e-13  # of the observables' size: a smaller mismatch cannot be told from rounding
BUDGET = 6e8  # of one tree, in the microseconds of `leaf_cost`; our own arithmetic is many times faster
MOST_LEAVES = 500_000
DEFAULT_CELLS = 100_000
MOST_POINTS = 20_000_000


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
    tree: str
    leaves: int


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


def fit_lift(system: System, depth: int, method: str, work: Work) -> Fit:
    """Fit the model on samples of O_M × W, then climb to where it is worst. Nothing is proved here."""
    basis, graph = iterates(system, depth), system.graph
    if not basis.fitted:
        return Fit(basis, [form for form in basis.exact if form], [], [], [], 0.0, 0, 0.0)
    root, rows, rng = root_of(system), admissible_rows(system, depth), np.random.default_rng(0)
    excess, size = Floats.of(graph, rows), len(system.states)
    seeds = _seeds(excess, root[:size], depth, rng, work)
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


def _seeds(
    excess: Floats, box: list[tuple[Fraction, Fraction]], depth: int, rng: np.random.Generator, work: Work
) -> Array:
    """Uniform points of O_M. Where those are rare, the box first shrinks about the points nearest to being inside."""
    low, high = first, last = outer_ends(box)
    found, drawn = np.zeros((len(box), 0)), 0
    while found.shape[1] < SEEDS and drawn < MOST_DRAWS:
        work.tick()
        points = rng.uniform(low, high, (len(box), min(2 * SEEDS + drawn, 100_000)))
        worst = np.nan_to_num(excess(points).max(0, initial=0), nan=np.inf)
        found, drawn = np.hstack([found, points[:, worst <= 0]]), drawn + points.shape[1]
        if found.shape[1] < drawn / 1000:
            best = np.hstack([found, points[:, np.argsort(worst)[:30]]])
            pad = 0.1 * np.ptp(best, axis=1, keepdims=True)
            low = np.maximum(best.min(1, keepdims=True) - pad, first)
            high = np.minimum(best.max(1, keepdims=True) + pad, last)
    if not found.shape[1]:
        raise Undecided(f"none of {drawn:,} points drawn lies in O_{depth}, so there is nothing to fit a model on")
    return found[:, :SEEDS]


def bound_adaptively(fit: Fit, work: Work) -> AdaptiveBound:
    """Prove one bound on all residuals, within a tenth of a value that one of them takes if the budget allows."""
    graph, count = fit.basis.system.graph, len(fit.residuals)
    most_leaves = min(int(BUDGET / leaf_cost(graph, fit.residuals)) + 1, MOST_LEAVES)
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
            cover = find_cover(graph, fit.root, fit.rows, fit.residuals, start, most_leaves, work, widen)
            break
        except NotCovered as failure:
            if failure.point is not None or headroom == HEADROOMS[-1]:
                raise NotCovered(
                    f"no bound on the mismatch was proved, though {met:.4g} was sampled: {failure}"
                ) from None
            work.progress(f"{float(certified):.4g} was not proved, as {failure}; trying a looser bound")
    return AdaptiveBound(met, certified, cover.tree, cover.leaves)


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
    return sampled.sample_bounds(system.graph, plan, fit.rows, fit.residuals, BUDGET / 10, work)
