"""A1: a Lipschitz constant of f on X, or a reason why there is none."""

from fractions import Fraction

from certify.arithmetic.floats import to_float
from certify.covers.adaptive import NotCovered
from certify.covers.budget import Budget
from certify.problem.errors import OutOfTime, Undecided
from certify.problem.numbers import write_number
from certify.proving.assumptions import LipschitzClaim
from certify.proving.slopes import Norm, Slope, bound_slope, outward
from certify.proving.verdict import Proved, Refuted
from certify.search.assumptions.hull import Hull
from certify.search.assumptions.refutations import faster_than_linear, steep_pair, undefined_point
from certify.search.assumptions.vertex_sdp import least_gamma

TOLERANCE = 0.005  # by which L_f may exceed the steepest slope met; the leaves grow as its inverse
BUDGET = Budget(4e6)  # a given constant gets three times as much, since a looser bound is then no answer
SOLVER_ERROR = 1e-7  # relative, of the SDP's answer, either way
CHEAP_CHECK = 100  # leaves, up to which a round figure is worth asking the checker about
EMPTY = "X is empty, so any constant would hold of no points"


def claim(hull: Hull, slope: Slope) -> LipschitzClaim:
    return LipschitzClaim(hull.evidence, slope.evidence)


def find_constant(hull: Hull) -> Slope | Refuted:
    """Raises `Undecided` if there is neither a constant nor a refutation."""
    region, slope = hull.region, _slope_or_refutation(hull, BUDGET, None)
    if isinstance(slope, Refuted):
        return slope
    if not slope.trees and region.vertices is not None and not region.curved:
        gamma = least_gamma(hull.dynamics.jacobians(region.vertices))
        if gamma is not None and gamma < slope.sampled * (1 + SOLVER_ERROR):  # the singular values are a floor
            slope = slope._replace(bound=max(slope.bound, outward(gamma * (1 - SOLVER_ERROR))))
    # Floats cannot tell whether a round figure, such as 0.5, is itself a bound.
    plain = slope._replace(bound=Fraction(f"{slope.sampled:.3e}"))
    tied = plain.bound < slope.bound <= outward(to_float(plain.bound)) and slope.leaves < CHEAP_CHECK
    return plain if tied and hull.dynamics.accepts("lipschitz", claim(hull, plain)) else slope


def judge_constant(hull: Hull, constant: Fraction) -> Proved[LipschitzClaim] | Refuted:
    """Raises `Undecided` if there is neither a proof of the constant nor a refutation."""
    target = min(to_float(constant), 1e300)
    try:
        slope = _slope_or_refutation(hull, BUDGET.share(3), target * (1 + 1e-12))
    except OutOfTime:
        raise
    except Undecided as obstacle:
        near = obstacle.centres()[:, 0] if isinstance(obstacle, NotCovered) else hull.region.middle
        if pair := steep_pair(hull, near, constant):
            return pair
        raise
    if isinstance(slope, Refuted):
        return slope
    if slope.bound > constant and (pair := steep_pair(hull, slope.steepest, constant)):
        return pair
    stated, tied = claim(hull, slope._replace(bound=constant)), slope.bound <= outward(target * (1 + 1e-9))
    if slope.bound <= constant or (tied and hull.dynamics.accepts("lipschitz", stated)):
        return Proved(f"{write_number(constant)} is a Lipschitz constant of f on X", stated)
    raise Undecided(
        f"the best bound found is about {to_float(slope.bound):.7g}, and no pair of points of X beats the constant; "
        f"the steepest slope met on a convex set around X is about {slope.sampled:.7g}, "
        f"at {hull.dynamics.place(slope.steepest)}"
    )


def _slope_or_refutation(hull: Hull, budget: Budget, target: float | None) -> Slope | Refuted:
    if refuted := undefined_point(hull, hull.inside):
        return refuted
    try:
        return bound_slope(hull.dynamics, hull.region, Norm(hull.dynamics.size), TOLERANCE, budget, target)
    except Undecided as obstacle:
        undefined = isinstance(obstacle, NotCovered) and undefined_point(hull, obstacle.centres())
        if found := undefined or faster_than_linear(hull):
            return found
        raise
