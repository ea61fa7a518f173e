"""A certificate as a safety filter: reads the arguments of `start`, `filter` and `govern`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from certify.arithmetic.floats import Array
from certify.certificate.filtering.choices import Filter
from certify.certificate.filtering.hints import inward
from certify.checker.kinds.certified_set import CertifiedSet
from certify.frontends.point_arrays import read_point_array
from certify.problem.errors import InputError
from certify.problem.model import System
from certify.problem.reader import reread
from certify.problem.tables import at


class Decision(NamedTuple):
    """The inputs to apply, the set points for the next call, and whether the wish was granted exactly."""

    inputs: Array
    set_points: Array
    granted: bool


class Guard:
    def __init__(self, system: System, description: CertifiedSet) -> None:
        self._filter = Filter(reread(system), description)  # a graph of its own, since the proofs add nodes
        self._stages = stages = self._filter.stages
        self._own, self._set_points = system.own_state_names, system.state_names[stages.own :]

    def start(self, state: ArrayLike, set_points: ArrayLike | None) -> Array | None:
        stages = self._stages
        if set_points is None:
            set_points = [sum(inward(band)) / 2 for band in stages.bounds[: len(self._set_points)]]
        found = self._filter.start(self._measured(state, set_points))
        return None if found is None else found[stages.own : stages.states]

    def filter(self, state: ArrayLike, set_points: ArrayLike, wanted: ArrayLike) -> Decision:
        wish = _vector(wanted, self._stages.plant.input_names, "wanted")
        set_points, inputs = self._parts(self._filter.filter(self._measured(state, set_points), wish))
        return Decision(inputs, set_points, bool((inputs == wish).all()))

    def govern(self, state: ArrayLike, set_points: ArrayLike, wanted: ArrayLike) -> Decision:
        wish = _vector(wanted, self._set_points, "wanted")
        set_points, inputs = self._parts(self._filter.govern(self._measured(state, set_points), wish))
        return Decision(inputs, set_points, bool((set_points == wish).all()))

    def _parts(self, trial: Array) -> tuple[Array, Array]:
        return trial[self._stages.own : self._stages.states], trial[self._stages.states :]

    def _measured(self, state: ArrayLike, set_points: ArrayLike | None) -> Array:
        if set_points is None:
            raise InputError("set_points is None, so `start` has not proved this state safe")
        y = np.append(_vector(state, self._own, "state"), _vector(set_points, self._set_points, "set_points"))
        if not (finite := np.isfinite(y)).all():
            name = [*self._own, *self._set_points][int(np.argmin(finite))]
            raise InputError(f"{name} is {y[~finite][0]}, so no input is known to be safe")
        return y


def _vector(values: ArrayLike, names: Sequence[str], what: str) -> Array:
    with at(what):
        if not names:
            if np.size(values):
                raise InputError("expected none, since the problem has no range of set points in [target]")
            return np.zeros(0)
        doubles, _, shape = read_point_array(values, names)
        if shape:
            raise InputError(f"expected one row of numbers ({', '.join(names)}), but got the shape {np.shape(values)}")
    return doubles[:, 0]
