"""Nodes as straight-line code, in which a subexpression that is used twice is computed once."""

import math
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

from certify.arithmetic.floats import to_float
from certify.problem.errors import InputError
from certify.problem.graph import Graph, Node

FAR = 1e30  # the value of an inequality that is undefined or overflows: it fails every test, as NaN does not
_LONGEST_INLINE = 60
_SUM, _PRODUCT, _ATOM = range(3)  # how tightly a text binds


class Language(NamedTuple):
    variable: Callable[[int], str]
    number: Callable[[Fraction], str]
    pi: str
    power: str  # a template for the base and the exponent
    functions: Mapping[str, str]
    where: str  # a template for a gap, the value if that is >= 0, and the value if it is not
    prefix: str = "t"


class Listing:
    """`assignments` are pairs of a name and its expression. After them, `listing[node]` is an output's expression."""

    def __init__(self, graph: Graph, outputs: Sequence[int], language: Language) -> None:
        self._language = language
        self._texts: dict[int, tuple[str, int]] = {}
        self.assignments: list[tuple[str, str]] = []
        needed = graph.needed(outputs)
        uses = Counter([*outputs, *(arg for node in needed for arg in graph.nodes[node].args)])
        for node in needed:
            text, binding = self._written(graph.nodes[node])
            if graph.nodes[node].args and (uses[node] > 1 or (len(text) > _LONGEST_INLINE and node not in outputs)):
                name = f"{language.prefix}{len(self.assignments)}"
                self.assignments.append((name, text))
                text, binding = name, _ATOM
            self._texts[node] = text, binding

    def __getitem__(self, node: int) -> str:
        return self._texts[node][0]

    def _operand(self, node: int, least: int) -> str:
        text, binding = self._texts[node]
        return text if binding >= least else f"({text})"

    def _written(self, node: Node) -> tuple[str, int]:
        language, args = self._language, node.args
        if node.op == "var":
            return language.variable(node.index), _ATOM
        if node.op == "pi":
            return language.pi, _ATOM
        if node.op == "sum":
            return self._sum(node), _SUM
        if node.op == "mul":
            return f"{self._operand(args[0], _PRODUCT)} * {self._operand(args[1], _ATOM)}", _PRODUCT
        if node.op == "inv":
            return f"{language.number(Fraction(1))} / {self._operand(args[0], _ATOM)}", _PRODUCT
        if node.op == "pow":
            return language.power.format(self._operand(args[0], _ATOM), node.index), _PRODUCT
        if node.op == "where":
            return language.where.format(*(self[arg] for arg in args)), _ATOM
        return f"{language.functions.get(node.op, node.op)}({', '.join(self[arg] for arg in args)})", _ATOM

    def _sum(self, node: Node) -> str:
        terms = [
            (weight, self._operand(arg, _PRODUCT))
            if abs(weight) == 1
            else (weight, f"{self._language.number(abs(weight))} * {self._operand(arg, _ATOM)}")
            for weight, arg in zip(node.weights, node.args, strict=True)
        ]
        if node.offset or not terms:
            terms.append((node.offset, self._language.number(abs(node.offset))))
        text = "".join(f" {'-' if weight < 0 else '+'} {term}" for weight, term in terms)
        return "-" * (terms[0][0] < 0) + text[3:]


def double(value: Fraction) -> float:
    if math.isinf(nearest := to_float(value)) or (value and abs(nearest) < sys.float_info.min):
        raise InputError(
            "a number in the set or the problem would overflow or underflow a double; export to json instead"
        )
    return nearest


def literal(value: Fraction) -> str:
    """The nearest double, as C and Python write it."""
    return repr(double(value))


def watched(graph: Graph, outputs: Iterable[int], guards: Sequence[int]) -> list[int]:
    """What must be finite for the outputs to be trusted: the guards, and whatever min, max or where could hide."""
    nodes = (graph.nodes[node] for node in graph.needed([*outputs, *guards]))
    hidden = {arg for node in nodes if node.op in ("min", "max", "where") for arg in node.args if graph.variables(arg)}
    return sorted(hidden.union(guards))
