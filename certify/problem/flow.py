"""The exact flow as a disturbed map: the end of a path plus a remainder, with limits that cover the whole step.

Nothing else needs to know of the flow. checker/flow.py proves a scheme's numbers, and proofs/flow.md has the argument.
"""

from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from itertools import pairwise

from certify.problem import limits
from certify.problem.errors import InputError, TooLarge
from certify.problem.graph import PARTIAL, Graph
from certify.problem.inequalities import Limit, Splitter
from certify.problem.model import System
from certify.problem.paths import Path, Point
from certify.problem.scheme import Scheme, Watch
from certify.problem.scope import Effort, Value, evaluate_any
from certify.problem.spans import Span, Spans
from certify.problem.syntax import parse_inequality
from certify.problem.worst_case import for_all

REGION = "the region of the remainder"


def held_names(system: System) -> dict[str, Value]:
    """At any time of a step: in the states then, the disturbances, and a symbol for each held value."""
    names, effort = {**system.names, **system.field.symbols}, Effort(limits.WEIGHTS)
    for name, tree in system.definitions.items():
        if name not in system.field.symbols:
            names[name] = evaluate_any(system.graph, tree, names, effort, system.names)
    return names


def held_limits(system: System, bounds: bool = True) -> list[Limit]:
    """In those names. One that is held is never opened, whatever its definition."""
    names = held_names(system)
    fresh = {name: tree for name, tree in system.definitions.items() if name not in system.field.symbols}
    texts = [
        (state.name, f"({text}) {relation} {state.name}")
        for state in system.states
        for end, text, relation in ((state.low, state.low_text, "<="), (state.high, state.high_text, ">="))
        if bounds and end is not None
    ]
    splitter = Splitter(system.graph, names, fresh, Effort(limits.WEIGHTS))
    return [
        limit
        for name, text in (*texts, *system.constraints.items())
        for link in parse_inequality(text, names)
        for limit in splitter.limits(name, link)
    ]


class Flow:
    """One step of a loop. The variables are the states, the disturbances, the held values, a blend and a clock."""

    def __init__(self, system: System, scheme: Scheme) -> None:
        self.system, self.graph, self.field, self.scheme = system, system.graph, system.field, scheme
        self.clock = len(system.states) + len(system.disturbances) + len(self.field.held) + 1
        self.path = Path(self.graph, self.field, scheme.order, scheme.parts, self.clock)
        self.region = dict(zip([*range(len(system.states)), *self.field.held], scheme.region, strict=True))
        self.stated = held_limits(system, bounds=not scheme.while_in_box)
        self.limits = _strongest(self.graph, [*self.stated, *self._faces()])
        self.watched = [limit for limit in self.limits if self.uses(limit.node, self.path.moving)]

    def uses(self, node: int, variables: Container[int]) -> bool:
        return any(index in variables for index in self.graph.variables(node))

    def _faces(self) -> Iterator[Limit]:
        names = [*self.system.state_names, *self.field.labels]
        for name, (index, (low, high)) in zip(names, self.region.items(), strict=True):
            variable = self.graph.variable(index)
            for sign, bound in ((-1, -low), (1, high)):
                node = self.graph.combine([(sign, variable)], -bound)
                yield Limit(REGION, name, sign, bound, False, Value(variable), node)

    def looks(self, limit: Limit, intervals: int) -> list[Fraction]:
        """The later times at which X tests the limit. The end is left to the next state, if that can tell."""
        own_end = self.scheme.while_in_box or self.uses(limit.node, self.field.held)
        return [Fraction(number, intervals) for number in range(1, intervals + own_end)]

    def on_path(self, node: int, time: Fraction, *, calm: bool = False) -> int:
        """On the calm path, w is at the centre of W. The node's own w stays, and so do the held values."""
        point = self.path.at(time)
        if calm:
            point = dict(zip(point, self.system.undisturbed(list(point.values())), strict=True))
        return self.graph.substitute([node], point)[0]

    def conditions(self, watches: Sequence[Watch], held: Mapping[int, int]) -> list[Limit]:
        """What a state must meet, given the nodes of the held values."""
        if len(watches) != len(self.watched):
            raise InputError(f"limits: expected {len(self.watched)} entries, but found {len(watches)}")
        found, watch_of = [], dict(zip(self.watched, watches, strict=True))
        self._require_affordable(watch_of, held)
        effort = Effort(limits.WEIGHTS)
        for limit in self.limits:
            intervals, margin, spreads = watch_of.get(limit, Watch(0, Fraction(0), ()))
            if len(spreads) != len(times := self.looks(limit, intervals) if intervals else []):
                raise InputError(f"spreads: expected {len(times)} entries, but found {len(spreads)}")
            if intervals or not self._idle(limit, held):
                for time, spread in zip([Fraction(0), *times], [Fraction(0), *spreads], strict=True):
                    found += self._condition(limit, time, margin + spread, held, effort)
        return found

    def _require_affordable(self, watch_of: Mapping[Limit, Watch], held: Mapping[int, int]) -> None:
        """Each look goes through the path again. That makes few new nodes, and no clock runs while a file is read."""
        graph, spent = self.graph, 0

        def size(*nodes: int) -> int:
            return sum(1 + len(graph.nodes[node].args) for node in graph.needed(nodes))

        path, law = size(*self.path.at(Fraction(1)).values()), size(*held.values())
        for limit in self.limits:
            looks = len(watch_of[limit].spreads) if limit in watch_of else 0
            spent += looks * (path + law) + (looks + 1) * size(limit.node) + law * self.uses(limit.node, held)
            if spent > limits.LOOK_OPERATIONS:
                raise TooLarge(f"the looks within a step need more than {limits.LOOK_OPERATIONS:,} operations")

    def _idle(self, limit: Limit, held: Mapping[int, int]) -> bool:
        """Whether a limit on held values follows from the region's faces, as one on a clipped input does."""
        graph, size = self.graph, len(self.system.states)
        [node] = graph.substitute([limit.node], held)
        if not self.uses(limit.node, held):
            return False
        box = {index: Span(*map(graph.constant, self.region[index])) for index in range(size)}
        spans = Spans(graph, box | self._disturbances, [node])
        most = graph.value(spans.of[node].high)
        return not spans.guards and most is not None and most <= 0

    @cached_property
    def _disturbances(self) -> dict[int, Span]:
        ends = enumerate(((each.low, each.high) for each in self.system.disturbances), len(self.system.states))
        return {index: Span(low, high) for index, (low, high) in ends if low is not None and high is not None}

    def _condition(
        self, limit: Limit, time: Fraction, margin: Fraction, held: Mapping[int, int], effort: Effort
    ) -> list[Limit]:
        graph, system, bound = self.graph, self.system, limit.bound - margin
        if time or any(self.uses(each, held) for each in (limit.node, *limit.value.guards)):
            [function] = graph.substitute([self.on_path(limit.value.node, time, calm=True)], held)
            value = Value(_merged(graph, function), frozenset(_partial(graph, [function])))
            # No expression can have this text, so it names this function alone.
            text = f"{limit.function}, at {f'{time} of' if time else 'the start of'} the step"
            limit = limit._replace(function=text, value=value, written=limit.node)
        node = graph.combine([(limit.sign, limit.value.node)], -bound)
        found = [limit._replace(bound=bound, node=node, written=None if limit.written is None else node)]
        if any(self.uses(each, self._disturbances) for each in (node, *limit.value.guards)):
            found = for_all(graph, found, len(system.states), system.disturbances, effort)
        return [each._replace(exact=False) for each in found]

    def cells(self, intervals: int) -> list[tuple[Fraction, Fraction]]:
        """Times from 0 to 1, each pair within one interval and one part."""
        ends = {Fraction(number, count) for count in (intervals, self.path.parts) for number in range(count + 1)}
        return list(pairwise(sorted(ends)))


