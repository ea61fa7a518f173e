"""Reads the options that `run` and `audit` take for a plant."""

from fractions import Fraction
from numbers import Real
from typing import Any

import numpy as np

from certify.checker.enclosing.algebra import semidefinite
from certify.checker.enclosing.intervals import exact
from certify.problem.errors import InputError
from certify.problem.model import System
from certify.problem.tables import at
from certify.search.aim import LawOptions

LAWS = ("lqr", "largest")
COST_AT_MOST = 1.5


def law_options(system: System, law: str, gain: Any, saturate: bool, cost_at_most: float | None) -> LawOptions:
    if law not in LAWS:
        raise InputError(f"the law must be one of {', '.join(LAWS)}, not {law!r}")
    if not system.inputs and (law != LAWS[0] or gain is not None or saturate or cost_at_most is not None):
        raise InputError(f"only a plant takes a law, a gain or saturation, and {system.name} has no [inputs]")
    if law == "largest" and gain is not None:
        raise InputError("give either a gain or the law 'largest', which finds its own")
    if cost_at_most is not None and law != "largest":
        raise InputError("a cap on the cost is for the law 'largest' alone")
    if cost_at_most is not None and not (isinstance(cost_at_most, Real) and 1 <= float(cost_at_most) < np.inf):
        raise InputError(f"the cap on the cost is a factor on LQR's, 1 or more, not {cost_at_most!r}")
    matrix = None if gain is None else _sized_matrix(gain, "K", system.input_names, system.own_state_names)
    return LawOptions(bool(saturate), matrix, float(cost_at_most or COST_AT_MOST) if law == "largest" else None)


def given_weight(system: System, source: Any) -> list[list[Fraction]] | None:
    """The P of the user's terminal cost. Only its symmetric part counts."""
    if source is None:
        return None
    if not system.cost:
        raise InputError(f"a terminal cost must fall by the stage cost, but {system.name} is no plant with [cost]")
    steered = [system.state_names[index] for index in system.steered]
    matrix = _sized_matrix(source, "P", steered, steered)
    matrix = [[(entry + matrix[j][i]) / 2 for j, entry in enumerate(row)] for i, row in enumerate(matrix)]
    if not semidefinite([list(map(exact, row)) for row in matrix]):
        raise InputError("the terminal cost's P is not positive semidefinite, so the cost could be negative")
    return matrix


def _sized_matrix(source: Any, name: str, rows: list[str], states: list[str]) -> list[list[Fraction]]:
    from certify.frontends.matrices import read_matrix

    with at(f"the matrix {name}"):
        matrix = read_matrix(source, [name], [states], rows)
    if (len(matrix), len(matrix[0])) != (len(rows), len(states)):
        raise InputError(
            f"{name} must be {len(rows)} × {len(states)}, with a row for each of {', '.join(rows)} "
            f"and a column for each of {', '.join(states)}, not {len(matrix)} × {len(matrix[0])}"
        )
    return matrix
