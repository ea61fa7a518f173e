"""From syntax trees to graph nodes, keeping every partial operation as a guard."""

from collections.abc import Mapping
from functools import reduce
from typing import NamedTuple

from certify.problem import limits
from certify.problem.errors import InputError, TooLarge
from certify.problem.graph import PARTIAL, Graph
from certify.problem.numbers import read_number
from certify.problem.syntax import PI, Tree, unknown_name


class Value(NamedTuple):
    """An expression: it is defined where every node of `guards` is, and there it equals `node`."""

    node: int
    guards: frozenset[int] = frozenset()


class Effort:
    """Counts the operations of reading, which a short text can make vast by using one long definition many times."""

    def __init__(self) -> None:
        self.left = limits.PROBLEM_OPERATIONS

    def spend(self, operations: int) -> None:
        self.left -= operations
        if self.left < 0:
            raise TooLarge(f"the expressions need more than the limit of {limits.PROBLEM_OPERATIONS:,} operations")

    def handle(self, graph: Graph, node: int) -> int:
        """Pay for using a node: for each of its terms, and more for long coefficients."""
        _, args, _, weights, offset = graph.nodes[node]
        bits = sum(number.numerator.bit_length() + number.denominator.bit_length() for number in (offset, *weights))
        self.spend(1 + len(args) + bits // 256)
        return node


def evaluate(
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
    guards: set[int] = set()
    effort = effort or Effort()

    def multiply(left: int, right: int) -> int:
        effort.spend(3)
        return effort.handle(graph, graph.multiply(left, right))

    def apply(op: str, *args: int) -> int:
        effort.spend(1)
        node = graph.apply(op, *args)
        if op in PARTIAL and graph.value(node) is None:
            fixed = graph.value(args[0])
            if fixed is not None and op != "tan" and (fixed < 0 or (fixed == 0 and op != "sqrt")):
                cause = "it divides by zero" if op == "inv" else f"it takes the {op} of {fixed}"
                raise InputError(f"the expression is undefined everywhere: {cause}")
            if fixed is None or op == "tan":
                guards.add(node)
        return node

    def is_as_written(tree: Tree, node: int) -> bool:
        if written is None or all(names.get(name) == written.get(name) for name in tree.names()):
            return True
        return evaluate(graph, tree, written, effort).node == node

    def power(base: int, exponent: int, exponent_tree: Tree) -> int:
        fixed, number = graph.value(exponent), graph.value(base)
        if fixed is None or fixed.denominator != 1:
            if number is not None and number <= 0:
                raise InputError(f"an exponent that is not a constant integer needs a positive base, not {number}")
            return apply("exp", multiply(exponent, apply("log", base)))
        if (number is None or number <= 0) and not is_as_written(exponent_tree, exponent):
            guards.add(graph.apply("log", base))
        node = graph.power(base if fixed >= 0 else apply("inv", base), abs(fixed.numerator))
        if number is not None:
            effort.spend(2 * abs(fixed.numerator))
        return node

    def visit(tree: Tree) -> int:
        return effort.handle(graph, build(tree))

    def build(tree: Tree) -> int:
        if tree.kind == "number":
            return graph.constant(read_number(tree.word))
        if tree.kind == "name":
            if tree.word in names:
                effort.spend(len(names[tree.word].guards) // 8)
                guards.update(names[tree.word].guards)
                return names[tree.word].node
            if tree.word in PI:
                return graph.apply("pi")
            raise unknown_name(tree.word, names)
        parts = [visit(part) for part in tree.parts]
        if tree.kind == "sum":
            return graph.combine((1 if sign == "+" else -1, part) for sign, part in zip(tree.word, parts, strict=True))
        if tree.kind == "product":
            factors = [part if sign == "*" else apply("inv", part) for sign, part in zip(tree.word, parts, strict=True)]
            return reduce(multiply, factors)
        if tree.kind == "power":
            return power(parts[0], parts[1], tree.parts[1])
        if tree.word == "clip":
            return apply("min", apply("max", parts[0], parts[1]), parts[2])
        if tree.word in ("min", "max"):
            return reduce(lambda left, right: apply(tree.word, left, right), parts)
        return apply(tree.word, *parts)

    node = visit(tree)
    return Value(node, frozenset(guards))
