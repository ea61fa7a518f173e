"""The paper's Lipschitz constant of the residual, L^(M+1) + Σ‖γ_l‖·L^l, to set beside the one that we prove.

If L holds within ρ = ε·max(1, L)^M of X, then orbits that start within ε of O_M stay within ρ of X for M steps.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from certify.arithmetic.decimals import root_above, rounded_up
from certify.arithmetic.floats import Array, Floats, to_float
from certify.covers.adaptive import NotCovered, cover_by, nonpositive
from certify.covers.budget import Budget
from certify.covers.neighbourhood import NeighbourhoodTest
from certify.covers.subdivision import outer_ends
from certify.problem.derivatives import jacobian, slope_guards
from certify.problem.graph import ONE, ZERO, Graph
from certify.problem.work import Work
from certify.search.mismatch.fit import Fit
from certify.sets.sample import box_points

HEADROOMS = (1.005,) * 6 + (1.02, 1.02, 1.1, 1.1, 1.5)  # over the steepest slope met, in successive attempts
BUDGET = Budget(1e7)  # of one attempt
DIGITS = 5  # of a stated constant
SAMPLES = 4000  # of X, on which L is first guessed


class Formula(NamedTuple):
    lipschitz: Fraction  # of f on X + ρB
    rho: Fraction
    residuals: list[Fraction]


def formula_constants(fit: Fit, radius: Fraction, work: Work) -> Formula | None:
    """None if no L is proved for its own ρ. Disturbed orbits may leave X, so the formula says nothing of them."""
    found = None if fit.lift.system.disturbances else _lipschitz_near_limits(fit, radius, work)
    if found is None:
        return None
    lipschitz, observables, residuals = found[0], fit.lift.observables, []
    for index in fit.inexact:
        squares = [ZERO] * (fit.depth + 1)
        for place, weight in fit.model[index].terms.items():
            squares[observables[place].step] += weight**2
        linear_part = sum(root_above(square) * lipschitz**step for step, square in enumerate(squares))
        residuals.append(rounded_up(lipschitz ** (observables[index].step + 1) + linear_part, DIGITS))
    return Formula(*found, residuals)


def _lipschitz_near_limits(fit: Fit, radius: Fraction, work: Work) -> tuple[Fraction, Fraction] | None:
    system, size = fit.lift.system, len(fit.root)
    graph, limits = system.graph, [limit.node for limit in system.limits]
    slopes = jacobian(graph, system.successor, range(size))
    entries = Floats.of(graph, [entry for row in slopes for entry in row])

    def steepest(points: Array) -> float:
        matrices = entries(points).T.reshape(-1, size, size)
        return np.linalg.norm(matrices, 2, (1, 2)).max(initial=1e-30) if np.isfinite(matrices).all() else math.inf

    low, high = outer_ends(fit.root)
    rng = np.random.default_rng(0)
    points = box_points(low[:, 0], high[:, 0], SAMPLES, rng)
    points = points[:, (Floats.of(graph, limits)(points) <= 0).all(0)]
    directions, met = rng.choice([-1, 1], points.shape), steepest(points)
    for headroom in HEADROOMS:
        while True:  # a larger L asks for a larger ρ, and that may ask for a larger L
            if not met < 1e30:
                return None
            lipschitz = rounded_up(Fraction(headroom * met), DIGITS)
            rho = rounded_up(radius * max(ONE, lipschitz) ** fit.depth, DIGITS)
            if rho > 10 * (high - low).max():
                return None
            before, met = met, max(met, steepest(points + to_float(rho) * directions))
            if met <= 1.001 * before:
                break
        deficits, guards = _deficits(graph, slopes, lipschitz), slope_guards(graph, system.successor)
        bounds = nonpositive(size, len(guards))
        try:
            cover_by(
                NeighbourhoodTest(graph, fit.root, [rho] * size, limits, [*deficits, *guards], bounds), BUDGET, work
            )
            return lipschitz, rho
        except NotCovered as failure:
            met = met if failure.point is None else max(met, steepest(failure.point[:, None]))
    return None


def _deficits(graph: Graph, matrix: Sequence[Sequence[int]], bound: Fraction) -> list[int]:
    """The pivots of JᵀJ - bound²·I. Where all are defined and <= 0, the norm of J is at most the bound."""
    size = len(matrix)
    rest = [
        [
            graph.combine([(1, graph.multiply(row[i], row[j])) for row in matrix], -(bound**2) * (i == j))
            for j in range(size)
        ]
        for i in range(size)
    ]
    for k in range(size):
        for i in range(k + 1, size):
            for j in range(k + 1, size):
                taken = graph.multiply(graph.multiply(rest[i][k], rest[k][j]), graph.apply("inv", rest[k][k]))
                rest[i][j] = graph.combine([(1, rest[i][j]), (-1, taken)])
    return [rest[k][k] for k in range(size)]
