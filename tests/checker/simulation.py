"""Looks for a counterexample to a certificate's main claim on a grid, in floats and without the checker's rules."""

import itertools
import json
from fractions import Fraction

import numpy as np

from certify.arithmetic.floats import Floats
from certify.arithmetic.simulation import Simulator
from certify.checker.document import read_document, read_set
from certify.problem.observables import Lift

TOLERANCE = 1e-9


def flaw(written):
    """What is wrong with the claim about the core, or None. It suits problems of one or two states."""
    document = read_document(json.dumps(written))
    system, description = document.system, read_set(document)
    lift, simulator = Lift(system, description.observables), Simulator(system)
    observe = Floats.of(system.graph, [*lift.now, *lift.now_guards])
    step = Floats.of(system.graph, [*system.successor, *system.guards])

    def in_core(points, slack):
        values = observe(points)
        inside = np.isfinite(values).all(0)
        for terms, bound in description.rows:
            inside &= sum(float(weight) * values[index] for index, weight in terms.items()) <= float(bound) + slack
        return inside

    axis = np.linspace(-4, 4, 1025 if simulator.size == 1 else 65)
    grid = np.array(np.meshgrid(*[axis] * simulator.size)).reshape(simulator.size, -1)
    witness = np.array([[float(Fraction(entry))] for entry in written["claims"]["invariant"]["witness"]["point"]])
    with np.errstate(all="ignore"):
        points = grid[:, in_core(grid, 0)]
        if not points.size and not in_core(witness, TOLERANCE).all():
            return "empty"
        if (simulator.excess(points) > TOLERANCE).any():
            return "outside X"
        for w in itertools.product(*np.linspace(simulator.disturbance_low, simulator.disturbance_high, 5).T):
            values = step(np.vstack([points, np.outer(w, np.ones(points.shape[1]))]))
            if not np.isfinite(values).all():
                return "undefined"
            if not in_core(values[: simulator.size], TOLERANCE).all():
                return "not invariant"
    return None
