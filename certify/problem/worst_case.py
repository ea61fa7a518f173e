"""A limit that uses disturbances, as limits on the other variables alone. This is the one place where X meets W.

Each is the limit at its worst w where that has a closed form, and otherwise a bound on it. proofs/README.md has the
argument.
"""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cache, partial, reduce
from itertools import pairwise, product
from math import prod

from certify.problem.derivatives import jacobian
from certify.problem.graph import PARTIAL, Graph
from certify.problem.inequalities import DEEPEST, MOST_PIECES, Limit
from certify.problem.model import Variable
from certify.problem.scope import Effort, Value
from certify.problem.spans import Span, Spans

MOST_PARTS = 32  # into which the range of one disturbance is cut
MOST_COPIES = 64  # of a limit, at points or on parts of W
_ROUGH = ("abs", "min", "max", "where", "sqrt")  # these may have no second derivative where they are defined

Box = Mapping[int, Span]  # by the index of each disturbance's variable


def for_all(
    graph: Graph, limits: Sequence[Limit], states: int, ranges: Sequence[Variable], effort: Effort
) -> list[Limit]:
    """Where these are defined and hold, so are and do the limits, for all w. If they are `exact`, only there."""
    box = {
        states + place: Span(each.low, each.high)
        for place, each in enumerate(ranges)
        if each.low is not None and each.high is not None  # as those of every disturbance are
    }
    return [piece for limit in limits for piece in _at_worst(graph, limit, box, effort)]


def _at_worst(graph: Graph, limit: Limit, box: Box, effort: Effort) -> list[Limit]:
    worst = _Worst(graph, effort)
    worst.spans(sorted(limit.value.guards), box)
    node = worst.largest(graph.combine([(limit.sign, limit.value.node)]), box, MOST_COPIES, frozenset())
    kept = [*worst.guards, *(guard for guard in limit.value.guards if box.keys().isdisjoint(graph.variables(guard)))]
    guards = frozenset(each for each in graph.needed([node, *kept]) if graph.nodes[each].op in PARTIAL)
    pieces = _pieces(graph, node) if worst.exact else [node]
    effort.spend(len(pieces) * (4 + len(limit.function) // 64))
    # No expression can have this text, so it names this function alone.
    text = (
        f"{'' if worst.exact else 'a bound on the '}{'max' if limit.sign > 0 else 'min'} over W of ({limit.function})"
    )
    return [
        limit._replace(
            function=text + f", piece {number}" * (len(pieces) > 1),
            value=Value(graph.combine([(limit.sign, piece)]), guards),
            node=graph.combine([(1, piece)], -limit.bound),
            written=limit.node,
            exact=worst.exact,
        )
        for number, piece in enumerate(pieces, 1)
    ]


class _Worst:
    def __init__(self, graph: Graph, effort: Effort) -> None:
        self.graph, self.effort, self.exact = graph, effort, True
        self.guards: set[int] = set()

    def spans(self, nodes: list[int], box: Box) -> Spans:
        found = Spans(self.graph, box, nodes)
        self.effort.spend(len(found.of))
        self.guards |= found.guards
        self.exact &= not found.inexact
        return found

    def largest(self, node: int, box: Box, copies: int, cut: frozenset[int]) -> int:
        """At least the node, for all w in the box. Disturbances that intervals serve badly are taken out one by one."""
        graph = self.graph
        loose = sorted(Spans(graph, box, [node]).loose - cut)
        if not loose or 2 ** len(loose) > copies:
            return self.spans([node], box).of[node].high
        index, (low, high) = loose[0], box[loose[0]]
        parts = max(count for count in range(1, MOST_PARTS + 1) if (count + 1) ** len(loose) <= copies)
        grid = [graph.combine([(1 - Fraction(k, parts), low), (Fraction(k, parts), high)]) for k in range(parts + 1)]
        greatest = partial(reduce, partial(graph.apply, "max"))
        if any(graph.nodes[each].op in _ROUGH and index in graph.variables(each) for each in graph.needed([node])):
            boxes = [{**box, index: Span(*ends)} for ends in pairwise(grid)]
            return int(greatest(self.largest(node, each, copies // parts, cut | {index}) for each in boxes))
        [[slope]] = jacobian(graph, [node], [index])
        [[bend]] = jacobian(graph, [graph.combine([(-1, slope)])], [index])
        allowance, curvature = graph.constant(0), graph.value(bend)
        if curvature is None:  # it is within bend·step²/8 of its chords
            self.exact = False
            step = graph.combine([(1, grid[1]), (-1, low)])
            most = graph.apply("max", self.spans([bend], box).of[bend].high, graph.constant(0))
            allowance = graph.multiply(most, graph.power(step, 2))
        elif curvature <= 0:  # affine or convex
            grid = [low, high]
        else:  # a parabola, whose top may lie within the range
            top = graph.combine([(1, low), (1 / curvature, graph.substitute([slope], {index: low})[0])])
            grid = [graph.apply("min", graph.apply("max", top, low), high)]
        copied = [graph.substitute([node], {index: point})[0] for point in grid]
        found = greatest(self.largest(each, box, copies // len(grid), cut) for each in copied)
        return graph.combine([(1, int(found)), (Fraction(1, 8), allowance)])


def _pieces(graph: Graph, top: int) -> list[int]:
    """Nodes of which this is the largest. Without its kinks, a limit is often a few linear rows."""

    @cache
    def of(node: int, depth: int) -> list[int]:
        op, args, _, weights, offset = graph.nodes[node]
        found = [node]
        if op == "max" and depth < DEEPEST:
            found = [piece for arg in args for piece in of(arg, depth + 1)]
        elif op == "sum" and depth < DEEPEST:
            choices = [of(arg, depth + 1) if weight > 0 else [arg] for weight, arg in zip(weights, args, strict=True)]
            if prod(map(len, choices)) <= MOST_PIECES:
                found = [graph.combine(zip(weights, chosen, strict=True), offset) for chosen in product(*choices)]
        found = list(dict.fromkeys(found))
        return found if len(found) <= MOST_PIECES else [node]

    return of(top, 0)
