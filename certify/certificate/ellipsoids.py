"""Rounding errors carried along orbits in ellipsoids, which a turning map does not inflate as it does boxes.

An error e lies in the ellipsoid of a symmetric matrix P if (u·e)² <= uᵀPu for every u.
"""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from certify.arithmetic.rounding import TINY, Floats, error_of, margin_for
from certify.arithmetic.tape import Tape
from certify.problem.graph import Graph, Node

_FLOOR = 2.0**-400  # its square is far above any underflow
_HALF = Fraction(1, 2)


class Ellipsoids:
    """Steps of one map. Centres have shape (states, points), and matrices (points, states, states)."""

    def __init__(self, graph: Graph, successor: Sequence[int]) -> None:
        self.size = len(successor)
        self._map = Tape(graph.program(successor))
        self._slopes = Tape(graph.program(_jacobian(graph, successor)))
        self._margin = margin_for(2 * self.size + 12)

    def around(self, radius: Floats) -> Floats:
        """Ellipsoids that hold the boxes, by the Cauchy-Schwarz inequality."""
        return (radius.T**2 * (self.size * self._margin) + TINY)[:, :, None] * np.eye(self.size)

    def radius(self, shape: Floats) -> Floats:
        return np.asarray(np.sqrt(np.diagonal(shape, axis1=1, axis2=2).T) * self._margin)

    def advance(self, centre: Floats, shape: Floats) -> tuple[Floats, Floats]:
        """By the mean value theorem, the next error is J·e + d, where J is the Jacobian's midpoint and d is small."""
        size, radius = self.size, self.radius(shape)
        successor, rounding = self._map.balls(centre, 0.0)
        values, errors = self._slopes.balls(centre, radius)
        slopes, slope_errors = (each[: size * size].T.reshape(-1, size, size) for each in (values, errors))
        drift = (rounding + np.einsum("pij,jp->ip", slope_errors, radius) + _FLOOR) * self._margin
        drift[:, ~(errors < np.inf).all(0)] = np.inf
        turned = slopes @ shape @ slopes.transpose(0, 2, 1)
        turned = (turned + turned.transpose(0, 2, 1)) / 2
        # Entry (i, j) of the result errs by at most a few roundings of reach[i]·reach[j], since |P_ij| <= r_i·r_j.
        reach = (np.einsum("pij,jp->ip", np.abs(slopes), radius) + _FLOOR) * self._margin
        spare = self.around(reach * np.sqrt(error_of(2 * size + 12)))
        # (a + b)² <= (1 + β)·a² + (1 + 1/β)·b² for any β > 0. This one gives the least trace.
        added = self.around(drift)
        beta = np.sqrt(np.einsum("pii->p", added) / np.einsum("pii->p", turned + spare))[:, None, None]
        return successor, (1 + beta) * self._margin * (turned + spare) + (1 + 1 / beta) * self._margin * added


def _jacobian(graph: Graph, outputs: Sequence[int]) -> list[int]:
    """The Jacobian row by row, then nodes that are defined only where every step is smooth."""
    gradients: dict[int, dict[int, int]] = {}
    smooth = list(outputs)
    for place in graph.needed(outputs):
        node = graph.nodes[place]
        terms: dict[int, list[tuple[int, int]]] = {node.index: [(1, graph.constant(1))]} if node.op == "var" else {}
        if graph.variables(*node.args):
            for arg, slope in zip(node.args, _slopes(graph, place, node), strict=True):
                smooth.append(slope)
                for variable, inner in gradients[arg].items():
                    terms.setdefault(variable, []).append((1, graph.multiply(slope, inner)))
        gradients[place] = {variable: graph.combine(parts) for variable, parts in terms.items()}
    zero = graph.constant(0)
    entries = [gradients[output].get(variable, zero) for output in outputs for variable in range(len(outputs))]
    return [*entries, *sorted({node for node in smooth if graph.value(node) is None})]


def _slopes(graph: Graph, y: int, node: Node) -> list[int]:
    """The derivative of the node y by each of its arguments."""

    def sign(value: int) -> int:
        return graph.multiply(value, graph.apply("inv", graph.apply("abs", value)))

    op, x = node.op, node.args[0]
    if op == "sum":
        return [graph.constant(weight) for weight in node.weights]
    if op == "mul":
        return [node.args[1], x]
    if op in ("min", "max"):
        first_larger = sign(graph.combine([(1, x), (-1, node.args[1])]))
        shares = [graph.combine([(side * _HALF, first_larger)], _HALF) for side in (1, -1)]
        return shares if op == "max" else shares[::-1]
    rules = {
        "pow": lambda: graph.combine([(node.index, graph.power(x, node.index - 1))]),
        "abs": lambda: sign(x),
        "inv": lambda: graph.combine([(-1, graph.power(y, 2))]),
        "sqrt": lambda: graph.combine([(_HALF, graph.apply("inv", y))]),
        "exp": lambda: y,
        "log": lambda: graph.apply("inv", x),
        "sin": lambda: graph.apply("cos", x),
        "cos": lambda: graph.combine([(-1, graph.apply("sin", x))]),
        "tan": lambda: graph.combine([(1, graph.power(y, 2))], 1),
        "tanh": lambda: graph.combine([(-1, graph.power(y, 2))], 1),
        "atan": lambda: graph.apply("inv", graph.combine([(1, graph.power(x, 2))], 1)),
    }
    return [rules[op]()]
