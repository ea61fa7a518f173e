"""A user's own lift, which EDMD calls a dictionary: its model, and the mismatch of each component."""

import math
from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, Floats, short
from certify.arithmetic.rounding import below
from certify.covers.adaptive import Bounds, NotCovered, find_cover
from certify.covers.tree import Tree
from certify.lifting.basis import EXPANSION_BUDGET, Affine, Basis, is_polynomial
from certify.lifting.paper_lift import BUDGET, Fit, admissible_rows, root_of, seeds_of
from certify.problem.errors import InputError, TooLarge, Undecided, warn
from certify.problem.graph import ZERO
from certify.problem.model import System
from certify.problem.observables import Lift, Observable
from certify.problem.polynomials import Expander
from certify.problem.work import Work
from certify.sets.climb import climb
from certify.sets.points import as_columns
from certify.sets.sample import Body, box_points

HEADROOMS = (0.05, 0.095, 0.5, 2.0, 9.0)  # of a component's largest mismatch; the next is tried if the budget is spent
NOISE = 1e-10  # of the observables' size: a smaller mismatch is bounded as if it were this
CLIMBS = 12  # rounds in search of each extreme
DIGITS = 1e-12  # of a component's size, to which a fitted model is written
TRANSPOSED = 3  # so many times smaller a mismatch of Aᵀ is worth a warning


class Component(NamedTuple):
    """The residual lies in [low, high]. The tree shows that, and also that the observable is defined."""

    low: Fraction
    high: Fraction
    met: float  # the largest size that it was seen to have
    tree: Tree


def lift_of(system: System, functions: Sequence[str], depth: int) -> list[Observable]:
    return [Observable(step, text) for step in range(depth + 1) for text in (*system.state_names, *functions)]


def basis_of(system: System, observables: Sequence[Observable]) -> Basis:
    """Without those that depend on earlier ones. Products are multiplied out, so that exact components are seen."""
    if is_polynomial(system):
        with suppress(TooLarge):
            return Basis(system, observables, Expander(system.graph, EXPANSION_BUDGET))
    return Basis(system, observables)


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


def with_model(lift: Lift, depth: int, matrix: Sequence[Sequence[Fraction]]) -> Fit:
    """For a model that is given. No component counts as exact."""
    system, graph = lift.system, lift.system.graph
    model = [Affine({index: entry for index, entry in enumerate(line) if entry}, {}, ZERO) for line in matrix]
    root, rows = root_of(system), admissible_rows(system, depth)
    residuals = [lift.residual(index, *form) for index, form in enumerate(model)]
    points = _points(system, root, rows, depth)[1]
    now, later = (Floats.of(graph, nodes)(points) for nodes in (lift.now, lift.next))
    if not np.isfinite([now, later]).all():
        raise Undecided("T(x) or T(f(x)) is undefined or overflows on part of X, so the mismatch has no bound there")
    sampled, other = (float(abs(later - each @ now).max()) for each in (as_columns(matrix).T, as_columns(matrix)))
    if TRANSPOSED * other < sampled:
        warn(["the model's transpose fits far better; it is read as T⁺ ≈ A·T, with a row for each observable"])
    basis = Basis(system, lift.observables)
    return Fit(basis, model, root, rows, residuals, sampled, points.shape[1], NOISE * float(abs(now).max() or 1))


def _points(
    system: System, root: Sequence[tuple[Fraction, Fraction]], rows: list[int], depth: int
) -> tuple[Body, Array]:
    rng, excess, size = np.random.default_rng(0), Floats.of(system.graph, rows), len(system.states)
    low, high = as_columns(root)
    states = seeds_of(excess, root[:size], depth, rng)
    body = Body(lambda points: np.all(excess(points) <= 0, axis=0), low, high)
    drawn = box_points(low, high, states.shape[1], rng)
    return body, np.hstack([np.vstack([states, drawn[size:]]), drawn[:, body.holds(drawn)]])


def goals_of(lift: Lift, residual: int) -> list[int]:
    """The residual, and what must be defined though it may have cancelled."""
    graph = lift.system.graph
    return [residual, *(guard for guard in sorted(lift.now_guards | lift.open_guards) if graph.value(guard) is None)]


def bound_components(lift: Lift, fit: Fit, depth: int, work: Work) -> list[Component]:
    """Prove each component's range, within a tenth of its own largest size if the budget allows."""
    graph, rng = lift.system.graph, np.random.default_rng(1)
    root, rows = root_of(lift.system), admissible_rows(lift.system, depth)
    body, points = _points(lift.system, root, rows, depth)
    noise = NOISE * float(np.nan_to_num(abs(Floats.of(graph, lift.now)(points)), posinf=0).max() or 1)
    found = []
    for index, (observable, residual) in enumerate(zip(lift.observables, residuals_of(lift, fit.model), strict=True)):
        work.progress(f"bounding the mismatch of {observable.expression}")
        heights = Floats.of(graph, [residual, graph.combine([(-1, residual)])])
        values = heights(np.hstack([points, climb(body, points, heights, CLIMBS, rng)]))[0]
        if not np.isfinite(values).all():
            raise Undecided(f"component {index + 1} is undefined or overflows on part of X, so it has no bound")
        found.append(_bounded(lift, root, rows, residual, (values.min(), values.max()), noise, work))
    return found


def residuals_of(lift: Lift, model: Sequence[Affine]) -> list[int]:
    """One that vanishes as a polynomial is the constant 0."""
    graph, residuals = lift.system.graph, []
    for index, form in enumerate(model):
        node = lift.residual(index, *form)
        with suppress(TooLarge):
            node = node if Expander(graph, EXPANSION_BUDGET).expand([(1, node)]) else graph.constant(0)
        residuals.append(node)
    return residuals


def _bounded(
    lift: Lift,
    root: Sequence[tuple[Fraction, Fraction]],
    rows: list[int],
    residual: int,
    met: tuple[float, float],
    noise: float,
    work: Work,
) -> Component:
    graph, goals, ends = lift.system.graph, goals_of(lift, residual), (ZERO, ZERO)
    exact, free = graph.value(residual) == 0, np.full(len(goals) - 1, np.inf)
    for headroom in HEADROOMS:

        def widen(least: Array, greatest: Array, headroom: float = headroom) -> Bounds:
            nonlocal met, ends
            if exact:
                return np.append(-np.inf, -free), np.append(np.inf, free)
            met = min(met[0], float(least[0])), max(met[1], float(greatest[0]))
            room = max(headroom * max(map(abs, met)), noise)
            low, high = short(met[0] - room, room / 25, math.floor), short(met[1] + room, room / 25, math.ceil)
            ends = (low, high) if ends[0] == ends[1] else (min(low, ends[0]), max(high, ends[1]))
            return np.append(-below(-ends[0]), -free), np.append(below(ends[1]), free)

        try:
            start = widen(np.array(met[:1]), np.array(met[1:]))
            budget = BUDGET.share(1 / 4)
            tree = find_cover(graph, root, rows, goals, start, budget, work, widen).tree
            return Component(*ends, 0.0 if exact else max(map(abs, met)), tree)
        except NotCovered as failure:
            cause, reason = failure.cause, str(failure)
            if failure.point is not None or exact:
                break
    raise NotCovered(
        cause, f"no bound on the mismatch was proved, though {max(map(abs, met)):.4g} was sampled: {reason}"
    )
