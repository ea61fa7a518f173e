"""The search for the worst start and the worst sequence of disturbances.

Each attacker aims at one limit. The adjoint of its orbit tells to which corner of W each step should go, and so when
to switch, and which way the start should move.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array
from certify.search.initial.orbits import HELD, UNDEFINED, Orbits, Steer
from certify.search.initial.starts import Starts

WORK = 3e7  # operations on single points, in the slopes of one round
FEWEST, MOST = 4, 96  # attackers
TARGETS = 6  # the limits that orbits come nearest to
TRIED = 4  # orbits, from which each attacker is picked
ROUNDS, POLISHING = 16, 3  # the second, once a limit is broken
FOLLOWED = 10_000  # steps, in all rounds together
SPARE = 20  # steps beyond twice the latest approach, after which orbits are cut off
STALLED = 1e-3  # of the room that is left: a gain below this is none
SHRINKING, GROWING = 0.3, 1.3  # of the stride, after a step that gains nothing, and after one that does


class Attempt(NamedTuple):
    """An orbit that comes within `-excess` of one of `Orbits.limits`, or breaks it."""

    start: Array
    plan: Array  # [step, disturbance], up to the step of that excess
    limit: int
    excess: float
    closeness: float  # the excess, as a share of the limit's range along the orbits


def attack(orbits: Orbits, starts: Starts, seeds: Array, steps: int) -> list[Attempt]:
    """The best attempts over steps 0 to `steps`, the best first. A seed is a start with a constant disturbance."""
    rng, size = orbits.rng, orbits.size
    affordable = WORK * orbits.work.effort / ((steps + 1) * len(seeds) * orbits.cost)
    count = int(np.clip(min(affordable, HELD / ((steps + 1) * (len(seeds) + orbits.count))), FEWEST, MOST))
    tried = seeds[:, np.arange(TRIED * count) % seeds.shape[1]]
    final = steps == orbits.question.steps
    plans = _plans(orbits, tried[size:], steps, min(seeds.shape[1], count))
    run = orbits.run(tried[:size], plans, _pumping(orbits, tried[:size, 2 * count :], steps), final=final)
    known = np.where(abs(run.excess) < UNDEFINED, run.excess, np.nan)
    ranges = np.nan_to_num(np.fmax.reduce(known, axis=(0, 2)) - np.fmin.reduce(known, axis=(0, 2))) + 1e-12
    peaks = run.excess.max(0)
    nearest = np.argsort(-peaks.max(1) / ranges, kind="stable")[: min(TARGETS, count // 2)]
    if peaks.max() > 0:
        nearest = nearest[peaks[nearest].max(1) > 0]
    # Half of each limit's attackers start from its nearest orbits. The others start from any, and build up to later.
    limits, rank = nearest[np.arange(count) % len(nearest)], np.arange(count) // len(nearest)
    picks = np.where(rank % 2, rng.integers(peaks.shape[1], size=count), np.argsort(-peaks)[limits, rank // 2])
    earliest = np.where(rank % 2, steps * 0.8 * 0.4 ** (rank // 2 % 5) * bool(len(orbits.least)), 0).astype(int)
    path, strides, stalled = run.path[:, :, picks], np.ones(count), 0
    heights, times = _heights(run.excess[:, :, picks], limits, earliest)
    path, polished = path[: 2 * times.max() + SPARE], 0
    final &= len(path) > steps
    for _ in range(int(np.clip(FOLLOWED * orbits.work.effort / len(path), POLISHING, ROUNDS))):
        if stalled >= 4 or (polished := polished + (heights.max() > 0)) > POLISHING or heights.max() >= UNDEFINED:
            break
        run = orbits.run(*_moved(orbits, starts, path, limits, times, strides), final=final)
        reached, when = _heights(run.excess, limits, earliest)
        gained = (reached - heights > STALLED * abs(heights)) & (reached / ranges[limits] > -1)
        stalled, better = 0 if gained.any() else stalled + 1, reached > heights
        path[:, :, better], heights[better], times[better] = run.path[:, :, better], reached[better], when[better]
        strides = np.where(better, np.minimum(GROWING * strides, 1), SHRINKING * strides)
    closeness = heights / ranges[limits]
    return [
        Attempt(path[0, :size, at], path[: times[at] + 1, size:, at], int(limits[at]), heights[at], closeness[at])
        for at in np.argsort(-closeness, kind="stable")
    ]


def _plans(orbits: Orbits, constant: Array, steps: int, kept: int) -> Array:
    """The first keep their disturbance. The others switch at random, each at its own rate."""
    (size, count), rng = constant.shape, orbits.rng
    rates = np.where(np.arange(count) < kept, 0, (steps + 1.0) ** -rng.random(count))
    flipped = np.cumsum(rng.random((steps + 1, size, count)) < rates, axis=0) % 2 == 1
    return np.where(flipped, np.where(constant == orbits.least, orbits.most, orbits.least), constant)


def _pumping(orbits: Orbits, starts: Array, steps: int) -> Steer | None:
    """Feedback for the last orbits, which pushes each away from its undisturbed self, in a metric of its own.

    That keeps in phase with an oscillation whose period changes as it grows, which no slope of a fixed plan foresees.
    """
    (size, count), middle = starts.shape, (orbits.least + orbits.most) / 2
    if not len(middle):
        return None
    calm = orbits.run(starts, np.broadcast_to(middle, (steps + 1, len(middle), count))).path
    pushes = np.nan_to_num(orbits.step.jacobian(calm[min(steps, 1)])[:, :size, size:]) * orbits.rng.lognormal(
        0, 1, (count, size, 1)
    )
    mixing = orbits.rng.normal(size=(count, size, size)) * orbits.rng.choice([0, 0.3, 3], (count, 1, 1))
    gains = (np.eye(size) + mixing) @ pushes

    def steer(step: int, states: Array, planned: Array) -> Array:
        away = np.einsum("psw,sp->wp", gains, states[:, -count:] - calm[step, :size])
        return np.hstack(
            [
                planned[:, :-count],
                np.where(away == 0, planned[:, -count:], np.where(away > 0, orbits.most, orbits.least)),
            ]
        )

    return steer


def _heights(excess: Array, limits: Array, earliest: Array) -> tuple[Array, Array]:
    """Each attacker's greatest excess from its earliest step on, and when. A broken limit counts at any step."""
    excess = excess[:, limits, np.arange(len(limits))]
    excess = np.where((np.arange(len(excess))[:, None] >= earliest) | (excess > 0), excess, -np.inf)
    return excess.max(0), excess.argmax(0)


