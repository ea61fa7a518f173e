"""Reads a problem file into a `System`."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from math import prod
from os import PathLike
from pathlib import Path
from typing import Any

from certify.problem import arrays, limits
from certify.problem.constants import exceeds, require_value
from certify.problem.discretize import METHODS, discretize
from certify.problem.errors import InputError, TooLarge
from certify.problem.files import parse_toml, read_text
from certify.problem.graph import Graph
from certify.problem.inequalities import Limit, Splitter
from certify.problem.model import Discretization, System, Variable, read_limits
from certify.problem.numbers import is_number
from certify.problem.plant import Controller, read_cost, read_target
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
from certify.problem.tables import (
    at,
    expression_text,
    printable,
    require_keys,
    require_name,
    require_small,
    split_tables,
)


def load_system(path: str | PathLike[str]) -> System:
    return read_system(read_text(path, limits.PROBLEM_BYTES), str(path))


def read_system(text: str, source: str = "problem", graph: Graph | None = None) -> System:
    """Read a problem's text. Errors start with `source`. Two problems read into one graph can be compared."""
    graph = graph or Graph()
    with at(source):
        if len(text) > limits.PROBLEM_BYTES:
            raise TooLarge(f"the problem is larger than the limit of {limits.PROBLEM_BYTES:,} bytes")
        document = parse_toml(text)
        return _Reader(split_tables(document), graph).system(text, str(document.get("name", Path(source).stem)))


def close_loop(plant: System, controller: Controller) -> System:
    """The problem in which each input is a held definition, given by the law, and its bounds are constraints."""
    graph, tables = plant.graph, split_tables(parse_toml(plant.text))
    if not plant.inputs:
        raise InputError("only a plant has a law, and the problem has no [inputs]")
    if set(controller.law) != set(plant.input_names):
        raise InputError(f"the law must give exactly the inputs: {', '.join(plant.input_names)}")
    if set(controller.target) != (left := {*plant.state_names, *plant.input_names} - set(plant.target)):
        raise InputError(f"the target must give exactly what [target] leaves open: {', '.join(sorted(left))}")
    for each in plant.inputs:
        with at(f"the law of {each.name}"):
            law = parse_expression(controller.law[each.name])
            if other := next((name for name in law.names() if name not in (*plant.state_names, "pi")), None):
                raise InputError(f"it uses '{other}', but may use states only")
            if not _is_clipped(plant, law, each):
                label = each.name
                while label in tables["constraints"]:
                    label += "_"
                low, high = (
                    f"{each.low_text} <= " * (each.low is not None),
                    f" <= {each.high_text}" * (each.high is not None),
                )
                tables["constraints"] |= {label: f"{low}{each.name}{high}"} if low or high else {}
    tables |= {"inputs": {}, "target": {}, "cost": {}, "definitions": {**controller.law, **tables["definitions"]}}
    if plant.discretization:
        tables["discretize"]["hold"] = [*plant.input_names, *plant.discretization.hold]
    closed = _Reader(tables, graph).system(plant.text, plant.name)
    for name in plant.input_names:  # B*u acts entry by entry, so a vector would give each state an input of its own
        if size := arrays.shape(graph, closed.names[name].node):
            raise InputError(f"the law of {name}: expected a number, but this is {arrays.described(size)}")
    target = {**plant.target, **{name: graph.constant(value) for name, value in controller.target.items()}}
    return replace(
        closed,
        guards=tuple(sorted({*closed.guards, *(guard for guard in plant.guards if not graph.variables(guard))})),
        doubts=plant.doubts,
        target={name: target[name] for name in (*plant.state_names, *plant.input_names)},
        cost=plant.cost,
        plant=plant,
        controller=controller,
    )


