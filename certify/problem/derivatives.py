"""Symbolic derivatives on the graph. The checker trusts them.

The contract: where the outputs' `slope_guards` are defined, the outputs are locally Lipschitz, and an enclosure of
`jacobian` over a box holds every slope there, each Clarke slope at a kink of abs, min or max too. So along a segment
on which the guards are defined, F(b) - F(a) is the mean of J·(b - a), with each J taken from such an enclosure.
"""

from collections.abc import Callable, Sequence
from fractions import Fraction

from certify.problem.graph import Graph

_HALF = Fraction(1, 2)


def jacobian(graph: Graph, outputs: Sequence[int], variables: Sequence[int]) -> list[list[int]]:
    """A row of nodes for each output, with its derivative by each variable. `variables` are indices, not nodes."""
    wanted = set(variables)
    gradients: dict[int, dict[int, int]] = {}
    for node in graph.needed(outputs):
        op, args, index, _, _ = graph.nodes[node]
        terms: dict[int, list[tuple[int, int]]] = {}
        if op == "var" and index in wanted:
            terms[index] = [(1, graph.constant(1))]
        elif any(gradients[arg] for arg in args):
            for arg, slope in zip(args, _slopes(graph, node), strict=True):
                for variable, inner in gradients[arg].items():
                    terms.setdefault(variable, []).append((1, graph.multiply(slope, inner)))
        gradients[node] = {variable: graph.combine(parts) for variable, parts in terms.items()}
    zero = graph.constant(0)
    return [[gradients[output].get(variable, zero) for variable in variables] for output in outputs]


def slope_guards(graph: Graph, outputs: Sequence[int]) -> list[int]:
    """Nodes to prove defined beside the Jacobian, which alone may be defined where the outputs are not (log)."""
    guards = []
    for node in graph.needed(outputs):
        op = graph.nodes[node].op
        if op == "sqrt" and graph.variables(node):  # the one operation that is not Lipschitz wherever it is defined
            guards.append(graph.apply("inv", node))
        elif op in ("inv", "log", "sqrt", "tan"):
            guards.append(node)
    return guards


def _slopes(graph: Graph, y: int) -> list[int]:
    """The derivative of the node y by each of its arguments."""
    op, args, exponent, weights, _ = graph.nodes[y]
    x = args[0]
    if op == "sum":
        return [graph.constant(weight) for weight in weights]
    if op == "mul":
        return [args[1], x]
    if op in ("min", "max"):  # max(a, b) = (a + b + |a - b|)/2
        first_larger = graph.apply("sign", graph.combine([(1, x), (-1, args[1])]))
        shares = [graph.combine([(side * _HALF, first_larger)], _HALF) for side in (1, -1)]
        return shares if op == "max" else shares[::-1]
    rules: dict[str, Callable[[], int]] = {  # sign has none, since a kink has no second derivative
        "pow": lambda: graph.combine([(exponent, graph.power(x, exponent - 1))]),
        "abs": lambda: graph.apply("sign", x),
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
