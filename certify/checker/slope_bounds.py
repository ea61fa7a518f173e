"""Bounds on the Jacobian of some functions, by the states and the disturbances, on a polytope times W."""

from collections.abc import Sequence
from fractions import Fraction
from functools import partial
from itertools import product
from typing import Any

from flint import fmpq

from certify.checker import effort, fields
from certify.checker.algebra import normalised
from certify.checker.convex import Convex
from certify.checker.cover import Goal, Rows, check_cover, within
from certify.checker.intervals import Interval, exact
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
    settled = settled_sides(graph, functions, region.excesses)
    free = [gap for gap in kinks(graph, functions) if gap not in settled] if len(pieces) > 1 else []
    require(len(pieces) == 2 ** len(free), "slope", "expected one piece, or one for each choice of sides at the kinks")
    goals: dict[tuple[int, fmpq | None, fmpq | None], None] = dict.fromkeys(
        (guard, None, None) for guard in (*region.system.guards, *slope_guards(graph, functions))
    )
    for piece, signs in zip(pieces, product((-1, 1), repeat=len(free)), strict=True):
        region.work.tick()
        entries = jacobian(graph, functions, variables, settled | dict(zip(free, signs, strict=True)))
        for row in zip(entries, *bounds[piece], strict=True):
            goals |= {
                (entry, centre - radius, centre + radius): None for entry, centre, radius in zip(*row, strict=True)
            }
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


def settled_sides(graph: Graph, functions: Sequence[int], rows: Sequence[int]) -> dict[int, int]:
    """The sides of the kinks that are affine, and that one of the rows, which are <= 0, keeps to one side."""
    tightest: dict[object, Fraction] = {}
    for direction, offset in (normalised(graph, row) for row in rows):
        tightest[direction] = max(offset, tightest.get(direction, offset))
    sides: dict[int, int] = {}
    affine: dict[int, int] = {}  # an affine node that equals this one wherever the rows hold
    for node in graph.needed(functions):
        op, args, _, weights, offset = graph.nodes[node]
        if not all(arg in affine for arg in args):
            continue
        plain = [affine[arg] for arg in args]
        if op in ("var", "sum"):
            affine[node] = graph.combine(zip(weights, plain, strict=True), offset) if op == "sum" else node
        for side in (-1, 1) if op in ("abs", "min", "max") else ():
            direction, offset = normalised(graph, graph.combine(zip((-side, side), plain, strict=False)))
            if direction in tightest and offset <= tightest[direction]:
                sides[graph.combine(zip((1, -1), args, strict=False))] = side
                first = (side > 0) == (op == "max")
                affine[node] = graph.combine([(side, plain[0])]) if op == "abs" else plain[0 if first else 1]
                break
    return sides
