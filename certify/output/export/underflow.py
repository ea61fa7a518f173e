"""Margins that pay for their own underflow, so that it cannot admit a point outside the set.

Beside each value that may underflow, the exported code computes its *loss*: how far underflow has moved it, in units of
the least normal double. A margin adds its loss. That is 0 at a point where nothing underflows.
"""

import sys
from collections.abc import Iterable
from dataclasses import dataclass, fields
from fractions import Fraction
from functools import cached_property

from certify.output.export.doubles import Underflow
from certify.output.export.listing import FAR
from certify.output.margins import Margins, Observed
from certify.problem.graph import ONE
from certify.problem.observables import Row

UNIT = Fraction(sys.float_info.min)
_HIDDEN = Fraction(sys.float_info.epsilon)  # of a value: so small a loss is no worse than its rounding


@dataclass(frozen=True)
class _Carrying(Margins):
    """The losses of some states follow the states, from step to step. They start at 0."""

    losses: tuple[int, ...]

    @cached_property
    def successor(self) -> list[int]:
        return [*self.system.undisturbed(self.system.successor), *self.losses]


def guarded(margins: Margins, underflow: Underflow) -> Margins:
    if not underflow.labels:
        return margins
    graph, losses = margins.system.graph, _Losses(margins, underflow)
    stages = tuple(
        stage._replace(node=graph.combine([(1, stage.node), (1, losses.amount(losses.of[stage.node]))], flatten=False))
        if stage.node in underflow.nodes
        else stage
        for stage in margins.stages
    )
    # A row pays through one more observable for each of its own, which stands next to that.
    paying = {index for number in underflow.rows for index in margins.rows[number].terms}
    observables, place = list[Observed](), []
    for index, each in enumerate(margins.observables):
        place.append(len(observables))
        observables.append(each)
        if index in paying:
            least = min(abs(margins.rows[number].terms.get(index, ONE)) for number in underflow.rows)
            lost = losses.amount(losses.total([losses.of[each.node], losses.of_term(least, each.node)]))
            observables.append(Observed(each.step, lost, (), f"what underflow may hide of {each.label}"))
    rows = []
    for number, (terms, bound) in enumerate(margins.rows):
        paid = {place[index] + 1: max(abs(weight), ONE) for index, weight in terms.items() if number in underflow.rows}
        rows.append(Row({place[index]: weight for index, weight in terms.items()} | paid, bound))
    parts = {each.name: getattr(margins, each.name) for each in fields(margins)}
    parts |= {"stages": stages, "observables": tuple(observables), "rows": tuple(rows)}
    return _Carrying(**parts, losses=tuple(losses.carried(margins.successor[state]) for state in underflow.states))


class _Losses:
    """`of[node]` is the node of its loss."""

    def __init__(self, margins: Margins, underflow: Underflow) -> None:
        self._graph = graph = margins.system.graph
        self._zero, self._one = graph.constant(0), graph.constant(1)
        self._carriers = {state: len(margins.successor) + at for at, state in enumerate(underflow.states)}
        self.of: dict[int, int] = {}
        functions = [each.node for each in margins.stages] + [each.node for each in margins.observables]
        for node in graph.needed([*margins.successor, *functions]):
            self.of[node] = self._loss(node) if node in underflow.nodes else self._zero

    def amount(self, loss: int) -> int:
        """In the value's own units. The `abs` keeps UNIT from being multiplied into other weights."""
        return self._graph.combine([(UNIT, self._size(loss))])

    def total(self, losses: Iterable[int]) -> int:
        return self._graph.combine(((1, each) for each in losses), flatten=False)

    def of_term(self, weight: Fraction, node: int) -> int:
        """What a small weight adds to the loss."""
        if not 0 < abs(weight) < 1:
            return self._zero
        return self._below(node, self._graph.constant(UNIT / abs(weight)), self._unless_zero([node]), self._zero)

    def carried(self, node: int) -> int:
        """The loss of a state, which is dropped once the state has outgrown it."""
        hidden = self._graph.combine([(UNIT / _HIDDEN, self._size(self.of[node]))])
        return self._below(node, hidden, self.of[node], self._zero)

    def _loss(self, place: int) -> int:
        graph, node = self._graph, self._graph.nodes[place]
        losses, times = [self.of[arg] for arg in node.args], graph.multiply
        if node.op == "var":
            return graph.variable(self._carriers[node.index])
        if node.op == "sum":
            terms = list(zip(node.weights, node.args, strict=True))
            scaled = graph.combine(((abs(weight), self.of[arg]) for weight, arg in terms), flatten=False)
            return self.total([scaled, *(self.of_term(*term) for term in terms)])
        if node.op in ("mul", "pow", "exp"):
            sizes = [self.total([self._size(arg), self.amount(self.of[arg])]) for arg in node.args]
            if node.op == "mul":
                passed = [times(sizes[0], losses[1]), times(sizes[1], losses[0])]
            elif node.op == "pow":
                passed = [graph.combine([(node.index, times(graph.power(sizes[0], node.index - 1), losses[0]))])]
            else:
                passed = [times(graph.apply("exp", self.total([node.args[0], self.amount(losses[0])])), losses[0])]
            fresh = self._one if node.op == "exp" else self._unless_zero(node.args)
            return self.total([*passed, self._below(place, graph.constant(UNIT), fresh, self._zero)])
        if node.op in ("inv", "log", "sqrt", "where"):  # if the loss matters here, even definedness is in doubt
            hidden = graph.combine([(UNIT / _HIDDEN, self._size(losses[0]))])
            endless = graph.apply("exp", self._below(node.args[0], hidden, graph.constant(Fraction(FAR)), self._zero))
            return self.total([graph.combine([(1, endless)], -1), *losses[1:]])
        if node.op == "tan":
            return times(graph.combine([(1, graph.power(place, 2))], 1), losses[0])
        return self.total(losses)  # no slope of the rest is above 1

    def _size(self, node: int) -> int:
        return self._graph.apply("abs", node)

    def _below(self, node: int, size: int, then: int, otherwise: int) -> int:
        gap = self._graph.combine([(1, self._size(node)), (-1, size)])
        return self._graph.apply("where", gap, otherwise, then)

    def _unless_zero(self, factors: Iterable[int]) -> int:
        """1, unless a factor is exactly 0, which makes a product exact."""
        result = self._one
        for each in factors:
            gap = self._graph.combine([(-1, self._size(each)), (-1, self._size(self.of[each]))])
            result = self._graph.apply("where", gap, self._zero, result)
        return result