def _moved(
    orbits: Orbits, starts: Starts, path: Array, limits: Array, times: Array, strides: Array
) -> tuple[Array, Array]:
    """Starts and plans, a stride up the slope. Where there is none, as beside a jump, a start moves at random."""
    size, each = orbits.size, np.arange(len(limits))
    adjoint, slopes = np.zeros((len(limits), size)), np.zeros_like(path[:, size:])
    for step, jacobian in _jacobians(orbits, path[: times.max() + 1]):
        pulled = np.einsum("pi,pij->pj", adjoint, jacobian[:, :size])
        pulled = np.where((times == step)[:, None], jacobian[each, size + limits], pulled)
        adjoint, slopes[step] = pulled[:, :size] / (abs(pulled).max(1, keepdims=True) + 1e-300), pulled[:, size:].T
    plan = path[:, size:]
    corners = np.where(slopes > 0, orbits.most, np.where(slopes < 0, orbits.least, plan))
    plan = np.where(strides == 1, corners, plan + strides * (corners - plan))
    uphill = adjoint.T * starts.width
    uphill = np.where(uphill.any(0), uphill, orbits.rng.normal(size=uphill.shape))
    uphill = np.sign(uphill) if starts.is_box else uphill / np.linalg.norm(uphill, axis=0)
    # Every fourth attacker keeps its start at first, since a long stride may throw it out of the box.
    moved = starts.projected(
        path[0, :size] + np.where((each % 4 == 2) & (strides == 1), 0, strides) * starts.width * uphill
    )
    return np.where(starts.holds(moved), moved, path[0, :size]), plan


def _jacobians(orbits: Orbits, path: Array) -> Iterator[tuple[int, Array]]:
    """From the last step back, each indexed [orbit, output, variable]."""
    steps, variables, count = path.shape
    block = max(HELD // (8 * count * variables * (orbits.size + orbits.count + len(orbits.system.guards))), 1)
    for end in range(steps, 0, -block):
        orbits.work.tick()
        first = max(end - block, 0)
        found = orbits.step.jacobian(path[first:end].transpose(1, 0, 2).reshape(variables, -1))
        found = np.where(abs(found) < 1e100, found, 0).reshape(end - first, count, -1, variables)
        yield from zip(range(end - 1, first - 1, -1), found[::-1], strict=True)
