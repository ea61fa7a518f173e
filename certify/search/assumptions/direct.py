"""Boxes around f(X), f²(X), …, all from one cover of X.

Convex hulls of convex hulls may grow though every orbit converges. These boxes do not build on each other.
"""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array
from certify.covers.adaptive import NotCovered, find_cover
from certify.covers.budget import Budget, leaf_cost
from certify.problem.errors import Undecided
from certify.search.assumptions import images
from certify.search.assumptions.regions import Region

EFFORT = 8e6  # the checker's microseconds
MOST_STEPS = 600
ROOM = 1.15  # the last box may be this many times as wide as the samples in it


class Direct(NamedTuple):
    sets: list[Region]
    tree: str
    confined: bool  # only the orbits that stay in X are followed


def follow_directly(region: Region, centre: Array, target: Array, *, confined: bool) -> Direct:
    """Follow the orbits until ‖target·|x - centre|‖ <= 1 holds of a box around them."""
    setting, graph = region.setting, region.setting.graph
    low, high = _sampled_boxes(region, centre, target, confined)
    steps = len(low)
    out_of_reach = f"following all of X up to step {steps} needs more leaves than the budget allows"
    if EFFORT / (steps * leaf_cost(graph, setting.successor)) < 2**setting.size:
        raise Undecided(out_of_reach)
    state, goals, guards, cuts = setting.system.state_nodes, list[int](), list[int](), list[int]()
    for _ in range(steps):
        setting.work.tick()
        before = dict(enumerate(state))
        cuts += graph.substitute(setting.limits, before) if confined else []
        guards += graph.substitute(setting.guards, before)
        state = graph.substitute(setting.successor, before)
        goals += state
    slack = 0.25 * (high - low) + 0.05 * (high - low)[-1] + 1e-9 * region.scale
    slack[-1] = (ROOM - 1) * (high - low)[-1] / 2 + 1e-9 * region.scale
    anything = np.full(len(guards), np.inf)
    bounds = np.append(low - slack, -anything), np.append(high + slack, anything)
    early = np.arange(len(bounds[0])) < len(goals) - setting.size

    def widen(least: Array, most: Array) -> tuple[Array, Array]:
        """Samples miss extremes. Only the last box must stay as it is."""
        nonlocal bounds
        spare = np.append(slack, np.zeros(len(guards)))
        bounds = (
            np.where(early, np.minimum(bounds[0], least - spare), bounds[0]),
            np.where(early, np.maximum(bounds[1], most + spare), bounds[1]),
        )
        return bounds

    most_leaves = int(EFFORT / (leaf_cost(graph, [*goals, *guards]) + 60 * len(goals)))
    domain = [*region.excesses, *cuts]
    try:
        cover = find_cover(
            graph, region.root, domain, [*goals, *guards], bounds, Budget(most_leaves=most_leaves), setting.work, widen
        )
    except NotCovered as failure:
        if failure.point is None:
            raise Undecided(out_of_reach) from None
        raise Undecided(
            f"the orbit from {setting.place(failure.point)} is undefined, or still far off, at step {steps}"
        ) from None
    axes = [{index: Fraction(sign)} for sign in (-1, 1) for index in range(setting.size)]
    low, high = (ends[: len(goals)].reshape(steps, -1) for ends in (cover.enclosed_low, cover.enclosed_high))
    sets = []
    for first, last in zip(low, high, strict=True):
        half = images.extent(np.column_stack([first, last]))
        sets.append(Region(setting, images.rows_at(axes, np.append(-first, last) + 1e-3 * np.tile(half, 2), half)))
    return Direct(sets, cover.tree.written(), confined)


def _sampled_boxes(region: Region, centre: Array, target: Array, confined: bool) -> tuple[Array, Array]:
    """The least and the greatest states of sampled orbits, with a row for each step."""
    setting, points = region.setting, np.hstack([centre[:, None], region.samples])
    lows, highs = [], []
    for _ in range(MOST_STEPS):
        points = setting.simulator.map(points[:, setting.in_limits(points)] if confined else points)
        if not (abs(points) < 1e100).all():
            raise Undecided("an orbit from R̄_0 is undefined or vast")
        lows.append(points.min(1))
        highs.append(points.max(1))
        if np.linalg.norm(target @ abs(points - centre[:, None]).max(1)) * (ROOM + 0.02) <= 1:
            return np.array(lows), np.array(highs)
    raise Undecided(f"orbits take over {MOST_STEPS} steps to reach the set on which f contracts")