def _is_clipped(plant: System, law: Tree, each: Variable) -> bool:
    """Whether the law is clip(…, low, high) between constants within the input's bounds, which it then cannot break."""
    if (law.kind, law.word) != ("call", "clip") or any(part.names() for part in law.parts[1:]):
        return False
    low, high = (evaluate(plant.graph, part, {}).node for part in law.parts[1:])
    ends = [end for end in (each.low, low, high, each.high) if end is not None]
    return all(exceeds(plant.graph, one, other) is False for one, other in pairwise(ends))


def reread(system: System) -> System:
    """The same system in a graph of its own, for work that adds nodes."""
    again = replace(read_system(system.text), name=system.name)
    return close_loop(again, system.controller) if system.controller else again


def difference(text: str, other_text: str, controller: Controller | None = None) -> str | None:
    """The first part in which two problems differ, or None. Comments, layout, labels and hints do not count.

    Plants are compared under the controller too: x^u and exp(u*log(x)) are one function, until the law is u = 2.
    """
    graph = Graph()
    one, other = (read_system(each, graph=graph) for each in (text, other_text))
    if (part := _difference(one, other)) or not controller:
        return part
    return _difference(close_loop(one, controller), close_loop(other, controller))


def _difference(one: System, other: System) -> str | None:
    def parts(system: System) -> dict[str, object]:
        return {
            "states": [state[:3] for state in system.states],
            "disturbances": [disturbance[:3] for disturbance in system.disturbances],
            "inputs": [each[:3] for each in system.inputs],
            "targets": system.target,
            "weights": system.cost,
            "dynamics": system.successor,
            "constraints": {(limit.node, limit.strict, limit.value.guards) for limit in system.limits},
            "places where an expression is undefined": set(system.guards),
        }

    first, second = parts(one), parts(other)
    differing = [part for part in first if first[part] != second[part]]
    # An audit's conditions may use a name that the dynamics do not.
    ours, theirs = ({"π": Value(system.graph.apply("pi")), **system.names} for system in (one, other))
    differing += [f"meanings of '{name}'" for name, value in ours.items() if theirs.get(name, value) != value]
    return next(iter(differing), None)


