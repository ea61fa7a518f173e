"""Warns of margins that doubles cannot be trusted with, since they may admit points far outside the set."""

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
_TRIED_POINTS = 256  # a rigorous test of a deep set is dear
_ADVICE = "test points with `certify contains`, which is rigorous"


class _Value(NamedTuple):
    """What is known of a node on the box."""

    size: float  # the largest magnitude
    least: float  # about the least, except within rounding error of a zero
    flat: bool  # whether it may be 0 on a whole region
    lost: float  # about how far underflow may move it; 0 if a larger term hides that in its own rounding


def doubts(margins: Margins, box: Array, outline: Outline, membership: Membership) -> list[str]:
    """Underflow is sought on the whole box of the states, and any other loss of digits at points near the edge."""
    if cause := underflow_in(margins, box):
        effect = "the margins admit points far outside the set"
        return [f"{cause}, so that {effect}; rescale or compare logarithms, or {_ADVICE}"]
    points = outline.inner[:, :_TRIED_POINTS]
    points = points[:, margins.worst(points) <= 0]
    for point in points.T[membership.classify(points) == OUTSIDE].tolist():
        place = ", ".join(f"{name} = {value!r}" for name, value in zip(margins.system.state_names, point, strict=True))
        return [f"rounding makes the margins admit points outside the set, such as {place}; {_ADVICE}"]
    return []


def underflow_in(margins: Margins, box: Array) -> str | None:
    labels = [repr(label[:80]) for label in underflowing(margins, box)]
    listed = ", ".join(labels[:_MOST_NAMED]) + " and others" * (len(labels) > _MOST_NAMED)
    return f"{listed} may underflow in doubles" if labels else None


def underflowing(margins: Margins, box: Array) -> list[str]:
    """The labels of the margins in which underflow may decide the sign."""
    graph = margins.system.graph
    functions = [each.node for each in margins.stages] + [each.node for each in margins.observables]
    nodes = graph.needed([*margins.successor, *functions])
    ranges = Tape(graph.program(nodes)).intervals(box[0, :, None], box[1, :, None])
    values: dict[int, _Value] = {}
    inherited = [0.0] * len(margins.successor)  # what each state has lost in earlier steps
    for _ in range(min(margins.depth, len(inherited)) + 1):
        for place, low, high in zip(nodes, ranges.low[:, 0].tolist(), ranges.high[:, 0].tolist(), strict=True):
            node = graph.nodes[place]
            value = _value(node, [values[arg] for arg in node.args], low, high)
            values[place] = value._replace(lost=inherited[node.index]) if node.op == "var" else value
        if inherited == (inherited := [values[node].lost for node in margins.successor]):
            break
    labels = [stage.label for stage in margins.stages if values[stage.node].lost]
    for terms, bound in margins.rows:
        used = [margins.observables[index] for index in terms]
        if _lost_in_sum(zip(terms.values(), (values[each.node] for each in used), strict=True), bound):
            labels += [each.label for each in used if values[each.node].lost] or [used[0].label]
    return list(dict.fromkeys(labels))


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
        least, lost = math.sqrt(args[0].least), math.sqrt(lost)
    clear = max(low, -high)  # positive if the value is never 0
    least = max(least, clear)
    if node.op in ("mul", "pow", "exp") and least < _SMALLEST:
        lost = max(lost, _SMALLEST)
    kinked = node.op in ("abs", "min", "max", "where") or any(arg.flat for arg in args)
    return _Value(size, least, kinked and clear <= 0, lost)


def _lost_in_sum(terms: Iterable[tuple[Fraction, _Value]], offset: Fraction) -> float:
    lost, hiding = 0.0, abs(to_float(offset))
    for weight, value in terms:
        scale = abs(to_float(weight))
        if value.lost or scale * value.size < _SMALLEST:
            lost += max(scale * value.lost, _SMALLEST)
        elif not value.flat:
            hiding = max(hiding, scale * value.least)
    return lost if lost > _EPSILON * hiding else 0.0
