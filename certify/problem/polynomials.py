"""Nodes as exact polynomials, in which each subexpression that is not a polynomial is an opaque symbol."""

import heapq
from collections import Counter
from collections.abc import Callable
from fractions import Fraction

from certify.problem import limits
from certify.problem.errors import TooLarge
from certify.problem.graph import ONE, ZERO, Graph, Terms
from certify.problem.numbers import require_short
from certify.problem.work import untimed

Monomial = tuple[tuple[int, int], ...]  # (symbol's node, exponent), sorted; () is the constant term
Polynomial = dict[Monomial, Fraction]  # no coefficient is zero


def linear_form(graph: Graph, terms: Terms) -> tuple[dict[int, Fraction], Fraction]:
    """Σ weight·node as weights on nodes that are not sums, and an offset.

    Later nodes are opened first, so whatever cancels is never opened at all.
    """
    weights: dict[int, Fraction] = {}
    waiting: list[int] = []

    def add(weight: Fraction | int, node: int) -> None:
        if node not in weights:
            heapq.heappush(waiting, -node)
        weights[node] = require_short(weights.get(node, ZERO) + weight)

    for weight, node in terms:
        add(weight, node)
    form, offset = {}, ZERO
    while waiting:
        latest = -heapq.heappop(waiting)
        total, inner = weights[latest], graph.nodes[latest]
        if total and inner.op == "sum":
            offset += total * inner.offset
            for inner_weight, arg in zip(inner.weights, inner.args, strict=True):
                add(total * inner_weight, arg)
        elif total:
            form[latest] = total
    return form, offset


class Expander:
    """Multiplies out nodes of one graph, and remembers the results. Raises `TooLarge` past its budget."""

    def __init__(
        self, graph: Graph, budget: int = limits.POLYNOMIAL_PRODUCTS, tick: Callable[[], None] = untimed
    ) -> None:
        self.graph, self.budget = graph, budget
        self._tick = tick  # called for each term, since a single product can take seconds
        self._left = budget
        self._known: dict[int, Polynomial] = {}

    def expand(self, terms: Terms) -> Polynomial:
        """Σ weight·node."""
        self._left = self.budget
        form, offset = linear_form(self.graph, terms)
        waiting, missing = list(form), set()
        while waiting:
            node = waiting.pop()
            if node not in self._known and node not in missing:
                missing.add(node)
                if self.graph.nodes[node].op in ("sum", "mul", "pow"):
                    waiting += self.graph.nodes[node].args
        for node in sorted(missing):
            self._known[node] = self._open(node)
        return self._sum([(weight, node) for node, weight in form.items()], offset)

    def _open(self, node: int) -> Polynomial:
        op, args, exponent, weights, offset = self.graph.nodes[node]
        if op == "sum":
            return self._sum(zip(weights, args, strict=True), offset)
        if op not in ("mul", "pow"):
            return {((node, 1),): ONE}
        factors = args if op == "mul" else args * exponent
        result = self._known[factors[0]]
        for factor in factors[1:]:
            result = self._product(result, self._known[factor])
        return result

    def _sum(self, terms: Terms, offset: Fraction) -> Polynomial:
        result: Polynomial = {(): offset}
        for weight, node in terms:
            self._spend(len(self._known[node]))
            for monomial, coefficient in self._known[node].items():
                self._tick()
                result[monomial] = require_short(result.get(monomial, ZERO) + weight * coefficient)
        return {monomial: coefficient for monomial, coefficient in result.items() if coefficient}

    def _product(self, left: Polynomial, right: Polynomial) -> Polynomial:
        self._spend(len(left) * len(right))
        result: Polynomial = {}
        for first, a in left.items():
            for second, b in right.items():
                self._tick()
                exponents = Counter(dict(first))
                exponents.update(dict(second))
                monomial = tuple(sorted(exponents.items()))
                result[monomial] = require_short(result.get(monomial, ZERO) + a * b)
        return {monomial: coefficient for monomial, coefficient in result.items() if coefficient}

    def _spend(self, products: int) -> None:
        self._left -= products
        if self._left < 0:
            raise TooLarge(f"multiplying out needs more than the limit of {self.budget:,} products")
