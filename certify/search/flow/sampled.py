"""The map for a search of the maximal set."""

from collections import Counter

import numpy as np

from certify.dynamics.maximal_set import MaximalSetSample
from certify.problem.errors import Undecided
from certify.problem.model import System
from certify.problem.work import Work
from certify.search.flow.design import Demand, as_map
from certify.search.flow.standin import simulated, visited
from certify.search.invariant.diagnosis import explain

DRIFT = 2e-3  # of the set's half extent: what the remainders of all steps together may move a state
SLOWEST, FASTEST, UNKNOWN = 1e-3, 0.3, 0.02  # of an error's decay in a step
ORBITS, MOST_STEPS = 1500, 150


def for_maximal_set(system: System, work: Work) -> tuple[System, MaximalSetSample]:
    """The disturbed map, and a sample of the flow's own maximal set."""
    sample = MaximalSetSample(simulated(system), work)
    if not sample.count:
        raise Undecided(explain(sample, Counter(), None))
    simulator, points = sample.simulator, sample.points
    calm = (simulator.disturbance_low + simulator.disturbance_high) / 2
    pairs = np.vstack([points, np.repeat(calm[:, None], sample.count, axis=1)])
    tips = np.append(points.argmin(1), points.argmax(1))
    orbits = visited(simulator, np.hstack([pairs[:, tips], pairs[:, :ORBITS]]), min(sample.last_exit + 10, MOST_STEPS))
    decay = np.clip(1 - sample.attractor.rate, SLOWEST, FASTEST) if sample.attractor else UNKNOWN
    return as_map(system, Demand(orbits, DRIFT * decay), work), sample
