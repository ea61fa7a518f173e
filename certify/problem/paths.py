"""The path that approximates a step of a differential equation: a polynomial in time on each of its equal parts."""

from collections.abc import Sequence
from fractions import Fraction
from math import factorial

from certify.problem.derivatives import along
from certify.problem.errors import InputError
from certify.problem.field import Field
from certify.problem.graph import Graph

SWITCHES = ("abs", "min", "max", "where")
_HALF, _TWO_THIRDS = Fraction(1, 2), Fraction(2, 3)
# Heun's method and the classical one, by their orders between samples: how far each stage moves along the last, and
# the stages' weights in each power of time.
_METHODS: dict[int, tuple[list[Fraction], list[list[Fraction | int]]]] = {
    2: ([Fraction(1)], [[1, 0], [-_HALF, _HALF]]),
    3: (
        [_HALF, _HALF, Fraction(1)],
        [[1, 0, 0, 0], [-3 * _HALF, 1, 1, -_HALF], [_TWO_THIRDS, -_TWO_THIRDS, -_TWO_THIRDS, _TWO_THIRDS]],
    ),
}

Point = dict[int, int]  # a node for each moving state


def moving_states(graph: Graph, field: Field) -> list[int]:
    return [index for index, rate in enumerate(field.derivative) if graph.value(rate) != 0]


def switches(graph: Graph, field: Field) -> list[int]:
    """The kinks and jumps that the solution may meet within a step."""
    moving = set(moving_states(graph, field))
    found = (node for node in graph.needed(field.derivative) if graph.nodes[node].op in SWITCHES)
    return [
        node
        for node in found
        if moving.intersection(graph.variables(graph.nodes[node].args[0] if graph.nodes[node].op == "where" else node))
    ]


class Path:
    """Its nodes are in the states at the start, the disturbances and the held values.

    A part is Taylor's polynomial if the field is `smooth`, and otherwise that of a method which takes no derivative.
    """

    def __init__(self, graph: Graph, field: Field, order: int, parts: int, clock: int) -> None:
        """`clock` is the index of a spare variable."""
        self.graph, self.order, self.parts, self.clock = graph, order, parts, clock
        self.moving, self.smooth = moving_states(graph, field), not switches(graph, field)
        length = graph.combine([(Fraction(1, parts), field.step)])
        self._rates = {index: graph.multiply(length, field.derivative[index]) for index in self.moving}
        start = {index: graph.variable(index) for index in self.moving}
        self._terms = [start, *(self._taylor() if self.smooth else self._runge_kutta())]
        self._starts, end = [start], self._within_part(graph.constant(1))
        for _ in range(parts):
            self._starts.append(self._from(self._starts[-1], end))

    def at(self, time: Fraction) -> Point:
        """At this share of the step."""
        part, rest = divmod(time * self.parts, 1)
        start = self._starts[part]
        return self._from(start, self._within_part(self.graph.constant(rest))) if rest else start

    def between(self, first: Fraction, last: Fraction) -> Point:
        """From one time to another in the same part, as the clock goes from 0 to 1."""
        part, rest = divmod(first * self.parts, 1)
        assert 0 < (last - first) * self.parts <= 1 - rest
        time = self.graph.combine([((last - first) * self.parts, self.graph.variable(self.clock))], rest)
        return self._from(self._starts[part], self._within_part(time))

    def defects(self) -> Point:
        """With the clock somewhere in [0, 1], each is at least the integral of |field(path) - path'| over the step."""
        graph, ticking = self.graph, {self.clock: self.graph.constant(1)}
        path = self._within_part(graph.variable(self.clock))
        pairs = zip(self._from(path, self._rates).values(), along(graph, list(path.values()), ticking), strict=True)
        gaps = [graph.combine([(1, wanted), (-1, taken)]) for wanted, taken in pairs]
        # So many derivatives are 0 at the start of a part. The next is small without any cancellation.
        vanishing = self.order if self.smooth else 0
        for _ in range(vanishing):
            gaps = along(graph, gaps, ticking)
        weight = Fraction(1, factorial(vanishing + 1))
        each_part = [graph.substitute(gaps, start) for start in self._starts[:-1]]
        sums = (graph.combine((weight, graph.apply("abs", gap)) for gap in own) for own in zip(*each_part, strict=True))
        return self._point(list(sums))

    def _point(self, nodes: Sequence[int]) -> Point:
        return dict(zip(self.moving, nodes, strict=True))

    def _from(self, start: Point, nodes: Point) -> Point:
        return self._point(self.graph.substitute(list(nodes.values()), start))

    def _within_part(self, time: int) -> Point:
        graph = self.graph
        powers = [graph.power(time, degree) for degree in range(len(self._terms))]
        return {
            index: graph.combine((1, graph.multiply(*pair)) for pair in zip(powers, terms, strict=True))
            for index, *terms in zip(self.moving, *(each.values() for each in self._terms), strict=True)
        }

    def _taylor(self) -> list[Point]:
        graph, terms, derivatives = self.graph, [], list(map(self.graph.variable, self.moving))
        for degree in range(1, self.order + 1):
            derivatives = along(graph, derivatives, self._rates)
            terms.append(self._point([graph.combine([(Fraction(1, factorial(degree)), each)]) for each in derivatives]))
        return terms

    def _runge_kutta(self) -> list[Point]:
        if self.order not in _METHODS:
            raise InputError("order: a field with a kink takes 2 or 3")
        graph, stages, (moves, table) = self.graph, [self._rates], _METHODS[self.order]
        for move in moves:
            moved = {
                index: graph.combine([(1, graph.variable(index)), (move, rate)]) for index, rate in stages[-1].items()
            }
            stages.append(self._from(moved, self._rates))
        return [
            {index: graph.combine(zip(row, (stage[index] for stage in stages), strict=True)) for index in self.moving}
            for row in table
        ]
