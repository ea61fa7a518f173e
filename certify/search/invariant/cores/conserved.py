"""A core for exact immersions with undamped oscillators, whose maximal set no finite list of steps determines.

Each oscillator conserves a quadratic. Within a level of it, the steady motion keeps clear of the limits, so each limit
needs following for only finitely many steps; a cover proves the last.
"""

import math
from collections.abc import Iterator
from fractions import Fraction
from itertools import combinations_with_replacement

import numpy as np

from certify.arithmetic.decimals import sum_text
from certify.arithmetic.floats import Array, Floats, short, to_float
from certify.checker.kinds.rows import RowSet
from certify.dynamics.maximal_set import MaximalSetSample
from certify.lifting.basis import Basis
from certify.lifting.immersion import exact_immersion
from certify.lifting.span import Span
from certify.lifting.tightened_fixed_point import LinearSystem
from certify.problem.graph import ONE, ZERO
from certify.problem.model import System
from certify.problem.observables import Observable, Row
from certify.problem.polynomials import Expander
from certify.proving.direct import prove_invariant
from certify.search.aim import Aim
from certify.search.invariant.candidates import Candidate, Core, Cost, DepthTarget, Method, proof_budget
from certify.search.invariant.cores.exact import lifted_eigenvalues, never_repeating
from certify.search.invariant.cores.lifted.limit_rows import LimitRows, nonlinear_limits
from certify.sets.frame import dense
from certify.sets.obstacles import Cause, Obstacle
from certify.sets.sample import box_points

SHARES = (0.995, 0.985, 0.95, 0.8, 0.5, 0.2, 0.05)  # of the sample, that the levels hold
LONGEST_CHAIN = 150  # steps, by which the damped modes are taken to have died out
DRAWS = 100_000  # on which the length of each chain is chosen


def conserved_polynomials(system: System) -> list[dict[str, Fraction]]:
    """A basis of the polynomials of degree 1 and 2 that f conserves exactly, each from monomial to coefficient."""
    graph, names = system.graph, system.state_names
    monomials = [*names, *("*".join(pair) for pair in combinations_with_replacement(names, 2))]
    span, found = Span(graph, Expander(graph)), []
    for monomial in monomials:
        node = system.function(monomial).node
        change = graph.combine([(1, graph.substitute([node], dict(enumerate(system.successor)))[0]), (-1, node)])
        combination = span.express(change)
        if combination is None:
            span.add(monomial, change)
        elif all(combination):  # no constant is left over
            found.append({monomial: ONE} | {other: -weight for other, weight in combination.items()})
    return found


def _text(polynomial: dict[str, Fraction]) -> str:
    return sum_text((weight, monomial) for monomial, weight in polynomial.items())


def energies(sample: MaximalSetSample) -> list[str]:
    """For each undamped oscillator, the exactly conserved polynomial that is nearest to its squared amplitude."""
    system = sample.system
    conserved = conserved_polynomials(system)
    if not conserved:
        return []
    values = Floats.of(system.graph, [system.function(_text(each)).node for each in conserved])(sample.points)
    spread = values.std(1) + 1e-300
    eigenvalues, left = np.linalg.eig(sample.simulator.map.jacobian(sample.centre[:, None])[0].T)
    found = []
    for mode in left.T[never_repeating(eigenvalues) & (eigenvalues.imag > 0)]:
        amplitude = abs(mode @ (sample.points - sample.centre[:, None])) ** 2
        inputs = ((values - values.mean(1, keepdims=True)) / spread[:, None]).T
        weights = np.linalg.lstsq(inputs, amplitude / amplitude.std(), rcond=None)[0] / spread
        total: dict[str, Fraction] = {}
        for polynomial, weight, size in zip(conserved, weights, spread, strict=True):
            for monomial, value in polynomial.items():
                total[monomial] = total.get(monomial, ZERO) + short(weight, 1e-6 / size) * value
        found.append(_text(total))
    return found


