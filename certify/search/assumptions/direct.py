"""Boxes around f(X), f²(X), …, all from one cover of X.

Convex hulls of convex hulls may grow though every orbit converges. These boxes do not build on each other.
"""

from itertools import islice
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array
from certify.arithmetic.simulation import VAST
from certify.covers.adaptive import Bounds, NotCovered, find_cover
from certify.covers.budget import Budget, leaf_cost
from certify.problem.errors import Undecided
from certify.problem.graph import ONE
from certify.proving.assumptions import OrbitCover
from certify.proving.undisturbed import root_of
from certify.search.assumptions.hull import Hull
from certify.search.assumptions.images import extent, polytope_at
from certify.sets.convex import ConvexSet

BUDGET = Budget(6e8)
FEW_STATES, CROWDED = 3, 0.02  # with more states it gets this share, as the whole seldom closes a cover either
GOAL_COST = 60  # of comparing one state with its box, in the unit of `leaf_cost`
MOST_STEPS = 600  # the checker reads 1,000 sets, and a chain may follow these
SLACK = 0.25  # of an earlier box's width, on each side. Only the constants suffer by it
ROOM = 1.15  # the last box may be this many times as wide as the samples in it


class Direct(NamedTuple):
    sets: list[ConvexSet]
    evidence: OrbitCover


def follow_directly(hull: Hull, centre: Array, target: Array, *, confined: bool) -> Direct:
    """Follow the orbits until ‖target·|x - centre|‖ <= 1 holds of a box around them."""
    dynamics, region, graph = hull.dynamics, hull.region, hull.dynamics.graph
    low, high = _sampled_boxes(hull, centre, target, confined)
    steps, width = len(low), high - low
    out_of_reach = f"following all of X up to step {steps} needs more leaves than the budget allows"
    paid = BUDGET.share(1 if dynamics.size <= FEW_STATES else CROWDED)
    if paid.leaves(steps * leaf_cost(graph, dynamics.successor)) <= 2**dynamics.size:
        raise Undecided(out_of_reach)
    orbit = list(islice(dynamics.iterates(), steps))
    goals, (_, limits, guards) = [node for state, _, _ in orbit for node in state], orbit[-1]
    slack = np.vstack([SLACK * (width[:-1] + width[-1] / 5), (ROOM - 1) * width[-1] / 2]) + 1e-9 * region.scale
    anything = np.full(len(guards), np.inf)
    bounds = np.append(low - slack, -anything), np.append(high + slack, anything)
    # Samples miss extremes, so the boxes widen with what the cover meets. Only the last must stay as it is.
    spare = np.append(slack[:-1], np.full(dynamics.size + len(guards), np.nan))

    def widen(least: Array, most: Array) -> Bounds:
        return np.fmin(bounds[0], least - spare), np.fmax(bounds[1], most + spare)

    budget = Budget(most_leaves=paid.leaves(leaf_cost(graph, [*goals, *guards]) + GOAL_COST * len(goals)))
    domain = [*region.excesses(), *(limits if confined else [])]
    try:
        cover = find_cover(graph, root_of(region), domain, [*goals, *guards], bounds, budget, dynamics.work, widen)
    except NotCovered as failure:
        if failure.point is None:
            raise Undecided(out_of_reach) from None
        start = dynamics.place(failure.point)
        raise Undecided(f"the orbit from {start} is undefined, or still far off, at step {steps}") from None
    axes, sets = [{index: sign} for sign in (-ONE, ONE) for index in range(dynamics.size)], []
    low, high = (ends[: len(goals)].reshape(steps, -1) for ends in (cover.enclosed_low, cover.enclosed_high))
    for first, last in zip(low, high, strict=True):
        half = extent(np.column_stack([first, last]))
        sets.append(polytope_at(dynamics, axes, np.append(-first, last) + 1e-3 * np.tile(half, 2), half))
    return Direct(sets, OrbitCover(steps, confined, cover.tree))


def _sampled_boxes(hull: Hull, centre: Array, target: Array, confined: bool) -> tuple[Array, Array]:
    """The least and the greatest states of sampled orbits, with a row for each step."""
    dynamics, points, lows, highs = hull.dynamics, np.hstack([centre[:, None], hull.region.samples]), [], []
    for _ in range(MOST_STEPS):
        points = dynamics.simulator.map(points[:, dynamics.in_limits(points)] if confined else points)
        if not (abs(points) < VAST).all():
            raise Undecided("an orbit from R̄_0 is undefined or vast")
        lows.append(points.min(1))
        highs.append(points.max(1))
        if np.linalg.norm(target @ abs(points - centre[:, None]).max(1)) * (ROOM + 0.02) <= 1:
            return np.array(lows), np.array(highs)
    raise Undecided(f"orbits take over {MOST_STEPS} steps to reach the set on which f contracts")
