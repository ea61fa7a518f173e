"""The linear model whose mismatch is to be bounded: fitted on O_M, fitted to a user's samples, or given."""

import math
from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, Floats, short
from certify.arithmetic.simulation import Simulator
from certify.checker.further.mismatch import Admissible, admissible
from certify.covers.subdivision import outer_ends
from certify.lifting.basis import EXPANSION_BUDGET, Affine, Basis, iterates
from certify.lifting.domain import Domain, Part
from certify.lifting.fit import Fitter
from certify.lifting.sampling import root_of
from certify.problem.errors import InputError, TooLarge, Undecided, warn
from certify.problem.graph import ONE, ZERO
from certify.problem.model import System
from certify.problem.observables import Lift, Row
from certify.problem.polynomials import Expander
from certify.problem.work import Work
from certify.sets.climb import climb
from certify.sets.frame import Frame
from certify.sets.points import Root, as_columns
from certify.sets.sample import Body, box_points, cloud, uniform_points

RIDGE = 1e-12  # only enough to make the fit unique
SEEDS = 2000  # uniform points of O_M to fit on
MOST_DRAWS = 200_000  # where those would take more, climbs look for the set
CLIMBS = 40
DIGITS = 1e-12  # of a component's size, to which a fitted model is written
TRANSPOSED = 3  # so many times smaller a mismatch of Aᵀ is worth a warning


class Fit(NamedTuple):
    """T(f(x, w)) = model(T(x), w) + residuals. Nothing about it is proved yet."""

    lift: Lift
    model: list[Affine]
    depth: int
    domain: Admissible
    inexact: list[int]  # the components whose residuals do not vanish
    sampled: float = 0.0  # the largest residual found on O_M × W
    size: float = 1.0  # of the observables

    @property
    def root(self) -> list[tuple[Fraction, Fraction]]:
        return root_of(self.lift.system)

    @property
    def residuals(self) -> list[int]:
        return [self.lift.residual(index, *self.model[index]) for index in self.inexact]


class _Admissible(Domain):
    """O_M, whose limits need not be rows on the lift."""

    def __init__(self, basis: Basis, box: list[Row], frame: Frame, rows: Floats) -> None:
        super().__init__(basis, box, frame, Simulator(basis.system))
        self._excess = rows

    def holds(self, part: Part, points: Array) -> Array:
        return np.all(self._excess(points) <= 0, axis=0)


def fit_lift(system: System, depth: int, method: str, work: Work, basis: Basis | None = None) -> Fit:
    """Fit the model on samples of O_M × W, then climb to where it is worst. Nothing is proved here."""
    basis, graph = basis or iterates(system, depth), system.graph
    within = admissible(system, depth, work)
    if not basis.fitted:
        return Fit(basis.lift, [form for form in basis.exact if form], depth, within, [])
    root, rng = root_of(system), np.random.default_rng(0)
    excess, size = Floats.of(graph, within.rows), len(system.states)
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
    return Fit(basis.lift, written, depth, within, basis.fitted, largest, float(abs(values).max() or 1))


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


def edmd(lift: Lift, samples: Array) -> list[list[Fraction]]:
    """The least-squares A of T⁺ ≈ A·T. A column of the samples is a state, with or without its successor below it."""
    system, size = lift.system, len(lift.system.states)
    observe = Floats.of(system.graph, lift.now)
    step = Floats.of(system.graph, system.undisturbed(system.successor))
    now, later = observe(samples[:size]), observe(samples[size:] if len(samples) > size else step(samples))
    if not (usable := np.isfinite(now).all(0) & np.isfinite(later).all(0)).all():
        raise InputError(f"sample {usable.argmin() + 1}: an observable is undefined there, or at its successor")
    if now.shape[1] < len(now):
        raise InputError(f"a model of {len(now)} observables needs at least as many samples, not {now.shape[1]}")
    scale = np.where(abs(now).max(1) > 0, abs(now).max(1), 1)
    matrix = np.linalg.lstsq((now / scale[:, None]).T, later.T, rcond=None)[0].T / scale
    return [
        [short(entry, DIGITS * own / other) for entry, other in zip(line, scale, strict=True)]
        for line, own in zip(matrix, scale, strict=True)
    ]


def with_model(lift: Lift, depth: int, matrix: Sequence[Sequence[Fraction]], work: Work) -> Fit:
    """For a model that is given. No component counts as exact."""
    system, graph = lift.system, lift.system.graph
    model = [Affine({index: entry for index, entry in enumerate(line) if entry}, {}, ZERO) for line in matrix]
    fit = Fit(lift, model, depth, admissible(system, depth, work), list(range(len(model))))
    points = points_of(fit)[1]
    now, later = (Floats.of(graph, nodes)(points) for nodes in (lift.now, lift.next))
    if not np.isfinite([now, later]).all():
        raise Undecided("T(x) or T(f(x)) is undefined or overflows on part of X, so the mismatch has no bound there")
    sampled, other = (float(abs(later - each @ now).max()) for each in (as_columns(matrix).T, as_columns(matrix)))
    if TRANSPOSED * other < sampled:
        warn(["the model's transpose fits far better; it is read as T⁺ ≈ A·T, with a row for each observable"])
    return fit._replace(sampled=sampled, size=float(abs(now).max() or 1))


def points_of(fit: Fit) -> tuple[Body, Array]:
    """O_M × W, and some of its points."""
    system, root = fit.lift.system, fit.root
    rng, excess, size = np.random.default_rng(0), Floats.of(system.graph, fit.domain.rows), len(system.states)
    low, high = as_columns(root)
    states = seeds_of(excess, root[:size], fit.depth, rng)
    body = Body(lambda points: np.all(excess(points) <= 0, axis=0), low, high)
    drawn = box_points(low, high, states.shape[1], rng)
    return body, np.hstack([np.vstack([states, drawn[size:]]), drawn[:, body.holds(drawn)]])


def without_identities(fit: Fit) -> Fit:
    """Count as exact each residual that vanishes as a polynomial."""

    def vanishes(residual: int) -> bool:
        with suppress(TooLarge):
            return not Expander(fit.lift.system.graph, EXPANSION_BUDGET).expand([(1, residual)])
        return False

    pairs = zip(fit.inexact, fit.residuals, strict=True)
    return fit._replace(inexact=[index for index, residual in pairs if not vanishes(residual)])
