"""How a filter encloses its tubes, and which set points it tries. Any choice is sound."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import schur, solve_discrete_lyapunov

from certify.arithmetic.floats import Array, Floats
from certify.arithmetic.rounding import above, below, nearest
from certify.arithmetic.simulation import finite_range
from certify.certificate.filtering.stages import Band, Stages
from certify.certificate.membership import Membership
from certify.checker.enclosing.intervals import fraction
from certify.checker.kinds.certified_set import CertifiedSet

CANDIDATES = 32  # set points for `start`, and twice as many for each further range
FEW_CANDIDATES = 8  # the same for `filter`
DRAWS = 400
GENERATORS = 8  # for each state, under disturbances
SPARE = 1.2  # times those with which the cores return. With a few too few, no tube lands
STRIDE = 4
STIRRED = 1e-3  # each state counts as disturbed by this share of what moves them most


class Hints(NamedTuple):
    frame: Array  # over the plant's own states
    kept: int  # generators, besides a box in the frame
    candidates: Array  # a row of set points for each. However many are taken from the top, they are well spread
    few: int
    stride: int  # steps between tests against the cores
    calm_stride: int  # and against a tightened set
    rest: Array  # a steady state with its set points, in S if any seems to be


def hints_for(stages: Stages, description: CertifiedSet) -> Hints:
    system, own, description = stages.system, stages.own, description.followed
    box = np.array(
        [finite_range(system, index) for index in range(own)] + list(map(inward, stages.bounds[: stages.states - own]))
    ).T
    rests = _rests(stages, box)
    held = Membership(system, description).in_floats()(rests)
    rests = rests[:, held] if held.any() else rests
    more = 2 ** min(max(len(system.set_points) - 1, 0), 3)
    candidates = _spread(rests[own:].T, np.ptp(box, axis=0)[own:], CANDIDATES * more)
    central = rests[:, np.argmin(np.abs(rests - rests.mean(1, keepdims=True)).sum(0))]

    moving = system.moving_states
    frame, kept = np.eye(own), own * (GENERATORS if system.disturbances else 1)
    if description.enclosure and system.disturbances:
        generators, rows = description.enclosure
        axes = np.array([list(map(nearest, row)) for row in rows])
        kept = max(kept, math.ceil(SPARE * generators))
    else:
        axes = _axes(stages, moving, central, np.ptp(box, axis=0)[moving])
    if np.isfinite(axes).all():
        frame[np.ix_(moving, moving)] = axes
    stride = STRIDE if description.keeps_core or stages.steps >= 8 * STRIDE else 1
    few = min(FEW_CANDIDATES * more, len(candidates))
    return Hints(frame, kept, candidates, few, stride, max(stride, len(stages.calm) // 2), central)


def inward(band: Band) -> tuple[float, float]:
    """A double is in the band just if it is between these."""
    low, high = band
    return -math.inf if low is None else above(low), math.inf if high is None else below(high)


def _rests(stages: Stages, box: Array) -> Array:
    """Steady states, one in each column, for set points all over their ranges."""
    system, count = stages.system, DRAWS if stages.system.set_points else 1
    shares = np.full((stages.states, count), 0.5)
    # Draws beyond the ends land on them.
    shares[stages.own :] = np.random.default_rng(0).uniform(-0.05, 1.05, (stages.states - stages.own, count))
    low, high = box[:, :, None]
    points = np.clip(low + (high - low) * shares, low, high)
    rests = Floats.of(system.graph, [system.target[name] for name in system.state_names])(points)
    rests[stages.own :] = points[stages.own :]
    return np.where(np.isfinite(rests), rests, points)


def _spread(points: Array, widths: Array, count: int) -> Array:
    """The middle one, and then each time the one that is furthest from all before it."""
    scaled = points / np.where(widths > 0, widths, 1)
    chosen, gaps = [int(np.argmin(np.abs(scaled - scaled.mean(0)).sum(1)))], np.full(len(points), np.inf)
    while len(chosen) < count:
        gaps = np.minimum(gaps, np.linalg.norm(scaled - scaled[chosen[-1]], axis=1))
        if not gaps.any():
            break
        chosen.append(int(np.argmax(gaps)))
    return points[chosen] if points.shape[1] else points[:0]


def _axes(stages: Stages, moving: list[int], rest: Array, widths: Array) -> Array:
    """Those of the loop's Schur form at rest, in the norm of the disturbances' spread. A box in them turns least."""
    system, scale = stages.system, np.where(widths > 0, widths, 1)
    ends = np.array([[nearest(fraction(end)) for end in side] for side in stages.disturbances]).reshape(-1, 2)
    step = Floats.of(system.graph, [system.successor[index] for index in moving])
    slopes = step.jacobian(np.concatenate([rest, ends.mean(1)])[:, None])[0] / scale[:, None]
    loop, pushes = slopes[:, moving] * scale, slopes[:, stages.states :] * np.ptp(ends, axis=1)
    if not moving or not np.isfinite(slopes).all() or np.abs(np.linalg.eigvals(loop)).max() > 1 - 1e-6:
        return np.diag(scale)
    pushes = pushes / (np.abs(pushes).max(initial=0) or 1)
    spread = solve_discrete_lyapunov(loop, pushes @ pushes.T + STIRRED * np.eye(len(moving)))
    values, vectors = np.linalg.eigh(spread)
    root = vectors * np.sqrt(np.maximum(values, 1e-8 * values.max()) / values.max())
    return np.asarray(scale[:, None] * (root @ schur(np.linalg.solve(root, loop @ root))[1]))
