"""The rule "corners", for a goal that is affine in the states and a polynomial in the disturbances.

It is a mean of its Bernstein coefficients on W, which are affine. Where the degrees are 1, they are its values at the
corners of W.
"""

from collections.abc import Iterator, Sequence
from itertools import product
from math import comb, prod
from operator import getitem, gt
from typing import Any

from flint import fmpq

from certify.checker import fields
from certify.checker.enclosing.intervals import ZERO, Interval, exact
from certify.checker.enclosing.linear import Vector, short
from certify.checker.rules.facts import Facts, Goal
from certify.problem.errors import Rejected
from certify.problem.graph import Graph
from certify.problem.polynomials import Polynomial

MOST_DEGREE = 16
Term = tuple[fmpq, int | None, Sequence[int]]  # a coefficient, its state if it has one, and each disturbance's exponent


def prove(goal: Goal, facts: Facts, proof: Any) -> None:
    box, graph = facts.disturbances, facts.system.graph
    degrees = [fields.index(each, MOST_DEGREE + 1) for each in fields.items(proof["degrees"], len(box))]
    proofs = fields.items(proof["multipliers"], prod(degree + 1 for degree in degrees))
    terms = terms_of(graph, facts.expander.expand([(1, goal.node())]), len(facts.system.states), degrees)
    if terms is None:
        raise Rejected("corners", f"{goal.what} is not affine in the states, with these degrees in the disturbances")
    for (weights, constant), each in zip(at_corners(terms, degrees, box), proofs, strict=True):
        facts.polytope.require_bound(weights, -constant, each, "corners", goal.what)


def terms_of(graph: Graph, polynomial: Polynomial, states: int, degrees: Sequence[int]) -> list[Term] | None:
    """None if the polynomial has any other shape, or a higher degree in some disturbance."""
    terms: list[Term] = []
    for monomial, coefficient in polynomial.items():
        if any(graph.nodes[symbol].op != "var" for symbol, _ in monomial):
            return None
        exponents = {graph.nodes[symbol].index: exponent for symbol, exponent in monomial}
        powers = [exponents.pop(states + k, 0) for k in range(len(degrees))]
        if sum(exponents.values()) > 1 or any(map(gt, powers, degrees)):
            return None
        terms.append((exact(coefficient), next(iter(exponents), None), powers))
    return terms


def at_corners(terms: Sequence[Term], degrees: Sequence[int], box: Sequence[Interval]) -> Iterator[tuple[Vector, fmpq]]:
    """The weights on the states, and the constant, at each corner."""
    for corner in product(*map(_powers, degrees, box)):
        weights: Vector = {}
        constant = ZERO
        for coefficient, state, exponents in terms:
            value = prod(map(getitem, corner, exponents), start=coefficient)
            if state is None:
                constant = short(constant + value)
            else:
                weights[state] = short(weights.get(state, ZERO) + value)
        yield weights, constant


def _powers(degree: int, side: Interval) -> list[list[fmpq]]:
    """For each i up to the degree, what stands for wᵏ: the mean product of k of i upper ends and degree - i lower."""

    def mean(i: int, k: int) -> fmpq:
        ways = (comb(i, j) * comb(degree - i, k - j) * side.high**j * side.low ** (k - j) for j in range(k + 1))
        return sum(ways, ZERO) / comb(degree, k)

    return [[mean(i, k) for k in range(degree + 1)] for i in range(degree + 1)]
