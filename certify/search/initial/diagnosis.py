"""What is left when no proof and no counterexample is found: how much is proved, where the rest lies, what to try."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, short
from certify.checker.fast.forms import Zonotopes
from certify.covers.budget import more_effort
from certify.covers.paving import OPEN
from certify.covers.subdivision import Boxes, chosen
from certify.search.initial.proof import Try
from certify.search.initial.search import Search

GRAZING = 1e-4  # of a limit's range along the orbits: an orbit that comes so near may touch it
BLOCK = 1000  # open leaves, that are compared with the sample at once
PROBES = 24


class Unsettled(NamedTuple):
    reason: str
    share: float  # of the initial set, from which tubes prove all orbits safe
    region: list[tuple[Fraction, Fraction]]  # a box that holds the rest
    leaves: tuple[Array, Array]  # the corners of the open leaves, one in each column


def unsettled(search: Search, interruption: str = "") -> Unsettled:
    """`interruption` is a reason that lies outside the search, such as the time limit."""
    starts, sound = search.starts, [each for each in search.tries if each.sound and not each.complete]
    if not sound:
        reason = interruption or "; ".join(["no trap was found that keeps the orbits", _horizon(search)])
        return Unsettled(reason, 0.0, starts.root, (starts.low[:, None], starts.high[:, None]))
    share, best = max(((_share(search, each), each) for each in sound), key=lambda pair: pair[0])
    left = best.pavings[0].open
    low, high = left.corners(starts.low[:, None], starts.width)
    units = 1e-3 * np.maximum(high.max(1) - low.min(1), 1e-3 * starts.width[:, 0])
    region = [
        (max(short(first, unit, math.floor), ends[0]), min(short(last, unit, math.ceil), ends[1])) if unit else ends
        for first, last, unit, ends in zip(low.min(1), high.max(1), units, starts.root, strict=True)
    ]
    return Unsettled(interruption or "; ".join(_causes(search, best)), share, region, (low, high))


def _share(search: Search, found: Try) -> float:
    """Exactly for a box, and otherwise of a uniform sample."""
    starts, left = search.starts, found.pavings[0].open
    if starts.is_box:
        return float(max(1 - left.width.prod(0).sum(), 0))
    shares = ((starts.uniform - starts.low[:, None]) / np.where(starts.width > 0, starts.width, 1))[:, :, None]
    still = np.zeros(shares.shape[1], bool)
    for first in range(0, left.start.shape[1], BLOCK):
        start, width = (each[:, None, first : first + BLOCK] for each in left)
        still |= ((shares >= start) & (shares <= start + width)).all(0).any(1)
    return float(1 - still.mean())


def _causes(search: Search, found: Try) -> list[str]:
    nearest, limits, left = search.nearest, search.orbits.limits, found.pavings[0].open
    approach = []
    if nearest and nearest.limit < len(limits) and -math.inf < nearest.excess:
        limit = limits[nearest.limit]
        named = f"'{limit.name}' ({limit}) at step {len(nearest.plan) - 1}"
        if nearest.excess > 0 and search.system.scheme:
            return [
                f"an orbit breaks the margin that a proof for the flow needs from {named}, but no solution was shown "
                "to break the limit itself",
                "loosen that limit a little, or shrink the initial set",
            ]
        if nearest.excess > 0:
            return [f"in floats an orbit breaks {named}, but no exact replay confirms it", "rounding may be the cause"]
        if nearest.closeness > -GRAZING:
            return [
                f"an orbit comes within {abs(nearest.excess):.2g} of {named}, which leaves tubes no room",
                "loosen that limit a little, or shrink the initial set",
            ]
        approach = [f"no orbit that was found comes nearer than {-nearest.excess:.3g} to {named}"]
    if not found.pavings[0].hopeless:
        return ["the tubes grow too wide for the budget of leaves", *approach, more_effort(search.work)]
    probes = found.test.centres(chosen(left, np.random.default_rng(25).permutation(left.start.shape[1])[:PROBES]))
    step, cause = _fate(search, found, probes)
    if step is None:
        return [
            f"after {found.test.steps:,} steps, some orbits are in no set that is proved to keep them",
            *approach,
            _horizon(search),
        ]
    smaller = "try a smaller W, or " * bool(search.system.disturbances)
    return [
        f"even the tube from one start {cause} at step {step:,}",
        *approach,
        f"{smaller}ask for fewer steps with --steps",
    ]


def _fate(search: Search, found: Try, probes: Boxes) -> tuple[int | None, str]:
    """The step at which the first of these tubes to fail does so, and how. None if they only never end."""
    test = found.test
    findings = test.examine(probes)
    failed = np.flatnonzero(findings.end == OPEN)
    if not len(failed) or findings.steps[failed].min() >= test.steps:
        return None, ""
    place = failed[findings.steps[failed].argmin()]
    seen = [start := test.starts(chosen(probes, np.array([place])))]

    def note(step: int, numbers: Array, there: Zonotopes) -> Array:
        seen[0] = test.legs.tubes.step(there).after
        return np.array([step >= findings.steps[place]])

    passed = test.legs.follow(0, start, test.steps, note)[0][0] >= 0
    _, limits, defined = test.legs.tubes.step(seen[0])
    touched = (each for each, high in zip(search.system.limits, limits.high[:, 0], strict=False) if high > 0)
    limit = next((each for each in touched if each in search.orbits.limits), None)
    cause = f"may break '{limit.name}' ({limit})" if limit else "grows too wide" if defined[0] else "may be undefined"
    return int(findings.steps[place]) + bool(passed), cause


def _horizon(search: Search) -> str:
    return f"ask for {'a horizon' if search.question.steps is None else 'fewer steps'} with --steps"
