"""Local maxima of functions on a set. Maxima over samples run low without them."""

from collections.abc import Callable

import numpy as np

from certify.arithmetic.floats import Array, Floats
from certify.sets.region import Region
from certify.sets.sample import Body, last_inside

CLIMBERS = 4  # for each function, from its highest samples, since the highest may be on a lesser hill
CHILDREN = 24  # trials of a climber in one round
FIRST_STRIDE, COOLING = 0.5, 0.8  # in differences of samples, and the factor by which it falls each round
SOLVER_STEPS = 40  # SLSQP has converged by then, or is stuck on a kink
OUTSIDE = 1e-11  # in normalised rows: more than the solver's own rounding


def climb(body: Body, points: Array, heights: Callable[[Array], Array], rounds: int, rng: np.random.Generator) -> Array:
    """Points of the set at which each row of `heights` is locally largest, by random steps from the given ones."""
    at_start = np.nan_to_num(heights(points), nan=-np.inf)
    goals = np.arange(len(at_start)).repeat(min(CLIMBERS, points.shape[1]))
    best = np.argsort(-at_start, axis=1)[:, :CLIMBERS].ravel()
    tops, height, each = points[:, best], at_start[goals, best], np.arange(len(goals))
    for turn in range(rounds if len(goals) else 0):
        # Differences of samples follow the shape of the set, however thin it is.
        first, second = rng.integers(points.shape[1], size=(2, len(goals) * CHILDREN))
        stride = FIRST_STRIDE * COOLING**turn * 10 ** rng.uniform(-1, 0, len(first))
        tried = body.clipped(tops.repeat(CHILDREN, axis=1) + stride * (points[:, first] - points[:, second]))
        reached = heights(tried)[goals.repeat(CHILDREN), np.arange(len(first))]
        reached = np.where(body.holds(tried) & np.isfinite(reached), reached, -np.inf).reshape(-1, CHILDREN)
        winner = reached.argmax(1)
        tops = np.where(reached[each, winner] > height, tried[:, each * CHILDREN + winner], tops)
        height = np.maximum(height, reached[each, winner])
    return tops


def summit(region: Region, heights: Floats, output: int, start: Array) -> Array:
    """Where one output is locally largest, to the last digits, by SLSQP. It may lie outside by a rounding error."""
    from scipy.optimize import minimize

    def place(z: Array) -> Array:
        return (start + region.scale * z)[:, None]

    def normalised(floats: Floats, chosen: slice) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
        def slopes(z: Array) -> Array:
            return np.nan_to_num(floats.jacobian(place(z))[0, chosen] * region.scale)

        around = np.hstack([start[:, None], region.points[:, -20:]])
        unit = np.maximum(np.linalg.norm(slopes(0 * start), axis=1), np.ptp(floats(around)[chosen], axis=1))
        unit = np.where((unit > 0) & (unit < np.inf), unit, 1)
        return (
            lambda z: -np.clip(np.nan_to_num(floats(place(z))[chosen, 0] / unit, nan=1), -1e30, 1e30),
            lambda z: -np.clip(slopes(z) / unit[:, None], -1e30, 1e30),
        )

    depth, descent = normalised(heights, slice(output, output + 1))
    room, widening = normalised(region.excess, slice(None))
    found = minimize(
        lambda z: depth(z)[0],
        np.zeros(len(start)),
        jac=lambda z: descent(z)[0],
        method="SLSQP",
        bounds=np.array([region.low - start, region.high - start]).T / region.scale[:, None],
        constraints=[{"type": "ineq", "fun": room, "jac": widening}] if region.rows else [],
        options={"maxiter": SOLVER_STEPS, "ftol": 1e-15},
    ).x
    if not np.isfinite(found).all():
        return start
    top = region.body.clipped(place(found))
    if room(found).min(initial=0) < -OUTSIDE:
        top = last_inside(region.holds, start[:, None], top)
    better = heights(top)[output, 0] >= heights(start[:, None])[output, 0]
    return top[:, 0] if better or room(0 * start).min(initial=0) < -OUTSIDE else start
