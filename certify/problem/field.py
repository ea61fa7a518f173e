"""The right side of [dynamics], which can be evaluated again at each stage of a step."""

from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from certify.problem import arrays
from certify.problem.graph import Graph
from certify.problem.scope import Effort, Value, evaluate, evaluate_any
from certify.problem.syntax import Tree
from certify.problem.tables import at


class RightSide(NamedTuple):
    graph: Graph
    equations: Mapping[str, Tree]  # for each state
    definitions: Mapping[str, Tree]
    names: Mapping[str, Value]  # at the start of the step
    held: Collection[str]

    def at(self, point: Sequence[int], effort: Effort, held: Mapping[str, Value] | None = None) -> list[Value]:
        """With these nodes for the states. A held definition keeps its first value, unless `held` gives another."""
        moved = {name: Value(node) for name, node in zip(self.equations, point, strict=True)} | dict(held or {})
        names = {**self.names, **moved}
        if names != self.names:
            for name in self._fresh():
                with at(f"[definitions] {name}"):
                    names[name] = evaluate_any(self.graph, self.definitions[name], names, effort, self.names)
        values = []
        for name, tree in self.equations.items():
            with at(f"[dynamics] {name}"):
                values.append(evaluate(self.graph, tree, names, effort, self.names))
        return values

    def _fresh(self) -> list[str]:
        """The definitions to compute again."""
        used = set(self.definitions)
        # The layers of a held network are left out. Without arrays, the nodes keep their order of version 1.
        if any(arrays.shape(self.graph, value.node) for value in self.names.values()):
            used = {name for tree in self.equations.values() for name in tree.names()}
            for name in reversed(list(self.definitions)):
                used.update(self.definitions[name].names() if name in used and name not in self.held else ())
        return [name for name in self.definitions if name in used and name not in self.held]


class Field(NamedTuple):
    """x' = derivative(x, w, h) for the time `step`, over which w and h keep their first values."""

    derivative: tuple[int, ...]
    guards: frozenset[int]  # the derivative is defined where these are
    step: int
    held: Mapping[int, int]  # h: the index of a variable, after all of the problem's, and its value at the start
    symbols: Mapping[str, Value]  # each held definition, in those variables
    labels: tuple[str, ...]  # of the variables

    @classmethod
    def of(cls, side: RightSide, step: int, first: int, effort: Effort, kept: Collection[str] = ()) -> "Field":
        """Each entry of a held definition is a variable, from the index `first` on: a constant only if `kept`."""
        graph, held, labels = side.graph, dict[int, int](), []

        def symbol(name: str, node: int) -> int:
            if not (name in kept or graph.variables(node)):  # so that a constant exponent stays one
                return node
            held[index := first + len(held)] = node
            labels.append(name if node == side.names[name].node else f"held value {len(held)}, in {name}")
            return graph.variable(index)

        symbols = {
            name: Value(arrays.entrywise(graph, partial(symbol, name), [side.names[name].node], name))
            for name in sorted(set(side.held))
        }
        values = side.at([side.names[name].node for name in side.equations], effort, symbols)
        guards = frozenset[int]().union(*(each.guards for each in values))
        return cls(tuple(each.node for each in values), guards, step, held, symbols, tuple(labels))

    def held_at(self, graph: Graph, names: Mapping[str, Value]) -> dict[int, int]:
        """As `held`, with other values of the names."""
        return {
            graph.nodes[symbol].index: node
            for name, value in self.symbols.items()
            for symbol, node in zip(*(arrays.entries(graph, each.node) for each in (value, names[name])), strict=True)
            if graph.variables(symbol)
        }
