"""The path that approximates a step of a differential equation: a polynomial in time on each of its equal parts."""

from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from math import factorial

from certify.problem.derivatives import along, slope_guards
from certify.problem.errors import InputError
from certify.problem.field import Field
from certify.problem.graph import Graph

SWITCHES = ("abs", "min", "max", "where")
_HALF = Fraction(1, 2)

Point = dict[int, int]  # a node for each moving state
Terms = list[tuple[Fraction, Point]]  # Σ weight·|node|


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

    A part is Taylor's polynomial if the field is `smooth`, and otherwise Heun's, which takes no derivative.
    """

    def __init__(self, graph: Graph, field: Field, order: int, parts: int, clock: int) -> None:
        """`clock` is the index of a spare variable, and the one before it is spare too."""
        self.graph, self.order, self.parts, self.clock = graph, order, parts, clock
        self.blend = clock - 1
        self.moving, self.smooth = moving_states(graph, field), not switches(graph, field)
        length = graph.combine([(Fraction(1, parts), field.step)])
        self._rates = {index: graph.multiply(length, field.derivative[index]) for index in self.moving}
        start = {index: graph.variable(index) for index in self.moving}
        self._terms = [start, *(self._taylor() if self.smooth else self._heun())]
        # Every limit asks for the same times. The points are shared, so nobody may change one.
        self.at, self.between = cache(self._at), cache(self._between)
        self._starts, end = [start], self._within_part(graph.constant(1))
        for _ in range(parts):
            self._starts.append(self._from(self._starts[-1], end))

    def _at(self, time: Fraction) -> Point:
        """At this share of the step."""
        part, rest = divmod(time * self.parts, 1)
        start = self._starts[part]
        return self._from(start, self._within_part(self.graph.constant(rest))) if rest else start

    def _between(self, first: Fraction, last: Fraction) -> Point:
        """From one time to another in the same part, as the clock goes from 0 to 1."""
        part, rest = divmod(first * self.parts, 1)
        assert 0 < (last - first) * self.parts <= 1 - rest
        time = self.graph.combine([((last - first) * self.parts, self.graph.variable(self.clock))], rest)
        return self._from(self._starts[part], self._within_part(time))

    def defects(self) -> tuple[Point, list[int]]:
        """Somewhere with the clock and the blend in [0, 1], each is at least the step's ∫|field(path) - path'|.

        That is so if the other nodes are defined there. It is made of derivatives, so it needs little cancellation.
        """
        graph, (terms, guards) = self.graph, self._beyond_taylor() if self.smooth else self._beyond_heun()
        sizes = [graph.combine((weight, graph.apply("abs", own[i])) for weight, own in terms) for i in self.moving]
        each_part = [graph.substitute(sizes, start) for start in self._starts[:-1]]
        sums = [graph.combine((1, size) for size in own) for own in zip(*each_part, strict=True)]
        return self._point(sums), [guard for start in self._starts[:-1] for guard in graph.substitute(guards, start)]

    def _beyond_taylor(self) -> tuple[Terms, list[int]]:
        """The defect's first derivative that is not 0 at the start. The path's own share of it is 0."""
        graph = self.graph
        rates = list(self._from(self._within_part(graph.variable(self.clock)), self._rates).values())
        for _ in range(self.order):
            rates = along(graph, rates, {self.clock: graph.constant(1)})
        return [(Fraction(1, factorial(self.order + 1)), self._point(rates))], []

    def _beyond_heun(self) -> tuple[Terms, list[int]]:
        """For the path y + as + bs², the defect is s(1 - s)(J - K)a + s²(1 - s)Jb + s³Kb.

        J and K are the field's mean slopes on the ways from y, and from y + a, to the path.
        """
        graph, blend, rates = self.graph, self.graph.variable(self.blend), list(self._rates.values())
        path, (start, *terms) = self._within_part(graph.variable(self.clock)), self._terms
        spare = {index: self.clock + 1 + index for index in self.moving}
        slopes = along(graph, rates, {index: graph.variable(other) for index, other in spare.items()})
        guards = [each for each in slope_guards(graph, rates) if set(self.moving).intersection(graph.variables(each))]
        products, found = [], []
        for stage in (start, self._euler()):
            ways = {i: graph.multiply(blend, graph.combine([(1, path[i]), (-1, stage[i])])) for i in self.moving}
            place = {i: graph.combine([(1, stage[i]), (1, way)]) for i, way in ways.items()}
            found += graph.substitute(guards, place)
            for term in terms:
                products.append(self._point(graph.substitute(slopes, place | {spare[i]: term[i] for i in term})))
        ja, jb, ka, kb = products
        change = {i: graph.combine([(1, ja[i]), (-1, ka[i])]) for i in self.moving}
        return [(Fraction(1, 4), change), (Fraction(4, 27), jb), (Fraction(1), kb)], found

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

    def _heun(self) -> list[Point]:
        if self.order != 2:
            raise InputError("order: a field with a kink takes 2")
        first, second = self._rates, self._from(self._euler(), self._rates)
        return [first, {i: self.graph.combine([(_HALF, second[i]), (-_HALF, first[i])]) for i in self.moving}]

    def _euler(self) -> Point:
        return {i: self.graph.combine([(1, self.graph.variable(i)), (1, rate)]) for i, rate in self._rates.items()}
