"""What a plant has beyond a closed loop: a target and weights, and the controller that closes it."""

from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from certify.problem.constants import exceeds
from certify.problem.errors import InputError
from certify.problem.graph import Graph
from certify.problem.tables import at, require_keys

Constant = Callable[[Any], int]  # reads a value of the file as a constant node
Weight = tuple[tuple[int, ...], ...]  # a symmetric matrix of constant nodes
Target = Mapping[str, int]  # (x*, u*) by name, as nodes that use no variable but the constant states


class Cost(NamedTuple):
    """Q and R of the stage cost."""

    states: Weight
    inputs: Weight


class Controller(NamedTuple):
    """What a certificate adds to a plant."""

    law: Mapping[str, str]  # for each input, an expression in the states
    target: Mapping[str, Fraction]  # the states and inputs that [target] leaves open


class Law(NamedTuple):
    """A controller's law as read, with an entry for each input."""

    inputs: tuple[int, ...]  # as nodes in the states, clipping included
    clips: tuple[
        tuple[int, int] | None, ...
    ]  # constant ends that keep an input within its bounds, so that X omits those


def read_target(
    graph: Graph, table: Mapping[str, Any], states: Sequence[str], inputs: Sequence[str], constant: Constant
) -> dict[str, int]:
    with at("[target]"):
        require_keys(table, [*states, *inputs], "state or input")
    given = {}
    for name, value in table.items():
        with at(f"[target] {name}"):
            given[name] = constant(value)
    return given or dict.fromkeys(states, graph.constant(0))


def read_cost(graph: Graph, table: Mapping[str, Any], states: int, inputs: int, constant: Constant) -> Cost | None:
    if not table:
        return None
    with at("[cost]"):
        require_keys(table, ("Q", "R"))
    weights = []
    for key, size, what in (("Q", states, "state"), ("R", inputs, "input")):
        with at(f"[cost] {key}"):
            weights.append(_weight(graph, table.get(key), size, what, constant))
    return Cost(*weights)


def _weight(graph: Graph, written: Any, size: int, what: str, constant: Constant) -> Weight:
    if not isinstance(written, list) or len(written) != size:
        found = f", but found {len(written)}" if isinstance(written, list) else ""
        raise InputError(f"expected a list with a weight, or a row of weights, for each {what}: {size} in all{found}")
    zero, places = graph.constant(0), range(size)
    if not any(isinstance(row, list) for row in written):
        matrix = tuple(tuple(constant(written[i]) if i == j else zero for j in places) for i in places)
    elif all(isinstance(row, list) and len(row) == size for row in written):
        matrix = tuple(tuple(map(constant, row)) for row in written)
    else:
        raise InputError(f"each row of the matrix must have {size} weights")
    for i in places:
        if exceeds(graph, zero, matrix[i][i]) is not False:
            raise InputError(f"the weight of {what} {i + 1} must not be negative")
        for j in range(i):
            if matrix[i][j] != matrix[j][i]:
                raise InputError(f"the matrix must be symmetric, but differs at row {i + 1}, column {j + 1}")
    return matrix
