"""Observables, and sets described by linear rows on them."""

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

from certify.problem import limits
from certify.problem.errors import TooLarge
from certify.problem.graph import ONE, ZERO
from certify.problem.inequalities import Limit
from certify.problem.model import System
from certify.problem.numbers import require_short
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


class Span(NamedTuple):
    """So many steps, after each of which every condition so far is tighter by its growth."""

    steps: int
    growth: tuple[Fraction, ...]


class Phase(NamedTuple):
    """Its cuts are rows on the states. They join the limits as conditions, from its first step on."""

    cuts: tuple[Row, ...]
    spans: tuple[Span, ...]


class Tightening(NamedTuple):
    """The conditions along an orbit that ends in the ellipsoid ‖weight·(x - centre)‖ <= 1."""

    phases: tuple[Phase, ...]
    centre: tuple[Fraction, ...]
    weight: tuple[tuple[Fraction, ...], ...]


class Description(NamedTuple):
    """S = {x : x, …, f^(K-1)(x) are in X and f^K(x) is in the core}, where K is `pull_back`.

    The core is {x : the observables are defined at x and every row holds}. The first observables are the states.
    With a `tightening`, its conditions take the place of X. With a `tube`, S is the states from which every disturbed
    orbit stays in X for so many steps, and is then in the set that the other fields describe.
    """

    observables: tuple[Observable, ...]
    rows: tuple[Row, ...]
    pull_back: int = 0
    tightening: Tightening | None = None
    tube: int = 0
    tube_weight: tuple[tuple[Fraction, ...], ...] = ()  # of the norm in which a test of membership keeps tubes small

    @property
    def without_tube(self) -> "Description":
        return self._replace(tube=0, tube_weight=())

    @property
    def depth(self) -> int:
        return self.tube + self.pull_back + max(observable.step for observable in self.observables)

    def conditions(self, system: System) -> list[int]:
        """Nodes that must be <= 0 on the way to the core: the limits, and then the cuts."""
        cuts = (cut for phase in self.tightening.phases for cut in phase.cuts) if self.tightening else ()
        graph = system.graph
        return [limit.node for limit in system.limits] + [
            graph.combine([(weight, graph.variable(index)) for index, weight in terms.items()], -bound)
            for terms, bound in cuts
        ]

    def shifts(self, system: System) -> Iterator[list[Fraction]]:
        """For steps 0 to K, what is added to each of the first conditions. The rest do not hold yet."""
        shifts = [ZERO] * len(system.limits)
        if not self.tightening:
            yield from [shifts] * self.pull_back
        for cuts, spans in self.tightening.phases if self.tightening else ():
            shifts = shifts + [ZERO] * len(cuts)
            for steps, growth in spans:
                for _ in range(steps):
                    yield shifts
                    shifts = [require_short(shift + more) for shift, more in zip(shifts, growth, strict=True)]
        yield shifts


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


def within_limits(system: System, conditions: Sequence[Limit], steps: int) -> Description:
    """{x : the conditions hold at x, f(x), …, f^steps(x)}: for each step in turn, one row per condition."""
    if steps > limits.OBSERVABLE_STEP:
        raise TooLarge(f"more steps than the limit of {limits.OBSERVABLE_STEP}")
    places: dict[Observable, int] = {}
    rows = []
    for step in range(steps + 1):
        states = [places.setdefault(Observable(step, name), len(places)) for name in system.state_names]
        for limit in conditions:
            if row := affine_row(system, limit):
                rows.append(Row({states[index]: weight for index, weight in row.terms.items()}, row.bound))
            else:
                place = places.setdefault(Observable(step, system.label(limit)), len(places))
                rows.append(Row({place: Fraction(limit.sign)}, limit.bound))
    return Description(tuple(places), tuple(rows))
