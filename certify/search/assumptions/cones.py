"""Cones far outside X that a polynomial map takes into themselves, though it need not grow in every direction."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import islice, pairwise

import numpy as np

from certify.arithmetic.floats import Array
from certify.problem.errors import TooLarge
from certify.problem.polynomials import Expander
from certify.proving.undisturbed import Dynamics

STEEPNESS = 8  # a power of two, so that doubles multiply by it exactly
MOST_CONES = 4  # that are put to the test


def in_trapping_cone(dynamics: Dynamics, low: Array, high: Array, radius: int) -> Array:
    """Which boxes lie in a cone that f or f² maps into itself.

    A cone gives each state a sign. With it, the least state is at least the radius, and each other at least
    STEEPNESS times the one before it.
    """
    signs, least, most = np.where(low > 0, 1, -1), np.maximum(low, -high), np.maximum(-low, high)
    order = least.argsort(0)
    least, most = np.take_along_axis(least, order, 0), np.take_along_axis(most, order, 0)
    within = (least[0] >= radius) & np.isfinite(most).all(0) & (least[1:] >= STEEPNESS * most[:-1]).all(0)
    cones, trapped = np.vstack([order, signs]), np.zeros_like(within)
    for cone in np.unique(cones[:, within], axis=1).T[:MOST_CONES]:
        if _traps(dynamics, cone[: dynamics.size].tolist(), cone[dynamics.size :].tolist(), radius):
            trapped |= within & (cones == cone[:, None]).all(0)
    return trapped


def _traps(dynamics: Dynamics, order: Sequence[int], signs: Sequence[int], radius: int) -> bool:
    """The cone is the image of the t >= 0, where a polynomial in t with no negative coefficient is not negative."""
    graph, point = dynamics.graph, {}
    size = graph.constant(radius)
    for index in order:
        size = graph.combine([(1 if index == order[0] else STEEPNESS, size), (1, graph.variable(index))])
        point[index] = graph.combine([(signs[index], size)])

    def never_negative(terms: list[tuple[int, int]]) -> bool:
        polynomial = Expander(graph, tick=dynamics.work.tick).expand(terms)
        plain = all(graph.nodes[symbol].op == "var" for monomial in polynomial for symbol, _ in monomial)
        return plain and all(coefficient >= 0 for coefficient in polynomial.values())

    with suppress(TooLarge):
        for state, _, _ in islice(dynamics.iterates(), 2):
            later = graph.substitute(state, point)
            faces = [[(signs[b], later[b]), (-STEEPNESS * signs[a], later[a])] for a, b in pairwise(order)]
            if all(map(never_negative, [[(signs[order[0]], later[order[0]]), (-radius, graph.constant(1))], *faces])):
                return True
    return False
