"""Nodes as polynomials, where that is cheap: the shapes that exact rules can use."""

import math
from fractions import Fraction
from math import prod

from certify.arithmetic.floats import short
from certify.checker.enclosing.intervals import Unknown, enclose, fraction
from certify.problem import limits
from certify.problem.errors import TooLarge
from certify.problem.graph import ZERO, Graph
from certify.problem.observables import Row
from certify.problem.polynomials import Expander, Monomial, Polynomial, linear_form
from certify.sets.constants import constant_bounds

HIGH_DEGREE_PRODUCTS = 10_000  # past degree 2 an identity is a long shot, and gets little effort
MOST_FAILURES = 2  # after so many of those shots, the rest are not taken


def degree(polynomial: Polynomial) -> int:
    return max((sum(exponent for _, exponent in monomial) for monomial in polynomial), default=0)


class Forms:
    def __init__(self, graph: Graph) -> None:
        self.graph, self.expander = graph, Expander(graph)
        self._polynomials: dict[int, Polynomial | None] = {}
        self._degrees: list[int] = []
        self._constants: dict[int, Fraction] = {}
        self._failures = 0

    def _written_degree(self, node: int) -> int:
        for each in range(len(self._degrees), node + 1):
            op, args, exponent, _, _ = self.graph.nodes[each]
            inner = [self._degrees[arg] for arg in args]
            opened = {"sum": max(inner, default=0), "mul": sum(inner), "pow": exponent * sum(inner)}
            self._degrees.append(min(opened.get(op, 1), 99) if self.graph.variables(each) else 0)
        return self._degrees[node]

    def leave_unopened(self, *nodes: int) -> None:
        """For nodes that no exact rule can use, and that take long to multiply out."""
        self._polynomials |= dict.fromkeys(nodes)

    def polynomial(self, node: int) -> Polynomial | None:
        if node not in self._polynomials:
            self._polynomials[node] = None
            low = self._written_degree(node) <= 2
            if low or self._failures < MOST_FAILURES:
                self.expander.budget = limits.POLYNOMIAL_PRODUCTS if low else HIGH_DEGREE_PRODUCTS
                try:
                    self._polynomials[node] = self.expander.expand([(1, node)])
                except TooLarge:
                    self._failures += 1
                self.expander.budget = limits.POLYNOMIAL_PRODUCTS
        return self._polynomials[node]

    def numeric(self, node: int) -> Polynomial | None:
        """The polynomial with each irrational constant replaced by a rational that agrees to some 28 digits."""
        if (polynomial := self.polynomial(node)) is None:
            return None
        result: Polynomial = {}
        for monomial, weight in polynomial.items():
            varying = tuple(factor for factor in monomial if self.graph.variables(factor[0]))
            try:
                size = prod(self._constant(base) ** power for base, power in monomial if (base, power) not in varying)
            except Unknown:
                return None
            result[varying] = result.get(varying, ZERO) + weight * size
        return {monomial: weight for monomial, weight in result.items() if weight}

    def _constant(self, node: int) -> Fraction:
        if node not in self._constants:
            low, high = enclose(self.graph.program([node]), [])[0]
            self._constants[node] = fraction(low + high) / 2
        return self._constants[node]

    def variable(self, monomial: Monomial) -> int | None:
        """The variable's index, if the monomial is just that."""
        if len(monomial) != 1 or monomial[0][1] != 1:
            return None
        node = self.graph.nodes[monomial[0][0]]
        return node.index if node.op == "var" else None

    def as_row(self, polynomial: Polynomial | None) -> Row | None:
        """polynomial <= 0 as a row on the variables, if it is affine in them."""
        if polynomial is None:
            return None
        terms = {}
        for monomial, weight in polynomial.items():
            if (index := self.variable(monomial)) is not None:
                terms[index] = weight
            elif monomial:
                return None
        return Row(terms, -polynomial.get((), ZERO))

    def affine(self, node: int) -> Row | None:
        """node <= 0 as a row, if it is affine with rational coefficients."""
        return self.as_row(self.polynomial(node))

    def nearly_affine(self, node: int) -> Row | None:
        """As `affine`, with irrational coefficients rounded."""
        return self.as_row(self.numeric(node))


def affine_bound(graph: Graph, node: int, *, inward: bool) -> Row | None:
    """node <= 0 as a row on the variables, if its weights are rational. An irrational bound is rounded."""
    form, offset = linear_form(graph, [(1, node)])
    terms = {graph.nodes[atom].index: weight for atom, weight in form.items() if graph.nodes[atom].op == "var"}
    rest = graph.combine([(weight, atom) for atom, weight in form.items() if graph.nodes[atom].op != "var"], offset)
    if graph.variables(rest):
        return None
    low, high = constant_bounds(graph, rest)
    return Row(terms, short(-high, 10 * float(high - low), math.floor) if inward and low < high else -low)
