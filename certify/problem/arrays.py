"""Vectors and matrices while a problem is read. They are nodes that list their entries, and never reach a program."""

from collections.abc import Callable, Sequence

from certify.problem.errors import InputError
from certify.problem.graph import Graph

Shape = tuple[int, ...]


def shape(graph: Graph, node: int) -> Shape:
    op, args, *_ = graph.nodes[node]
    return (len(args), *shape(graph, args[0])) if op == "vector" else ()


def described(size: Shape) -> str:
    if len(size) == 2:
        return f"a {size[0]}×{size[1]} matrix"
    return f"a vector of {size[0]}" if size else "a number"


def entries(graph: Graph, node: int) -> list[int]:
    """The numbers in a node, row by row."""
    op, args, *_ = graph.nodes[node]
    return [entry for arg in args for entry in entries(graph, arg)] if op == "vector" else [node]


def stacked(graph: Graph, parts: Sequence[int]) -> int:
    """A vector of numbers, or a matrix of rows."""
    first, *others = dict.fromkeys(shape(graph, part) for part in parts)
    if others:
        raise InputError(f"the entries in brackets differ in shape: {described(first)} and {described(others[0])}")
    if len(first) > 1:
        raise InputError(f"an entry in brackets is a number or a row, but this is {described(first)}")
    return graph.vector(parts)


def common_shape(graph: Graph, nodes: Sequence[int], operation: str) -> Shape:
    """A number goes with anything. Otherwise, the shapes must be the same."""
    first, *others = dict.fromkeys(filter(None, (shape(graph, node) for node in nodes))) or [()]
    if others:
        found = f"{described(first)} and {described(others[0])}" + "; the matrix product is written @" * (
            operation == "*"
        )
        raise InputError(f"{operation} acts entry by entry, but got {found}")
    return first


def entrywise(graph: Graph, function: Callable[..., int], nodes: Sequence[int], operation: str) -> int:
    if not (size := common_shape(graph, nodes, operation)):
        return function(*nodes)
    columns = [graph.nodes[node].args if shape(graph, node) else [node] * size[0] for node in nodes]
    return graph.vector([entrywise(graph, function, parts, operation) for parts in zip(*columns, strict=True)])


def product(graph: Graph, dot: Callable[[Sequence[int], Sequence[int]], int], left: int, right: int) -> int:
    """left @ right. A vector is a row on the left and a column on the right."""
    first, second = shape(graph, left), shape(graph, right)
    if not first or not second or first[-1] != second[0]:
        advice = "" if first and second else "; write * for a product with a number"
        raise InputError(f"@ cannot multiply {described(first)} by {described(second)}{advice}")
    rows = graph.nodes[right].args
    columns = list(zip(*(graph.nodes[row].args for row in rows), strict=True)) if second[1:] else []

    def times(row: int) -> int:
        weights = graph.nodes[row].args
        return graph.vector([dot(weights, column) for column in columns]) if columns else dot(weights, rows)

    return graph.vector(list(map(times, graph.nodes[left].args))) if first[1:] else times(left)


def entry(graph: Graph, node: int, position: int, advice: str = "") -> int:
    size = shape(graph, node)
    if not size or position >= size[0]:
        counting = f"; positions run from 0 to {size[0] - 1}" if size else ""
        raise InputError(f"{described(size)} has no entry [{position}]{advice or counting}")
    return graph.nodes[node].args[position]
