"""Rational bounds on a problem's constants, and the boxes that they make."""

from fractions import Fraction

import numpy as np

from certify.arithmetic.tape import Tape
from certify.problem.errors import Undecided
from certify.problem.graph import Graph
from certify.problem.model import System


def constant_bounds(graph: Graph, node: int) -> tuple[Fraction, Fraction]:
    """A constant node's value twice if it is rational, and otherwise rationals just below and above it."""
    if (exact := graph.value(node)) is not None:
        return exact, exact
    enclosure = Tape(graph.program([node])).intervals(np.zeros((1, 1)), np.zeros((1, 1)))
    if not np.isfinite([enclosure.low, enclosure.high]).all():
        raise Undecided("a constant of the problem may be undefined")
    return Fraction(enclosure.low.item()), Fraction(enclosure.high.item())


def disturbance_root(system: System) -> list[tuple[Fraction, Fraction]]:
    """W, rounded outward."""
    return [
        (constant_bounds(system.graph, low)[0], constant_bounds(system.graph, high)[1])
        for _, low, high, _, _ in system.disturbances
        if low is not None and high is not None
    ]
