"""Finds the margins that plain doubles cannot be trusted with, since they may admit points far outside the set."""

import math
import sys
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import NamedTuple

from certify.arithmetic.floats import Array, to_float
from certify.arithmetic.tape import Tape
from certify.certificate.membership import OUTSIDE, Membership
from certify.output.export.listing import FAR
from certify.output.margins import Margins
from certify.output.outline import Outline
from certify.problem.graph import Node

_SMALLEST = sys.float_info.min  # a double below this has lost digits, or is 0
_EPSILON = sys.float_info.epsilon
_MOST_NAMED = 3
_SQUARINGS = 6  # steps, in which a state that is squared goes from the size of rounding to underflow
_TRIED_POINTS = 256  # a rigorous test of a deep set is dear
_ADVICE = "test points with `certify contains`, which is rigorous"


class _Value(NamedTuple):
    """What is known of a node on the box."""

    size: float  # the largest magnitude
    least: float  # about the least, except within rounding error of a zero
    flat: bool  # whether it may be 0 on a whole region
    negative: bool  # whether it may be
    lost: float  # about how far underflow may move it; 0 if a larger term hides that in its own rounding


class Underflow(NamedTuple):
    """Where underflow may decide the sign of a margin, somewhere on the box of the states."""

    labels: list[str]  # of those margins
    nodes: set[int]  # the values that it may move by more than their rounding
    rows: set[int]
    states: list[int]  # those that it may have moved in an earlier step

    @property
    def cause(self) -> str | None:
        listed = ", ".join(repr(label[:80]) for label in self.labels[:_MOST_NAMED])
        return (
            f"{listed}{' and others' * (len(self.labels) > _MOST_NAMED)} may underflow in doubles" if listed else None
        )


def underflow_warnings(underflow: Underflow, exact: bool) -> list[str]:
    """`exact` is for a format that leaves the arithmetic to its reader."""
    effect = (
        "a reader that works in doubles may admit points far outside the set"
        if exact
        else "the margins turn away each point at which that could decide, even one of the set"
    )
    return [f"{cause}, so {effect}; rescale or compare logarithms, or {_ADVICE}"] if (cause := underflow.cause) else []


def rounding_warnings(margins: Margins, outline: Outline, membership: Membership) -> list[str]:
    """Any other loss of digits is sought at points near the edge."""
    points = outline.inner[:, :_TRIED_POINTS]
    points = points[:, margins.worst(points) <= 0]
    for point in points.T[membership.classify(points) == OUTSIDE].tolist():
        place = ", ".join(f"{name} = {value!r}" for name, value in zip(margins.system.state_names, point, strict=True))
        return [f"rounding makes the margins admit points outside the set, such as {place}; {_ADVICE}"]
    return []


def underflow_in(margins: Margins, box: Array) -> Underflow:
    graph = margins.system.graph
    functions = [each.node for each in margins.stages] + [each.node for each in margins.observables]
    nodes = graph.needed([*margins.successor, *functions])
    ranges = Tape(graph.program(nodes)).intervals(box[0, :, None], box[1, :, None])
    values: dict[int, _Value] = {}
    inherited = [(math.inf, 0.0)] * len(margins.successor)  # how small each state has become, and what it has lost
    for _ in range(min(margins.depth, len(inherited) + _SQUARINGS) + 1):
        for place, low, high in zip(nodes, ranges.low[:, 0].tolist(), ranges.high[:, 0].tolist(), strict=True):
            node = graph.nodes[place]
            value = _value(node, [values[arg] for arg in node.args], low, high)
            if node.op == "var":
                least, lost = inherited[node.index]
                value = value._replace(least=max(min(value.least, least), low, -high), lost=lost)
            values[place] = value
        before, later = inherited, (values[node] for node in margins.successor)
        inherited = [(each.least, max(each.lost, lost)) for each, (_, lost) in zip(later, before, strict=True)]
        if inherited == before:
            break
    labels, rows = [stage.label for stage in margins.stages if values[stage.node].lost], set()
    for number, (terms, bound) in enumerate(margins.rows):
        used = [margins.observables[index] for index in terms]
        if _lost_in_sum(zip(terms.values(), (values[each.node] for each in used), strict=True), bound):
            labels += [each.label for each in used if values[each.node].lost] or [used[0].label]
            rows.add(number)
    states = [state for state, (_, lost) in enumerate(inherited) if lost]
    return Underflow(list(dict.fromkeys(labels)), {node for node in nodes if values[node].lost}, rows, states)


def _value(node: Node, args: Sequence[_Value], low: float, high: float) -> _Value:
    size = max(-low, high) if math.isfinite(high - low) else FAR
    least = min([_EPSILON * size, *(arg.least for arg in args)])
    lost = max((arg.lost for arg in args), default=0.0)
    if node.op == "sum":
        terms = list(zip(node.weights, args, strict=True))
        parts = [abs(to_float(node.offset)), *(abs(to_float(weight)) * arg.least for weight, arg in terms)]
        least, lost = min(_EPSILON * size, max(parts)), _lost_in_sum(terms, node.offset)
    elif node.op == "mul":
        left, right = args
        least, lost = left.least * right.least, max(left.lost * max(right.size, 1), right.lost * max(left.size, 1))
    elif node.op == "pow":
        least, lost = min(args[0].least, 1) ** node.index, lost * node.index * max(size, 1)
    elif node.op in ("exp", "cos"):  # these are 1 where their argument underflows
        least, lost = 0.0 if node.op == "exp" else _EPSILON, lost if lost > _EPSILON else 0.0
    elif node.op in ("inv", "log"):
        least, lost = 1 / max(args[0].size, 1) if node.op == "inv" else _EPSILON, math.inf if lost else 0.0
    elif node.op == "where":  # a gap that underflows may pick the wrong branch
        lost = math.inf if args[0].lost else lost
    elif node.op == "sqrt":
        # An argument that underflows to 0 may have been negative.
        least, lost = math.sqrt(args[0].least), math.inf if lost and args[0].negative else math.sqrt(lost)
    clear = max(low, -high)  # positive if the value is never 0
    least = max(least, clear)
    if node.op in ("mul", "pow", "exp") and least < _SMALLEST:
        lost = max(lost, _SMALLEST)
    kinked = node.op in ("abs", "min", "max", "where") or any(arg.flat for arg in args)
    return _Value(size, least, kinked and clear <= 0, not low >= -_SMALLEST, lost)


def _lost_in_sum(terms: Iterable[tuple[Fraction, _Value]], offset: Fraction) -> float:
    lost, hiding = 0.0, abs(to_float(offset))
    for weight, value in terms:
        scale = abs(to_float(weight))
        if value.lost or scale * value.size < _SMALLEST or (0 < scale < 1 and scale * value.least < _SMALLEST):
            lost += max(scale * value.lost, _SMALLEST)
        elif not value.flat:
            hiding = max(hiding, scale * value.least)
    return lost if lost > _EPSILON * hiding else 0.0
