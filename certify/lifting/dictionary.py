"""A user's own lift, which EDMD calls a dictionary."""

from collections.abc import Sequence
from contextlib import suppress

from certify.lifting.basis import EXPANSION_BUDGET, Basis, is_polynomial
from certify.problem.errors import TooLarge
from certify.problem.model import System
from certify.problem.observables import Observable
from certify.problem.polynomials import Expander


def lift_of(system: System, functions: Sequence[str], depth: int) -> list[Observable]:
    return [Observable(step, text) for step in range(depth + 1) for text in (*system.state_names, *functions)]


def basis_of(system: System, observables: Sequence[Observable]) -> Basis:
    """Without those that depend on earlier ones. Products are multiplied out, so that exact components are seen."""
    if is_polynomial(system):
        with suppress(TooLarge):
            return Basis(system, observables, Expander(system.graph, EXPANSION_BUDGET))
    return Basis(system, observables)