def _partial(graph: Graph, nodes: Sequence[int]) -> list[int]:
    return [node for node in graph.needed(nodes) if graph.nodes[node].op in PARTIAL]


def _merged(graph: Graph, top: int) -> int:
    """If the node is affine, as one sum of the variables. The search makes much of such limits."""
    if any(graph.nodes[node].op not in ("sum", "var") for node in graph.needed([top])):
        return top
    new: dict[int, int] = {}
    for node in graph.needed([top]):
        op, args, _, weights, offset = graph.nodes[node]
        new[node] = (
            graph.combine(zip(weights, map(new.__getitem__, args), strict=True), offset) if op == "sum" else node
        )
    return new[top]


def _strongest(graph: Graph, found: Sequence[Limit]) -> list[Limit]:
    """Of the limits on one side of one function, the first with the least bound."""
    kept: dict[int, Limit] = {}
    for limit in found:
        side = graph.combine([(limit.sign, limit.value.node)])
        if side not in kept or limit.bound < kept[side].bound:
            kept[side] = limit
    return list(kept.values())


def as_map(loop: System, scheme: Scheme) -> System:
    """`loop` has a disturbance for each remainder. If it closes a plant, that becomes the step under any input."""
    flow, graph = Flow(loop, scheme), loop.graph
    if list(scheme.remainder) != [loop.state_names[index] for index in flow.path.moving]:
        raise InputError("remainder: expected a bound for each state that moves, in order")
    last = len(loop.disturbances) - len(loop.noise)
    errors = loop.disturbance_nodes[last - len(scheme.remainder) : last]

    def stepping(system: System, held: Mapping[int, int], *own: Limit) -> System:
        end: Point = flow.path.at(Fraction(1))
        successor = system.state_nodes
        for index, node, error in zip(end, graph.substitute(list(end.values()), held), errors, strict=True):
            successor[index] = graph.combine([(1, _merged(graph, node)), (1, error)])
        found = flow.conditions(scheme.watches, held)
        guards = {*system.guards, *_partial(graph, successor)}.union(*(limit.value.guards for limit in found))
        return replace(
            system,
            successor=tuple(successor),
            guards=tuple(sorted(guards)),
            limits=(*own, *found),
            stated=system.limits,
            scheme=scheme,
        )

    closed = stepping(loop, flow.field.held)
    if not (plant := loop.plant):
        return closed
    return replace(closed, plant=stepping(plant, flow.field.held_at(graph, plant.names), *plant.limits))
