"""Proofs of limits that are met with equality, such as x >= 0 in a positive system, by dividing by the tight rows.

With goal = rest + row·quotient, it is enough that rest <= 0 and quotient >= 0. Each of those may have a margin again.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, Floats
from certify.checker.rules.factor import divided
from certify.proving.evidence import Direct, Factor, Proof
from certify.proving.exact_rules import ExactRules
from certify.proving.subject import Subject
from certify.sets.points import as_columns
from certify.sets.region import Region

TIGHT = 1e-4  # of a function's size: with less margin than this, a cover would be vast
NOISE = 1e-10  # of that size: a larger value is no rounding error
DEEPEST = 5  # divisions within each other, one for each face that meets where a goal is tight
MOST_DIVISIONS = 60  # tried for one goal


class Factored(NamedTuple):
    proof: Proof
    goals: list[int]  # what it leaves to the cover


class Factoring:
    def __init__(self, subject: Subject, region: Region, rules: ExactRules, critical: Array, cover: int = 0) -> None:
        self.graph, self.rows, self.region, self.rules = subject.graph, region.rows, region, rules
        self._cover, self._states = cover, len(subject.system.states)
        corners = as_columns(subject.box.seeds)
        corners = np.vstack([corners, region.draws(corners.shape[1])[len(corners) :]])
        excess = region.excess(region.points)
        self._row_sizes = np.maximum(abs(excess).max(1), 1e-300)
        inside = (region.excess(corners) <= NOISE * self._row_sizes[:, None]).all(0)
        self.points = np.hstack([region.points, critical, corners[:, inside]])
        self._touches = region.excess(self.points) > -TIGHT * self._row_sizes[:, None]
        self._planes = {at: row for at, node in enumerate(self.rows) if (row := subject.forms.nearly_affine(node))}
        self._left = 0

    def is_tight(self, goal: int, size: float) -> bool:
        return bool(-TIGHT * size < Floats.of(self.graph, [goal])(self.points).max() < NOISE * size)

    def of(self, goal: int, size: float, leniency: Sequence[bool] = (False, True)) -> Factored | None:
        """None if the goal has a margin, or no division gives it one."""
        values = Floats.of(self.graph, [goal])(self.points)[0]
        if not -TIGHT * size < values.max() < NOISE * size:
            return None
        for lenient in leniency:
            self._left = MOST_DIVISIONS
            if found := self._by_division(goal, values, size, DEEPEST, lenient):
                return found
        return None

    def _prove(self, node: int, size: float, depth: int, lenient: bool) -> Factored | None:
        """If `lenient`, a part that stays tight is left to the cover, whose exact test may yet close it."""
        values = Floats.of(self.graph, [node])(self.points)[0]
        if not values.max() < NOISE * size:
            return None
        if proof := self.rules.prove(node, self.region.centre, self.region.scale).proof:
            return Factored(proof, [])
        covered = Factored(Direct({}, self._cover), [node])
        if values.max() < -TIGHT * min(size, abs(values).max()):
            return covered
        return self._by_division(node, values, size, depth, lenient) or (covered if lenient else None)

    def _by_division(self, node: int, values: Array, size: float, depth: int, lenient: bool) -> Factored | None:
        for row, state in self._divisors(node, values > -TIGHT * size) if depth else ():
            parts = divided(self.graph, node, self.rows[row], state)
            if not parts or parts[0] == node or self._left == 0:
                continue
            self._left -= 1
            sign = self._prove(self.graph.combine([(-1, parts[1])]), size / self._row_sizes[row], depth - 1, lenient)
            if sign and (rest := self._prove(parts[0], size, depth - 1, lenient)):
                return Factored(Factor({}, row, state, sign.proof, rest.proof), [*sign.goals, *rest.goals])
        return None

    def _divisors(self, node: int, tight: Array) -> Iterator[tuple[int, int]]:
        """Rows with a state to solve for. Those that hold more of the tight points come first, then the simpler."""
        counts, used = self._touches[:, tight].sum(1), [at for at in self.graph.variables(node) if at < self._states]
        for row in sorted(self._planes, key=lambda row: (-counts[row], len(self._planes[row].terms))):
            yield from ((row, state) for state in self._planes[row].terms if counts[row] and state in used)
