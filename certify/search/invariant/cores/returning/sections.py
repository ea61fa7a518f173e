"""Cores for motion that never rests, such as a limit cycle or a chaotic attractor.

The phase drifts, so no small core returns in one piece. But every orbit crosses a slab that cuts through the attractor,
if that is thicker than a step, and each leaf may take its own time to come back: this is Poincaré's return map.
"""

from collections.abc import Iterator

import numpy as np

from certify.arithmetic.floats import Array
from certify.dynamics.maximal_set import MaximalSetSample
from certify.search.invariant.cores.returning.designs import Design
from certify.sets.sample import box_points

ORBITS, STEPS = 40, 1000  # on the attractor, under random disturbances
PLACES = 12  # along it, where a slab is tried
THICKNESS = (1.5, 0.15)  # to each side of its plane: at least so many steps, and so much of the attractor's radius
PADDINGS = (0.25, 0.1, 0.03)  # of the attractor's radius
TRIALS = 200  # points of each design, that must all come back
WELL_WITHIN = 0.9  # of the widths


def designs(sample: MaximalSetSample, points: Array) -> list[Design]:
    """Slabs, and boxes about all of the attractor through these points. Those that return soonest come first."""
    paths = _paths(sample, points) / sample.scale[:, None, None]
    if not paths.size:
        return []
    cloud = paths.reshape(len(paths), -1)
    radius = max(np.ptp(cloud, axis=1).max() / 2, 1e-3)
    shapes = [(cloud, np.eye(len(cloud)), 0.0), (cloud, _axes(cloud), 0.0), *_slabs(paths, radius)]
    found = []
    for padding in PADDINGS:
        for held, axes, thickness in shapes:
            low, high = (axes.T @ held).min(1), (axes.T @ held).max(1)
            widths = (high - low) / 2 / WELL_WITHIN + padding * radius
            widths[0] = thickness or widths[0]
            found.append(Design(sample.scale * (axes @ (low + high) / 2), sample.scale[:, None] * axes * widths, STEPS))
    steps = _return_steps(sample, found)
    return [found[place]._replace(steps=2 * int(steps[place])) for place in np.argsort(steps) if steps[place] < np.inf]


def _paths(sample: MaximalSetSample, points: Array) -> Array:
    """Indexed [state, step, orbit]. Those that leave X are left out."""
    simulator, rng = sample.simulator, np.random.default_rng(12)
    path = [points[:, rng.integers(points.shape[1], size=ORBITS)]]
    path[0] = path[0] + 1e-4 * sample.scale[:, None] * rng.normal(size=path[0].shape)
    for _ in range(STEPS):
        sample.work.tick()
        path.append(simulator.disturbed_map(np.vstack([path[-1], simulator.disturbances(ORBITS, rng)])))
    paths = np.stack(path[STEPS // 10 :], 1)
    stays = (simulator.excess(paths.reshape(len(paths), -1)) <= 0).all(0).reshape(-1, ORBITS).all(0)
    return paths[:, :, stays]


def _axes(points: Array) -> Array:
    return np.asarray(np.linalg.eigh(np.atleast_2d(np.cov(points, bias=True)))[1])


def _slabs(paths: Array, radius: float) -> Iterator[tuple[Array, Array, float]]:
    """Where the orbits cross a plane one way, axes of which the first is its normal, and half the thickness."""
    before, later = paths[:, :-1].reshape(len(paths), -1), paths[:, 1:].reshape(len(paths), -1)
    for place in np.random.default_rng(13).integers(before.shape[1], size=PLACES):
        point, move = before[:, [place]], later[:, place] - before[:, place]
        if abs(move).max() < 1e-100:  # at rest, or so nearly that its norm would underflow
            continue
        axes = np.linalg.svd(move[:, None])[0]
        axes[:, 0] = normal = move / np.linalg.norm(move)
        first, second = normal @ (before - point), normal @ (later - point)
        crossing = (first <= 0) & (second > 0)
        strides = (second - first)[crossing]
        hits = before[:, crossing] - (later - before)[:, crossing] * first[crossing] / strides
        thickness = max(THICKNESS[0] * strides.max(), THICKNESS[1] * radius)
        if len(axes) > 1:
            axes[:, 1:] = axes[:, 1:] @ _axes(axes[:, 1:].T @ hits)
        yield hits, axes, thickness


def _return_steps(sample: MaximalSetSample, found: list[Design]) -> Array:
    """For each design, the steps in which all its trial points are well within it again, or infinity."""
    simulator, size, rng = sample.simulator, len(sample.scale), np.random.default_rng(14)
    shares = box_points(-np.ones(size), np.ones(size), TRIALS, rng)
    points = np.hstack([each.centre[:, None] + each.axes @ shares for each in found])
    centres, weights = np.stack([each.centre for each in found], 1), np.linalg.inv([each.axes for each in found])
    owner, steps = np.arange(len(found)).repeat(TRIALS), np.zeros(len(found))
    going = ((points >= simulator.low[:, None]) & (points <= simulator.high[:, None])).all(0)
    for step in range(1, STEPS):
        sample.work.tick()
        points, owner = points[:, going], owner[going]
        if not len(owner):
            return steps
        points = simulator.disturbed_map(np.vstack([points, simulator.disturbances(len(owner), rng)]))
        steps[owner] = step
        steps[owner[~(simulator.excess(points) <= 0).all(0)]] = np.inf
        going = abs(np.einsum("pij,jp->ip", weights[owner], points - centres[:, owner])).max(0) > WELL_WITHIN
        going &= steps[owner] < np.inf
    steps[owner[going]] = np.inf
    return steps
