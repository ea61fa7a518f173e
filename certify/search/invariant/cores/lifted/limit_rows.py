"""The first rows of a lifted set: the limits of X on a basis, bounds on its other observables, and their frame."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from certify.arithmetic.floats import short
from certify.arithmetic.simulation import VAST
from certify.dynamics.maximal_set import MaximalSetSample
from certify.lifting.basis import Basis
from certify.problem.graph import ZERO
from certify.problem.inequalities import Limit
from certify.problem.model import System
from certify.problem.observables import Row
from certify.sets.forms import affine_bound
from certify.sets.frame import Frame


def state_row(system: System, limit: Limit) -> Row | None:
    return affine_bound(system.graph, limit.node, inward=True)


def nonlinear_limits(system: System) -> list[Limit]:
    return [limit for limit in system.limits if state_row(system, limit) is None]


class LimitRows:
    """Every limit at every step of a basis, but for those that are `covered`: a cover must show those instead."""

    def __init__(self, basis: Basis, covered: Sequence[Limit] = ()) -> None:
        self.basis, self.covered = basis, list(covered)
        self._on_states = [state_row(basis.system, limit) for limit in basis.system.limits]
        self._names = basis.system.state_names
        self._place = {tuple(observable): index for index, observable in enumerate(basis.observables)}
        self._rows: dict[int, list[Row | None]] = {}

    def rows(self, step: int) -> list[Row | None]:
        if step not in self._rows:
            self._rows[step] = [
                self.at_step(row, step) if row else self._nonlinear(limit, step)
                for limit, row in zip(self.basis.system.limits, self._on_states, strict=True)
            ]
        return self._rows[step]

    def _nonlinear(self, limit: Limit, step: int) -> Row | None:
        return None if limit in self.covered else self.basis.row(step, limit.function, limit.sign, limit.bound)

    def _places(self, step: int) -> list[int]:
        """Where the states of a step stand among the observables, if they all do."""
        places = [self._place.get((step, name), -1) for name in self._names]
        return [] if -1 in places else places

    def at_step(self, row: Row, step: int) -> Row:
        """A row on the states, taken at one of the basis's steps."""
        bound, states = row.bound, self.basis.states(step)
        if places := self._places(step):
            return Row({places[index]: weight for index, weight in row.terms.items()}, bound)
        terms: dict[int, Fraction] = {}
        for index, weight in row.terms.items():
            bound -= weight * states[index].offset
            for place, value in states[index].terms.items():
                terms[place] = terms.get(place, ZERO) + weight * value
        return Row({place: value for place, value in terms.items() if value}, bound)


def frame_of(basis: Basis, sample: MaximalSetSample, size: float) -> Frame:
    """Centred on the equilibrium, and scaled by the states' range there; other observables go by their own."""
    centre = basis.values(sample.centre[:, None])[:, 0]
    nearby = sample.centre[:, None] + size * (sample.points[:, :500] - sample.centre[:, None])
    spread = abs(basis.values(nearby) - centre[:, None])
    spread = spread.max(1, initial=0, where=spread < VAST)  # an observable may overflow, or be undefined
    of_states = dict(zip(sample.system.state_names, size * sample.scale, strict=True))
    scale = [of_states.get(each.expression, own or 1.0) for each, own in zip(basis.observables, spread, strict=True)]
    return Frame(centre, np.array(scale))


def observed_bounds(basis: Basis, frame: Frame, iterate: int) -> list[Row]:
    """Generous bounds on the observables of one iterate that are not states, since multipliers need a finite box."""
    rows = []
    for index, (own_step, expression) in enumerate(basis.observables):
        if own_step == iterate and expression not in basis.system.state_names:
            first = next(place for place, each in enumerate(basis.observables) if each.expression == expression)
            for sign in (1, -1):
                far = sign * frame.centre[first] + 4 * frame.scale[first]
                rows.append(Row({index: Fraction(sign)}, short(far, frame.scale[first] / 10, math.ceil)))
    return rows
