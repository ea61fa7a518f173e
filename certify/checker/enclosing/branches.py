"""Expressions on a region that keeps some of their kinks and jumps to one side."""

from collections.abc import Callable, Sequence

from certify.problem.graph import Graph

SWITCHES = ("abs", "min", "max", "where")


def switch(graph: Graph, op: str, args: Sequence[int]) -> tuple[int, int, int]:
    """The gap of a kink or a jump, its value where the gap is < 0, and its value elsewhere."""
    if op == "where":
        return args[0], args[2], args[1]
    if op == "abs":
        return args[0], graph.combine([(-1, args[0])]), args[0]
    below, above = args if op == "min" else args[::-1]
    return graph.combine([(1, args[0]), (-1, args[1])]), below, above


def resolved(
    graph: Graph, nodes: Sequence[int], branch: Callable[[str, Sequence[int]], int | None], *, flatten: bool = False
) -> list[int]:
    """From the inside outward, each kink and jump gives way to what `branch` makes of it, unless that is None.

    With `flatten`, no sum is left within a sum, so that the nodes are those that their text would give.
    """
    new: dict[int, int] = {}
    for old in graph.needed(nodes):
        op, written, exponent, weights, offset = graph.nodes[old]
        args = tuple(new[arg] for arg in written)
        nested = flatten and op == "sum" and any(graph.nodes[arg].op == "sum" for arg in args)
        if op in SWITCHES and (chosen := branch(op, args)) is not None:
            new[old] = chosen
        elif args == written and not nested:
            new[old] = old
        elif op == "sum":
            new[old] = graph.combine(zip(weights, args, strict=True), offset)
        elif op == "pow":
            new[old] = graph.power(args[0], exponent)
        else:
            new[old] = graph.multiply(*args) if op == "mul" else graph.apply(op, *args)
    return [new[node] for node in nodes]
