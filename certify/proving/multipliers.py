"""Multipliers for the direct rule, fitted to samples.

A goal less multiples of the rows can be negative well beyond the set, so that a cover need not trace the set's edge.
"""

from collections.abc import Iterator

import numpy as np

from certify.arithmetic.floats import Array, Floats, short
from certify.sets.lp import Polyhedron, SolverFailed
from certify.sets.polytope import Multipliers
from certify.sets.region import Region

INFLATIONS = (3.0, 1.5, 1.2, 1.05, 1.01, 1.001)  # of the set, widest first: the wider, the fewer leaves trace its edge
KEPT_MARGIN = 0.6  # of what a goal has on the set; the rest is given up for those surroundings
FIRST_SAMPLES = 40  # taken into the LP in each round


def fit_multipliers(region: Region, goals: Floats, critical: Array) -> Iterator[Multipliers]:
    """For each goal, the least multipliers that keep most of its margin on the widest surroundings of the set."""
    inside = np.hstack([region.points, critical])
    centre = region.centre[:, None]
    rings = [region.body.clipped(centre + factor * (inside - centre)) for factor in INFLATIONS]
    rings[0] = np.hstack([rings[0], region.draws(inside.shape[1])])
    rows, heights = ([floats(points) for points in (*rings, inside)] for floats in (region.excess, goals))
    depths = np.maximum(-np.nanmean(rows[-1], axis=1), 1e-300)
    for goal in range(len(heights[-1])):
        own = np.nan_to_num(heights[-1][goal], nan=-np.inf)
        margin, size = -own.max(), np.ptp(own)
        chosen = np.argsort(-rows[-1][:, own.argmax()] / depths)[: 2 * len(centre)]
        weights = None
        for ring in range(len(rings) if 1e-10 * size < margin and size < np.inf else 0):
            near = np.hstack([each[chosen] for each in (rows[ring], rows[-1])]) / depths[chosen, None]
            needed = np.hstack([heights[ring][goal], own]) + KEPT_MARGIN * margin
            if (weights := _least(near, needed / (size + margin))) is not None:
                break
        found: Multipliers = {}
        for row, weight in zip(chosen.tolist(), [] if weights is None else weights, strict=False):
            if weight > 1e-9:
                found[row] = short(weight * (size + margin) / depths[row], 1e-3 * margin / depths[row])
        yield found


def _least(rows: Array, needed: Array) -> Array | None:
    """The weights >= 0 of least sum with weights·rows >= needed at each sample. Few samples bind, so few are used."""
    usable = np.isfinite(needed) & np.isfinite(rows).all(0)
    rows, needed = np.clip(rows[:, usable], -1e9, 1e9), np.clip(needed[usable], -1e9, 1e9)
    program, weights = Polyhedron(len(rows)), np.zeros(len(rows))
    program.add(-np.eye(len(rows)), np.zeros(len(rows)))
    for _ in range(30):
        missed = needed - weights @ rows
        if missed.max(initial=0) <= 1e-8:
            return weights
        worst = np.argsort(-missed)[:FIRST_SAMPLES]
        program.add(-rows[:, worst].T, -needed[worst])
        try:
            optimum = program.maximise(-np.ones(len(rows)))
        except SolverFailed:  # the cover can do without
            return None
        if optimum is None or not np.isfinite(optimum.value):
            return None
        weights = optimum.point
    return None
