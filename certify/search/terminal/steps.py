"""How many stage costs a terminal cost adds up before its quadratic tail."""

import numpy as np

from certify.arithmetic.floats import Array
from certify.search.terminal.near import Loop

ORBITS = 400
CLOSE_ENOUGH = 1.5  # times the true cost, at the median: more steps than the set's own are added only above this


def chosen_steps(loop: Loop, weight: Array, points: Array, least: int, most: int, horizon: int) -> tuple[int, float]:
    """M, and the median over the points of the terminal cost divided by what the law really pays."""
    points, paid, values = points[:, :ORBITS], np.zeros(min(ORBITS, points.shape[1])), []
    for _ in range(max(horizon, least) + 1):
        values.append(paid + loop.value(weight, points))
        points, stage = loop.advance(points)
        paid = paid + stage
    costly = values[-1] > 0
    ratios = np.median(np.array(values)[least : most + 1, costly] / values[-1][costly], axis=1) if costly.any() else [1]
    extra = next((at for at, ratio in enumerate(ratios) if ratio <= CLOSE_ENOUGH), len(ratios) - 1)
    return least + extra, float(ratios[extra])
