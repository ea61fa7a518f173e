"""From syntax trees to graph nodes, keeping every partial operation as a guard."""

from collections.abc import Mapping
from functools import reduce
from typing import NamedTuple

from certify.problem.errors import InputError
from certify.problem.graph import PARTIAL, Graph
from certify.problem.numbers import read_number
from certify.problem.syntax import Tree, suggestion

PI = ("pi", "π")


class Value(NamedTuple):
    """An expression: it is defined where every node of `guards` is, and there it equals `node`."""

    node: int
    guards: frozenset[int] = frozenset()


def evaluate(graph: Graph, tree: Tree, names: Mapping[str, Value]) -> Value:
    """The value of a tree, given the values of its names."""
    guards: set[int] = set()

    def apply(op: str, *args: int) -> int:
        node = graph.apply(op, *args)
        if op in PARTIAL and graph.value(node) is None:
            fixed = graph.value(args[0])
            if fixed is not None and op != "tan" and (fixed < 0 or (fixed == 0 and op != "sqrt")):
                cause = "it divides by zero" if op == "inv" else f"it takes the {op} of {fixed}"
                raise InputError(f"the expression is undefined everywhere: {cause}")
            if fixed is None or op == "tan":
                guards.add(node)
        return node

    def power(base: int, exponent: int) -> int:
        fixed = graph.value(exponent)
        if fixed is None or fixed.denominator != 1:
            return apply("exp", graph.multiply(exponent, apply("log", base)))
        return graph.power(base if fixed >= 0 else apply("inv", base), abs(fixed.numerator))

    def visit(tree: Tree) -> int:
        if tree.kind == "number":
            return graph.constant(read_number(tree.word))
        if tree.kind == "name":
            if tree.word in names:
                guards.update(names[tree.word].guards)
                return names[tree.word].node
            if tree.word in PI:
                return graph.apply("pi")
            raise InputError(f"unknown name '{tree.word}'{suggestion(tree.word, [*names, 'pi'])}")
        parts = [visit(part) for part in tree.parts]
        if tree.kind == "sum":
            return graph.combine((1 if sign == "+" else -1, part) for sign, part in zip(tree.word, parts, strict=True))
        if tree.kind == "product":
            factors = [part if sign == "*" else apply("inv", part) for sign, part in zip(tree.word, parts, strict=True)]
            return reduce(graph.multiply, factors)
        if tree.kind == "power":
            return power(*parts)
        if tree.word == "clip":
            return apply("min", apply("max", parts[0], parts[1]), parts[2])
        if tree.word in ("min", "max"):
            return reduce(lambda left, right: apply(tree.word, left, right), parts)
        return apply(tree.word, *parts)

    node = visit(tree)
    return Value(node, frozenset(guards))
