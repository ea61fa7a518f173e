"""Lines of equilibria: what f conserves picks the equilibrium, and a sleeve about the line seems to trap orbits.

A set point or an unknown constant that is kept as a state gives one, and so does a conserved total. In a flat X the
line has shrunk to a point.
"""

from collections.abc import Sequence
from fractions import Fraction
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from certify.arithmetic.decimals import sum_text
from certify.arithmetic.floats import Array, short
from certify.arithmetic.simulation import Simulator
from certify.dynamics.attractors import MOST_SHRINKS, ROUNDING, SHRINK, TRIALS, eased, lyapunov_matrix
from certify.dynamics.equilibria import MARGINAL, ON_EDGE, rooms
from certify.sets.sample import box_points, last_inside

CONSERVED = 1e-10  # a combination of the steps that is this small, against the largest, is taken to vanish
LONGEST_WEIGHT = 10_000  # denominator in a conserved form
NEWTON_STEPS = 30
KNOTS = 300  # equilibria through which the line is fitted
DEGREES = {0: 0, 1: 9, 2: 5, 3: 3}  # of the line at most, by the number of forms that vary along it
NORM_DEGREE = 3  # the norm need only be roughly right, as it has room to spare
FIT_ERROR = 1e-3  # of the distance that a step gains at unit size: a closer fit would only be longer to write
DIGITS = 1e-7  # of the sleeve's width, to which it is written


def conserved_forms(simulator: Simulator, points: Array, scale: Array) -> list[list[Fraction]]:
    """Rows c with c·f(x) = c·x at these points, in echelon form and simple fractions."""
    steps = (simulator.map(points) - points) / scale[:, None]
    vectors, sizes, _ = np.linalg.svd(steps @ np.linalg.qr(steps.T)[0] if steps.shape[1] > len(steps) else steps)
    rows = vectors.T[np.append(sizes, np.zeros(len(steps) - len(sizes))) <= CONSERVED * sizes.max() + 1e-14]
    for number in range(len(rows)):
        pivot = np.flatnonzero(abs(rows[number]) > abs(rows[number]).max() / 10)[0]
        rows[number] /= rows[number, pivot]
        rows -= np.outer(rows[:, pivot] * (np.arange(len(rows)) != number), rows[number])
    rows = np.where(abs(rows) > 1e-7, rows, 0) / scale
    return [[Fraction(each).limit_denominator(LONGEST_WEIGHT) for each in row / abs(row).max()] for row in rows]


