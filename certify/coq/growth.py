"""Evidence for theories/Growth.v, which bounds by slopes how a step moves the points about a middle."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from flint import fmpq_mat

from certify.checker import fields
from certify.checker.enclosing.algebra import exact_matrix
from certify.checker.enclosing.intervals import exact, fraction
from certify.coq.nodes import constant
from certify.coq.script import Script, linear, matrix, number, numbers, packed
from certify.coq.text import BeyondReach, listed, long_list, wrapped
from certify.problem.model import System

Matrix = Sequence[Sequence[Fraction]]
_SPARED = Fraction(1, 1000)  # of a ball's 1 - rate: Coq's bound on the slope may be this much worse


class Growth(NamedTuple):
    """The record of that name. The tree is in digits, and `drift` is its script."""

    to_state: str
    gaps: str
    middle: Sequence[Fraction]
    root: Sequence[Sequence[Fraction]]
    frame: Matrix
    before: Matrix
    after: Matrix
    slack: Fraction
    kept: Fraction
    balances: Sequence[Matrix]
    tree: Sequence[int]
    drift: Script

    def definition(self, name: str) -> str:
        base, words = packed(self.tree)
        lows, highs = map(numbers, zip(*self.root, strict=True))
        record = [
            *(self.to_state, self.gaps, f"{numbers(self.middle)} {lows} {highs}"),
            *map(matrix, (self.frame, self.before, self.after)),
            f"{number(self.slack)} {number(self.kept)} {listed(list(map(matrix, self.balances)))}",
            f"{base} {name}_tree {self.drift.name}.",
        ]
        tree = long_list(f"{name}_tree", "int", words)
        return "\n".join([tree, str(self.drift), f"Definition {name} := Growth", *map(wrapped, record)])


def drift_script(name: str, root: Sequence[Sequence[Fraction]], free: int, tree: str = "b") -> Script:
    """It assumes the frame and the root's faces. The last inputs are free, and a cover runs over those."""
    script = Script(name, 1 + 2 * len(root))
    for place in range(len(root) - free, len(root)):
        script.bound(place, root[place], [1 + 2 * place, 2 + 2 * place])
    script.results.append(script.cover(["(Target 0, Zero, None)"], 1, tree, [], last=True))
    return script


def read_point(written: Any, size: int) -> list[Fraction]:
    return list(map(fields.number, fields.items(written, size)))


def ratios(outputs: Sequence[Fraction], variables: Sequence[Fraction]) -> Matrix:
    """A balance, from the typical sizes of H·g and of the variables."""
    if min(*outputs, *variables) <= 0:
        raise BeyondReach("a balance that is not positive")
    return [[Fraction(f"{float(variable / output):.9e}") for variable in variables] for output in outputs]


def table(entries: fmpq_mat) -> Matrix:
    return [list(map(fraction, row)) for row in entries.tolist()]


def inverted(entries: fmpq_mat) -> Matrix:
    if not entries.det():
        raise BeyondReach("a singular matrix")
    return table(entries.inv())


def rate_of(written: Any) -> Fraction:
    """At which Coq is to find the ball contracted."""
    bound = fields.number(fields.record(written, "centre", "weight", "ball", "slope")["slope"]["bound"])
    return bound + _SPARED * (1 - bound)


def ball(system: System, name: str, row: int, rows: int, written: Any) -> str:
    """With F = T/r, |F(f(x) - p)|² <= rate·|F(x - p)|² + 1 - rate. The script NAME_within puts the core in the ball."""
    size, rate = len(system.states), rate_of(written)
    centre, sizes = read_point(written["centre"], size), fields.record(written["ball"], "radius", "reach")
    radius, reach = fields.number(sizes["radius"]), read_point(sizes["reach"], size)
    if radius <= 0 or min(reach) <= 0:
        raise BeyondReach("a ball with no width")
    unit = [[Fraction(i == j) for j in range(size)] for i in range(size)]
    weight = unit if written["weight"] is None else [read_point(each, size) for each in written["weight"]]
    frame = exact_matrix(weight) / exact(radius)
    square, root = frame.transpose() * frame, [(at - half, at + half) for at, half in zip(centre, reach, strict=True)]
    # These sizes make the test at least as strong as the checker's, which moves the radii into the norm first.
    outputs = [sum(map(abs, column), Fraction(0)) for column in table(frame.transpose())]
    balance = ratios(outputs, [sum(map(abs, each), Fraction(0)) for each in inverted(frame)])
    tree = fields.text(fields.items(written["slope"].get("trees", ["b"]))[0]).split()
    growth = Growth(
        f"(Block [] {listed([f'At 0 {place}' for place in range(size)])} Always)",
        f"(Block [] {listed([f'Sub (At 1 {place}) {constant(at)}' for place, at in enumerate(centre)])} Always)",
        *(centre, root, table(frame), table(square * exact(rate)), table(square), 1 - rate, rate, [balance]),
        [2 * fields.index(int(token[1:]), size) + 1 if token[0] == "s" else 0 for token in tree],
        drift_script(f"{name}_drift", root, 0),
    )
    within = Script(f"{name}_within", rows)
    for share in [Fraction(1), *(half / 2 for half in reach for _ in range(2))]:
        within.by_algebra(linear([(row, share)]))
    return f"{growth.definition(name)}\n{within}"
