"""Limits on the time and memory that a certificate can ask for. None of this bears on what is proved."""

from collections.abc import Sequence
from functools import cache

from certify.problem import limits
from certify.problem.errors import TooLarge
from certify.problem.model import System
from certify.problem.observables import Observable
from certify.problem.scope import Effort, evaluate
from certify.problem.syntax import parse_expression

JSON_VALUES = 2_000_000  # counted as commas and opening brackets
ROWS = 100_000
COVER_LEAVES = 1_000_000  # in one cover
QUADRATIC_SYMBOLS = 500
SUM_BITS = 100_000  # numerator or denominator of a sum of rows, or of an entry during elimination
INVERSE_BITS = 100_000_000  # in all the entries of an inverse matrix, which is computed with no look at the clock
TAYLOR_TERMS = 1_000_000  # coefficients held at once on one leaf


def at_most(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise TooLarge(f"more {what} than the limit of {limit:,}")


def require_readable(system: System, observables: Sequence[Observable]) -> None:
    """The observables' expressions together get what one problem gets."""
    texts = dict.fromkeys(observable.expression for observable in observables)
    at_most(sum(map(len, texts)), limits.EXPRESSION_CHARACTERS, "characters")
    reading = Effort()
    for text in texts:
        if text not in system.worst_cases:
            evaluate(system.graph, parse_expression(text), system.names, reading)


def require_liftable(system: System, observables: Sequence[Observable]) -> None:
    """Refuse at once what would pass the graph's limit only after a long time."""
    graph = system.graph

    def size(nodes: Sequence[int]) -> int:
        return sum(1 + len(graph.nodes[node].args) for node in graph.needed(nodes))

    @cache
    def expression_size(text: str) -> int:
        function = system.function(text)
        return size([function.node, *function.guards])

    steps = max(observable.step for observable in observables)
    operations = steps * size([*system.successor, *system.guards]) + steps * steps * len(system.guards) // 4
    for observable in observables:
        operations += expression_size(observable.expression)
        # Each is built twice, at x and at f(x, w).
        at_most(2 * operations, limits.GRAPH_OPERATIONS, "operations in the observables")
