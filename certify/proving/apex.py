"""A goal that is tight where slanted rows meet, as at the tip of a wedge, which is a point at rest.

Cases cut the set into the orthants about the tip. In each, multiples of the rows leave a goal that falls along every
axis, and so has a margin once it is divided by the distances from the tip.
"""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, Floats, short
from certify.problem.observables import Row
from certify.proving.evidence import Factor
from certify.proving.factors import Factored, Factoring
from certify.proving.subject import Subject
from certify.sets.frame import dense
from certify.sets.lp import Polyhedron, SolverFailed
from certify.sets.points import as_vector
from certify.sets.polytope import single_bounds

ON_TIP = 1e-11  # of a goal's size, or of the set's
MOST_AXES = 5  # each doubles the cases
LONGEST_DENOMINATOR = 10**7  # of a coordinate of the tip
NEARER, SMALLEST = Fraction(1, 8), 2e-3  # of a branch's extent, that the next one keeps; and of the set's
MOST_TIPS = 30  # points at which the slopes are taken, where the tip is an edge


class Apex(NamedTuple):
    subject: Subject
    factoring: Factoring
    planes: dict[int, Row]  # the affine known rows through the tip
    goal: int
    size: float
    tips: Array
    place: dict[int, Fraction]  # the states that all of them share

    @classmethod
    def of(cls, subject: Subject, known: Sequence[int], factoring: Factoring, goal: int, size: float) -> "Apex | None":
        tips = factoring.points[:, Floats.of(subject.graph, [goal])(factoring.points)[0] > -ON_TIP * size]
        if not tips.size:
            return None
        scale, states = factoring.region.scale, len(subject.system.states)
        shared = np.flatnonzero((np.ptp(tips, axis=1) < 1e-6 * scale)[:states]).tolist()
        place = {at: Fraction(np.median(tips[at])).limit_denominator(LONGEST_DENOMINATOR) for at in shared}
        planes = {
            number: row
            for number, node in enumerate(known)
            if (row := subject.forms.affine(node))
            and row.terms.keys() <= place.keys()
            and sum(weight * place[at] for at, weight in row.terms.items()) == row.bound
        }
        fits = 0 < len(place) <= MOST_AXES and any(len(row.terms) > 1 for row in planes.values())
        return cls(subject, factoring, planes, goal, size, tips[:, :MOST_TIPS], place) if fits else None

    def _ends(self) -> list[tuple[Fraction | None, Fraction | None]]:
        return single_bounds(list(self.planes.values()), len(self.tips))

    def next_gap(self) -> int | None:
        """A state less its value at the tip, until the branch is an orthant."""
        graph, ends = self.subject.graph, self._ends()
        free = (at for at in self.place if ends[at] == (None, None))
        return next((graph.combine([(1, graph.variable(at))], -self.place[at]) for at in free), None)

    def _inward(self) -> list[int]:
        ends = self._ends()
        return [-1 if ends[at][0] is None else 1 for at in self.place]

    def nearer(self) -> int | None:
        """A gap that is < 0 on a smaller part of the orthant, where the slopes at the tip tell more."""
        graph, reach = self.subject.graph, self.factoring.region.scale
        sides = [as_vector(self.subject.box.window()[at]) for at in self.place]
        if all(reach[at] < SMALLEST * (high - low) for at, (low, high) in zip(self.place, sides, strict=True)):
            return None
        weights = {
            at: sign * short(1 / reach[at], 0.1 / reach[at])
            for at, sign in zip(self.place, self._inward(), strict=True)
        }
        offset = sum(weight * self.place[at] for at, weight in weights.items()) + NEARER
        return graph.combine([(weight, graph.variable(at)) for at, weight in weights.items()], -offset)

    def factored(self) -> Factored | None:
        """With the multipliers that make the least of the falls the greatest."""
        axes, inward = list(self.place), np.array(self._inward())
        slanted = [at for at, row in self.planes.items() if len(row.terms) > 1]
        rows = dense([self.planes[at].terms for at in slanted], len(self.tips))[:, axes] * inward
        slopes = Floats.of(self.subject.graph, [self.goal]).jacobian(self.tips)[:, 0, axes] * inward
        units = np.maximum(abs(rows).max(0), 1e-300)
        program = Polyhedron(len(slanted) + 1)
        program.add(np.column_stack([-rows.T / units[:, None], np.ones(len(axes))]), -slopes.max(0) / units)
        program.add(np.diag([*-np.ones(len(slanted)), 1]), np.append(np.zeros(len(slanted)), 1))
        try:
            best = program.maximise(np.eye(len(slanted) + 1)[-1])
        except SolverFailed:
            return None
        if best is None or not 0 < best.value < np.inf:
            return None
        weights = (short(weight, best.value / 100) for weight in best.point)
        multipliers = {at: weight for at, weight in zip(slanted, weights, strict=False) if weight > 0}
        found = self.factoring.of(self.factoring.rules.less(self.goal, multipliers), self.size, (False,))
        if not found or not isinstance(found.proof, Factor):
            return None
        return found._replace(proof=replace(found.proof, multipliers=multipliers))
