"""The lift F_M = (x, f, …, f^M), less every component that provably depends on earlier ones."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, Floats
from certify.lifting.screening import rank_modulo_prime
from certify.lifting.span import CONSTANT, Combination, Span
from certify.problem.errors import TooLarge
from certify.problem.graph import ZERO
from certify.problem.inequalities import Limit
from certify.problem.model import System
from certify.problem.observables import Lift, Observable, Orbit, Row
from certify.problem.polynomials import Expander

EXPANSION_BUDGET = 3_000  # products per node; an exact immersion has low degrees, so this finds it or fails fast


class Affine(NamedTuple):
    """terms·T(x) + effects·w + offset."""

    terms: dict[int, Fraction]
    effects: dict[int, Fraction]
    offset: Fraction


class Basis:
    """Observables T, and which components of T(f(x, w)) are exactly affine in T(x) and w."""

    def __init__(self, system: System, candidates: Iterable[Observable], expander: Expander | None = None) -> None:
        self.system = system
        self._orbit = Orbit(system, system.state_nodes)
        self._span = Span(system.graph, expander)
        self.observables: list[Observable] = []
        for candidate in candidates:
            node = self._orbit.value(candidate).node
            if self._span.express(node) is None:
                self._span.add(len(self.observables), node)
                self.observables.append(candidate)
        for index, node in enumerate(system.disturbance_nodes):
            self._span.add(("w", index), node)
        self._states: dict[int, list[Affine]] = {}
        self.size = len(self.observables)
        self.depth = max(observable.step for observable in self.observables)
        self.lift = Lift(system, self.observables)
        self.exact = [_affine(self._span.express(node)) for node in self.lift.next]
        self.fitted = [index for index, model in enumerate(self.exact) if model is None]
        self._floats: dict[tuple[int, ...], Floats] = {}

    def express(self, observable: Observable) -> Affine | None:
        """An observable as an affine function of T, if it is one."""
        return _affine(self._span.express(self._orbit.value(observable).node))

    def row(self, step: int, function: str, sign: int, bound: Fraction) -> Row | None:
        """sign·function(f^step(x)) <= bound as a row on T, if it is one."""
        form = self.express(Observable(step, function))
        return form and Row({index: sign * value for index, value in form.terms.items()}, bound - sign * form.offset)

    def states(self, step: int) -> list[Affine]:
        """f^step(x) as affine functions of T, for a step up to `depth`."""
        if step not in self._states:
            forms = (self.express(Observable(step, name)) for name in self.system.state_names)
            self._states[step] = [form for form in forms if form is not None]
        return self._states[step]

    def values(self, points: Array, chosen: Sequence[int] | None = None) -> Array:
        """T, or some of its components, at each column. NaN where it is undefined."""
        nodes = self.lift.now if chosen is None else [self.lift.now[index] for index in chosen]
        return self._evaluate(nodes, self.lift.now_guards, points)

    def next_values(self, points: Array, chosen: Sequence[int] | None = None) -> Array:
        """The same of T(f(x, w)), at each column (x, w)."""
        nodes = self.lift.next if chosen is None else [self.lift.next[index] for index in chosen]
        return self._evaluate(nodes, self.lift.open_guards, points)

    def _evaluate(self, nodes: Sequence[int], guards: Iterable[int], points: Array) -> Array:
        if (outputs := (*nodes, *guards)) not in self._floats:
            self._floats[outputs] = Floats.of(self.system.graph, outputs)
        values = self._floats[outputs](points)
        values[:, ~np.isfinite(values).all(0)] = np.nan
        return values[: len(nodes)]


def iterates(system: System, depth: int, limits: Sequence[Limit] = ()) -> Basis:
    """The states and the functions of the given limits, at steps 0 to `depth`."""
    functions = dict.fromkeys([*system.state_names, *(limit.function for limit in limits)])
    candidates = [Observable(step, function) for step in range(depth + 1) for function in functions]
    basis = Basis(system, candidates)
    if basis.fitted and is_polynomial(system) and _hides_dependence(basis):
        with suppress(TooLarge):
            return Basis(system, candidates, Expander(system.graph, EXPANSION_BUDGET))
    return basis


def _hides_dependence(basis: Basis) -> bool:
    """Whether multiplying out would make an observable redundant, or a fitted component exact."""
    graph, known = basis.system.graph, [*basis.lift.now, *basis.system.disturbance_nodes]
    nodes = [*known, *(basis.lift.next[index] for index in basis.fitted)]
    return rank_modulo_prime(graph, nodes) <= len(nodes)


def is_polynomial(system: System) -> bool:
    graph = system.graph
    nodes = (node for node in graph.needed(system.successor) if graph.variables(node))
    return all(graph.nodes[node].op in ("var", "sum", "mul", "pow") for node in nodes)


def _affine(combination: Combination | None) -> Affine | None:
    if combination is None:
        return None
    terms = {label: value for label, value in combination.items() if isinstance(label, int)}
    effects = {label[1]: value for label, value in combination.items() if isinstance(label, tuple) and label}
    return Affine(terms, effects, combination.get(CONSTANT, ZERO))
