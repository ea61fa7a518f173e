"""One phase's bounds on the Jacobian, for theories/Slopes.v, which differentiates a program that is written here."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import product
from typing import Any

from certify.checker import fields
from certify.checker.enclosing.slope_bounds import settled
from certify.coq.evidence import known
from certify.coq.script import Script, linear, matrix, number, only
from certify.coq.text import BeyondReach, listed, long_list, wrapped
from certify.problem.derivatives import jacobian, kinks
from certify.problem.graph import ONE, ZERO
from certify.problem.model import System
from certify.problem.observables import Row
from certify.problem.polynomials import linear_form

_KINKS = {"max": "Greater", "min": "Lesser", "abs": "Distance"}
_SMOOTH = {"inv", "sqrt", "exp", "log", "sin", "cos", "tan", "atan", "tanh"}

Table = list[list[Fraction]]


class Slopes:
    """The script assumes the rows of the domain, and then W's faces."""

    def __init__(
        self, system: System, functions: Sequence[int], rows: Sequence[Row], faces: Sequence[Row], written: Any
    ) -> None:
        self._graph, self._functions, self._rows, self._faces = system.graph, functions, rows, faces
        self._states, self._size = len(system.states), len(system.states) + len(system.disturbances)
        self._written = known(written, "bounds", "pieces", "cover")
        bounds = fields.items(written["bounds"])
        pieces = [fields.index(each, len(bounds)) for each in fields.items(written["pieces"])]
        used = sorted(set(pieces))
        self._bounds = [(self._table(bounds[each], "centre"), self._table(bounds[each], "radius")) for each in used]
        self._pieces = list(map(used.index, pieces))
        self._excesses = [
            self._graph.combine([(weight, self._graph.variable(i)) for i, weight in row.terms.items()], -row.bound)
            for row in rows
        ]
        nodes = self._graph.needed(functions)
        self._plain = dict(zip(nodes, settled(self._graph, nodes, self._excesses), strict=True))
        self._free = kinks(self._graph, [self._plain[node] for node in functions]) if pieces[1:] else []
        if len(pieces) != 2 ** len(self._free):
            raise BeyondReach("slopes whose pieces do not match the kinks")
        self._program = ["Do (Number 0 1) 0 0"]
        self._places: dict[int, int] = {}  # of each node in the program; the inputs lie before its start
        self._chosen: list[int] = []  # the gap of each kink that takes a side from the piece
        self._conditions: list[str] = []  # the multipliers that keep each settled kink to its side
        for node in nodes:
            self._places[node] = self._translate(node)
        if any(self._chosen.count(gap) != 1 for gap in self._free):
            raise BeyondReach("slopes by pieces, where two kinks share one gap")

    def _table(self, bound: Any, key: str) -> Table:
        entries = fields.items(bound, len(self._functions))
        vectors = (fields.sparse(known(row, "centre", "radius")[key], self._size) for row in entries)
        return [[vector.get(column, ZERO) for column in range(self._size)] for vector in vectors]

    def _do(self, operator: str, first: int = 0, second: int = 0) -> int:
        last = len(self._program) - 1
        self._program.append(f"Do ({operator}) {last - first} {last - second}")
        return last + 1

    def _translate(self, node: int) -> int:
        op, args, index, weights, offset = self._graph.nodes[node]
        places = [self._places[arg] for arg in args]
        if op == "var":
            return -1 - index
        if op == "sum":
            total = self._do(f"Number ({offset.numerator}) {offset.denominator}")
            for weight, place in zip(weights, places, strict=True):
                total = self._do(f"Scaled ({weight.numerator}) {weight.denominator}", place, total)
            return total
        if op in _KINKS:
            return self._do(f"Kink {_KINKS[op]} {self._choice(args)}", *places)
        operators = {"pi": "HalfTurn", "mul": "Multiplied", "pow": f"Powered {index - 1}"}
        if op not in operators and op not in _SMOOTH:
            raise BeyondReach(f"the slope of the operation {op!r}")
        return self._do(operators.get(op, f"Smooth {op.title()}"), *places)

    def _choice(self, args: Sequence[int]) -> str:
        gap = self._graph.combine((sign, self._plain[arg]) for sign, arg in zip((1, -1), args, strict=False))
        for side in (-1, 1):
            if multipliers := self._from_one_row(self._graph.combine([(-side, gap)])):
                self._conditions.append(multipliers)
                return f"(Settled {str(side > 0).lower()})"
        self._chosen += [gap] * bool(self._free)
        return "Chosen" if self._free else "Tied"

    def _cases(self) -> Iterator[tuple[dict[int, int], int]]:
        """Each choice of sides in Coq's order, with its bound."""
        for signs in product((-1, 1), repeat=len(self._chosen)):
            sides = dict(zip(self._chosen, signs, strict=True))
            yield sides, self._pieces[sum((sides[gap] > 0) << bit for bit, gap in enumerate(reversed(self._free)))]

    def _script(self, name: str) -> Script:
        script = Script(name, len(self._rows) + len(self._faces))
        self._root(script)
        for _ in range(2 * len(self._functions)):  # the program computes the functions
            script.by_algebra()
        for multipliers in self._conditions:
            script.by_algebra(multipliers)
        functions, entries = [self._plain[node] for node in self._functions], []
        for sides, piece in self._cases():
            slopes, (centre, radius) = jacobian(self._graph, functions, range(self._size), sides), self._bounds[piece]
            entries += [(row[j], centre[i][j], radius[i][j]) for j in range(self._size) for i, row in enumerate(slopes)]
        # The cover bounds each entry that varies once, though many pieces may have it.
        first: dict[tuple[int, Fraction, Fraction], int] = {}
        for place, entry in enumerate(entries):
            if self._graph.variables(entry[0]):
                first.setdefault(entry, len(script.results) + 2 * place)
        claims = [f"(Target {target}, Zero, Some {number(2 * radius)})" for (*_, radius), target in first.items()]
        tree = fields.text(self._written["cover"])
        start = script.cover(claims, 2 * len(claims), tree, range(len(self._rows)), last=True)
        facts = {entry: start + 2 * place for place, entry in enumerate(first)}
        for entry, side in product(entries, (0, 1)):
            script.by_algebra(only(facts[entry] + side) if entry in facts else "Zero")
        return script

    def _root(self, script: Script) -> None:
        """Each input's tightest bounds among the rows with one term."""
        ends: dict[tuple[int, bool], tuple[Fraction, str]] = {}
        for fact, (terms, bound) in enumerate([*self._rows, *self._faces]):
            for place, weight in terms.items() if len(terms) == 1 and any(terms.values()) else ():
                end = (bound / abs(weight), linear([(fact, 1 / abs(weight))]))
                ends[place, weight > 0] = min(end, ends.get((place, weight > 0), end))
        for place in range(self._size):
            if (low := ends.get((place, False))) and (high := ends.get((place, True))):
                script.add(f"Bound {place} ({number(-low[0])}, {low[1]}) ({number(high[0])}, {high[1]})", 0)

    def _from_one_row(self, node: int) -> str | None:
        """Multipliers that show node <= 0, if one row of the domain does."""
        terms, offset = linear_form(self._graph, [(1, node)])
        for fact, excess in enumerate(self._excesses):
            own, constant = linear_form(self._graph, [(1, excess)])
            share = terms[min(terms)] / own[min(terms)] if terms and own.keys() == terms.keys() else ONE
            if share > 0 and offset <= share * constant and terms == {key: share * each for key, each in own.items()}:
                return linear([(fact, share)])
        return None

    def definition(self, name: str) -> str:
        cases = [f"(Piece {piece})" for _, piece in self._cases()]
        while cases[1:]:
            cases = [f"(Sides {lower} {upper})" for lower, upper in zip(cases[::2], cases[1::2], strict=True)]
        centres = [centre[: self._states] for centre, _ in self._bounds]
        middle = [
            [(min(cell) + max(cell)) / 2 for cell in zip(*rows, strict=True)] for rows in zip(*centres, strict=True)
        ]
        answers = listed([str(len(self._program) - 1 - self._places[node]) for node in self._functions])
        bounds = listed([f"({matrix(centre)}, {matrix(radius)})" for centre, radius in self._bounds])
        record = f"{name}_program {answers}%N {cases[0]} {bounds} {matrix(middle)} {name}_proof."
        program = long_list(f"{name}_program", "instruction", self._program, "; ")
        return "\n".join([program, str(self._script(f"{name}_proof")), f"Definition {name} := Slopes", wrapped(record)])
