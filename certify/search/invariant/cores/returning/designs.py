"""Parallelotopes in floats, and quick trials of whether their tubes return."""

from collections.abc import Sequence
from fractions import Fraction
from operator import mul
from typing import NamedTuple

import numpy as np

from certify.arithmetic.decimals import shifted_text, sum_text
from certify.arithmetic.floats import Array, short
from certify.checker.fast.forms import Zonotopes
from certify.checker.fast.zonotopes import Tubes
from certify.checker.kinds.parallelotopes import Core
from certify.checker.kinds.rows import RowSet
from certify.problem.model import System
from certify.problem.observables import Observable, Row

DIGITS = 1e-3  # of a width: what rounding one written number may cost
WELL_WITHIN = 0.96  # of the widths, where a trial must end, so that the rounded core returns too


class Design(NamedTuple):
    """The x = centre + axes·ξ with |ξ| <= 1. A constant state has its own ξ, which moves the others' centre too."""

    centre: Array
    axes: Array
    steps: int  # within which it should return
    ranges: Sequence[Sequence[Fraction]] = ()
    faces: Array = np.zeros((0, 0))  # cut it to faces·ξ <= 1; only where no state is constant

    def core(self, system: System) -> Core:
        """With short decimals."""
        constant = list(system.constant_states)
        moving = [index for index in range(len(self.centre)) if index not in constant]
        own = self.axes[np.ix_(moving, moving)]
        weight, fine = np.linalg.inv(own), DIGITS / len(moving)
        rows = [list(map(short, row, fine / abs(own).sum(1))) for row in weight]
        resolution = fine / abs(weight).max(0)
        middle = list(map(short, self.centre[moving], resolution))
        if not constant:
            return Core(middle, rows, [Fraction(1)] * len(moving), cut=self._cut(system, weight, middle))
        halves = np.maximum(self.axes[constant, constant], 1e-300)
        names = [system.state_names[index] for index in constant]
        offsets = [shifted_text(name, (low + high) / 2) for name, (low, high) in zip(names, self.ranges, strict=True)]
        centre = [
            sum_text([(value, ""), *zip(map(short, slopes, unit / halves), offsets, strict=True)])
            for value, slopes, unit in zip(
                middle, self.axes[np.ix_(moving, constant)] / halves, resolution, strict=True
            )
        ]
        return Core(centre, rows, ["1"] * len(moving), self.ranges)

    def _cut(self, system: System, weight: Array, middle: Sequence[Fraction]) -> RowSet | None:
        rows = []
        for face in self.faces:
            normal = list(map(short, face @ weight, DIGITS / len(middle) / abs(self.axes).sum(1)))
            bound = short(float(1 + sum(map(mul, normal, middle))), DIGITS)
            rows.append(Row({index: each for index, each in enumerate(normal) if each}, bound))
        return RowSet((Observable(0, name) for name in system.state_names), rows) if rows else None


def zonotopes(designs: Sequence[Design]) -> Zonotopes:
    centre, axes = np.stack([each.centre for each in designs], 1), np.stack([each.axes for each in designs], 1)
    reach = abs(axes).sum(2)
    return Zonotopes(centre, axes, np.zeros_like(centre), centre - reach, centre + reach)


def first_to_return(tubes: Tubes, ladders: Sequence[Sequence[Design]]) -> list[Design | None]:
    """Of each ladder, the first design whose tube returns in one piece. All are followed together."""
    designs, moving = [each for ladder in ladders for each in ladder], tubes.stepper.moving
    if not designs:
        return [None] * len(ladders)
    owner = np.repeat(np.arange(len(ladders)), [len(ladder) for ladder in ladders])
    weights = np.stack([np.linalg.pinv(each.axes, 1e-30)[moving] for each in designs])
    starts, last = zonotopes(designs), np.array([each.steps for each in designs])
    best, given = np.full(len(ladders), len(designs)), last.copy()

    def ends(step: int, numbers: Array, there: Zonotopes) -> Array:
        if step:
            offsets = np.dstack([there.centre - starts.centre[:, numbers], there.generators]).swapaxes(0, 1)
            back = numbers[abs(weights[numbers] @ offsets).sum(2).max(1) <= WELL_WITHIN]
            np.minimum.at(best, owner[back], back)
            if len(back):  # a larger core is not worth a much longer tube
                waiting = np.isin(owner, owner[back])
                last[waiting] = np.minimum(last, np.maximum(2 * step, given // 2))[waiting]
        return np.asarray((numbers >= best[owner[numbers]]) | (step >= last[numbers]))

    tubes.follow(starts, int(last.max()), ends, inside=True)
    return [designs[each] if each < len(designs) else None for each in best]


def after(tubes: Tubes, starts: Sequence[Design]) -> list[Zonotopes | None]:
    """Where each tube is after its design's steps, if it surely stays in X so long."""
    found: list[Zonotopes | None] = [None] * len(starts)
    last = np.array([each.steps for each in starts])

    def ends(step: int, numbers: Array, there: Zonotopes) -> Array:
        for place in np.flatnonzero(due := last[numbers] == step):
            found[numbers[place]] = there.part(slice(place, place + 1))
        return np.asarray(due)

    if starts:
        tubes.follow(zonotopes(starts), int(last.max()), ends, inside=True)
    return found
