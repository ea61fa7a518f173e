"""Bounds on the Jacobian of some functions, by the states and the disturbances, on a polytope times W."""

from collections.abc import Sequence
from fractions import Fraction
from functools import partial
from itertools import product
from typing import Any

from flint import fmpq

from certify.checker import effort, fields
from certify.checker.enclosing.algebra import normalised
from certify.checker.enclosing.branches import resolved
from certify.checker.enclosing.convex import Convex
from certify.checker.enclosing.cover import Goal, Rows, check_cover, within
from certify.checker.enclosing.intervals import Interval, exact
from certify.problem.derivatives import jacobian, kinks, slope_guards
from certify.problem.errors import require
from certify.problem.graph import Graph

MOST_ENTRIES = 1_000_000  # in the bounds of one phase
Table = list[list[fmpq]]
Bound = tuple[Table, Table]  # a centre and a radius


def check_bounds(
    region: Convex, disturbances: Sequence[Interval], functions: Sequence[int], written: Any
) -> list[Bound]:
    """Returns bounds whose convex hull holds the mean Jacobian along each segment, once f is proved defined."""
    graph, variables = region.graph, range(region.size + len(disturbances))
    fields.record(written, "bounds", "pieces", "cover")
    effort.at_most(len(fields.items(written["bounds"])) * len(functions) * len(variables), MOST_ENTRIES, "slopes")
    bounds = [_read(each, len(functions), len(variables)) for each in written["bounds"]]
    pieces = [fields.index(each, len(bounds)) for each in fields.items(written["pieces"])]
    functions = settled(graph, functions, region.excesses)
    free = kinks(graph, functions) if len(pieces) > 1 else []
    require(len(pieces) == 2 ** len(free), "slope", "expected one piece, or one for each choice of sides at the kinks")
    goals: dict[tuple[int, fmpq | None, fmpq | None], None] = dict.fromkeys(
        (guard, None, None) for guard in (*region.system.guards, *slope_guards(graph, functions))
    )
    for piece, signs in zip(pieces, product((-1, 1), repeat=len(free)), strict=True):
        region.work.tick()
        entries = jacobian(graph, functions, variables, dict(zip(free, signs, strict=True)))
        for row in zip(entries, *bounds[piece], strict=True):
            goals |= {
                (entry, centre - radius, centre + radius): None for entry, centre, radius in zip(*row, strict=True)
            }
    for node, low, high in list(goals):  # no rounded arithmetic would confirm a constant whose radius is 0
        if (value := graph.value(node)) is not None:
            require(
                within([(low, high)], [Interval(exact(value), exact(value))]), "slope", "a constant is out of bounds"
            )
            del goals[node, low, high]
    region.require_bounded("root")
    root = (*(region.box[index] for index in range(region.size)), *disturbances)
    goal = Goal(graph.program([node for node, *_ in goals]), partial(within, [(low, high) for _, low, high in goals]))
    check_cover(fields.text(written["cover"]), root, Rows(graph.program(region.excesses)), goal, region.work, "slope")
    return [bounds[piece] for piece in sorted(set(pieces))]


def _read(written: Any, rows: int, columns: int) -> Bound:
    def table(key: str) -> Table:
        vectors = (
            fields.sparse(fields.record(row, "centre", "radius")[key], columns) for row in fields.items(written, rows)
        )
        return [[exact(vector.get(column, 0)) for column in range(columns)] for vector in vectors]

    return table("centre"), table("radius")


def settled(graph: Graph, functions: Sequence[int], rows: Sequence[int]) -> list[int]:
    """The same functions where the rows are <= 0. A kink that one row keeps to one side gives way to that branch."""
    tightest: dict[object, Fraction] = {}
    for direction, offset in (normalised(graph, row) for row in rows):
        tightest[direction] = max(offset, tightest.get(direction, offset))

    def at_most(smaller: int, larger: int) -> bool:
        direction, offset = normalised(graph, graph.combine([(1, smaller), (-1, larger)]))
        return direction in tightest and offset <= tightest[direction]

    def branch(op: str, args: Sequence[int]) -> int | None:
        pair = (args[0], graph.combine([(-1, args[0])])) if op == "abs" else args
        ordered = [each for each in (pair, pair[::-1]) if op != "where" and at_most(*each)]
        return ordered[0][op != "min"] if ordered else None

    return resolved(graph, functions, branch)