class Sleeve(NamedTuple):
    """‖F(t)·(across·x - line(t))‖ <= 1, where t = (forms·x - middle)/half lies in [-1, 1].

    F and the line are polynomials in t. A form whose half is 0 is fixed, and its t is 0.
    """

    forms: Array  # (k, n)
    middle: Array
    half: Array
    across: Array  # (n - k, n): coordinates in the directions that f moves in
    powers: list[tuple[int, ...]]  # the monomials in t, by degree
    line: Array  # (n - k, monomials)
    factor: Array  # (n - k, n - k, the first few monomials)
    faces: tuple[int, ...]  # the limits on whose edge the whole line lies
    rate: float  # of its slowest equilibrium
    cuts: tuple[int, ...] = ()  # the faces that are there only to cut the line short

    def distance(self, points: Array) -> Array:
        offsets = self.forms @ points - self.middle[:, None]
        terms = _monomials(offsets / np.where(self.half, self.half, np.inf)[:, None], self.powers)
        within = (abs(offsets) <= self.half[:, None] * (1 + 1e-9))[self.half > 0].all(0)
        scaled = np.einsum("pij,jp->ip", self._factors(terms), self.across @ points - self.line @ terms)
        return np.where(within, np.linalg.norm(scaled, axis=0), np.inf)

    def _factors(self, terms: Array) -> Array:
        return np.moveaxis(self.factor @ terms[: self.factor.shape[2]], 2, 0)

    def scaled(self, size: float) -> "Sleeve":
        return self._replace(factor=self.factor / size)

    def points(self, simulator: Simulator, count: int, rng: np.random.Generator) -> Array:
        """Many of them near its edge or its ends."""
        offsets = rng.normal(size=(count, len(self.across), 1))
        offsets *= np.minimum(rng.uniform(0.5, 1.3, (count, 1, 1)), 0.999) / np.linalg.norm(offsets, axis=1)[:, None]
        along = _along(self.half, count, rng) * (1 - 1e-12)

        def uncut(along: Array) -> Array:
            return np.all(
                simulator.excess(self._at(along, np.zeros((1, len(self.across), 1))))[list(self.cuts)] < 0, axis=0
            )

        if self.cuts and (kept := uncut(along)).any():  # the limits are nearest where the line stops
            inner = along[:, rng.choice(np.flatnonzero(kept), count - kept.sum())]
            along[:, ~kept] = last_inside(uncut, inner, along[:, ~kept], 12)
        points = self._at(along, offsets)
        points = np.where(simulator.low == simulator.high, simulator.low, points.T).T
        return points[:, (simulator.excess(points)[list(self.faces)] <= 0).all(0)]

    def _at(self, along: Array, offsets: Array) -> Array:
        terms = _monomials(along, self.powers)
        across = self.line @ terms + np.linalg.solve(self._factors(terms), offsets)[:, :, 0].T
        values = np.vstack([self.middle[:, None] + self.half[:, None] * along, across])
        return np.linalg.solve(np.vstack([self.forms, self.across]), values)

    def level_text(self, names: Sequence[str]) -> str:
        """The squared norm, as an expression in short decimals."""

        def combination(weights: Array, factors: Sequence[str], resolution: float) -> str:
            exact = (short(weight, resolution) for weight in weights)
            return f"({sum_text(zip(exact, factors, strict=False))})"

        along = [
            combination(np.append(form, -middle) / half, [*names, "1"], DIGITS**2 * abs(form).max() / half)
            if half
            else ""
            for form, middle, half in zip(self.forms, self.middle, self.half, strict=True)
        ]
        terms = [
            "*".join(f"{along[at]}^{power.count(at)}" for at in sorted(set(power))) or "1" for power in self.powers
        ]
        size = abs(self.factor).max()
        offsets = [
            f"({combination(row, names, DIGITS**2 * abs(row).max())} - {combination(line, terms, DIGITS / size)})"
            for row, line in zip(self.across, self.line, strict=True)
        ]
        rows = (
            " + ".join(
                f"{combination(entry, terms, DIGITS * size)}*{offset}"
                for entry, offset in zip(row, offsets, strict=True)
                if entry.any()
            )
            for row in self.factor
        )
        return " + ".join(f"({row})^2" for row in rows)


def _along(half: Array, count: int, rng: np.random.Generator) -> Array:
    return box_points(-np.sign(half), np.sign(half), count, rng, 0.05)


def _powers(variables: Sequence[int], degree: int) -> list[tuple[int, ...]]:
    """The monomials up to a degree, the lowest first."""
    return [each for order in range(degree + 1) for each in combinations_with_replacement(variables, order)]


def _monomials(along: Array, powers: Sequence[tuple[int, ...]]) -> Array:
    return np.array([along[list(power)].prod(0) for power in powers])


