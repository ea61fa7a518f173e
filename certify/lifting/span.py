"""Linear dependence between expressions, proved in exact arithmetic."""

from collections.abc import Hashable
from fractions import Fraction
from typing import Any

from certify.problem.graph import ONE, ZERO, Graph
from certify.problem.polynomials import Expander, linear_form

Combination = dict[Any, Fraction]
CONSTANT = ()  # the label of the function 1


class Span:
    """The span of 1 and some labelled nodes.

    With an expander, nodes are compared as polynomials. Without one, only their sums are opened, which is cheap.
    """

    def __init__(self, graph: Graph, expander: Expander | None = None) -> None:
        self.graph, self.expander = graph, expander
        self._basis: list[tuple[Any, Combination, Combination]] = [(CONSTANT, {CONSTANT: ONE}, {CONSTANT: ONE})]

    def _reduce(self, node: int) -> tuple[Combination, Combination]:
        """The node as a remainder, plus a combination of the labelled nodes."""
        rest: Combination
        if self.expander:
            rest = self.expander.expand([(1, node)])
        else:
            form, offset = linear_form(self.graph, [(1, node)])
            rest = {**form, CONSTANT: offset}
        combination: Combination = {}
        for pivot, vector, labels in self._basis:
            if factor := rest.get(pivot, ZERO) / vector[pivot]:
                _add(rest, -factor, vector)
                _add(combination, factor, labels)
        return {key: value for key, value in rest.items() if value}, combination

    def express(self, node: int) -> Combination | None:
        """The node as a combination of labels, if it is one."""
        rest, combination = self._reduce(node)
        return None if rest else combination

    def add(self, label: Hashable, node: int) -> None:
        rest, combination = self._reduce(node)
        if rest:
            self._basis.append((max(rest), rest, {label: ONE} | {key: -value for key, value in combination.items()}))


def _add(total: Combination, factor: Fraction, vector: Combination) -> None:
    for key, value in vector.items():
        total[key] = total.get(key, ZERO) + factor * value
        if not total[key]:
            del total[key]
