"""Fixed points of a map by Newton's method, from many starts at once. With the map f^p, they are its cycles."""

from collections.abc import Callable

import numpy as np

from certify.arithmetic.floats import Array, Floats
from certify.problem.work import untimed

STEPS = 60  # enough to converge linearly to a multiple root, and far more than a simple one needs
SETTLED = 1e-13  # in the scale: a step this short ends the iteration. A small residual does not, near a multiple root
CLOSE = 1e-10  # in the scale: the residual with which a point still counts at the end
SAME = 1e-11  # in the scale: points this near are one fixed point
BLURRED = 1e-3  # in the scale: so are points this near, if f is flat between them
COLUMNS = 4096  # of Jacobians, between two looks at the clock
VAST = 1e100  # a step from beyond this would overflow


def fixed_points(
    function: Floats, starts: Array, scale: Array, most: int, tick: Callable[[], None] = untimed
) -> list[Array]:
    """Distinct points x = function(x). Those that most starts reach come first. `scale` is a length for each state."""
    points, groups = _iterate(function, starts, scale[:, None], tick), list[tuple[int, Array]]()
    while points.shape[1] and len(groups) < most:
        same = (abs(points - points[:, :1]) <= SAME * scale[:, None] + SETTLED * abs(points)).all(0)
        near = (abs(points - points[:, :1]) <= BLURRED * scale[:, None]).all(0)
        same |= near & _flat(function, points[:, :1], points, scale)
        groups.append((int(same.sum()), _at_zero(function, points[:, 0], scale)))
        points = points[:, ~same]
    return [point for _, point in sorted(groups, key=lambda group: -group[0])]


def _flat(function: Floats, first: Array, second: Array, scale: Array) -> Array:
    """Whether a point between the two is as good as fixed. Not the middle, where symmetry may put a third root."""
    between = first + (second - first) / np.e
    return np.all(abs(function(between) - between) <= SETTLED * (scale[:, None] + abs(between)), axis=0)


def _iterate(function: Floats, points: Array, scale: Array, tick: Callable[[], None]) -> Array:
    settled, short_step = [], np.zeros(points.shape[1], bool)
    for _ in range(STEPS):
        residual = (function(points) - points) / scale
        done = short_step | (abs(residual) <= 1e-18 + 4e-16 * abs(points) / scale).all(0)
        settled.append(points[:, done])
        points, residual = points[:, ~done], residual[:, ~done]
        slopes = _slopes(function, points, tick) * scale.T / scale - np.eye(len(points))
        usable = (abs(slopes) < VAST).all((1, 2)) & (abs(residual) < VAST).all(0)
        points, residual, slopes = points[:, usable], residual[:, usable], slopes[usable]
        if not usable.any():
            break
        try:
            steps = np.linalg.solve(slopes, residual.T[:, :, None])[:, :, 0].T
        except np.linalg.LinAlgError:
            steps = (np.linalg.pinv(slopes) @ residual.T[:, :, None])[:, :, 0].T
        short_step = (abs(steps) <= SETTLED).all(0) & (abs(residual) <= CLOSE).all(0)
        points = points - scale * steps / np.maximum(1, abs(steps).max(0) / (1 + abs(points / scale).max(0)))
    close = (abs(function(points) - points) <= CLOSE * scale + SETTLED * abs(points)).all(0)
    return np.hstack([*settled, points[:, close]])


def _slopes(function: Floats, points: Array, tick: Callable[[], None]) -> Array:
    found, block = [], max(COLUMNS // len(points), 1)
    for start in range(0, max(points.shape[1], 1), block):
        tick()
        found.append(function.jacobian(points[:, start : start + block]))
    return np.concatenate(found)


def _at_zero(function: Floats, point: Array, scale: Array) -> Array:
    """With 0 for each coordinate that only the stopping rule keeps from it. A slow mode stops far from the root."""
    for near in (BLURRED, 1e-6, 1e-9):
        tried = np.column_stack([np.where(abs(point) < near * scale, 0, point), point])
        tidy, own = abs((function(tried) - tried) / scale[:, None]).max(0)
        if tidy <= own and _flat(function, tried[:, :1], tried[:, 1:], scale)[0]:
            return tried[:, 0]
    return np.where(abs(point) < SETTLED * scale, 0, point)
