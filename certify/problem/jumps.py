"""Jumps moved to the top of an expression, where an enclosure of each branch by itself is the best there is."""

from collections.abc import Callable, Sequence

from certify.problem.graph import PARTIAL, Graph
from certify.problem.work import untimed

MOST_GAPS = 4  # each may double the expression


def by_cases(graph: Graph, nodes: Sequence[int], tick: Callable[[], None] = untimed) -> list[int]:
    """The same functions, each with the same partial operations: g(where(d, a, b)) becomes where(d, g(a), g(b)).

    Otherwise g would see every value between a and b, and no halving of a box across the jump would cure that.
    """
    if not _gaps(graph, *nodes):
        return list(nodes)
    found = []
    for node in nodes:
        tick()
        found.append(_by_cases(graph, node))
    return found


def _by_cases(graph: Graph, node: int) -> int:
    if not 0 < len(_gaps(graph, node)) <= MOST_GAPS:
        return node
    result = _split(graph, node)
    before, after = (
        {each for each in graph.needed([top]) if graph.nodes[each].op in PARTIAL} for top in (node, result)
    )
    return result if before == after else node


def _gaps(graph: Graph, *nodes: int) -> list[int]:
    """In the order of their jumps, so the first holds no jump itself."""
    parts = (graph.nodes[each] for each in graph.needed(nodes))
    return list(dict.fromkeys(part.args[0] for part in parts if part.op == "where"))


def _split(graph: Graph, node: int, depth: int = 0) -> int:
    if depth == MOST_GAPS or not (gaps := _gaps(graph, node)):
        return node
    cases = (graph.substitute([node], {}, {gaps[0]: holds})[0] for holds in (True, False))
    return graph.apply("where", gaps[0], *(_split(graph, case, depth + 1) for case in cases))
