"""A certified set as inequalities g(x) <= 0 along the orbit of x, which every export and picture starts from."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, Floats, to_float
from certify.checker.kinds.certified_set import MarginSet
from certify.problem.model import System
from certify.problem.observables import Row
from certify.problem.polynomials import linear_form
from certify.sets.frame import dense

_ENTRIES = 2**21  # rows times points in one block


class Stage(NamedTuple):
    """node + shifts[step] <= 0 at each of these steps of the orbit."""

    node: int
    steps: tuple[int, ...]
    label: str
    shifts: tuple[Fraction, ...] = ()  # none if it is not tightened


class Observed(NamedTuple):
    """A function of the states, taken at one step of the orbit. It is defined where its guards are."""

    step: int
    node: int
    guards: tuple[int, ...]
    label: str


@dataclass(frozen=True)
class Margins:
    """x is in S if the stages and the rows hold, and the observables and the steps that lead to them are defined.

    g lists the stages step by step, and then the rows. Nodes are functions of the states, in the system's graph.
    """

    system: System
    stages: tuple[Stage, ...]
    observables: tuple[Observed, ...]  # by step
    rows: tuple[Row, ...]
    pull_back: int  # the stages lie before this step, and the observables at it or after
    defined_steps: int  # f must be defined so many times, even if no row looks that far

    @cached_property
    def successor(self) -> list[int]:
        return self.system.undisturbed(self.system.successor)

    @cached_property
    def guards(self) -> tuple[int, ...]:
        return _varying(self.system, self.system.undisturbed(self.system.guards))

    @cached_property
    def schedule(self) -> list[tuple[int, int]]:
        """The step and the stage of each entry of g that comes before the rows."""
        return sorted((step, number) for number, stage in enumerate(self.stages) for step in stage.steps)

    @cached_property
    def shifts(self) -> list[Fraction]:
        """What is added to each entry of the schedule. Empty if nothing is tightened."""
        shifts = [each[step] if (each := self.stages[number].shifts) else Fraction(0) for step, number in self.schedule]
        return shifts if any(shifts) else []

    @property
    def count(self) -> int:
        return len(self.schedule) + len(self.rows)

    @cached_property
    def depth(self) -> int:
        """How often f is applied. The stages of a step are computed along with it."""
        after_stages = self.schedule[-1][0] + 1 if self.schedule else 0
        return max(self.defined_steps, after_stages, *(each.step for each in self.observables))

    @cached_property
    def core(self) -> "Margins":
        """The set that is pulled back."""
        observables = tuple(each._replace(step=each.step - self.pull_back) for each in self.observables)
        return Margins(self.system, (), observables, self.rows, 0, max(self.defined_steps - self.pull_back, 0))

    @property
    def smooth(self) -> bool:
        """Whether no abs, min, max or where of the states enters g."""
        graph = self.system.graph
        steps = [*(step for step, _ in self.schedule), *(each.step for each in self.observables)]
        nodes = [*(stage.node for stage in self.stages), *(each.node for each in self.observables)]
        used = graph.needed([*nodes, *(self.successor if any(steps) else ())])
        return not any(
            graph.nodes[node].op in ("abs", "min", "max", "where") and graph.variables(node) for node in used
        )

    def __call__(self, points: Array) -> Array:
        """g in plain floating point, with a point in each column. It is infinite where something is undefined."""
        size, (weights, bounds) = len(self.successor), self._matrix
        stages, observed, defined = [], [], np.ones(points.shape[1], bool)
        for step in range(self.depth + 1):
            if observe := self._observers.get(step):
                values = observe[0](points)
                observed.append(values[: observe[1]])
                defined &= np.isfinite(values).all(0)
            if step < self.depth:
                values = self._advance(points)
                points = values[:size]
                stages.append(values[size:][self._imposed.get(step, [])])
                defined &= np.isfinite(values[size + len(self.stages) :]).all(0)
        g = np.vstack([*stages, weights @ np.vstack([*observed, points[:0]]) - bounds])
        g[: len(self.shifts)] += self._shifts
        g[:, ~defined | np.isnan(g.sum(0))] = np.inf
        return g

    def worst(self, points: Array) -> Array:
        """The largest entry of g at each point."""
        return np.concatenate([self(block).max(0) for block in self._blocks(points)])

    def _blocks(self, points: Array) -> Iterator[Array]:
        size = max(_ENTRIES // self.count, 1024)
        return (points[:, start : start + size] for start in range(0, max(points.shape[1], 1), size))

    @cached_property
    def step_cost(self) -> int:
        """About how many operations one step takes."""
        return self._operations([*self.successor, *(stage.node for stage in self.stages), *self.guards])

    @cached_property
    def cost(self) -> int:
        """About how many operations g takes, without the product by the rows."""
        return self.depth * self.step_cost + self._operations(each.node for each in self.observables) + self.count

    def _operations(self, nodes: Iterable[int]) -> int:
        graph = self.system.graph
        return sum(max(len(graph.nodes[node].args), 1) for node in graph.needed(nodes))

    @cached_property
    def _advance(self) -> Floats:
        return Floats.of(self.system.graph, [*self.successor, *(stage.node for stage in self.stages), *self.guards])

    @cached_property
    def _shifts(self) -> Array:
        return np.reshape([to_float(shift) for shift in self.shifts], (-1, 1))

    @cached_property
    def _imposed(self) -> dict[int, list[int]]:
        imposed: dict[int, list[int]] = {}
        for step, number in self.schedule:
            imposed.setdefault(step, []).append(number)
        return imposed

    @cached_property
    def _observers(self) -> dict[int, tuple[Floats, int]]:
        """For each step, its observables followed by their guards, and the number of the former."""
        found = {}
        for step in {each.step for each in self.observables}:
            here = [each for each in self.observables if each.step == step]
            nodes = [*(each.node for each in here), *(guard for each in here for guard in each.guards)]
            found[step] = Floats.of(self.system.graph, nodes), len(here)
        return found

    @cached_property
    def _matrix(self) -> tuple[Array, Array]:
        weights = dense([row.terms for row in self.rows], len(self.observables))
        return weights, np.array([to_float(row.bound) for row in self.rows]).reshape(-1, 1)


def margins_of(system: System, description: MarginSet) -> Margins:
    """The set just as its certificate describes it."""
    graph, pull_back = system.graph, description.pull_back
    guards = _varying(system, system.undisturbed(system.guards))
    labels = {limit.node: str(limit) for limit in system.limits}
    # These follow from definedness, but a solver must see such an edge coming.
    for node in (graph.nodes[guard] for guard in guards):
        if node.op in ("sqrt", "log"):
            labels.setdefault(graph.combine([(-1, node.args[0])]), f"the argument of a {node.op} is not negative")
    steps = tuple(range(pull_back))
    stages = tuple(Stage(node, steps, label) for node, label in labels.items() if steps)
    if description.tightens:
        stages = _tightened_stages(system, description)
    order = sorted(range(len(description.observables)), key=lambda index: description.observables[index].step)
    place = {index: new for new, index in enumerate(order)}
    observables = []
    for step, expression in (description.observables[index] for index in order):
        function = system.function(expression)
        observables.append(Observed(pull_back + step, function.node, _varying(system, function.guards), expression))
    rows = tuple(Row({place[index]: each for index, each in terms.items()}, bound) for terms, bound in description.rows)
    return Margins(system, stages, tuple(observables), rows, pull_back, description.depth if guards else 0)


def _tightened_stages(system: System, description: MarginSet) -> tuple[Stage, ...]:
    """Of conditions that differ only by a constant, each step after the first keeps the tightest."""
    nodes, shifts = description.conditions(system), list(description.shifts(system))[:-1]
    forms = [linear_form(system.graph, [(1, node)]) for node in nodes]
    alike: dict[object, int] = {}
    kinds = [alike.setdefault(tuple(sorted(terms.items())), len(alike)) for terms, _ in forms]
    steps: list[list[int]] = [[] for _ in nodes]
    for step, now in enumerate(shifts):
        tightest = {kinds[n]: n for n in sorted(range(len(now)), key=lambda n: forms[n][1] + now[n])}
        for number in tightest.values() if step else range(len(now)):
            steps[number].append(step)
    stages = []
    for number, node in enumerate(nodes):
        limit = system.limits[number] if number < len(system.limits) else None
        own = tuple(now[number] if number < len(now) else Fraction(0) for now in shifts)
        stages.append(Stage(node, tuple(steps[number]), str(limit or "a cut of the proof"), own))
    return tuple(stage for stage in stages if stage.steps)


def _varying(system: System, guards: Iterable[int]) -> tuple[int, ...]:
    """A constant guard is defined, or the set would be empty."""
    return tuple(sorted({guard for guard in guards if system.graph.variables(guard)}))
