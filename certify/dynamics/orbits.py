"""Where undisturbed orbits go."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array
from certify.arithmetic.simulation import Simulator, follow
from certify.dynamics.attractors import Attractor
from certify.problem.work import Work

HORIZON = 2000  # an orbit that stays in X this long counts as staying for ever, unless a slow mode asks for more
CAUGHT = 0.5  # an orbit at this distance in an attractor's ellipsoid counts as converged
LOOK_EVERY = 4  # steps, since a distance costs about as much as a step
AT_REST, REST_EVERY = 1e-11, 32  # of the points' extent, a move that ends an orbit; and the steps between looks
LEAVES, WANDERS = -2, -1


class Fates(NamedTuple):
    attractor: Array  # the one that catches the orbit, or WANDERS, or LEAVES
    time: Array  # when it does so, with a fraction that orders ties
    last: Array  # where the orbits that wander end up


def fates(
    simulator: Simulator, attractors: Sequence[Attractor], points: Array, work: Work, horizon: int = HORIZON
) -> Fates:
    fate, time = np.full(points.shape[1], WANDERS), np.full(points.shape[1], float(horizon))
    ends, still = points.astype(float), AT_REST * np.ptp(points, axis=1, keepdims=True) if points.size else 0

    def advance(step: int, points: Array, alive: Array) -> tuple[Array, Array]:
        work.tick()
        later, going = simulator.advance(points)
        fate[alive[~going]], time[alive[~going]] = LEAVES, step
        if step % LOOK_EVERY == 0:
            for number, each in enumerate(attractors):
                distance = each.distance(points)
                caught = going & (distance < CAUGHT)
                fate[alive[caught]] = number
                time[alive[caught]] = step + np.log(distance[caught] / CAUGHT + 1e-300) / -np.log(max(each.rate, 0.1))
                going &= ~caught
        if step % REST_EVERY == REST_EVERY - 1 or step == horizon - 1:
            ends[:, alive] = later
            going &= ~(abs(later - points) <= still).all(0)
        return later, going

    follow(points, advance, horizon)
    return Fates(fate, time, ends[:, fate == WANDERS])