class ConservedCandidate(Candidate):
    effort = 0.0

    def __init__(self, sample: MaximalSetSample, basis: Basis, texts: list[str], share: float) -> None:
        self.sample, self.basis, self.texts, self.depth = sample, basis, texts, basis.depth
        self._energy = Floats.of(sample.system.graph, [sample.system.function(text).node for text in texts])
        rest = self._energy(sample.centre[:, None])
        gained = self._energy(sample.points) - rest
        reach = gained.max(1, keepdims=True)
        levels = rest + reach * np.quantile((gained / reach).max(0), share)
        self.levels = [
            short(level, 1e-5 * size, math.floor) for level, size in zip(levels.flat, reach.flat, strict=True)
        ]

    def holds(self, points: Array) -> Array:
        levels = np.array([to_float(each) for each in self.levels])
        return np.all(self._energy(points) <= levels[:, None], axis=0)

    def prove(self) -> Core:
        sample, basis, system = self.sample, self.basis, self.sample.system
        bounds = self._bounds()
        rows = [Row({basis.size + place: ONE}, level) for place, level in enumerate(self.levels)]
        values = basis.values(self._draws())
        limits = LimitRows(basis)
        for first in [*filter(None, limits.rows(0)), *bounds]:
            rows += self._chain(first, values)
        description = RowSet((*basis.observables, *(Observable(0, text) for text in self.texts)), tuple(rows))
        seeds = np.column_stack([sample.centre, sample.points])
        evidence = prove_invariant(system, description, seeds, proof_budget(system), sample.work)
        return Core(description, evidence, "exact immersion within a conserved level", ZERO)

    def _bounds(self) -> list[Row]:
        """Rows for the states that X leaves unbounded."""
        sample, rows = self.sample, []
        for sign, ends in ((-1, sample.simulator.low), (1, sample.simulator.high)):
            for index in np.flatnonzero(~np.isfinite(ends)):
                far = (sign * sample.points[index]).max() + sample.scale[index]
                rows.append(Row({int(index): Fraction(sign)}, short(far, sample.scale[index] / 10)))
        return rows

    def _draws(self) -> Array:
        """Points within the levels, with many at the corners of the box."""
        sample, rng = self.sample, np.random.default_rng(5)
        low = np.maximum(sample.simulator.low, sample.points.min(1) - 2 * sample.scale)
        high = np.minimum(sample.simulator.high, sample.points.max(1) + 2 * sample.scale)
        points = box_points(low, high, DRAWS, rng)
        return np.hstack([points[:, self.holds(points)], sample.points[:, self.holds(sample.points)]])

    def _chain(self, first: Row, values: Array) -> list[Row]:
        """The row at successive steps, up to one whose successor holds with half the margin that it ever will."""
        system = LinearSystem([form for form in self.basis.exact if form], [ZERO] * self.basis.size, [])
        chain = [first]
        for _ in range(LONGEST_CHAIN):
            chain.append(system.predecessor(chain[-1]))
        margins = [to_float(row.bound) - (dense([row.terms], len(values)) @ values).max() for row in chain]
        if margins[-1] <= 0:
            raise Obstacle(Cause.VIOLATED, "the steady oscillation reaches a limit")
        return chain[: next(step for step in range(1, len(chain)) if margins[step] >= margins[-1] / 2)]


class ConservedMethod(Method):
    cost = Cost.SLIGHT

    def __init__(self, sample: MaximalSetSample, aim: Aim) -> None:
        super().__init__(sample, aim)
        system = sample.system
        possible = sample.count > 100 and not sample.attractor and not system.disturbances
        self._basis = exact_immersion(system, nonlinear_limits(system)) if possible else None

    def candidates(self, target: DepthTarget) -> Iterator[Candidate]:
        basis = self._basis
        if basis and basis.depth == target.depth and never_repeating(lifted_eigenvalues(basis)).any():
            texts = energies(self.sample)
            yield from (ConservedCandidate(self.sample, basis, texts, share) for share in SHARES if texts)
