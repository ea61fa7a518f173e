"""Observables, and linear rows on them."""

from collections.abc import Callable, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

from certify.problem import limits
from certify.problem.errors import TooLarge
from certify.problem.graph import ONE, ZERO
from certify.problem.inequalities import Limit
from certify.problem.model import System
from certify.problem.numbers import write_number
from certify.problem.scope import Value
from certify.problem.work import untimed


class Observable(NamedTuple):
    """A function of the states, taken after `step` steps of the undisturbed map."""

    step: int
    expression: str


class Row(NamedTuple):
    """Σ terms[j]·T_j(x) <= bound."""

    terms: dict[int, Fraction]
    bound: Fraction

    def text(self) -> str:
        """To six digits, for reading only."""
        terms = " ".join(f"{printable(weight):+.6g}*T{index}" for index, weight in sorted(self.terms.items()))
        return f"{terms.removeprefix('+') or 0} <= {printable(self.bound):.6g}"

    def json(self) -> dict[str, Any]:
        terms = {index: write_number(weight) for index, weight in self.terms.items()}
        return {"terms": terms, "bound": write_number(self.bound)}


def printable(value: Fraction) -> float | Decimal:
    return float(value) if abs(value) < 1e300 else Decimal(value.numerator) / value.denominator


class Orbit:
    """The undisturbed iterates of a starting point, as nodes."""

    def __init__(self, system: System, start: Sequence[int], tick: Callable[[], None] = untimed) -> None:
        self.system, self._tick = system, tick
        self._step = system.undisturbed([*system.successor, *system.guards])
        self._points = [list(start)]
        self._guards: list[frozenset[int]] = [frozenset()]

    def point(self, step: int) -> list[int]:
        if step > limits.OBSERVABLE_STEP:
            raise TooLarge(f"an observable lies more steps ahead than the limit of {limits.OBSERVABLE_STEP}")
        size = len(self.system.states)
        while len(self._points) <= step:
            self._tick()
            nodes = self.system.graph.substitute(self._step, dict(enumerate(self._points[-1])))
            self._points.append(nodes[:size])
            self._guards.append(self._guards[-1].union(nodes[size:]))
        return self._points[step]

    def value(self, observable: Observable) -> Value:
        """The observable at the starting point. It is defined only where every step on the way is."""
        self._tick()
        function = self.system.function(observable.expression)
        inputs = dict(enumerate(self.point(observable.step)))
        node, *guards = self.system.graph.substitute([function.node, *function.guards], inputs)
        return Value(node, self._guards[observable.step].union(guards))


class Lift:
    """A list of observables T as nodes: `now` is T(x) and `next` is T(f(x, w))."""

    def __init__(self, system: System, observables: Sequence[Observable], tick: Callable[[], None] = untimed) -> None:
        self.system, self.observables = system, tuple(observables)
        self.now, self.now_guards = self._at(Orbit(system, system.state_nodes, tick))
        self.next, next_guards = self._at(Orbit(system, system.successor, tick))
        # What must be shown defined on the core. T(x) is so by the core's definition.
        self.open_guards = next_guards.union(system.guards) - self.now_guards

    def _at(self, orbit: Orbit) -> tuple[list[int], frozenset[int]]:
        values = [orbit.value(observable) for observable in self.observables]
        return [value.node for value in values], frozenset().union(*(value.guards for value in values))

    def excess(self, row: Row, *, after_step: bool = False) -> int:
        """The row's left side less its bound, at x or at f(x, w)."""
        nodes = self.next if after_step else self.now
        terms = [(weight, nodes[index]) for index, weight in row.terms.items()]
        return self.system.graph.combine(terms, -row.bound, flatten=False)

    def residual(self, index: int, terms: dict[int, Fraction], effects: dict[int, Fraction], offset: Fraction) -> int:
        """T_index(f(x, w)) less its linear model, terms·T(x) + effects·w + offset."""
        disturbances = self.system.disturbance_nodes
        parts = [(ONE, self.next[index]), *((-weight, self.now[place]) for place, weight in terms.items())]
        parts += [(-weight, disturbances[place]) for place, weight in effects.items()]
        return self.system.graph.combine(parts, -offset)


def affine_row(system: System, limit: Limit) -> Row | None:
    """The limit as a row on the states, if it is affine with rational coefficients and defined everywhere."""
    graph = system.graph
    node = graph.nodes[limit.node]
    args, weights, offset = (
        (node.args, node.weights, node.offset) if node.op == "sum" else ((limit.node,), (ONE,), ZERO)
    )
    if limit.value.guards or any(graph.nodes[arg].op != "var" for arg in args):
        return None
    return Row({graph.nodes[arg].index: weight for arg, weight in zip(args, weights, strict=True)}, -offset)
