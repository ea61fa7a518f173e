"""Interval arithmetic in the disturbances alone. The ends of each interval are nodes in the other variables."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import partial, reduce
from itertools import product
from typing import NamedTuple

from certify.problem.graph import Graph

_RISING = ("min", "max", "exp", "tanh", "atan", "sqrt", "log", "tan")  # in each argument, between any poles
_NARROW = Fraction(1, 8)  # a range of an angle, on which a chord is within 0.002 of the sine


class Span(NamedTuple):
    low: int
    high: int


class Spans:
    """Where its ends and the `guards` are defined, a node is defined and within its span for all w in the box.

    The ends are attained, unless a disturbance is `inexact`: it enters by two ways, or through a jump or a sine.
    """

    def __init__(self, graph: Graph, box: Mapping[int, Span], nodes: Sequence[int]) -> None:
        self._graph, self._min, self._max = graph, partial(graph.apply, "min"), partial(graph.apply, "max")
        self.guards: set[int] = set()
        self.inexact: set[int] = set()
        self.loose: set[int] = set()  # those of them for which the excess may be large
        self.of: dict[int, Span] = {}
        uses: dict[int, set[int]] = {}
        for node in graph.needed(nodes):
            op, args, index, _, _ = graph.nodes[node]
            uses[node] = {index} & box.keys() if op == "var" else set()
            for arg in args:
                self._doubt(uses[node] & uses[arg])
                uses[node] |= uses[arg]
            if not uses[node]:
                self.of[node] = Span(node, node)
            elif op == "var":
                self.of[node] = box[index]
            else:
                self.of[node] = self._span(node, [self.of[arg] for arg in args], uses[args[0]])

    def _doubt(self, disturbances: set[int]) -> None:
        self.inexact |= disturbances
        self.loose |= disturbances

    def _span(self, node: int, args: Sequence[Span], first_uses: set[int]) -> Span:
        graph, (op, _, exponent, weights, offset) = self._graph, self._graph.nodes[node]
        low, high = args[0]
        if op == "sum":
            ends = [each if weight > 0 else each[::-1] for weight, each in zip(weights, args, strict=True)]
            return Span(*(graph.combine(zip(weights, side, strict=True), offset) for side in zip(*ends, strict=True)))
        if op == "mul":
            corners = list(dict.fromkeys(graph.multiply(*pair) for pair in product(*args)))
            return Span(reduce(self._min, corners), reduce(self._max, corners))
        if op == "pow" and exponent % 2:
            return Span(graph.power(low, exponent), graph.power(high, exponent))
        if op in ("pow", "abs"):
            least = self._max(self._max(low, graph.combine([(-1, high)])), graph.constant(0))
            if op == "abs":
                return Span(least, self._max(graph.combine([(-1, low)]), high))
            return Span(graph.power(least, exponent), self._max(*(graph.power(end, exponent) for end in args[0])))
        if op == "inv":
            self._positive(graph.multiply(low, high))
            return Span(graph.apply(op, high), graph.apply(op, low))
        if op == "where":
            self._doubt(first_uses)
            return Span(self._either(args, 0), self._either(args, 1))
        width = graph.combine([(1, high), (-1, low)])
        if op in ("sin", "cos"):
            return self._wave(op, args[0], width, first_uses)
        assert op in _RISING
        if op == "tan":
            self._positive(graph.multiply(graph.apply("cos", low), graph.apply("cos", high)))
            self._positive(graph.combine([(1, graph.apply("pi")), (-1, width)]))
        found = Span(*(graph.apply(op, *side) for side in zip(*args, strict=True)))
        if op in ("sqrt", "log"):
            self.guards.add(found.low)
        return found

    def _positive(self, node: int) -> None:
        self.guards.add(self._graph.apply("log", node))

    def _either(self, args: Sequence[Span], side: int) -> int:
        """An end of a `where`. Between the ends of its gap, either branch may be taken."""
        where, gap, first, second = partial(self._graph.apply, "where"), args[0], args[1][side], args[2][side]
        if gap.low == gap.high:
            return where(gap.low, first, second)
        return where(gap.low, first, where(gap.high, (self._min, self._max)[side](first, second), second))

    def _wave(self, op: str, angle: Span, width: int, uses: set[int]) -> Span:
        """A function that bends by at most 1 is within width²/8 of its chord."""
        graph, known = self._graph, self._graph.value(width)
        ends, square = [graph.apply(op, end) for end in angle], graph.power(width, 2)
        low = graph.combine([(1, self._min(*ends)), (Fraction(-1, 8), square)])
        high = graph.combine([(1, self._max(*ends)), (Fraction(1, 8), square)])
        if known is not None and known <= _NARROW:
            self.inexact |= uses
            return Span(low, high)
        self._doubt(uses)
        return Span(self._max(low, graph.constant(-1)), self._min(high, graph.constant(1)))
