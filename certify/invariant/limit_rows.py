"""The limits of X as rows on a basis."""

import math
from collections.abc import Sequence
from fractions import Fraction

from certify.arithmetic.floats import short
from certify.covering.roots import constant_bounds
from certify.lifting.basis import Basis
from certify.problem.graph import ZERO
from certify.problem.inequalities import Limit
from certify.problem.model import System
from certify.problem.observables import Row
from certify.problem.polynomials import linear_form


def state_row(system: System, limit: Limit, *, outer: bool = False) -> Row | None:
    """A row on the states, if the limit is affine. An irrational bound is rounded inward, or `outer`-ward."""
    graph = system.graph
    form, offset = linear_form(graph, [(1, limit.node)])
    terms = {graph.nodes[atom].index: weight for atom, weight in form.items() if graph.nodes[atom].op == "var"}
    rest = graph.combine([(weight, atom) for atom, weight in form.items() if graph.nodes[atom].op != "var"], offset)
    if graph.variables(rest):
        return None
    low, high = constant_bounds(graph, rest)
    if low == high:
        return Row(terms, -low)
    resolution = 10 * float(high - low)
    return Row(terms, short(-low, resolution, math.ceil) if outer else short(-high, resolution, math.floor))


def nonlinear_limits(system: System) -> list[Limit]:
    return [limit for limit in system.limits if state_row(system, limit) is None]


class LimitRows:
    """Every limit at every step of a basis, but for those that are `covered`: a cover must show those instead."""

    def __init__(self, basis: Basis, covered: Sequence[Limit] = ()) -> None:
        self.basis, self.covered = basis, list(covered)
        self._on_states = [state_row(basis.system, limit) for limit in basis.system.limits]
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

    def at_step(self, row: Row, step: int) -> Row:
        """A row on the states, taken at one of the basis's steps."""
        terms: dict[int, Fraction] = {}
        bound, states = row.bound, self.basis.states(step)
        for index, weight in row.terms.items():
            bound -= weight * states[index].offset
            for place, value in states[index].terms.items():
                terms[place] = terms.get(place, ZERO) + weight * value
        return Row({place: value for place, value in terms.items() if value}, bound)
