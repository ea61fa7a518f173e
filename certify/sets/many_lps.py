"""Thousands of small linear programs over one polyhedron, by a dual simplex method that pivots them all at once.

A general solver spends milliseconds on each. Every step here keeps an upper bound, so a program that is cut short or
does not converge only gives a weaker one. Like every LP of the search, these only propose.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array

FAR = 1e4  # in the frame: a box of this size gives each program a vertex to start from
FEASIBLE = 1e-10  # a row that is broken by less counts as met
SMALLEST_PIVOT = 1e-9
NUDGE = 1e-10  # of each direction, at random, so that the ratio test meets no ties and cannot cycle
ASKEW, GIVE_UP = 1e-2, 3e-2  # how far off a row's normal its vertex is sought, and how far within its bound
EXACT_ENOUGH = 1e-9  # what multipliers may leave of their direction, for their bound to count
PIVOTS = 30  # for each variable, at most; four to eight are usual
MOST_PRUNING = 1e10  # (rows times variables)², beyond which dropping a tenth of the rows is not worth the time
ENTRIES = 2**18  # rows times programs in one batch, which then stays in the cache


class Maxima(NamedTuple):
    values: Array  # upper bounds; infinite where the box was needed, digits were lost, or the polyhedron seems empty
    bases: Array  # for each program, the rows whose multipliers give that bound
    weights: Array  # and those multipliers
    reached: Array  # whether those rows meet at a vertex of the polyhedron, so that the bound is the maximum


def batch_size(rows: int) -> int:
    return max(ENTRIES // max(rows, 1), 32)


def maxima(matrix: Array, bounds: Array, directions: Array, enough: Array, tick: Callable[[], None]) -> Maxima:
    """Bounds on direction·z where matrix·z <= bounds, for unit rows. A program stops once its bound is `enough`."""
    size, batch = matrix.shape[1], batch_size(len(matrix))
    rows = np.vstack([matrix, np.eye(size), -np.eye(size)])
    limits = np.append(bounds, np.full(2 * size, FAR))
    nudged = directions + NUDGE * np.random.default_rng(0).uniform(-1, 1, directions.shape)
    parts = [slice(start, start + batch) for start in range(0, max(len(directions), 1), batch)]
    found = [_pivoted(rows, limits, nudged[part], enough[part], tick) for part in parts]
    return Maxima(*(np.concatenate(each) for each in zip(*found, strict=True)))


def _pivoted(rows: Array, limits: Array, directions: Array, enough: Array, tick: Callable[[], None]) -> Maxima:
    count, size = directions.shape
    first_face = len(rows) - 2 * size
    # The row that is broken most against its own distance enters, which takes a third fewer pivots.
    excess_of = np.vstack([rows.T, -limits]) / np.maximum(abs(limits), np.quantile(abs(limits), 0.1) or 1)
    signs = np.where(directions < 0, -1.0, 1.0)
    bases = first_face + np.arange(size) + size * (signs < 0)
    found = Maxima(np.full(count, np.inf), bases.copy(), np.zeros((count, size)), np.zeros(count, bool))
    # For each program that is still running: the inverse of its basis, and the multipliers of those rows.
    running, inverses, weights = np.arange(count), signs[:, :, None] * np.eye(size), abs(directions)
    for pivot in range(1, PIVOTS * size):
        tick()
        if pivot % (2 * size) == 0:  # the updates gather rounding errors
            with suppress(np.linalg.LinAlgError):
                inverses = np.linalg.inv(rows[bases])
                weights = np.maximum(directions[running][:, None, :] @ inverses, 0)[:, 0]
        each, levels = np.arange(len(running)), limits[bases]
        vertices = (inverses @ levels[:, :, None])[:, :, 0]
        excess = np.hstack([vertices, np.ones((len(running), 1))]) @ excess_of
        excess[each[:, None], bases] = 0
        entering = excess.argmax(1)
        shares = (rows[entering][:, None, :] @ inverses)[:, 0]
        ratios = np.where(shares > SMALLEST_PIVOT, weights / np.maximum(shares, SMALLEST_PIVOT), np.inf)
        leaving, values = ratios.argmin(1), (weights * levels).sum(1)
        inside, boxed = excess[each, entering] <= FEASIBLE, (bases >= first_face).any(1)
        solved = inside | (~boxed & (values <= enough[running]))
        going = ~solved & (ratios[each, leaving] < np.inf)
        if not going.all():
            done = solved & ~boxed
            for field, own in zip(found, (values, bases, weights, inside), strict=True):
                field[running[done]] = own[done]
            running, bases, inverses, weights, shares, entering, leaving = (
                array[going] for array in (running, bases, inverses, weights, shares, entering, leaving)
            )
            each = each[: len(running)]
        if not len(running):
            break
        pivots = shares[each, leaving]
        step, column = weights[each, leaving] / pivots, inverses[each, :, leaving] / pivots[:, None]
        shares[each, leaving] -= 1
        weights = np.maximum(weights - step[:, None] * shares, 0)
        inverses -= np.einsum("pi,pj->pij", column, shares)
        bases[each, leaving] = entering
    left = abs((found.weights[:, None, :] @ rows[found.bases])[:, 0] - directions).sum(1)
    sound = left <= EXACT_ENOUGH
    return found._replace(values=np.where(sound, found.values, np.inf), reached=found.reached & sound)


def along_rays(matrix: Array, bounds: Array, directions: Array) -> Array:
    """Lower bounds on the maxima, from one ray each. The rays follow an ellipsoid within the polyhedron."""
    if not (bounds > 0).all():
        return np.full(len(directions), -np.inf)
    polar = matrix / bounds[:, None]
    gram = polar.T @ polar
    rays = np.linalg.solve(gram + NUDGE * np.trace(gram) * np.eye(len(gram)), directions.T)
    return np.einsum("pi,ip->p", directions, rays) / np.maximum((polar @ rays).max(0), 1e-300)


def touching(matrix: Array, bounds: Array, clear: float, tick: Callable[[], None]) -> Array:
    """Which rows may come within `clear` of the polyhedron. It is the same without all the others."""
    if matrix.size**2 > MOST_PRUNING:
        return np.ones(len(matrix), bool)
    rng, kept = np.random.default_rng(0), np.zeros(len(matrix), bool)
    waiting = rng.permutation(len(matrix))
    while len(waiting):
        # Each vertex settles all the rows that meet there. Along a row's own normal, a whole facet would tie.
        asked, waiting = np.split(waiting, [batch_size(len(matrix))])
        askew = matrix[asked] + ASKEW * rng.uniform(-1, 1, matrix[asked].shape)
        found = maxima(matrix, bounds, askew, bounds[asked] - GIVE_UP, tick)
        kept[found.bases[found.reached]] = True
        waiting = waiting[~kept[waiting]]
    enough = bounds[~kept] - clear
    kept[~kept] = maxima(matrix, bounds, matrix[~kept], enough, tick).values > enough
    return kept
