"""Pieces of evidence that every kind of core needs: the witness, and the domain that its covers refer to."""

import re
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from certify.arithmetic.floats import Array, short
from certify.arithmetic.rounding import above, below
from certify.arithmetic.tape import Tape
from certify.lifting.mismatch import renumbered
from certify.problem.errors import Undecided
from certify.problem.observables import Lift, Row


def witness(lift: Lift, rows: Sequence[Row], tries: Iterable[Array], scale: Array) -> dict[str, list[Fraction]]:
    """A box that surely meets the rows, about the first of the points where there is one."""
    tape = Tape(lift.system.graph.program([*(lift.excess(row) for row in rows), *lift.now_guards]))
    for tried in tries:
        point = [short(value, 1e-9 * size) for value, size in zip(tried, scale, strict=True)]
        radii = [[short(share * size, share * size) for size in scale] for share in (1e-2, 1e-4, 1e-6, 1e-8, 1e-11)]
        radii.append([Fraction(0)] * len(point))
        low = np.array([[below(x - r) for x, r in zip(point, radius, strict=True)] for radius in radii]).T
        high = np.array([[above(x + r) for x, r in zip(point, radius, strict=True)] for radius in radii]).T
        enclosure = tape.intervals(low, high)
        inside = enclosure.defined.all(0) & (enclosure.high[: len(rows)] <= 0).all(0)
        if inside.any():
            return {"point": point, "radius": radii[inside.argmax()]}
    raise Undecided("no point of the set was found")


def used_domain(trees: Sequence[str], rows: Sequence[Row]) -> tuple[list[str], list[Row]]:
    """The trees and the domain without the rows that exclude no leaf."""
    used = sorted({int(number) for tree in trees for number in set(re.findall(r"x(\d+)", tree))})
    numbers = {old: new for new, old in enumerate(used)}
    return [renumbered(tree, numbers) for tree in trees], [rows[old] for old in used]


def domain_entry(row: Row, multipliers: dict[int, Fraction]) -> dict[str, Any]:
    return {"terms": row.terms, "bound": row.bound, "multipliers": multipliers}
