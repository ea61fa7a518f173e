"""An orbit that fails, as a table."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, Floats
from certify.problem.inequalities import Limit
from certify.problem.model import System
from certify.sets.points import Point, Root, as_vector, point_text

SHOWN_STRETCHES = 6  # of constant disturbance


class Orbit(NamedTuple):
    system: System
    root: Root  # about the initial set
    start: Sequence[str]
    states: Sequence[Point]  # a last state that is undefined is left out
    disturbances: Sequence[Point]
    limit: Limit | None  # that it breaks
    reason: str

    @property
    def pairs(self) -> Array:
        """The states and then the disturbances, with a column for each step. What is undefined is NaN."""
        size = len(self.system.states)
        found = np.full((size + len(self.system.disturbances), len(self.disturbances)), np.nan)
        found[:size, : len(self.states)] = np.array(list(map(as_vector, self.states))).T
        found[size:] = np.array(list(map(as_vector, self.disturbances))).T
        return found

    def facts(self) -> dict[str, str]:
        """The exact start, and the disturbances from switch to switch."""
        system, names = self.system, [each.name for each in self.system.disturbances]
        facts = {
            "start": ", ".join(f"{name} = {text}" for name, text in zip(system.state_names, self.start, strict=True))
        }
        runs = groupby(range(len(self.disturbances) if names else 0), self.disturbances.__getitem__)
        stretches = [(values, list(steps)) for values, steps in runs]
        for values, (first, *rest) in stretches[:SHOWN_STRETCHES]:
            facts[f"steps {first} to {rest[-1]}" if rest else f"step {first}"] = point_text(names, values)
        if more := len(stretches[SHOWN_STRETCHES:]):
            facts["and then"] = f"{more} more switch{'es' * (more > 1)}"
        return facts


def orbit_csv(orbit: Orbit) -> str:
    """The nearest doubles. The header has only names of the problem, which no spreadsheet takes for a formula."""
    system, pairs, size = orbit.system, orbit.pairs, len(orbit.system.states)
    inputs = system.plant.input_names if system.plant else []
    applied = Floats.of(system.graph, [system.names[name].node for name in inputs])(pairs)
    names = [*system.state_names, *inputs, *(each.name for each in system.disturbances)]
    counter = "step"
    while counter in names:
        counter += "_"
    table = np.vstack([pairs[:size], applied, pairs[size:]]).T.tolist()
    rows = [[counter, *names], *([str(step), *map(repr, row)] for step, row in enumerate(table))]
    return "".join(f"{','.join(row)}\n" for row in rows)
