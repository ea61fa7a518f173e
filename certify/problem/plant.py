"""What a plant has beyond a closed loop: a target, weights and noise, and the controller that closes it."""

from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any, NamedTuple

from certify.problem.constants import exceeds
from certify.problem.errors import InputError
from certify.problem.graph import Graph
from certify.problem.tables import Tables, at, require_keys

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
    target: Mapping[str, Fraction | str]  # what [target] leaves open: numbers, or expressions in the constant states
    admitted: tuple[str, ...] = ()  # inequalities that join X, and keep out the set points that cannot be held


class Law(NamedTuple):
    """A controller's law as read, with an entry for each input."""

    inputs: tuple[int, ...]  # as nodes in the states that it is shown, clipping included
    clips: tuple[
        tuple[int, int] | None, ...
    ]  # constant ends that keep an input within its bounds, so that X omits those


def set_point_of(name: str) -> str:
    return f"{name}_target"


def noise_of(name: str) -> str:
    return f"{name}_noise"


def ranges_in(tables: Tables) -> list[str]:
    return [name for name, value in tables["target"].items() if isinstance(value, list)]


def made_names(tables: Tables) -> dict[str, str]:
    """The variables that [target] and [noise] add, each with the place that asks for it."""
    made = {set_point_of(name): f"[target] {name}" for name in ranges_in(tables)}
    return made | {noise_of(name): f"[noise] {name}" for name in tables["noise"]}


def extended(tables: Tables) -> Tables:
    """With a constant state for each range of set points and a disturbance for each noise, after the file's own."""
    with at("[target]"):
        require_keys(tables["target"], [*tables["states"], *tables["inputs"]], "state or input")
    with at("[noise]"):
        require_keys(tables["noise"], tables["states"], "state")
    for name, place in made_names(tables).items():
        for table in ("parameters", "states", "disturbances", "inputs", "definitions", "dynamics"):
            if name in tables[table]:
                with at(place):
                    raise InputError(f"this adds the variable '{name}', but [{table}] has that name; rename it there")
    ranges = {set_point_of(name): tables["target"][name] for name in ranges_in(tables)}
    return tables | {
        "states": tables["states"] | ranges,
        "dynamics": tables["dynamics"] | {name: "0" if tables["discretize"] else name for name in ranges},
        "disturbances": tables["disturbances"] | {noise_of(name): ends for name, ends in tables["noise"].items()},
    }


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
