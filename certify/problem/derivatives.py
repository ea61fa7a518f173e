"""Symbolic derivatives on the graph. The checker trusts them.

The contract: where the outputs' `slope_guards` are defined, the outputs are locally Lipschitz, and an enclosure of
`jacobian` over a box holds every slope there, each Clarke slope at a kink of abs, min or max too. So along a segment
on which the guards are defined, F(b) - F(a) is the mean of J·(b - a), with each J taken from such an enclosure.
Those guards are undefined wherever a `where` is about to switch, so no such segment meets a jump.
"""

from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction

from certify.problem.graph import Graph

_HALF = Fraction(1, 2)


def jacobian(
    graph: Graph, outputs: Sequence[int], variables: Sequence[int], sides: Mapping[int, int] | None = None
) -> list[list[int]]:
    """A row of nodes for each output, with its derivative by each variable. `variables` are indices, not nodes.

    `sides` gives some of the `kinks` a sign, -1 or 1. The result is then the Jacobian of that smooth piece.
    """
    wanted = set(variables)
    gradients: dict[int, dict[int, int]] = {}
    for node in graph.needed(outputs):
        op, args, index, _, _ = graph.nodes[node]
        terms: dict[int, list[tuple[int, int]]] = {}
        if op == "var" and index in wanted:
            terms[index] = [(1, graph.constant(1))]
        elif any(gradients[arg] for arg in args):
            for arg, slope in zip(args, _slopes(graph, node, sides or {}), strict=True):
                for variable, inner in gradients[arg].items():
                    terms.setdefault(variable, []).append((1, graph.multiply(slope, inner)))
        gradients[node] = {variable: graph.combine(parts) for variable, parts in terms.items()}
    zero = graph.constant(0)
    return [[gradients[output].get(variable, zero) for variable in variables] for output in outputs]


def along(graph: Graph, outputs: Sequence[int], rates: Mapping[int, int]) -> list[int]:
    """How fast the outputs change, if the variables with these indices change at these rates."""
    found: dict[int, int] = {}
    for node in graph.needed(outputs):
        op, args, index, _, _ = graph.nodes[node]
        if op == "var" and index in rates:
            found[node] = rates[index]
        elif any(arg in found for arg in args):
            pairs = zip(args, _slopes(graph, node, {}), strict=True)
            found[node] = graph.combine((1, graph.multiply(slope, found[arg])) for arg, slope in pairs if arg in found)
    return [found.get(output, graph.constant(0)) for output in outputs]


def slope_guards(graph: Graph, outputs: Sequence[int]) -> list[int]:
    """Nodes to prove defined beside the Jacobian, which alone may be defined where the outputs are not (log)."""
    guards = jump_guards(graph, outputs)
    for node in graph.needed(outputs):
        op = graph.nodes[node].op
        if op == "sqrt" and graph.variables(node):  # the one operation that is not Lipschitz wherever it is defined
            guards.append(graph.apply("inv", node))
        elif op in ("inv", "log", "sqrt", "tan"):
            guards.append(node)
    return guards


def jump_guards(graph: Graph, outputs: Sequence[int]) -> list[int]:
    """Nodes that are undefined where a `where` switches. Where they and the outputs are defined, those are continuous.

    The innermost gaps are continuous, so they keep their signs nearby. That makes the next ones continuous, and so on.
    """
    gaps = (graph.nodes[node].args[0] for node in graph.needed(outputs) if graph.nodes[node].op == "where")
    return [graph.apply("inv", gap) for gap in dict.fromkeys(gaps) if graph.variables(gap)]


def kinks(graph: Graph, outputs: Sequence[int]) -> list[int]:
    """The nodes whose signs choose the branches of abs, min and max, each once."""
    kinked = [node for node in graph.needed(outputs) if graph.nodes[node].op in ("abs", "min", "max")]
    return list(dict.fromkeys(_gap(graph, node) for node in kinked if graph.variables(node)))


def _gap(graph: Graph, kinked: int) -> int:
    return graph.combine(zip((1, -1), graph.nodes[kinked].args, strict=False))


def _slopes(graph: Graph, y: int, sides: Mapping[int, int]) -> list[int]:
    """The derivative of the node y by each of its arguments."""
    op, args, exponent, weights, _ = graph.nodes[y]
    x = args[0]
    if op == "sum":
        return [graph.constant(weight) for weight in weights]
    if op == "mul":
        return [args[1], x]
    if op == "where":
        zero, one = graph.constant(0), graph.constant(1)
        return [zero, graph.apply(op, x, one, zero), graph.apply(op, x, zero, one)]
    if op in ("abs", "min", "max"):  # max(a, b) = (a + b + |a - b|)/2
        gap = _gap(graph, y)
        sign = graph.constant(sides[gap]) if gap in sides else graph.apply("sign", gap)
        shares = [graph.combine([(side * _HALF, sign)], _HALF) for side in (1, -1)]
        return {"abs": [sign], "max": shares, "min": shares[::-1]}[op]
    rules: dict[str, Callable[[], int]] = {  # sign has none, since a kink has no second derivative
        "pow": lambda: graph.combine([(exponent, graph.power(x, exponent - 1))]),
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
