"""The core of an exact immersion. It has no mismatch, so its fixed point is the maximal set, up to rounding."""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from certify.arithmetic.floats import Array, short
from certify.dynamics.maximal_set import MaximalSetSample
from certify.lifting.basis import Basis
from certify.lifting.domain import Domain
from certify.lifting.immersion import exact_immersion
from certify.lifting.mismatch import prove_adaptively
from certify.problem.observables import Row
from certify.search.aim import Aim, Purpose
from certify.search.invariant.candidates import Candidate, Core, Cost, DepthTarget, Method, proof_budget
from certify.search.invariant.cores.lifted.core import MOST_ROWS, lifted_core
from certify.search.invariant.cores.lifted.limit_rows import LimitRows, frame_of, nonlinear_limits, observed_bounds
from certify.sets.frame import dense

LONGEST_PERIOD = 120  # of a turn that counts as rational; a longer one would need too many rows
MOST_MARGINAL_ROWS = 600  # without decay the iteration may never end, so it is given up sooner


def lifted_eigenvalues(basis: Basis) -> Array:
    return np.linalg.eigvals(dense([form.terms for form in basis.exact if form], basis.size))


def never_repeating(eigenvalues: Array) -> Array:
    """Which eigenvalues turn by an irrational angle. No polytope is invariant under such a turn."""
    on_circle = abs(abs(eigenvalues) - 1) < 1e-9
    turns = np.angle(eigenvalues)[:, None] * np.arange(1, LONGEST_PERIOD + 1) / (2 * np.pi)
    return on_circle & (abs(turns - turns.round()) > 1e-9).all(1)


class ExactCandidate(Candidate):
    effort = 0.0

    def __init__(self, sample: MaximalSetSample, basis: Basis, most_rows: int, windowed: bool) -> None:
        self.sample, self.basis, self.depth = sample, basis, basis.depth
        self.most_rows, self.windowed = most_rows, windowed

    def holds(self, points: Array) -> Array:
        return np.ones(points.shape[1], bool)

    def prove(self) -> Core:
        sample, basis = self.sample, self.basis
        limits, frame = LimitRows(basis), frame_of(basis, sample, 1.0)
        rows = []
        for step in range(basis.depth + 1):
            rows += [row for row in limits.rows(step) if row] + observed_bounds(basis, frame, step)
        for index in range(len(sample.centre)) if self.windowed else ():
            for sign in (1, -1):
                far = (sign * sample.points[index]).max() + sample.scale[index] / 10
                rows.append(Row({index: Fraction(sign)}, short(far, sample.scale[index] / 10, math.ceil)))
        domain = Domain(basis, rows, frame, sample.simulator)
        model = [form for form in basis.exact if form]
        mismatch = prove_adaptively(domain, model, np.zeros(basis.size), proof_budget(sample.system), sample.work)
        return lifted_core(sample, limits, domain, model, mismatch, self.most_rows)


class ExactMethod(Method):
    cost = Cost.SLIGHT
    serves = Purpose.MARGINS | Purpose.COVERING

    def __init__(self, sample: MaximalSetSample, aim: Aim) -> None:
        super().__init__(sample, aim)
        self._basis = exact_immersion(sample.system, nonlinear_limits(sample.system)) if sample.count else None

    def candidates(self, target: DepthTarget) -> Iterator[Candidate]:
        if not self._basis or self._basis.depth != target.depth:
            return
        eigenvalues = lifted_eigenvalues(self._basis)
        if abs(eigenvalues).max() > 1 + 1e-9 or never_repeating(eigenvalues).any():
            return
        most_rows = MOST_ROWS if abs(eigenvalues).max() < 1 - 1e-9 else MOST_MARGINAL_ROWS
        # A cover for definedness needs a box from the start, and so does a set that would be unbounded.
        windowed = not self.sample.bounded or bool(self._basis.lift.open_guards)
        yield ExactCandidate(self.sample, self._basis, most_rows, windowed)
