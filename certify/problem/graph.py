"""Expressions as one shared graph, in which equal expressions are the same node.

A node is an integer, greater than those of its arguments. Building one simplifies by the laws of the
reals, which can drop an undefined part (`0*sqrt(x)`). So the reader lists every partial operation that
it meets as a *guard*, and an expression counts as defined only where all of its guards are.
"""

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

from certify.problem import limits
from certify.problem.errors import TooLarge
from certify.problem.numbers import require_short

PARTIAL = frozenset({"inv", "log", "sqrt", "tan"})
ZERO, ONE = Fraction(0), Fraction(1)

Terms = Iterable[tuple[Fraction | int, int]]


class Node(NamedTuple):
    """One operation.

    var: input number `index`.  pi.  mul, min, max: two arguments.  pow: its argument to the `index`, 2 or more.
    sum: `offset` + Σ weights[i]·args[i]; with no arguments, a rational constant.
    inv (1/x), abs, sqrt, exp, log, sin, cos, tan, atan, tanh: one argument.
    sign: the slope of abs, which is any value in [-1, 1] at zero. Only derivatives have it.
    where: the second argument if the first is >= 0, and else the third. All three must be defined. It alone can jump.
    vector: its arguments side by side. Only the value of a name can be one.
    """

    op: str
    args: tuple[int, ...] = ()
    index: int = 0  # type: ignore[assignment]  # hides tuple.index
    weights: tuple[Fraction, ...] = ()
    offset: Fraction = ZERO


class Program(NamedTuple):
    """A part of a graph that stands alone: arguments and outputs are positions in `steps`."""

    steps: tuple[Node, ...]
    outputs: tuple[int, ...]


