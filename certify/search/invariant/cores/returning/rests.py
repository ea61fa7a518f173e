"""Cores about a rest: an equilibrium, a periodic orbit, or the chatter about a jump.

The tube from the rest itself grows to about the minimal robust set. A core is a wider box on that set's axes.
"""

from collections.abc import Sequence
from fractions import Fraction
from functools import reduce
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array
from certify.checker.fast.forms import Zonotopes
from certify.checker.fast.zonotopes import Tubes
from certify.dynamics.attractors import lyapunov_matrix
from certify.dynamics.maximal_set import MaximalSetSample
from certify.search.invariant.cores.returning.designs import Design, after

FORGOTTEN = 0.03  # of an offset from the rest: when so little is left of it, the tube has settled
SLOWEST = 20_000  # steps in which that must happen
PATIENCE = 3  # times those steps, in which a core must return
PADDINGS = 0.5 * 0.4 ** np.arange(12)  # of the scale. A larger core is reached sooner
ROOMY, TIGHT = 1.5, (1.2, 1.1)  # times the settled tube: with each padding, and then with the least
LEAST_PADDING = 0.02  # of the settled tube's length


class Rest(NamedTuple):
    """The linearisation there, of the moving states and in the scale."""

    start: Design  # the rest alone, with the steps in which its tube settles
    slope: Array  # of one period
    pushes: Array  # of each disturbance at its largest
    natural: Array  # the covariance that an even push on every state keeps up


def rest_at(
    sample: MaximalSetSample, moving: list[int], points: Array, ranges: Sequence[Sequence[Fraction]] = ()
) -> Rest | None:
    """At the first point of a cycle, or of a family over the ranges of the constant states. None unless it attracts."""
    simulator, (size, period), scale = sample.simulator, points.shape, sample.scale[moving]
    low, high = simulator.disturbance_low, simulator.disturbance_high
    slopes = simulator.disturbed_map.jacobian(np.vstack([points, np.tile((low + high)[:, None] / 2, period)]))
    whole = reduce(lambda before, slope: slope @ before, slopes[:, :, :size])
    own = whole[np.ix_(moving, moving)] * scale / scale[:, None]
    if not np.isfinite(slopes).all() or not (turns := _settling(own, SLOWEST // period)):
        return None
    centre, axes, constant = points[:, 0].copy(), np.zeros((size, size)), list(sample.system.constant_states)
    if ranges:
        first, last = np.array(ranges, dtype=float).T
        axes[constant, constant] = 1
        pull = whole[np.ix_(moving, constant)] / scale[:, None]
        axes[np.ix_(moving, constant)] = scale[:, None] * np.linalg.solve(np.eye(len(own)) - own, pull)
        centre += axes[:, constant] @ ((first + last) / 2 - centre[constant])
        axes[:, constant] *= (last - first) / 2
    pushes = slopes[-1][moving, size:] * (high - low) / 2 / scale[:, None]
    natural = lyapunov_matrix(own.T, 1)
    return Rest(Design(centre, axes, turns * period, ranges), own, pushes, natural / natural.diagonal().max())


def _settling(slope: Array, most: int) -> int | None:
    if not np.isfinite(slope).all() or abs(np.linalg.eigvals(slope)).max() >= 1:
        return None
    steps = len(slope)
    while steps <= most and np.linalg.norm(np.linalg.matrix_power(slope, steps), 2) > FORGOTTEN:
        steps += 1 + steps // 5
    return steps if steps <= most else None


def ladders(tubes: Tubes, rests: Sequence[Rest], scale: Array) -> list[list[Design]]:
    """For each rest, designs from the largest down. None of them, if its own tube leaves X."""
    moving, settled = tubes.stepper.moving, after(tubes, [rest.start for rest in rests])
    pairs = zip(rests, settled, strict=True)
    return [_ladder(rest, tube, moving, scale[moving]) if tube else [] for rest, tube in pairs]


def _ladder(rest: Rest, settled: Zonotopes, moving: list[int], scale: Array) -> list[Design]:
    along, generators = rest.start.axes.copy(), settled.generators[:, 0]
    if rest.start.ranges:  # what moves with the constant states is no part of the widths
        constant = [index for index in range(len(along)) if index not in moving]
        slopes = generators[moving] @ np.linalg.pinv(generators[constant])
        along[np.ix_(moving, constant)] = slopes * along[constant, constant]
        generators = generators.copy()
        generators[moving] -= slopes @ generators[constant]
    generators = generators[moving] / scale[:, None]
    length, spread = abs(generators).sum(1).max(), generators @ generators.T
    spread *= length**2 / max(spread.diagonal().max(), 1e-300)
    least = max(LEAST_PADDING * length, PADDINGS[-1])
    sizes = [*((ROOMY, each) for each in PADDINGS[least < PADDINGS]), *((each, least) for each in (ROOMY, *TIGHT))]
    designs = []
    for factor, padding in sizes:
        vectors = np.linalg.eigh(spread + padding**2 * rest.natural)[1]
        widths = factor * abs(vectors.T @ generators).sum(1)
        widths += padding * np.sqrt((vectors.T @ rest.natural @ vectors).diagonal())
        axes = along.copy()
        axes[np.ix_(moving, moving)] = scale[:, None] * vectors * widths
        designs.append(Design(settled.centre[:, 0], axes, PATIENCE * rest.start.steps, rest.start.ranges))
    return designs
