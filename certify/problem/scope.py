"""From syntax trees to graph nodes, keeping every partial operation as a guard."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial, reduce
from itertools import pairwise
from typing import NamedTuple

from certify.problem import advice, arrays, limits
from certify.problem.constants import exceeds
from certify.problem.errors import InputError, TooLarge
from certify.problem.functions import FORMULAS
from certify.problem.graph import ONE, PARTIAL, Graph
from certify.problem.numbers import read_number
from certify.problem.syntax import PI, Tree, entry_of, parse_expression, unknown_name


class Value(NamedTuple):
    """An expression: it is defined where every node of `guards` is, and there it equals `node`."""

    node: int
    guards: frozenset[int] = frozenset()


class Effort:
    """Counts the operations of reading, which a short text can make vast by using one long definition many times."""

    def __init__(self, weights: int = 0) -> None:
        """Each of the `weights`, the entries of a problem's vectors and matrices, earns some more."""
        self.left = self.limit = limits.PROBLEM_OPERATIONS + limits.WEIGHT_OPERATIONS * weights

    def spend(self, operations: int) -> None:
        self.left -= operations
        if self.left < 0:
            raise TooLarge(f"the expressions need more than the limit of {self.limit:,} operations")

    def handle(self, graph: Graph, node: int) -> int:
        """Pay for using a node: for each of its terms, and more for long coefficients."""
        op, args, _, weights, offset = graph.nodes[node]
        bits = sum(number.numerator.bit_length() + number.denominator.bit_length() for number in (offset, *weights))
        self.spend(1 if op == "vector" else 1 + len(args) + bits // 256)  # an entry is paid for when it is used
        return node


def evaluate(
    graph: Graph,
    tree: Tree,
    names: Mapping[str, Value],
    effort: Effort | None = None,
    written: Mapping[str, Value] | None = None,
) -> Value:
    """As `evaluate_any`, for a tree that must be a number."""
    value = evaluate_any(graph, tree, names, effort, written)
    if size := arrays.shape(graph, value.node):
        example = entry_of(tree, 0).text + "[0]" * (len(size) - 1) if len(tree.text) < 60 else "v[0]"
        inner = "write @ for an inner product, since * acts entry by entry, or else " * ("*" in tree.text)
        raise InputError(
            f"expected a number, but this is {arrays.described(size)}; {inner}take an entry, as in {example}"
        )
    return value


def evaluate_any(
    graph: Graph,
    tree: Tree,
    names: Mapping[str, Value],
    effort: Effort | None = None,
    written: Mapping[str, Value] | None = None,
) -> Value:
    """The value of a tree, given the values of its names. Calls that share `effort` share its limit.

    At a later stage of a step, `written` has the names' own values. An exponent that is an integer at that stage, but
    not the same one with those values, still needs a positive base.
    """
    scope = _Scope(graph, names, effort or Effort(), written, set())
    node = scope.visit(tree)
    return Value(node, frozenset(scope.guards))


@cache
def _formula(function: str) -> Tree:
    return parse_expression(FORMULAS[function])


class _Scope(NamedTuple):
    graph: Graph
    names: Mapping[str, Value]
    effort: Effort
    written: Mapping[str, Value] | None
    guards: set[int]

    def visit(self, tree: Tree) -> int:
        return self.effort.handle(self.graph, self.build(tree))

    def build(self, tree: Tree) -> int:
        graph = self.graph
        if tree.kind == "number":
            return graph.constant(read_number(tree.word))
        if tree.kind == "name":
            if tree.word in self.names:
                self.effort.spend(len(self.names[tree.word].guards) // 8)
                self.guards.update(self.names[tree.word].guards)
                return self.names[tree.word].node
            if tree.word in PI:
                return graph.apply("pi")
            raise unknown_name(tree.word, self.names)
        parts = [self.visit(part) for part in tree.parts]
        if tree.kind == "vector":
            return arrays.stacked(graph, parts)
        if tree.kind == "index":
            rows = tree.text.startswith("[") and not tree.text.startswith("[[")  # as in [[1, 0] [0, 1]]
            return arrays.entry(graph, parts[0], int(tree.word), advice.ROWS * rows)
        if tree.kind == "sum":
            return self.each(partial(self.add, tree.word), parts, "a sum")
        if tree.kind == "product":
            return self.product(tree.word, parts)
        if tree.kind == "power":
            return self.each(self.power, [*parts, self.as_written(tree.parts[1], parts[1])], "^")
        if tree.kind == "comparison":  # its gap, which is >= 0 where a wide one holds, and where a strict one fails
            return self.each(partial(self.add, "+-" if tree.word in (">=", "<") else "-+"), parts, tree.word)
        if tree.word == "where" and tree.parts[0].word in ("<", ">"):
            parts = [parts[0], parts[2], parts[1]]
        if tree.word == "interp":
            return self.each(self.interpolation(parts[1], parts[2]), parts[:1], "interp")
        return self.each(partial(self.call, tree.word), parts, tree.word)

    def each(self, function: Callable[..., int], nodes: Sequence[int], operation: str) -> int:
        """A function of numbers, applied entry by entry."""

        def paid(*entries: int) -> int:
            return self.effort.handle(self.graph, function(*map(partial(self.effort.handle, self.graph), entries)))

        if not arrays.common_shape(self.graph, nodes, operation):
            return function(*nodes)
        return arrays.entrywise(self.graph, paid, nodes, operation)

    def add(self, signs: str, *parts: int) -> int:
        return self.graph.combine((1 if sign == "+" else -1, part) for sign, part in zip(signs, parts, strict=True))

    def multiply(self, left: int, right: int) -> int:
        self.effort.spend(3)
        return self.effort.handle(self.graph, self.graph.multiply(left, right))

    def product(self, signs: str, parts: Sequence[int]) -> int:
        inverse = partial(self.apply, "inv")
        result, *factors = (
            self.each(inverse, [part], sign) if sign == "/" else part for sign, part in zip(signs, parts, strict=True)
        )
        for sign, factor in zip(signs[1:], factors, strict=True):
            if sign == "@":
                result = arrays.product(self.graph, self.dot, result, factor)
            else:
                result = self.each(self.multiply, [result, factor], sign)
        return result

    def dot(self, left: Sequence[int], right: Sequence[int]) -> int:
        """A weight goes straight into the sum, so that a network needs no node for each of its products."""
        graph, terms = self.graph, []
        for first, second in zip(left, right, strict=True):
            if (weight := graph.value(first)) is None:
                weight, first, second = graph.value(second), second, first
            terms.append((ONE, self.multiply(first, second)) if weight is None else (weight, second))
            self.effort.handle(graph, first)
            self.effort.handle(graph, second)
        return self.effort.handle(graph, graph.combine(terms))

    def apply(self, op: str, *args: int) -> int:
        graph = self.graph
        self.effort.spend(1)
        node = graph.apply(op, *args)
        if op in PARTIAL and graph.value(node) is None:
            fixed = graph.value(args[0])
            if fixed is not None and op != "tan" and (fixed < 0 or (fixed == 0 and op != "sqrt")):
                cause = "it divides by zero" if op == "inv" else f"it takes the {op} of {fixed}"
                raise InputError(f"the expression is undefined everywhere: {cause}")
            if fixed is None or op == "tan":
                self.guards.add(node)
        return node

    def call(self, function: str, *args: int) -> int:
        if function in FORMULAS:
            names = dict(zip("ab", map(Value, args), strict=False))
            return self._replace(names=names, written=None).visit(_formula(function))
        if function == "clip":
            return self.apply("min", self.apply("max", args[0], args[1]), args[2])
        if function in ("min", "max"):
            return reduce(partial(self.apply, function), args)
        return self.apply(function, *args)

    def as_written(self, tree: Tree, exponent: int) -> int:
        names, written = self.names, self.written
        if written is None or self.graph.nodes[exponent].op not in ("sum", "vector"):
            return exponent
        if all(names.get(name) == written.get(name) for name in tree.names()):
            return exponent
        return evaluate_any(self.graph, tree, written, self.effort).node

    def power(self, base: int, exponent: int, as_written: int) -> int:
        graph = self.graph
        fixed, number = graph.value(exponent), graph.value(base)
        if fixed is None or fixed.denominator != 1:
            if number is not None and number <= 0:
                raise InputError(f"an exponent that is not a constant integer needs a positive base, not {number}")
            return self.apply("exp", self.multiply(exponent, self.apply("log", base)))
        if (number is None or number <= 0) and as_written != exponent:
            self.guards.add(graph.apply("log", base))
        node = graph.power(base if fixed >= 0 else self.apply("inv", base), abs(fixed.numerator))
        if number is not None:
            self.effort.spend(2 * abs(fixed.numerator))
        return node

    def interpolation(self, knot_vector: int, value_vector: int) -> Callable[[int], int]:
        """The first value, and a ramp from each knot on by which the slope changes there. It all stops at the last."""
        graph = self.graph
        first, second = arrays.shape(graph, knot_vector), arrays.shape(graph, value_vector)
        if first != second or len(first) != 1 or first[0] < 2:
            found = f"{arrays.described(first)} and {arrays.described(second)}"
            raise InputError(f"interp needs knots and values in two vectors of one length, 2 or more, but got {found}")
        if graph.variables(knot_vector):
            raise InputError("the knots of interp must be constants")
        knots, values = (
            [self.effort.handle(graph, node) for node in graph.nodes[each].args] for each in (knot_vector, value_vector)
        )
        slopes = [graph.constant(0)]
        for place, (left, right) in enumerate(pairwise(knots)):
            for node in graph.needed([left, right]):
                self.effort.handle(graph, node)
            if not exceeds(graph, right, left):
                raise InputError(
                    f"the knots of interp must rise strictly, but [{place + 1}] is not shown above [{place}]"
                )
            rise, run = self.add("+-", values[place + 1], values[place]), self.add("+-", right, left)
            slopes.append(self.multiply(rise, self.apply("inv", run)))
        bends = [self.add("-+", *pair) for pair in pairwise(slopes)]

        def at(x: int) -> int:
            x = self.apply("min", x, knots[-1])
            ramps = [self.add("+-", self.apply("max", x, knot), knot) for knot in knots[:-1]]
            return self.add("++", values[0], self.dot(bends, ramps))

        return at