class Graph:
    """An append-only table of nodes."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.budget = limits.GRAPH_OPERATIONS
        self._spent = 0
        self._known: dict[tuple[object, ...], int] = {}
        self._inputs: list[int] = []  # for each node, one bit per variable that it uses

    @classmethod
    def holding(cls, program: Program) -> "Graph":
        """A graph whose nodes are the program's steps. Those are all different, so each keeps its number."""
        graph = cls()
        for step in program.steps:
            graph._add(step)
        assert len(graph.nodes) == len(program.steps)
        return graph

    def _add(self, node: Node) -> int:
        # Numbers go in as text, since a file can choose numbers whose own hashes all collide.
        numbers = " ".join([f"{each.numerator:x}/{each.denominator:x}" for each in (node.offset, *node.weights)])
        found = self._known.setdefault((node.op, node.args, node.index, numbers), len(self.nodes))
        if found == len(self.nodes):
            mask = 1 << node.index if node.op == "var" else 0
            for arg in node.args:
                mask |= self._inputs[arg]
            self.nodes.append(node)
            self._inputs.append(mask)
            self._spent += 1 + len(node.args)
            if self._spent > self.budget:
                raise TooLarge(f"the expressions need more than the limit of {self.budget:,} operations")
        return found

    def variable(self, index: int) -> int:
        return self._add(Node("var", index=index))

    def constant(self, value: Fraction | int) -> int:
        return self._add(Node("sum", offset=require_short(Fraction(value))))

    def vector(self, entries: Sequence[int]) -> int:
        return self._add(Node("vector", tuple(entries)))

    def value(self, node: int) -> Fraction | None:
        """The node's value if it is a rational constant."""
        op, args, _, _, offset = self.nodes[node]
        return offset if op == "sum" and not args else None

    def variables(self, *nodes: int) -> list[int]:
        """The indices of the variables that the nodes use."""
        mask = 0
        for node in nodes:
            mask |= self._inputs[node]
        return [index for index in range(mask.bit_length()) if mask >> index & 1]

    def combine(self, terms: Terms, offset: Fraction | int = 0, *, flatten: bool = True) -> int:
        """offset + Σ weight·node. With `flatten`, the terms of inner sums are merged in."""
        weights: dict[int, Fraction] = {}
        offset = Fraction(offset)
        for weight, node in terms:
            inner = self.nodes[node]
            if inner.op == "sum" and (flatten or not inner.args):
                offset = require_short(offset + weight * inner.offset)
                for arg, inner_weight in zip(inner.args, inner.weights, strict=True):
                    weights[arg] = require_short(weights.get(arg, ZERO) + weight * inner_weight)
            else:
                weights[node] = require_short(weights.get(node, ZERO) + weight)
        args = tuple(sorted(node for node, weight in weights.items() if weight))
        if len(args) == 1 and weights[args[0]] == 1 and not offset:
            return args[0]
        return self._add(Node("sum", args, 0, tuple(weights[arg] for arg in args), offset))

    def multiply(self, left: int, right: int) -> int:
        for factor, other in ((left, right), (right, left)):
            if (value := self.value(factor)) is not None:
                return self.combine([(value, other)])
        (left_scale, left), (right_scale, right) = self._unscaled(left), self._unscaled(right)
        product = self.power(left, 2) if left == right else self._add(Node("mul", (min(left, right), max(left, right))))
        return self.combine([(left_scale * right_scale, product)])

    def _unscaled(self, node: int) -> tuple[Fraction, int]:
        op, args, _, weights, offset = self.nodes[node]
        return (weights[0], args[0]) if op == "sum" and len(args) == 1 and not offset else (ONE, node)

    def power(self, base: int, exponent: int) -> int:
        """base^exponent, for an exponent of 0 or more."""
        if exponent > limits.EXPONENT:
            raise TooLarge(f"an exponent is beyond the limit of {limits.EXPONENT}")
        if exponent < 2:
            return base if exponent else self.constant(1)
        if (value := self.value(base)) is None:
            return self._add(Node("pow", (base,), exponent))
        result = ONE
        for _ in range(exponent):
            result = require_short(result * value)
        return self.constant(result)

    def apply(self, op: str, *args: int) -> int:
        """Any operation of `Node` but var, sum, mul, pow and vector."""
        if op == "where":
            if (gap := self.value(args[0])) is not None:
                return args[1 if gap >= 0 else 2]
            return args[1] if args[1] == args[2] else self._add(Node(op, args))
        values = [value for arg in args if (value := self.value(arg)) is not None]
        if len(values) == len(args):
            if op in ("min", "max"):
                return self.constant(min(values) if op == "min" else max(values))
            if op == "abs":
                return self.constant(abs(values[0]))
            if op == "inv" and values[0]:
                return self.constant(1 / values[0])
        return self._add(Node(op, tuple(sorted(args))))

    def needed(self, outputs: Iterable[int]) -> list[int]:
        """Every node that the outputs are made of, each after its arguments."""
        seen = set(outputs)
        waiting = list(seen)
        while waiting:
            fresh = set(self.nodes[waiting.pop()].args) - seen
            seen |= fresh
            waiting += fresh
        return sorted(seen)

    def substitute(
        self, outputs: Sequence[int], inputs: Mapping[int, int], cases: Mapping[int, bool] | None = None
    ) -> list[int]:
        """The outputs with a node in place of each variable index of `inputs`.

        A `where` whose gap is among the `cases` takes its first branch if that says True, and else its second.
        """
        new: dict[int, int] = {}
        for old in self.needed(outputs):
            node = self.nodes[old]
            args = tuple(new[arg] for arg in node.args)
            if node.op == "var":
                new[old] = inputs.get(node.index, old)
            elif cases and node.op == "where" and node.args[0] in cases:
                new[old] = args[1 if cases[node.args[0]] else 2]
            elif args == node.args:
                new[old] = old
            elif node.op == "sum":
                # Merging sums across steps would make each iterate as long as all before it.
                new[old] = self.combine(zip(node.weights, args, strict=True), node.offset, flatten=False)
            elif node.op == "mul":
                new[old] = self.multiply(*args)
            elif node.op == "pow":
                new[old] = self.power(args[0], node.index)
            else:
                new[old] = self.apply(node.op, *args)
        return [new[output] for output in outputs]

    def program(self, outputs: Sequence[int]) -> Program:
        position = {node: place for place, node in enumerate(self.needed(outputs))}
        nodes = (self.nodes[node] for node in position)
        steps = tuple(node._replace(args=tuple(position[arg] for arg in node.args)) for node in nodes)
        return Program(steps, tuple(position[output] for output in outputs))
