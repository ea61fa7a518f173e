"""Closed convex sets of states: their vertices, and what a cover proves on them."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cached_property, partial
from itertools import combinations
from math import comb
from typing import Any

from flint import fmpq_mat

from certify.checker import effort, fields
from certify.checker.enclosing.algebra import constant_value, never_positive
from certify.checker.enclosing.cover import Goal, Rows, check_cover
from certify.checker.enclosing.intervals import ZERO, Interval, exact, fraction
from certify.checker.enclosing.linear import read_multipliers
from certify.problem.errors import require
from certify.problem.model import System, refuse_strict
from certify.problem.observables import Row
from certify.problem.polynomials import Expander
from certify.problem.work import Work

MOST_ROWS = 2_000  # of one set
MOST_CORNERS = 50_000  # choices of n rows among which the vertices are sought


class Convex:
    """The states that meet the rows, and at which the convex functions `curved` are <= 0."""

    def __init__(self, system: System, work: Work, rows: Sequence[Row], curved: Sequence[int] = ()) -> None:
        self.system, self.graph, self.work, self.rows = system, system.graph, work, rows
        self.size = len(system.states)
        self.excesses = [*(excess(system, row, system.state_nodes) for row in rows), *curved]
        lows: dict[int, Fraction] = {}
        highs: dict[int, Fraction] = {}
        for terms, bound in rows:
            for index, weight in terms.items():
                if len(terms) == 1 and weight:
                    ends, tighter = (highs, min) if weight > 0 else (lows, max)
                    ends[index] = tighter(ends.get(index, bound / weight), bound / weight)
        # Only rows with one term count as bounds, so that the box needs no proof.
        self.box = {index: Interval(exact(lows[index]), exact(highs[index])) for index in lows.keys() & highs.keys()}
        require(all(low <= high for low, high in self.box.values()), "root", "a convex set has an empty box")

    def require_bounded(self, obligation: str) -> None:
        require(len(self.box) == self.size, obligation, "a state has no bounds")

    @cached_property
    def vertices(self) -> list[list[Fraction]]:
        """Points whose convex hull holds the set: each solution of n independent rows that meets all the others."""
        self.require_bounded("vertices")
        effort.at_most(comb(len(self.rows), self.size), MOST_CORNERS, "choices of rows for a vertex")
        normals, bounds = dense(self.rows, self.size), [exact(row.bound) for row in self.rows]
        table, found = normals.tolist(), []
        for chosen in combinations(range(len(bounds)), self.size):
            self.work.tick()
            square = fmpq_mat([table[row] for row in chosen])
            if square.det():
                point = square.solve(fmpq_mat([[bounds[row]] for row in chosen]))
                if all(value <= bound for value, bound in zip((normals * point).entries(), bounds, strict=True)):
                    found.append(tuple(map(fraction, point.entries())))
        return [list(point) for point in dict.fromkeys(found)]

    def cover(
        self,
        tree: Any,
        nodes: Sequence[int],
        accepts: Callable[[list[Interval]], bool],
        obligation: str,
        cuts: Sequence[int] = (),
    ) -> None:
        """The nodes are defined, and `accepts` holds of them, wherever in the set the `cuts` are <= 0."""
        graph = self.graph

        def bounded(node: int) -> bool:
            return self.box.keys() >= set(graph.variables(node))

        require(all(map(bounded, nodes)), obligation, "a cover would need bounds on a state that has none")
        # A state without bounds is then used by nothing, and a row that has one excludes no leaf.
        root = tuple(self.box.get(index, Interval(ZERO, ZERO)) for index in range(self.size))
        domain = graph.program([node if bounded(node) else graph.constant(0) for node in (*self.excesses, *cuts)])
        check_cover(fields.text(tree), root, Rows(domain), Goal(graph.program(nodes), accepts), self.work, obligation)

    def require_defined(self, guards: Sequence[int], tree: Any, obligation: str) -> None:
        self.cover(tree, guards, partial(_either_holds, 0), obligation)

    def require_nonpositive(self, nodes: Sequence[int], guards: Sequence[int], proof: Any, obligation: str) -> None:
        """On the set, the guards are defined and each node is <= 0. Taking off excesses can only raise a node."""
        fields.variant(proof, "rule", cover=("multipliers", "tree"))
        forms = []
        for node, written in zip(nodes, fields.items(proof["multipliers"], len(nodes)), strict=True):
            self.work.tick()
            multipliers = read_multipliers(written, len(self.excesses), obligation)
            taken = [(-weight, self.excesses[row]) for row, weight in multipliers.items()]
            raised = self.graph.combine([(1, node), *taken])
            forms += [node if self.graph.variables(raised) else raised, raised]
        self.cover(proof["tree"], [*forms, *guards], partial(_either_holds, len(nodes)), obligation)

    def require_in_limits(self, proof: Any, obligation: str) -> None:
        """The set lies in X."""
        limits = [limit.node for limit in self.system.limits]
        self.require_nonpositive(limits, limit_guards(self.system), proof, obligation)


def _either_holds(pairs: int, values: list[Interval]) -> bool:
    return all(values[2 * pair].high <= 0 or values[2 * pair + 1].high <= 0 for pair in range(pairs))


def limit_guards(system: System) -> list[int]:
    return sorted({guard for limit in system.limits for guard in limit.value.guards})


def excess(system: System, row: Row, point: Sequence[int]) -> int:
    return system.graph.combine([(weight, point[index]) for index, weight in row.terms.items()], -row.bound)


def dense(rows: Sequence[Row], size: int) -> fmpq_mat:
    return fmpq_mat(len(rows), size, [exact(row.terms.get(index, 0)) for row in rows for index in range(size)])


def read_point(written: Any, size: int) -> list[Fraction]:
    return [fields.number(entry) for entry in fields.items(written, size)]


def read_rows(system: System, written: Any, *more_keys: str) -> list[Row]:
    effort.at_most(len(fields.items(written)), MOST_ROWS, "rows in a convex set")
    return [fields.row(row, len(system.states), *more_keys) for row in written]


def read_hull(system: System, written: Any, work: Work) -> Convex:
    """A convex set that holds X: rows that follow from the limits, and limits that are convex quadratics."""
    fields.record(written, "rows", "convex_limits")
    refuse_strict(system.limits)  # the margin cuts points off X, and makes it closed
    graph, expander = system.graph, Expander(system.graph, tick=work.tick)
    rows, known = read_rows(system, written["rows"], "multipliers"), [limit.node for limit in system.limits]
    for number, (row, entry) in enumerate(zip(rows, written["rows"], strict=True)):
        multipliers = read_multipliers(entry["multipliers"], len(known), "hull")
        known.append(excess(system, row, system.state_nodes))
        terms = [(Fraction(1), known[-1]), *((-weight, known[index]) for index, weight in multipliers.items())]
        value = constant_value(expander, terms)
        holds = never_positive(expander.expand(terms), work.tick) if value is None else value.high <= 0
        require(holds, "hull", f"row {number} does not follow from the limits by its multipliers")
    chosen = [fields.index(each, len(system.limits)) for each in fields.items(written["convex_limits"])]
    effort.at_most(len(chosen), MOST_ROWS, "convex limits")
    for index in chosen:
        polynomial = expander.expand([(-1, known[index])])
        bent = {monomial: value for monomial, value in polynomial.items() if sum(power for _, power in monomial) > 1}
        in_states = all(graph.nodes[symbol].op == "var" for monomial in polynomial for symbol, _ in monomial)
        require(in_states and never_positive(bent, work.tick), "hull", f"limit {index} is not a convex quadratic")
    return Convex(system, work, rows, [known[index] for index in chosen])
