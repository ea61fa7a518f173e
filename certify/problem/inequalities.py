"""Limits: inequalities split into their simplest equivalent pieces."""

from collections.abc import Mapping
from fractions import Fraction
from itertools import product
from math import prod
from typing import NamedTuple

from certify.problem.graph import ONE, ZERO, Graph
from certify.problem.numbers import require_short, write_number
from certify.problem.scope import Effort, Value, evaluate
from certify.problem.syntax import Comparison, Tree

STRICT_MARGIN = Fraction(1, 10**12)
MOST_PIECES = 64  # a sum of many abs terms stays whole rather than doubling with each
DEEPEST = 60  # so does a term this many levels down a trail of definitions

Piece = list[tuple[Fraction, Tree]]  # Σ weight·tree


class Limit(NamedTuple):
    """sign·function <= bound. `node` is the left side less the right, and `value` is the function's."""

    name: str
    function: str
    sign: int
    bound: Fraction
    strict: bool
    value: Value
    node: int

    def __str__(self) -> str:
        return f"{self.function} {'<=' if self.sign > 0 else '>='} {write_number(self.sign * self.bound)}"


class Splitter:
    """Writes an expression as the maximum of pieces, so that it is <= 0 exactly where each piece is."""

    def __init__(
        self, graph: Graph, names: Mapping[str, Value], definitions: Mapping[str, Tree], effort: Effort | None = None
    ) -> None:
        self.graph, self.names, self.effort = graph, names, effort or Effort()
        self.kinked: dict[str, Tree] = {}  # no other definition can split, so no other is opened
        for name, tree in definitions.items():
            if any(part.word in ("abs", "min", "max") or part.word in self.kinked for part in tree.walk()):
                self.kinked[name] = tree

    def limits(self, name: str, comparison: Comparison) -> list[Limit]:
        whole = [(ONE, comparison.smaller), (-ONE, comparison.larger)]
        return [self._limit(name, piece, comparison.strict) for piece in self._of_sum(whole, 0)]

    def _rational(self, tree: Tree) -> Fraction | None:
        value = evaluate(self.graph, tree, self.names, self.effort)
        return None if value.guards else self.graph.value(value.node)

    def _of_sum(self, terms: Piece, depth: int) -> list[Piece]:
        choices = [self._of_term(weight, tree, depth + 1) for weight, tree in terms]
        counts = [len(pieces) for pieces in choices if len(pieces) > 1]
        if len(counts) > 1 and prod(counts) > MOST_PIECES:
            return [terms]
        self.effort.spend(prod(counts) * sum(max(map(len, pieces)) for pieces in choices))
        return [[term for piece in chosen for term in piece] for chosen in product(*choices)]

    def _of_term(self, weight: Fraction, tree: Tree, depth: int) -> list[Piece]:
        self.effort.spend(1)
        pieces: list[Piece] = []
        if depth > DEEPEST:
            pass
        elif tree.kind == "name" and tree.word in self.kinked:
            pieces = self._of_term(weight, self.kinked[tree.word], depth + 1)
        elif tree.kind == "sum":
            signed = zip(tree.word, tree.parts, strict=True)
            pieces = self._of_sum([(weight if sign == "+" else -weight, part) for sign, part in signed], depth)
        elif tree.kind == "product":
            rest = []
            scale = weight
            for sign, part in zip(tree.word, tree.parts, strict=True):
                if factor := self._rational(part):
                    scale = require_short(scale * factor if sign == "*" else scale / factor)
                else:
                    rest.append((sign, part))
            if len(rest) == 1 and rest[0][0] == "*":
                pieces = self._of_term(scale, rest[0][1], depth + 1)
        elif tree.kind == "call" and tree.word == "abs" and weight > 0:
            pieces = [piece for side in (weight, -weight) for piece in self._of_term(side, tree.parts[0], depth + 1)]
        elif tree.kind == "call" and tree.word == ("max" if weight > 0 else "min"):
            pieces = [piece for part in tree.parts for piece in self._of_term(weight, part, depth + 1)]
        return pieces if len(pieces) > 1 else [[(weight, tree)]]

    def _limit(self, name: str, piece: Piece, strict: bool) -> Limit:
        bound = -STRICT_MARGIN if strict else ZERO
        varying = []
        for weight, tree in piece:
            value = evaluate(self.graph, tree, self.names, self.effort)
            self.effort.spend(
                4 + (len(tree.text) + weight.numerator.bit_length() + weight.denominator.bit_length()) // 64
            )
            if value.guards or (fixed := self.graph.value(value.node)) is None:
                varying.append((weight, tree, value))
            else:
                bound = require_short(bound - weight * fixed)
        varying.sort(key=lambda term: not self.graph.variables(term[2].node))  # constants such as pi go last
        # With a positive first weight, both sides of `-1 <= g <= 1` share one function.
        sign = -1 if varying and varying[0][0] < 0 else 1
        text = "".join(_term_text(sign * weight, tree, alone=len(varying) == 1) for weight, tree, _ in varying)
        function = self.graph.combine((sign * weight, value.node) for weight, _, value in varying)
        guards = frozenset().union(*(value.guards for _, _, value in varying))
        node = self.graph.combine([(sign, function)], -bound)
        return Limit(name, text[3:] or "0", sign, bound, strict, Value(function, guards), node)


def _term_text(weight: Fraction, tree: Tree, alone: bool) -> str:
    bare = tree.kind in ("name", "call", "power") or (abs(weight) == 1 and (alone or tree.kind == "product"))
    factor = "" if abs(weight) == 1 else f"{write_number(abs(weight))}*"
    return f" {'-' if weight < 0 else '+'} {factor}{tree.text if bare else f'({tree.text})'}"
