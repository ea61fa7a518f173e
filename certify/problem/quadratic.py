"""Quadratic maps with rational coefficients, written as f(x) = f(p) + (A + Ā(x))·(x - p) about a centre p."""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from certify.problem.errors import TooLarge
from certify.problem.graph import ZERO, Graph
from certify.problem.polynomials import Expander

_PRODUCTS = 20_000  # a map that needs more to multiply out is not taken for a quadratic one

Matrix = list[list[Fraction]]


class Quadratic(NamedTuple):
    centre: Sequence[Fraction]
    value: list[Fraction]  # f(p)
    linear: Matrix  # A
    products: list[tuple[int, int, int, Fraction]]  # (i, a, b, c): f_i has the term c·(x - p)_a·(x - p)_b

    def secant(self, point: Sequence[Fraction]) -> Matrix:
        """A + Ā(x), which is affine in x."""
        matrix = [list(row) for row in self.linear]
        for i, a, b, coefficient in self.products:
            matrix[i][b] += coefficient * (point[a] - self.centre[a])
        return matrix

    def jacobian(self, point: Sequence[Fraction]) -> Matrix:
        matrix = self.secant(point)
        for i, a, b, coefficient in self.products:
            matrix[i][a] += coefficient * (point[b] - self.centre[b])
        return matrix


def as_quadratic(graph: Graph, outputs: Sequence[int], centre: Sequence[Fraction]) -> Quadratic | None:
    """The outputs, wherever they are defined, as a quadratic map of the first variables. None if they are not one."""
    shift = {index: graph.combine([(1, graph.variable(index))], each) for index, each in enumerate(centre)}
    places = {graph.variable(index): index for index in shift}
    expander = Expander(graph, _PRODUCTS)
    found = Quadratic(centre, [ZERO] * len(outputs), [[ZERO] * len(centre) for _ in outputs], [])
    for i, output in enumerate(graph.substitute(outputs, shift)):
        try:
            polynomial = expander.expand([(1, output)])
        except TooLarge:
            return None
        for monomial, coefficient in polynomial.items():
            if sum(exponent for _, exponent in monomial) > 2 or any(symbol not in places for symbol, _ in monomial):
                return None
            factors = [places[symbol] for symbol, exponent in monomial for _ in range(exponent)]
            if not factors:
                found.value[i] = coefficient
            elif len(factors) == 1:
                found.linear[i][factors[0]] = coefficient
            elif i in factors:  # as in the paper, a term of row i that contains x_i goes on the diagonal
                found.products.append((i, sum(factors) - i, i, coefficient))
            else:
                a, b = factors
                found.products.extend([(i, a, b, coefficient / 2), (i, b, a, coefficient / 2)])
    return found
