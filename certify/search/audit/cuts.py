"""Where X cuts a user's set: the set alone then breaks a limit."""

from collections.abc import Sequence

import numpy as np

from certify.proving.counterexamples import CounterexampleSearch
from certify.proving.subject import Subject
from certify.proving.verdict import point_text
from certify.sets.region import Region

NEAR = 0.3  # of a limit's size: the samples must come this close before it is worth a climb
SHOWN = 4


def cut_warnings(subject: Subject, region: Region) -> list[str]:
    """A warning if some point surely meets the conditions and surely breaks a limit of X."""
    system, size = subject.system, len(subject.system.states)
    own, conditions = subject.limits[: len(system.limits)], subject.limits[len(system.limits) :]
    if not conditions or not own:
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
            top = alone.climb(breaches.heights, target, top)
        if breach := breaches.at(target, top):
            broken.append((own[target], breach.point))
    if not broken:
        return []
    first, point = broken[0]
    example = f"{point_text(system.state_names, point)} meets the conditions but not {first}"
    others = _listed([str(limit) for limit, _ in broken[1:]])
    return [f"X cuts the set, so the verdict is about their intersection only: {example}{others}"]


def _listed(limits: Sequence[str]) -> str:
    more = f" and {len(limits) - SHOWN} more" * (len(limits) > SHOWN)
    return f"; it is also cut by {', '.join(limits[:SHOWN])}{more}" if limits else ""
