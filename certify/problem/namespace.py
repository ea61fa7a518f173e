"""The names of a problem file: its parameters, variables and definitions, in whose terms all else is read."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from graphlib import CycleError, TopologicalSorter
from math import prod
from typing import Any

from certify.problem import arrays, limits
from certify.problem.constants import exceeds, require_value
from certify.problem.doubts import doubts_of
from certify.problem.errors import InputError, TooLarge
from certify.problem.graph import Graph
from certify.problem.model import Variable
from certify.problem.numbers import is_number
from certify.problem.plant import made_names
from certify.problem.scope import Effort, Value, evaluate, evaluate_any
from certify.problem.syntax import (
    PI,
    Comparison,
    Tree,
    entry_of,
    parse_expression,
    parse_inequality,
    plain,
    unknown_name,
)
from certify.problem.tables import Tables, at, expression_text, printable, require_name, require_small


class Namespace:
    def __init__(self, tables: Tables, graph: Graph) -> None:
        self.tables, self.graph, self.effort = tables, graph, Effort(require_small(tables))
        self.constants: dict[str, Value] = {}
        self.bound_guards: set[int] = set()
        self.bounds: dict[str, list[Comparison]] = {}  # the finite ones of each variable
        self.doubts: list[str] = []
        self.names = self.constants  # until the variables are read
        self.check_names()
        self.parameters = self.ordered("parameters")
        self.definitions = self.ordered("definitions")
        for name, tree in self.parameters.items():
            with self.at(f"[parameters] {name}"):
                self.constants[name] = self.constant(tree, evaluate_any)
                self.doubt(tree)
        self.states, self.disturbances = self.variables("states"), self.variables("disturbances")
        self.inputs = self.variables("inputs")
        variables = enumerate([*self.states, *self.disturbances, *self.inputs])
        self.names = self.constants | {variable.name: Value(graph.variable(index)) for index, variable in variables}
        self.disturbed = {disturbance.name: disturbance.name for disturbance in self.disturbances}
        for name, tree in self.definitions.items():
            with self.at(f"[definitions] {name}"):
                self.names[name] = evaluate_any(graph, tree, self.names, self.effort)
                self.doubt(tree)
            if used := next((used for used in tree.names() if used in self.disturbed), None):
                self.disturbed[name] = self.disturbed[used]

    @contextmanager
    def at(self, place: str) -> Iterator[None]:
        """Put the place before any error, and before any doubt."""
        start = len(self.doubts)
        with at(place):
            yield
        self.doubts[start:] = [f"{printable(place)}: {doubt}" for doubt in self.doubts[start:]]

    def check_names(self) -> None:
        if not self.tables["states"]:
            raise InputError("[states]: the problem needs at least one state, such as x = [-1, 1]")
        counts = {table: len(self.tables[table]) for table in ("states", "disturbances", "inputs")}
        if sum(counts.values()) > limits.VARIABLES:
            found = " and ".join(f"{count} in [{table}]" for table, count in counts.items() if count)
            raise TooLarge(f"more states, disturbances and inputs than the limit of {limits.VARIABLES}: {found}")
        self.homes: dict[str, str] = {}
        for table in ("parameters", "states", "disturbances", "inputs", "definitions"):
            for name in self.tables[table]:
                with self.at(f"[{table}] {name}"):
                    require_name(name)
                    if self.homes.setdefault(name, table) != table:
                        raise InputError(f"the name is already used in [{self.homes[name]}]")

    def doubt(self, written: Tree | Comparison) -> None:
        self.doubts += doubts_of(written, self.graph, self.names)

    def parse(self, value: Any) -> Tree:
        self.doubt(tree := self.tree(value))
        return tree

    def tree(self, value: Any) -> Tree:
        tree = parse_expression(expression_text(value), self.homes)
        for name in tree.names():
            if name not in self.homes and name not in PI:
                raise unknown_name(name, self.homes)
        return tree

    def inequality(self, text: Any) -> list[Comparison]:
        if not isinstance(text, str):
            raise InputError('expected an inequality in quotes, as in "abs(u) <= 1"')
        links = parse_inequality(text, self.homes)
        for link in links:
            self.doubt(link)
        return links

    def array(self, value: Any, levels: int) -> Tree:
        """A TOML list, as if it stood in quotes."""
        if not isinstance(value, list):
            text = expression_text(value)
            return Tree("number", text, (), text) if is_number(text) else self.tree(value)
        if not value or not levels:
            raise InputError("expected a vector, as in [1, 2], or a matrix by rows, as in [[1, 2], [3, 4]]")
        parts = tuple(self.array(part, levels - 1) for part in value)
        return Tree("vector", "", parts, f"[{', '.join(part.text for part in parts)}]")

    def ordered(self, table: str) -> dict[str, Tree]:
        """A table of named expressions, each after those that it uses."""
        trees = {}
        for name, value in self.tables[table].items():
            with self.at(f"[{table}] {name}"):
                trees[name] = self.array(value, 2) if isinstance(value, list) else self.tree(value)
        uses = {name: [used for used in tree.names() if used in trees] for name, tree in trees.items()}
        try:
            order = list(TopologicalSorter(uses).static_order())
        except CycleError as error:
            cycle = error.args[1][::-1]
            raise InputError(f"[{table}] {cycle[0]}: a cycle of definitions: {' -> '.join(cycle)}") from None
        size: dict[str, int] = {}
        for name in order:
            parts = list(trees[name].walk())
            picked = {part.parts[0].word for part in parts if part.kind == "index"}  # one entry is not all of it
            size[name] = sum(
                size.get(part.word, 1) if part.kind == "name" and part.word not in picked else 1 for part in parts
            )
            if size[name] > limits.WRITTEN_OUT:
                raise TooLarge(
                    f"[{table}] {name}: written out, it passes the limit of {limits.WRITTEN_OUT:,} operations"
                )
        return {name: trees[name] for name in order}

    def constant(self, tree: Tree, read: Callable[..., Value] = evaluate) -> Value:
        for name in tree.names():
            if name in self.homes and name not in self.constants:
                raise InputError(f"expected a constant, but '{name}' is in [{self.homes[name]}]")
        value = read(self.graph, tree, self.constants, self.effort)
        for entry in arrays.entries(self.graph, value.node):
            if self.graph.value(entry) is not None:
                self.effort.spend(1)
            else:
                for node in self.graph.needed([entry]):
                    self.effort.handle(self.graph, node)
                require_value(self.graph, entry)
        return value

    def listed(self, written: Any) -> Any:
        """An expression that is a constant vector or matrix, as a list of the texts of its entries."""
        if not isinstance(written, str):
            return written
        tree = self.parse(written)
        size = arrays.shape(self.graph, self.constant(tree, evaluate_any).node)
        self.effort.spend(prod(size) * len(tree.text) // 16)
        rows = [entry_of(tree, i) for i in range(size[0] if size else 0)]
        return [[entry_of(row, j).text for j in range(size[1])] if size[1:] else row.text for row in rows] or written

    def number(self, written: Any) -> int:
        """A constant of a plant's target or cost."""
        value = self.constant(self.parse(written))
        self.bound_guards |= value.guards
        return value.node

    def variables(self, table: str) -> tuple[Variable, ...]:
        found, made = [], made_names(self.tables)
        for name, ends in self.tables[table].items():
            with self.at(made.get(name, f"[{table}] {name}")):
                if not isinstance(ends, list) or len(ends) != 2:
                    raise InputError("expected two bounds, as in [-1.5, 1.5]")
                low_text, high_text = (plain(expression_text(end)).strip() for end in ends)
                low, high = self.bound(name, ends[0], is_low=True), self.bound(name, ends[1], is_low=False)
                if low is None or high is None:
                    if table == "disturbances" or name in made:
                        raise InputError(f"a {'range' if name in made else 'disturbance'} needs finite bounds")
                elif exceeds(self.graph, low, high):
                    raise InputError(
                        f"low ({low_text}) is above high ({high_text})" + ", so the range is empty" * (name in made)
                    )
                elif low == high and name in made and table == "states":
                    raise InputError(f"the range has one set point only; write {low_text} without brackets")
                found.append(Variable(name, low, high, low_text, high_text))
        return tuple(found)

    def bound(self, name: str, written: Any, is_low: bool) -> int | None:
        text = plain(expression_text(written)).strip()
        word = "" if text.lstrip("+-") in self.homes else text.lower()  # a parameter may be called Inf
        if word in (["-inf"] if is_low else ["inf", "+inf"]):
            return None
        if word.lstrip("+-") in ("inf", "nan"):
            raise InputError(f"{text} cannot be this bound; an unbounded state is [-inf, inf]")
        end, variable = self.parse(written), Tree("name", name, (), name)
        value = self.constant(end)
        smaller, larger = (end, variable) if is_low else (variable, end)
        self.bounds.setdefault(name, []).append(Comparison(smaller, larger, strict=False))
        self.bound_guards |= value.guards
        return value.node
