"""The maps that stand for an exact flow along the orbits from the initial set."""

from collections.abc import Iterator

import numpy as np

from certify.problem.model import System
from certify.proving.flow.design import Demand, as_map
from certify.proving.flow.standin import visited
from certify.search.initial.search import Search

ORBITS, HELD = 200, 400_000  # that are simulated, and their states in all
# For a first try and a second: the room about the orbits, and the remainders of all steps, in the orbits' half extent.
TRIES = ((0.25, 1e-3), (2.0, 3e-5))
MEMORY = 200  # steps, beyond which an error is taken to be forgotten
TURNS = 0.1  # the chance that a disturbance moves to another corner in a step


def maps(search: Search) -> Iterator[System]:
    """`search` has simulated the flow."""
    survey, orbits, size = search.survey, search.orbits, len(search.system.states)
    steps = survey.steps if search.question.steps is None else min(survey.steps, search.question.steps + 2)
    pairs = survey.pairs[:, np.linspace(0, survey.pairs.shape[1] - 1, min(ORBITS, HELD // steps)).astype(int)]
    plan = pairs[size:, None].repeat(steps, axis=1)
    for step in range(1, steps if len(plan) else 0):  # every other orbit keeps its disturbance
        turning = (orbits.rng.random(pairs.shape[1]) < TURNS) & (np.arange(pairs.shape[1]) % 2 == 1)
        plan[:, step] = np.where(turning, orbits.corners(pairs.shape[1])[:, ::-1], plan[:, step - 1])
    states = visited(orbits.simulator, pairs[:size], plan)
    for pad, drift in TRIES:
        demand = Demand(states, drift / min(steps, MEMORY), 0, pad, search.question.while_in_box)
        yield as_map(search.system, demand, search.work)
