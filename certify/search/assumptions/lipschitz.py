"""A1: a Lipschitz constant of f on X, or a reason why there is none."""

from fractions import Fraction
from typing import Any

import numpy as np

from certify.arithmetic.floats import Array, to_float
from certify.problem.errors import OutOfTime, Undecided
from certify.search.assumptions.branching import Unbounded
from certify.search.assumptions.hull import Hull
from certify.search.assumptions.slopes import Norm, Slope, bound_slope, outward
from certify.search.assumptions.vertex_sdp import least_gamma
from certify.search.assumptions.witnesses import Refuted, SteepPair, rays, steep_pair, undefined_point

TOLERANCE = 0.005
EFFORT = 4e6  # the checker's microseconds


def claim(hull: Hull, slope: Slope) -> dict[str, Any]:
    return {"hull": hull.written(), "slope": slope.written()}


def find_constant(hull: Hull) -> Slope | Refuted:
    """Raises `Undecided` if there is neither a constant nor a refutation."""
    region = hull.region
    slope = _slope_or_refutation(hull, None)
    if isinstance(slope, Refuted):
        return slope
    if not slope.leaves and region.vertices is not None and not region.curved:
        # The solver's answer is a little off either way. One below the largest singular value could not pass.
        gamma = least_gamma(region.setting.jacobians(region.vertices))
        if gamma is not None and gamma < slope.sampled * (1 + 1e-7):
            slope = slope._replace(bound=max(slope.bound, outward(gamma * (1 - 1e-7))))
    # Floats cannot tell whether a round figure, such as 0.5, is itself a bound.
    plain = slope._replace(bound=Fraction(f"{slope.sampled:.3e}"))
    tied = plain.bound < slope.bound <= outward(to_float(plain.bound)) and slope.leaves < 100
    return plain if tied and region.setting.accepts({"lipschitz": claim(hull, plain)}) else slope


def judge_constant(hull: Hull, constant: Fraction) -> Slope | SteepPair | Refuted:
    """A proof of the constant, for the checker to judge, or a refutation. Raises `Undecided` otherwise."""
    region, target = hull.region, min(to_float(constant), 1e300)
    try:
        slope = _slope_or_refutation(hull, target * (1 + 1e-12))
    except OutOfTime:
        raise
    except Undecided as obstacle:
        if pair := steep_pair(region, obstacle.point if isinstance(obstacle, Unbounded) else region.middle, constant):
            return pair
        raise
    if isinstance(slope, Refuted) or slope.bound <= constant:
        return slope if isinstance(slope, Refuted) else slope._replace(bound=constant)
    if pair := steep_pair(region, slope.steepest, constant):
        return pair
    tied = slope._replace(bound=constant)
    if slope.bound <= outward(target * (1 + 1e-9)) and region.setting.accepts({"lipschitz": claim(hull, tied)}):
        return tied
    raise Undecided(
        f"the best bound found is {to_float(slope.bound):.7g}, and no pair of points of X beats the constant; "
        f"the steepest slope met on a convex set around X is {slope.sampled:.7g}, "
        f"at {region.setting.place(slope.steepest)}"
    )


def _slope_or_refutation(hull: Hull, target: float | None) -> Slope | Refuted:
    region, setting = hull.region, hull.region.setting
    if (region.low > region.high).any():
        raise Undecided("X is empty, so any constant would hold of no points")
    nowhere: Array = np.zeros((setting.size, 0))
    if refuted := undefined_point(region, nowhere):
        return refuted
    try:
        effort = EFFORT if target is None else 3 * EFFORT
        return bound_slope(region, Norm(setting.size), TOLERANCE, effort, target)
    except Unbounded as obstacle:
        if refuted := undefined_point(region, obstacle.point[:, None]):
            return refuted
        raise
    except Undecided:
        for ray in rays(region):
            if ray.superlinear:
                return Refuted(f"f grows faster than linearly on the ray {ray.text}, which lies in X")
        raise
