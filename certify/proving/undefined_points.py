"""Looks for a point of a region at which a partial operation is undefined, and verifies it exactly."""

from collections.abc import Iterable, Iterator
from fractions import Fraction

import numpy as np

from certify.arithmetic.decimals import amount_text, rounded_up
from certify.arithmetic.floats import Array, Floats, short
from certify.arithmetic.tape import Tape
from certify.problem.derivatives import jump_guards
from certify.problem.graph import PARTIAL, Graph
from certify.problem.work import Work
from certify.proving.counterexamples import CounterexampleSearch
from certify.proving.verdict import Refuted
from certify.sets.climb import summit
from certify.sets.forms import Forms
from certify.sets.points import ExactValues, Point, as_box
from certify.sets.region import Region
from certify.sets.roundings import roundings

FAULTS = {
    "inv": "it divides by zero",
    "sqrt": "it takes the square root of a negative number",
    "log": "it takes the logarithm of a number that is not positive",
    "tan": "it takes the tangent at a pole",
}
PAIRS = 64  # of points with opposite signs, of which the few that end deepest in the set are tried


class UndefinedPointSearch:
    """`subject` says, for a message, what the guards belong to."""

    def __init__(self, region: Region, forms: Forms, guards: Iterable[int], subject: str, work: Work) -> None:
        self.region, self.forms, self.graph, self.subject, self.work = region, forms, region.graph, subject, work
        partial = [node for node in self.graph.needed(guards) if self.graph.nodes[node].op in PARTIAL]
        defined = Tape(self.graph.program(partial)).intervals(region.low[:, None], region.high[:, None]).defined[:, 0]
        self.doubtful = [self.graph.nodes[node] for node, safe in zip(partial, defined, strict=True) if not safe]
        self._approaches: list[Array] = []
        self.irrational: Refuted | None = None

    def search(self, starts: Array) -> Refuted | None:
        """An exact point at which something is undefined. A pole that has none is left in `irrational`."""
        for op, (argument,), *_ in self.doubtful:
            if op in ("sqrt", "log"):
                negative = CounterexampleSearch(
                    self.region, self.forms, [self.graph.combine([(-1, argument)])], self.work
                )
                if breach := negative.search(starts, 2):
                    return Refuted(f"{self.subject} is undefined at this point: {FAULTS[op]}", breach.point)
            if op != "sqrt":
                vanishing = self.graph.apply("cos", argument) if op == "tan" else argument
                for factor in _factors(self.graph, vanishing):
                    if point := self._zero(factor, starts, FAULTS[op]):
                        return Refuted(f"{self.subject} is undefined at this point: {FAULTS[op]}", point)
        return None

    def surroundings(self) -> list[Array]:
        """Points of the region ever nearer to the poles that `search` could not place exactly."""
        return [points[:, self.region.holds(points)] for points in self._approaches]

    def _zero(self, node: int, starts: Array, fault: str) -> Point | None:
        region, exact = self.region, ExactValues(self.graph, [node])
        planes = [row for each in (node, *region.rows, *region.faces) if (row := self.forms.affine(each))]
        for place, across in self._near_zeros(node, starts):
            self.work.tick()
            for point in roundings(region, list(map(Fraction, place)), planes):
                if (value := exact.at(point)) and value[0].low == 0 == value[0].high and self._holds(point):
                    return point
            steps = 10.0 ** -np.arange(1, 16)
            self._approaches += [place[:, None] + sign * across[:, None] * steps for sign in (-1, 1)]
            if not self.irrational and (found := self._sign_change(node, place, across)):
                within = amount_text(rounded_up(found[1]))
                reason = f"{self.subject} is undefined within {within} of this point: {fault} there"
                self.irrational = Refuted(reason, found[0])
        return None

    def _holds(self, point: Point, radius: Fraction | int = 0) -> bool:
        return self.region.surely_holds(as_box(point, radius))

    def _near_zeros(self, node: int, starts: Array) -> Iterator[tuple[Array, Array]]:
        """Points at which the node is nearly 0, each with a direction that crosses the zero."""
        region, floats = self.region, Floats.of(self.graph, [node])
        values = floats(starts)[0]
        if (values < 0).any() and (values > 0).any():
            below, above = (
                starts[:, region.rng.choice(np.flatnonzero(side), PAIRS)] for side in (values < 0, values > 0)
            )
            across = above - below
            for _ in range(70):
                middle = below / 2 + above / 2
                negative = floats(middle)[0] < 0
                below, above = np.where(negative, middle, below), np.where(negative, above, middle)
            inside = np.flatnonzero(region.holds(below))
            depth = np.linalg.norm((below - region.centre[:, None]) / region.scale[:, None], axis=0)
            yield from ((below[:, pair], across[:, pair]) for pair in inside[np.argsort(depth[inside])][:3])
        closeness = Floats.of(self.graph, [self.graph.combine([(-1, self.graph.apply("abs", node))])])
        if np.isfinite(values).any():
            top = summit(region, closeness, 0, starts[:, np.nanargmin(abs(values))])
            if abs(floats(top[:, None])[0, 0]) <= 1e-6 * np.nanmax(abs(floats(region.points))):
                yield top, region.centre - top

    def _sign_change(self, node: int, place: Array, across: Array) -> tuple[Point, Fraction] | None:
        """A small box in the region on which the node is continuous and takes both signs, so that it has a zero."""
        exact, step = ExactValues(self.graph, [node, *jump_guards(self.graph, [node])]), 1e-10 * across
        if not 0 < (length := abs(step).max()) < np.inf:
            return None
        radius = short(10 * length, 10 * length)
        centre = [short(value, length / 1000) for value in place]
        ends = [[value + sign * Fraction(move) for value, move in zip(centre, step, strict=True)] for sign in (-1, 1)]
        box = [
            first._replace(low=min(first.low, last.low), high=max(first.high, last.high))
            for first, last in zip(*map(as_box, ends), strict=True)
        ]
        below, above = map(exact.at, ends)
        crosses = below and above and below[0].high < 0 < above[0].low
        return (centre, radius) if crosses and exact.on(box) and self.region.surely_holds(box) else None


def _factors(graph: Graph, node: int) -> list[int]:
    """Nodes whose zeros are those of this one. Each is likelier to change its sign there."""
    found, waiting = {}, [node]
    while waiting:
        if (latest := waiting.pop()) not in found:
            op, args, _, _, offset = graph.nodes[latest]
            found[latest] = opens = op in ("mul", "pow", "abs", "sqrt") or (
                op == "sum" and len(args) == 1 and not offset
            )
            waiting += args if opens else ()
    return [each for each, opened in found.items() if not opened and graph.variables(each)]
