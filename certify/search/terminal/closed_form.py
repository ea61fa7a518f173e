"""Steady states as formulas, by solving one equation at a time for a name that it has once, or linearly."""

from collections.abc import Mapping
from fractions import Fraction

import numpy as np

from certify.arithmetic.floats import Array, Floats
from certify.problem.derivatives import jacobian
from certify.problem.graph import Graph
from certify.problem.scope import Value, evaluate
from certify.problem.syntax import parse_expression

# The argument that gives the value a, for an argument with the sign s.
INVERSES = {
    "inv": "1/a",
    "sqrt": "a^2",
    "exp": "log(a)",
    "log": "exp(a)",
    "sin": "asin(a)",
    "cos": "s*acos(a)",
    "tan": "atan(a)",
    "atan": "tan(a)",
    "tanh": "log((1 + a)/(1 - a))/2",
    "abs": "s*a",
}
AT_ZERO = dict.fromkeys(("sin", "tan", "tanh", "atan", "sqrt"), 0) | {"cos": 1, "exp": 1}


def solved(
    graph: Graph, equations: list[int], known: Mapping[int, int], unknown: set[int], point: Array
) -> dict[int, int]:
    """A node for as many of the `unknown` variables as it can, such that the equations are 0.

    `known` has a node for each other variable. The `point` is one solution, and chooses among roots.
    """
    found: dict[int, int] = {}
    equations = replaced(graph, equations, {graph.variable(index): node for index, node in known.items()})
    while True:
        pairs = [(unknown.intersection(graph.variables(each)), each) for each in equations]
        pairs.sort(key=lambda pair: len(pair[0]))
        tries = ((index, _isolated(graph, each, index, point)) for used, each in pairs for index in sorted(used)[::-1])
        index, values = next(((index, values) for index, values in tries if values), (0, None))
        if values is None:
            return {index: node for index, node in found.items() if unknown.isdisjoint(graph.variables(node))}
        equations = replaced(graph, equations, values)
        found = dict(zip(found, replaced(graph, list(found.values()), values), strict=True))
        found[index] = values[graph.variable(index)]


def _isolated(graph: Graph, node: int, index: int, point: Array) -> dict[int, int] | None:
    """What each node on the way down to the variable must equal, if this one is 0."""

    def at(node: int) -> float:
        return float(Floats.of(graph, [node])(point[:, None])[0, 0])

    values = {node: graph.constant(0)}
    while node != graph.variable(index):
        op, args, exponent, weights, _ = graph.nodes[node]
        inner, value = [arg for arg in args if index in graph.variables(arg)], values[node]
        if len(inner) > 1 or op in ("sum", "mul"):
            part = inner[0] if len(inner) == 1 else graph.variable(index)
            if len(inner) > 1:
                slope = jacobian(graph, [node], [index])[0][0]
            else:
                slope = graph.constant(weights[args.index(part)]) if op == "sum" else args[args[0] == part]
            if index in graph.variables(slope) or not abs(at(slope)) > 0:
                return None
            rest = replaced(graph, [node], {part: graph.constant(0)})[0]
            node, value = part, graph.multiply(graph.combine([(1, value), (-1, rest)]), graph.apply("inv", slope))
        elif op in INVERSES and op == graph.nodes[value].op:  # a wrong root fails the later comparison with the branch
            node, value = args[0], graph.nodes[value].args[0]
        elif op == "pow" or op in INVERSES:
            formula = INVERSES.get(op, "s*sqrt(a)" if exponent == 2 else f"s*abs(a)^(1/{exponent})")
            node, names = args[0], {"a": Value(value), "s": Value(graph.constant(int(np.copysign(1, at(args[0])))))}
            value = evaluate(graph, parse_expression(formula), names).node
        else:
            return None
        values[node] = value
    return values


def replaced(graph: Graph, outputs: list[int], values: Mapping[int, int]) -> list[int]:
    """Unlike `Graph.substitute`, it replaces any node, and simplifies as far as it can."""
    new: dict[int, int] = {}
    for old in graph.needed(outputs):
        op, before, exponent, weights, offset = graph.nodes[old]
        args = [new[arg] for arg in before]
        if old in values or not args:
            new[old] = values.get(old, old)
        elif op == "sum":
            new[old] = graph.combine(zip(weights, args, strict=True), offset)
        elif op in ("mul", "pow"):
            new[old] = graph.multiply(*args) if op == "mul" else graph.power(args[0], exponent)
        elif op in AT_ZERO and graph.value(args[0]) == 0:
            new[old] = graph.constant(Fraction(AT_ZERO[op]))
        else:
            new[old] = graph.apply(op, *args)
    return [new[output] for output in outputs]