def find_sleeve(
    simulator: Simulator,
    forms: Array,
    ends: Array,
    tails: Array,
    scale: Array,
    rng: np.random.Generator,
    conserved: Sequence[int] = (),
) -> Sleeve | None:
    """About the equilibria with forms·x between the ends, near which the `tails` lie. None if no size passes.

    The `conserved` limits keep their values along every orbit, so the line may simply stop where it breaks one.
    """
    low, high = ends
    middle, half, varying = low / 2 + high / 2, high / 2 - low / 2, np.flatnonzero(low < high).tolist()
    if len(varying) not in DEGREES or len(forms) == len(scale):
        return None
    basis = np.linalg.svd(forms * scale)[2][len(forms) :].T  # of the directions that f moves in, in the scale
    along, across = _along(half, KNOTS if varying else 1, rng), basis.T / scale
    knots, slopes = _equilibria(simulator, forms, middle[:, None] + half[:, None] * along, tails, basis, scale)
    broken = simulator.excess(knots)[list(conserved)] > ROUNDING * scale.max()
    if not (kept := ~broken.any(0)).any():
        return None
    along, knots, slopes = along[:, kept], knots[:, kept], slopes[kept]
    rates = abs(np.linalg.eigvals(slopes)).max(1) if np.isfinite(slopes).all() else np.ones(1)
    if not rates.max() < 1 - MARGINAL:
        return None
    rate = eased(rates.max())
    roots = np.linalg.cholesky([lyapunov_matrix(slope, rate) for slope in slopes]).swapaxes(1, 2)
    roots /= abs(roots).max((1, 2), keepdims=True)
    for degree in range(DEGREES[len(varying)] + 1):
        powers = _powers(varying, degree)
        line = np.linalg.lstsq(_monomials(along, powers).T, (across @ knots).T)[0].T
        if abs(across @ knots - line @ _monomials(along, powers)).max() < FIT_ERROR * (1 - rate):
            break
    # The norm turns with the Jacobian, since one for the whole line seldom exists.
    first = _powers(varying, min(NORM_DEGREE, DEGREES[len(varying)]))
    powers, line = max(powers, first, key=len), np.pad(line, [(0, 0), (0, max(len(first) - len(powers), 0))])
    factor = np.linalg.lstsq(_monomials(along, first).T, roots.reshape(len(roots), -1))[0].T.reshape(
        *roots.shape[1:], -1
    )
    on_edge = np.array([rooms(simulator, knot, scale) <= ON_EDGE for knot in knots.T[:8]]).all(0)
    cuts = tuple(at for at, breaks in zip(conserved, broken, strict=True) if breaks.any())
    faces = tuple(sorted({*np.flatnonzero(on_edge).tolist(), *cuts}))
    sleeve = Sleeve(forms, middle, half, across, powers, line, factor, faces, rates.max(), cuts)
    for _ in range(MOST_SHRINKS):
        points = sleeve.points(simulator, TRIALS, rng)
        later, allowed = simulator.advance(points)
        inside = (simulator.excess(later) <= ROUNDING * scale.max()).all(0)
        if points.size and (allowed & inside & (sleeve.distance(later) < 0.999 * (1 + rate) / 2)).all():
            return sleeve
        sleeve = sleeve.scaled(SHRINK**4)
    return None


def _equilibria(
    simulator: Simulator, forms: Array, values: Array, tails: Array, basis: Array, scale: Array
) -> tuple[Array, Array]:
    """The equilibrium with forms·x = each column of values, and the Jacobian there in the moving directions."""
    gaps = values[:, :, None] - (forms @ tails)[:, None]
    nearest = abs(gaps / np.linalg.norm(forms * scale, axis=1)[:, None, None]).max(0).argmin(1)
    points = tails[:, nearest]
    points = points + scale[:, None] * np.linalg.pinv(forms * scale) @ (values - forms @ points)
    for _ in range(NEWTON_STEPS):
        slopes = basis.T @ (simulator.map.jacobian(points) * scale / scale[:, None]) @ basis
        residual = basis.T @ ((simulator.map(points) - points) / scale[:, None])
        if not np.isfinite(slopes).all() or abs(residual).max() < 1e-14:
            break
        steps = np.linalg.pinv(slopes - np.eye(basis.shape[1])) @ residual.T[:, :, None]
        points = points - scale[:, None] * basis @ steps[:, :, 0].T
    return points, slopes
