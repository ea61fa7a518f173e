"""The box about a set, with a proof of each face from the set's affine and convex quadratic rows."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from certify.arithmetic.floats import short, to_float
from certify.problem.graph import ONE, ZERO
from certify.problem.observables import Row
from certify.problem.work import Work
from certify.proving.verdict import Point
from certify.sets.ellipsoid import Ellipsoid
from certify.sets.forms import Forms
from certify.sets.simplex import ExactPolyhedron

LONGEST_DENOMINATOR = 10**18  # a shorter face is kept exact, since f may be undefined just beyond it


class Face(NamedTuple):
    """sign·x <= reach."""

    reach: Fraction
    proof: dict[str, Any]


class Bounds:
    """Raises `Empty` if the rows contradict each other."""

    def __init__(self, forms: Forms, rows: Sequence[int], size: int, work: Work) -> None:
        affine = [(number, row) for number, node in enumerate(rows) if (row := forms.affine(node))]
        rounded = [(number, row) for number, node in enumerate(rows) if (row := _rounded(forms, node))]
        ellipsoids = {number: each for number, node in enumerate(rows) if (each := Ellipsoid.of(forms, node, size))}
        tangents = [(number, row) for number, each in ellipsoids.items() for row in each.tangents()]
        self.faces: dict[tuple[int, int], Face] = {}
        self.seeds: list[Point] = [each.centre() for each in ellipsoids.values()]  # points that may be in the set
        # The quadratic rule takes an irrational constant for a variable, so the two kinds of row cannot mix.
        self._add_faces("identity", affine + rounded, size, work)
        if tangents:
            self._add_faces("quadratic", affine + tangents, size, work)
        self.ends = [
            tuple(sign * face.reach if (face := self.faces.get((index, sign))) else None for sign in (-1, 1))
            for index in range(size)
        ]

    def _add_faces(self, rule: str, rows: Sequence[tuple[int, Row]], size: int, work: Work) -> None:
        polyhedron, corners = ExactPolyhedron([row for _, row in rows], size, work), []
        for index in range(size):
            optima = {sign: polyhedron.maximise({index: Fraction(sign)}) for sign in (-1, 1)}
            width = sum((optimum.value or ZERO for optimum in optima.values()), ZERO)
            for sign, (reach, point, weights) in optima.items():
                if reach is None:
                    continue
                corners.append(point)
                if reach.denominator > LONGEST_DENOMINATOR:
                    unit = abs(width or reach) / 10**6
                    reach = short(reach + unit, to_float(unit), math.ceil)
                multipliers: dict[int, Fraction] = {}
                for place, weight in weights.items():
                    multipliers[rows[place][0]] = multipliers.get(rows[place][0], ZERO) + weight
                if (index, sign) not in self.faces or reach < self.faces[index, sign].reach:
                    self.faces[index, sign] = Face(reach, {"rule": rule, "multipliers": multipliers})
        if corners:
            self.seeds += [[sum(values, ZERO) / len(corners) for values in zip(*corners, strict=True)], *corners]

    def unbounded(self) -> list[int]:
        return [index for index, ends in enumerate(self.ends) if None in ends]

    def window(self, reach: int) -> list[tuple[Fraction, Fraction]]:
        """The box, with a side that is missing put `reach` beyond the other or the origin. No side has width 0."""
        box = []
        for low, high in self.ends:
            low = min(high or ZERO, ZERO) - reach if low is None else low
            high = max(low, ZERO) + reach if high is None else high
            box.append((low, high if low < high else low + max(abs(low), ONE) / 10**12))
        return box

    def evidence(self) -> list[dict[str, Any]]:
        return [
            {"low": low, "high": high, "low_proof": self.faces[at, -1].proof, "high_proof": self.faces[at, 1].proof}
            for at, (low, high) in enumerate(self.window(0))
        ]


def _rounded(forms: Forms, node: int) -> Row | None:
    """A row whose only irrational part is its bound, with that bound raised."""
    polynomial, row = forms.polynomial(node), forms.nearly_affine(node)
    if polynomial is None or row is None or forms.affine(node):
        return None
    varying = {term: weight for term, weight in polynomial.items() if forms.graph.variables(*dict(term))}
    if forms.as_row(varying) is None:
        return None
    return Row(row.terms, row.bound + (abs(row.bound) or 1) * Fraction(1, 10**22))
