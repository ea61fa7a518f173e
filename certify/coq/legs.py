"""Covers whose leaves are tubes, with their charts, as theories/Legs.v defines them."""

from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from certify.checker import fields
from certify.checker.enclosing.algebra import inverse
from certify.checker.enclosing.cover import numbered
from certify.checker.enclosing.intervals import exact, fraction
from certify.checker.kinds.parallelotopes import Core, Entry
from certify.coq import nodes
from certify.coq.formulas import Block
from certify.coq.script import linear, number, packed
from certify.coq.terms import Term, both
from certify.coq.text import BeyondReach, listed, long_list, wrapped
from certify.problem.errors import Rejected
from certify.problem.model import System
from certify.problem.syntax import parse_expression

Matrix = Sequence[Sequence[Fraction]]


class Leg(NamedTuple):
    earliest: int
    latest: int
    ending: int


def patience(steps: int) -> int:
    """Coq's tube differs a little from the checker's, so it may go on for longer."""
    return steps + steps // 2 + 4


def source(name: str, chart: str, root: Matrix, tree: Any, leg_of: Callable[[str], Leg]) -> list[str]:
    """Definitions, of which the last is `name`."""
    legs: dict[Leg, int] = {}

    def digit(token: str) -> int:
        if token[0] == "s":
            return 2 * numbered(token, "s", len(root)) + 1
        return 0 if token[0] == "x" else 2 * legs.setdefault(leg_of(token), len(legs)) + 2

    base, words = packed(list(map(digit, fields.text(tree).split())))
    sides = listed([f"({number(low)}, {number(high)})" for low, high in root])
    return [
        long_list(f"{name}_legs", "leg", [f"Leg {first} {last} {end}" for first, last, end in legs], "; "),
        long_list(f"{name}_tree", "int", words),
        f"Definition {name} := Source\n{wrapped(f'{chart} {sides} {name}_legs {base} {name}_tree')}.",
    ]


def region(name: str, system: System, core: Core, tree: Any, leg_of: Callable[[str], Leg]) -> list[str]:
    """The cover of a core or a trap."""
    root: list[Sequence[Fraction]] = [[-width, width] for width in (_width(system, each) for each in core.widths)]
    for index, side in zip(system.constant_states, core.ranges, strict=True):
        root.insert(index, side)
    return source(name, chart(system, core.weight, _inverse(core.weight), core.centre), root, tree, leg_of)


def rows(system: System, core: Core) -> list[str]:
    return [linear(row.terms.items(), -row.bound) for row in core.as_rows(system).rows]


def frame_chart(system: System, frame: Matrix) -> str:
    try:
        return chart(system, _inverse(frame), frame) if frame else own_chart(system)
    except Rejected:  # it is only a hint
        return own_chart(system)


def own_chart(system: System) -> str:
    block = f"(Block [] {listed([f'At 0 {index}' for index in range(len(system.states))])} Always)"
    return f"(Chart {block} {block})"


def chart(system: System, weight: Matrix, axes: Matrix, centre: Sequence[Entry] = ()) -> str:
    """The coordinates weight·(y - centre) for the moving states y. A constant state is its own."""
    block, zero = Block(system, state=system.state_names), nodes.constant(Fraction(0))
    states = [f"(At 0 {index})" for index in range(len(system.states))]
    moving = system.moving_states
    middle = [block.term(parse_expression(c)).data if isinstance(c, str) else nodes.constant(c) for c in centre]
    offsets = dict(zip(moving, middle or [zero] * len(moving), strict=True))

    def product(row: Iterable[Fraction], vector: Iterable[str], start: str) -> str:
        terms = [f"(Add (Mul {nodes.constant(a)} {b}) " for a, b in zip(row, vector, strict=True) if a]
        return f"{''.join(terms)}{start}{')' * len(terms)}"

    there, home = list(states), list(states)
    for index, forth, back in zip(moving, weight, axes, strict=True):
        there[index] = product(forth, (f"(Sub {states[i]} {offsets[i]})" for i in moving), zero)
        home[index] = product(back, (states[i] for i in moving), offsets[index])
    return f"(Chart {' '.join(block.data([Term('', each) for each in side]) for side in (there, home))})"


def unmoved(system: System, ranges: Matrix) -> str:
    """A block which says that the constant states are in these ranges."""
    faces = []
    for index, side in zip(system.constant_states, ranges, strict=True):
        low, high = map(nodes.constant, side)
        faces += [Term("", f"(Le {low} (At 0 {index}))"), Term("", f"(Le (At 0 {index}) {high})")]
    return f"(Block [] [] {both(faces).data})"


def _inverse(matrix: Matrix) -> Matrix:
    found = inverse([list(map(exact, row)) for row in matrix], "core", "the weight is singular")
    return [list(map(fraction, row)) for row in found]


def _width(system: System, width: Entry) -> Fraction:
    value = system.graph.value(system.function(width).node) if isinstance(width, str) else width
    if value is None:
        raise BeyondReach(f"a core whose width {fields.shown(str(width))} is no rational number")
    return value
