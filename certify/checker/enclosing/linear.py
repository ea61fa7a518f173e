"""Linear consequences of rows, by multipliers, in exact rationals."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from fractions import Fraction
from typing import Any

from flint import fmpq

from certify.checker import effort, fields
from certify.checker.enclosing.intervals import ZERO, Interval, exact
from certify.problem.errors import TooLarge, require
from certify.problem.observables import Row
from certify.problem.work import untimed

Vector = dict[int, fmpq]


def vector(terms: Mapping[int, Fraction]) -> Vector:
    return {index: exact(value) for index, value in terms.items()}


def short(value: fmpq) -> fmpq:
    """Sums of unrelated fractions grow without end."""
    if value.height_bits() > effort.SUM_BITS:
        raise TooLarge(f"an exact sum grows beyond the limit of {effort.SUM_BITS:,} bits")
    return value


def _total(values: Iterable[fmpq]) -> fmpq:
    total = ZERO
    for value in values:
        total = short(total + value)
    return total


def combination(parts: Iterable[tuple[fmpq, Vector]], tick: Callable[[], None] = untimed) -> Vector:
    total: Vector = {}
    for weight, terms in parts:
        tick()
        for index, value in terms.items():
            total[index] = short(total.get(index, ZERO) + weight * value)
    return {index: value for index, value in total.items() if value}


def largest(terms: Vector, box: Mapping[int, Interval] | Sequence[Interval]) -> fmpq:
    """The maximum of a linear function on a box."""
    return _total(value * (box[index].high if value > 0 else box[index].low) for index, value in terms.items())


def read_multipliers(written: Any, count: int, obligation: str) -> dict[int, Fraction]:
    multipliers = fields.sparse(written, count)
    require(all(value >= 0 for value in multipliers.values()), obligation, "a multiplier is negative")
    return multipliers


class Polytope:
    """The core's rows, with a box on some observables that absorbs whatever multipliers leave over."""

    def __init__(self, rows: Sequence[Row], box: Mapping[int, Interval], tick: Callable[[], None] = untimed) -> None:
        self.terms = [vector(row.terms) for row in rows]
        self.bounds = [exact(row.bound) for row in rows]
        self.box, self.tick = box, tick

    def cut(self, terms: Vector, bound: Fraction | int) -> "Polytope":
        """With one more row."""
        part = copy(self)
        part.terms, part.bounds = [*self.terms, terms], [*self.bounds, exact(bound)]
        return part

    def require_bound(self, terms: Vector, bound: fmpq, written: Any, obligation: str, what: str) -> Vector:
        """Require terms·z <= bound for each z of the box that meets the rows. Returns what the box absorbed."""
        multipliers = vector(read_multipliers(written, len(self.terms), obligation))
        taken = [(-weight, self.terms[row]) for row, weight in multipliers.items()]
        rest = combination([(fmpq(1), terms), *taken], self.tick)
        require(rest.keys() <= self.box.keys(), obligation, f"the multipliers of {what} leave an unbounded term")
        reached = _total(weight * self.bounds[row] for row, weight in multipliers.items()) + largest(rest, self.box)
        require(reached <= bound, obligation, f"{what} does not follow from the rows by its multipliers")
        return rest

    def require_face(self, index: int, sign: int, written: Any, what: str) -> None:
        """Prove a face of the box itself, though the box absorbs the rest.

        Were a point outside, scale the box about its centre until it just holds the point, on some face. That face
        moves by its radius per unit of scale, and its proved bound by the absorbed spread, which is less.
        """
        low, high = self.box[index]
        rest = self.require_bound({index: fmpq(sign)}, high if sign > 0 else -low, written, "root", what)
        spread = _total(abs(value) * (self.box[j].high - self.box[j].low) for j, value in rest.items())
        require(spread < high - low, "root", f"{what} rests on the box that it should prove")
