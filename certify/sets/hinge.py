"""Dense programs with few unknowns and many rows, each of which may be violated at a price. They only propose."""

import numpy as np

from certify.arithmetic.floats import Array

MOST_STEPS = 60
GAP = 1e-2  # of the objective, which a nearer optimum would not improve visibly
TO_THE_EDGE = 0.95  # of the longest step that keeps every variable positive
FIRST_GAP = 20  # of each row, in low prices: a start well inside takes fewer steps


def least_hinge(rows: Array, bounds: Array, prices: Array, stiffness: Array) -> Array:
    """The z that minimises Σ stiffness·z²/2 + Σ price·max(z·row - bound, 0). Each row is a column of `rows`.

    This is Mehrotra's interior point method. Its work is one small dense product a step, which sparse solvers miss.
    """
    rows, bounds, z = rows * prices, bounds * prices, np.zeros(len(rows))
    # Each row has a slack and an excess, whose multipliers add up to 1. A dear row starts as if it did not bind.
    cheap = np.quantile(prices, 0.05)
    share = np.minimum(cheap / prices, 1) / 2
    duals = np.array([share, 1 - share])
    gaps = FIRST_GAP * cheap / duals
    for _ in range(MOST_STEPS):
        missed, gap = z @ rows - bounds, np.vdot(gaps, duals)
        floor = -((rows @ duals[0]) ** 2 / stiffness).sum() / 2 - bounds @ duals[0]  # by weak duality
        if floor >= (1 - GAP) * (stiffness @ z**2 / 2 + np.maximum(missed, 0).sum()):
            break
        ratios = gaps / duals
        weights = 1 / ratios.sum(0)
        scaled = rows * np.sqrt(weights)
        curvature, aim = scaled @ scaled.T + np.diag(stiffness), np.zeros_like(gaps)
        for correcting in (False, True):
            pull = weights * (missed + aim[0] - aim[1])
            try:
                move = -np.linalg.solve(curvature, stiffness * z + rows @ (duals[0] + pull))
            except np.linalg.LinAlgError:  # doubles can take it no further
                return z
            dual_move = (pull + weights * (move @ rows)) * [[1], [-1]]
            gap_move = aim - gaps - ratios * dual_move
            step, dual_step = _step(gaps, gap_move), _step(duals, dual_move)
            if not correcting:
                left = np.vdot(gaps + step * gap_move, duals + dual_step * dual_move) / gap
                aim = (left**3 * gap / gaps.size - gap_move * dual_move) / duals
        z, gaps, duals = z + step * move, gaps + step * gap_move, duals + dual_step * dual_move
    return z


def _step(values: Array, move: Array) -> float:
    return TO_THE_EDGE / max(-float((move / values).min()), TO_THE_EDGE)
