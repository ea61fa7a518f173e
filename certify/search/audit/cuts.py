"""Where X cuts a user's set: the set alone then breaks a limit."""

from collections.abc import Sequence

import numpy as np

from certify.problem.inequalities import Limit
from certify.proving.counterexamples import CounterexampleSearch
from certify.proving.direct import NEARLY
from certify.search.audit.attempt import GivenSet
from certify.sets.box import ProvedBox
from certify.sets.climb import summit
from certify.sets.frame import Frame
from certify.sets.points import point_text
from certify.sets.region import Region

NEAR = 0.3  # of a limit's size: the samples must come this close before it is worth a climb
PRINTING = 1e-3  # of that size: a set that restates a limit, printed to a few digits, overlaps it by less
SHOWN = 4  # limits in one warning


def cut_warnings(subject: GivenSet, region: Region) -> list[str]:
    """A warning if some point surely meets the conditions and surely breaks a limit of X."""
    system, size = subject.system, len(subject.system.states)
    own, conditions = subject.limits[: len(system.limits)], subject.limits[len(system.limits) :]
    if not conditions or not own or not _stands_alone(subject, conditions):
        return []
    window = [(low - (high - low) / 2, high + (high - low) / 2) for low, high in region.box[:size]]
    guards = sorted({guard for limit in conditions for guard in limit.value.guards})
    alone = Region(subject.graph, [limit.node for limit in conditions], guards, window)
    alone.sample(region.points[:size, :: max(region.points.shape[1] // 200, 1)])
    breaches = CounterexampleSearch(alone, subject.forms, [limit.node for limit in own], subject.work)
    heights, broken = breaches.relative(alone.points), []
    for target in np.flatnonzero(heights.max(1) > -NEAR).tolist():
        subject.work.tick()
        top = alone.points[:, heights[target].argmax()]
        if heights[target].max() < 1e-3:
            top = summit(alone, breaches.heights, target, top)
        overlap = breaches.relative(top[:, None])[target, 0]
        if overlap > (PRINTING if _restated(subject, own[target], conditions) else NEARLY) and (
            breach := breaches.at(target, top)
        ):
            broken.append((own[target], breach.point))
    if not broken:
        return []
    first, point = broken[0]
    example = f"{point_text(system.state_names, point)} meets the conditions but not {first}"
    others = _listed([str(limit) for limit, _ in broken[1:]])
    return [f"X cuts the set, so the verdict is about their intersection only: {example}{others}"]


def _stands_alone(subject: GivenSet, conditions: Sequence[Limit]) -> bool:
    """Whether the conditions seem meant as a whole set. If they leave it unbounded, the user counts on X to cut it."""
    nodes = [limit.node for limit in conditions]
    if len(subject.graph.variables(*nodes)) < len(subject.system.states):
        return False
    box = ProvedBox(subject.forms, nodes, len(subject.system.states), subject.work)
    plain = all(at in box.quadratics or subject.forms.nearly_affine(node) for at, node in enumerate(nodes))
    return not (plain and box.unbounded())


def _restated(subject: GivenSet, limit: Limit, conditions: Sequence[Limit]) -> bool:
    """Whether a condition faces the same way as the limit."""
    size = len(subject.system.states)
    own, *rows = (subject.forms.nearly_affine(each.node) for each in (limit, *conditions))
    if own is None:
        return any(each.function == limit.function for each in conditions)
    normals, _ = Frame(np.zeros(size), np.ones(size)).rows([own, *filter(None, rows)])
    return bool((abs(normals[1:] - normals[0]).max(1) < PRINTING).any())


def _listed(limits: Sequence[str]) -> str:
    more = f" and {len(limits) - SHOWN} more" * (len(limits) > SHOWN)
    return f"; it is also cut by {', '.join(limits[:SHOWN])}{more}" if limits else ""
