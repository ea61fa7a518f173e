"""The box about a set, with a proof of each face from the set's affine and convex quadratic rows."""

import math
from collections.abc import Sequence
from fractions import Fraction

from certify.arithmetic.floats import short, to_float
from certify.problem.graph import ONE, ZERO
from certify.problem.observables import Row
from certify.problem.work import Work
from certify.sets.forms import Forms, affine_bound
from certify.sets.points import Point
from certify.sets.polytope import Face
from certify.sets.quadratics import ConvexQuadratic
from certify.sets.simplex import ExactPolyhedron

LONGEST_DENOMINATOR = 10**18  # a shorter face is kept exact, since f may be undefined just beyond it


class ProvedBox:
    """About the states at which the nodes are <= 0. Raises `Empty` if they contradict each other."""

    def __init__(self, forms: Forms, rows: Sequence[int], size: int, work: Work) -> None:
        affine = {number: row for number, node in enumerate(rows) if (row := forms.affine(node))}
        others = [(number, node) for number, node in enumerate(rows) if number not in affine]
        rounded = [(number, row) for number, node in others if (row := affine_bound(forms.graph, node, inward=False))]
        self.quadratics = {number: each for number, node in others if (each := ConvexQuadratic.of(forms, node, size))}
        tangents = [(number, row) for number, each in self.quadratics.items() for row in each.tangents()]
        self.faces: dict[tuple[int, int], Face] = {}  # by state and sign
        self.seeds: list[Point] = [each.centre() for each in self.quadratics.values()]  # they may be in the set
        # The quadratic rule takes an irrational constant for a variable, so the two kinds of row cannot mix.
        self._add_faces([*affine.items(), *rounded], size, work, curved=False)
        if tangents:
            self._add_faces([*affine.items(), *tangents], size, work, curved=True)
        self.ends = [
            tuple(sign * face.reach if (face := self.faces.get((index, sign))) else None for sign in (-1, 1))
            for index in range(size)
        ]

    def _add_faces(self, rows: Sequence[tuple[int, Row]], size: int, work: Work, *, curved: bool) -> None:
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
                    self.faces[index, sign] = Face(reach, multipliers, curved)
        if corners:
            self.seeds += [[sum(values, ZERO) / len(corners) for values in zip(*corners, strict=True)], *corners]

    def unbounded(self) -> list[int]:
        return [index for index, ends in enumerate(self.ends) if None in ends]

    def window(self, reach: int = 0) -> list[tuple[Fraction, Fraction]]:
        """The box, with a side that is missing put `reach` beyond the other or the origin. No side has width 0."""
        box = []
        for low, high in self.ends:
            low = min(high or ZERO, ZERO) - reach if low is None else low
            high = max(low, ZERO) + reach if high is None else high
            box.append((low, high if low < high else low + max(abs(low), ONE) / 10**12))
        return box

    def sides(self) -> list[tuple[Face, Face]]:
        """The lower and the upper face of each side of a bounded set's `window`."""
        return [
            (self.faces[index, -1], self.faces[index, 1]._replace(reach=high))
            for index, (_, high) in enumerate(self.window())
        ]
