"""Limits: inequalities split into their simplest equivalent pieces."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import reduce
from itertools import product
from math import prod
from typing import NamedTuple

from certify.problem import arrays
from certify.problem.graph import ONE, ZERO, Graph
from certify.problem.numbers import require_short, write_number
from certify.problem.scope import Effort, Value, evaluate_any
from certify.problem.syntax import Comparison, Tree, entry_of

STRICT_MARGIN = Fraction(1, 10**12)
MOST_PIECES = 64  # a sum of many abs terms stays whole rather than doubling with each
DEEPEST = 60  # so does a term this many levels down a trail of definitions

Piece = list[tuple[Fraction, Tree]]  # Σ weight·tree


class Limit(NamedTuple):
    """sign·function <= bound. `node` is the left side less the right, and `value` is the function's.

    None uses a disturbance: one that is written so is taken at its worst w, by `worst_case.for_all`.
    """

    name: str
    function: str
    sign: int
    bound: Fraction
    strict: bool
    value: Value
    node: int
    written: int | None = None  # if it is a worst case: the node as written, with w
    exact: bool = True  # or else it only bounds that worst case, and may cut points off X

    @property
    def as_written(self) -> int:
        """The node, with w if the limit has one."""
        return self.node if self.written is None else self.written

    def __str__(self) -> str:
        return f"{self.function} {'<=' if self.sign > 0 else '>='} {write_number(self.sign * self.bound)}"


class Splitter:
    """Writes an expression as the maximum of pieces, so that it is <= 0 exactly where each piece is."""

    def __init__(
        self, graph: Graph, names: Mapping[str, Value], definitions: Mapping[str, Tree], effort: Effort | None = None
    ) -> None:
        self.graph, self.names, self.effort = graph, names, effort or Effort()
        self._arrays: dict[str, Value] = {}  # by their text
        self.kinked: dict[str, Tree] = {}  # no other definition can split, so no other is opened
        for name, tree in definitions.items():
            if any(part.word in ("abs", "min", "max") or part.word in self.kinked for part in tree.walk()):
                self.kinked[name] = tree

    def limits(self, name: str, comparison: Comparison) -> list[Limit]:
        """A comparison of vectors or matrices is one for each entry, row by row."""
        sides = comparison.smaller, comparison.larger
        size: arrays.Shape = ()
        if any(self._may_be_array(side) for side in sides):
            size = arrays.common_shape(self.graph, [self._value(side).node for side in sides], "a comparison")
        found = []
        for place in product(*map(range, size)):
            smaller, larger = (self._entry(side, place) for side in sides)
            pieces = self._of_sum([(ONE, smaller), (-ONE, larger)], 0)
            found += [self._limit(name, piece, comparison.strict) for piece in pieces]
        return found

    def _may_be_array(self, tree: Tree) -> bool:
        named = (self.names[name].node for name in tree.names() if name in self.names)
        return "[" in tree.text or any(arrays.shape(self.graph, node) for node in named)

    def _value(self, tree: Tree) -> Value:
        """Each entry of an array would otherwise compute all of it again."""
        if tree.kind == "index":
            node, guards = self._value(tree.parts[0])
            return Value(self.effort.handle(self.graph, arrays.entry(self.graph, node, int(tree.word))), guards)
        if tree.text in self._arrays:
            return self._arrays[tree.text]
        value = evaluate_any(self.graph, tree, self.names, self.effort)
        if arrays.shape(self.graph, value.node):
            self._arrays[tree.text] = value
        return value

    def _entry(self, tree: Tree, place: Sequence[int]) -> Tree:
        """A number stands for each of the entries."""
        if not place or not arrays.shape(self.graph, self._value(tree).node):
            return tree
        self.effort.spend(len(tree.text) // 64)
        return reduce(entry_of, place, tree)

    def _opened(self, tree: Tree) -> Tree:
        """An entry of something that acts entry by entry, as that operation on entries. Its text is not to be used."""
        whole, place = tree, list[int]()
        while whole.kind == "index":
            whole, place = whole.parts[0], [int(whole.word), *place]
        while place and whole.kind == "name" and whole.word in self.kinked:
            self.effort.spend(1)
            whole = self.kinked[whole.word]
        by_entry = whole.kind == "sum" or (whole.kind == "product" and "@" not in whole.word)
        if place and (by_entry or (whole.kind == "call" and whole.word in ("abs", "min", "max"))):
            return whole._replace(parts=tuple(self._entry(part, place) for part in whole.parts))
        return tree

    def _rational(self, tree: Tree) -> Fraction | None:
        value = self._value(tree)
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
        written, tree = tree, self._opened(tree)
        if depth > DEEPEST:
            pass
        elif tree.kind == "name" and tree.word in self.kinked:
            pieces = self._of_term(weight, self.kinked[tree.word], depth + 1)
        elif tree.kind == "sum":
            signed = zip(tree.word, tree.parts, strict=True)
            pieces = self._of_sum([(weight if sign == "+" else -weight, part) for sign, part in signed], depth)
        elif tree.kind == "product" and "@" not in tree.word:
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
        return pieces if len(pieces) > 1 else [[(weight, written)]]

    def _limit(self, name: str, piece: Piece, strict: bool) -> Limit:
        bound = -STRICT_MARGIN if strict else ZERO
        varying = []
        for weight, tree in piece:
            value = self._value(tree)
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
    bare = tree.kind in ("name", "call", "power", "index") or (abs(weight) == 1 and (alone or tree.kind == "product"))
    factor = "" if abs(weight) == 1 else f"{write_number(abs(weight))}*"
    return f" {'-' if weight < 0 else '+'} {factor}{tree.text if bare else f'({tree.text})'}"