class _Reader:
    def __init__(self, tables: dict[str, dict[str, Any]], graph: Graph) -> None:
        self.tables, self.graph, self.effort = tables, graph, Effort(require_small(tables))
        self.constants: dict[str, Value] = {}
        self.bound_guards: set[int] = set()
        self.bounds: dict[str, list[Comparison]] = {}  # the finite ones of each variable
        self.doubts: list[str] = []
        self.check_names()
        self.parameters = self.ordered("parameters")
        self.definitions = self.ordered("definitions")
        for name, tree in self.parameters.items():
            with self.at(f"[parameters] {name}"):
                self.constants[name] = self.constant(tree, evaluate_any)
        self.states, self.disturbances = self.variables("states"), self.variables("disturbances")
        self.inputs = self.variables("inputs")
        variables = enumerate([*self.states, *self.disturbances, *self.inputs])
        self.names = self.constants | {variable.name: Value(graph.variable(index)) for index, variable in variables}
        self.disturbed = {disturbance.name: disturbance.name for disturbance in self.disturbances}
        for name, tree in self.definitions.items():
            with self.at(f"[definitions] {name}"):
                self.names[name] = evaluate_any(graph, tree, self.names, self.effort)
            if used := next((used for used in tree.names() if used in self.disturbed), None):
                self.disturbed[name] = self.disturbed[used]

    def system(self, text: str, name: str) -> System:
        dynamics = self.dynamics()
        with self.at("[discretize]"):
            rule = self.discretization()
        states, inputs = list(self.tables["states"]), list(self.tables["inputs"])
        target = read_target(self.graph, self.tables["target"], states, inputs, self.number) if inputs else {}
        with self.at("[cost]"):
            weights = {key: self.listed(written) for key, written in self.tables["cost"].items()}
        cost = read_cost(self.graph, weights, len(states), len(inputs), self.number)
        successor, guards = self.successor(dynamics, rule)
        state_limits = self.state_limits()
        guards.update(*(value.guards for value in self.names.values()), *(limit.value.guards for limit in state_limits))
        with self.at("[hints]"):
            hint = self.equilibrium_hint()
        return System(
            text=text,
            name=name,
            graph=self.graph,
            states=self.states,
            disturbances=self.disturbances,
            parameters=self.parameters,
            definitions=self.definitions,
            dynamics=dynamics,
            constraints=self.tables["constraints"],
            discretization=rule[0] if rule else None,
            names=self.names,
            disturbed_names=self.disturbed,
            successor=tuple(successor),
            guards=tuple(sorted(guards)),
            limits=tuple(state_limits),
            equilibrium_hint=hint,
            doubts=tuple(dict.fromkeys(self.doubts)),
            inputs=self.inputs,
            target=target,
            cost=cost,
        )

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
        if sum(len(self.tables[table]) for table in ("states", "disturbances", "inputs")) > limits.VARIABLES:
            raise TooLarge(f"[states]: more states and disturbances than the limit of {limits.VARIABLES}")
        self.homes: dict[str, str] = {}
        for table in ("parameters", "states", "disturbances", "inputs", "definitions"):
            for name in self.tables[table]:
                with self.at(f"[{table}] {name}"):
                    require_name(name)
                    if self.homes.setdefault(name, table) != table:
                        raise InputError(f"the name is already used in [{self.homes[name]}]")

    def parse(self, value: Any) -> Tree:
        tree = parse_expression(expression_text(value), self.homes)
        for name in tree.names():
            if name not in self.homes and name not in PI:
                raise unknown_name(name, self.homes)
        self.doubts += tree.doubts()
        return tree

    def array(self, value: Any, levels: int) -> Tree:
        """A TOML list, as if it stood in quotes."""
        if not isinstance(value, list):
            text = expression_text(value)
            return Tree("number", text, (), text) if is_number(text) else self.parse(value)
        if not value or not levels:
            raise InputError("expected a vector, as in [1, 2], or a matrix by rows, as in [[1, 2], [3, 4]]")
        parts = tuple(self.array(part, levels - 1) for part in value)
        return Tree("vector", "", parts, f"[{', '.join(part.text for part in parts)}]")

    def ordered(self, table: str) -> dict[str, Tree]:
        """A table of named expressions, each after those that it uses."""
        trees = {}
        for name, value in self.tables[table].items():
            with self.at(f"[{table}] {name}"):
                trees[name] = self.array(value, 2) if isinstance(value, list) else self.parse(value)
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
        found = []
        for name, ends in self.tables[table].items():
            with self.at(f"[{table}] {name}"):
                if not isinstance(ends, list) or len(ends) != 2:
                    raise InputError("expected two bounds, as in [-1.5, 1.5]")
                low_text, high_text = (plain(expression_text(end)).strip() for end in ends)
                low, high = self.bound(name, ends[0], is_low=True), self.bound(name, ends[1], is_low=False)
                if low is None or high is None:
                    if table == "disturbances":
                        raise InputError("a disturbance needs finite bounds")
                elif exceeds(self.graph, low, high):
                    raise InputError(f"low ({low_text}) is above high ({high_text})")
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

    def dynamics(self) -> dict[str, Tree]:
        with self.at("[dynamics]"):
            require_keys(self.tables["dynamics"], self.tables["states"], "state")
        trees = {}
        for name in self.tables["states"]:
            with self.at(f"[dynamics] {name}"):
                if name not in self.tables["dynamics"]:
                    raise InputError("missing equation: every state needs one")
                trees[name] = self.parse(self.tables["dynamics"][name])
        return trees

    def discretization(self) -> tuple[Discretization, Value] | None:
        """The rule, and the value of its step."""
        table = self.tables["discretize"]
        if not table:
            return None
        require_keys(table, ("method", "step", "hold"))
        method = str(table.get("method", "")).lower()
        if method not in METHODS:
            raise InputError(f'method: expected "euler" or "rk4", but found {table.get("method", "none")!r}')
        with self.at("step"):
            if "step" not in table:
                raise InputError("missing: give the sampling time, as in step = 0.1")
            step = self.parse(table["step"])
            length = self.constant(step)
            positive = exceeds(self.graph, length.node, self.graph.constant(0))
            if positive is None:
                raise InputError("the step must be positive, and this one cannot be shown to be")
            if not positive:
                raise InputError("the step must be positive")
        with self.at("hold"):
            hold = table.get("hold", [])
            hold = [hold] if isinstance(hold, str) else hold
            if not isinstance(hold, list) or not all(isinstance(name, str) for name in hold):
                raise InputError('expected a list of definitions, as in ["u"]')
            hold = [plain(name) for name in hold]
            hold = [name for name in hold if name not in self.tables["inputs"]]  # an input is held in any case
            require_keys(hold, self.definitions, "definition")
        return Discretization(method, step.text, tuple(hold)), length

    def successor(
        self, dynamics: dict[str, Tree], rule: tuple[Discretization, Value] | None
    ) -> tuple[list[int], set[int]]:
        """f(x, w), and the guards of every stage."""
        guards = set(self.bound_guards)
        state = [self.names[name].node for name in dynamics]
        held = set(rule[0].hold if rule else ())
        fresh = self.definitions.keys() - held
        # The layers of a held network are not computed again. Without arrays, the nodes keep their order of version 1.
        if any(arrays.shape(self.graph, value.node) for value in self.names.values()):
            used = {name for tree in dynamics.values() for name in tree.names()}
            for name in reversed(self.definitions):
                used.update(self.definitions[name].names() if name in used and name not in held else ())
            fresh &= used

        def right_side(point: Sequence[int]) -> list[int]:
            names = self.names | {name: Value(node) for name, node in zip(dynamics, point, strict=True)}
            for name, tree in self.definitions.items():
                if name in fresh and point != state:
                    with self.at(f"[definitions] {name}"):
                        names[name] = evaluate_any(self.graph, tree, names, self.effort, self.names)
            nodes = []
            for name, tree in dynamics.items():
                with self.at(f"[dynamics] {name}"):
                    value = evaluate(self.graph, tree, names, self.effort, self.names)
                guards.update(value.guards)
                nodes.append(value.node)
            return nodes

        if rule is None:
            return right_side(state), guards
        (method, _, _), step = rule
        return discretize(self.graph, method, step.node, state, right_side), guards | step.guards

    def state_limits(self) -> list[Limit]:
        splitter = Splitter(self.graph, self.names, self.definitions, self.effort)
        found = []
        for each in (*self.states, *self.inputs):
            found += read_limits(splitter, each.name, self.bounds.get(each.name, []), self.disturbed)
        for name, text in self.tables["constraints"].items():
            with self.at(f"[constraints] {name}"):
                if not isinstance(text, str):
                    raise InputError('expected an inequality in quotes, as in "abs(u) <= 1"')
                links = parse_inequality(text, self.homes)
                self.doubts += [doubt for link in links for doubt in link.doubts()]
                found += read_limits(splitter, name, links, self.disturbed)
        return found

    def equilibrium_hint(self) -> tuple[int, ...] | None:
        require_keys(self.tables["hints"], ["equilibrium"])
        if (point := self.tables["hints"].get("equilibrium")) is None:
            return None
        with self.at("equilibrium"):
            if isinstance(point, dict):
                require_keys(point, self.tables["states"], "state")
                point = [point[name] for name in self.tables["states"] if name in point]
            if not isinstance(point, list) or len(point) != len(self.states):
                raise InputError(f"expected a list of {len(self.states)} numbers, one for each state")
            return tuple(self.constant(self.parse(value)).node for value in point)
