"""Where f contracts: a small ball about an equilibrium, and the final set that gives A3 and A4 their constants."""

from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from functools import cached_property
from itertools import product

import numpy as np

from certify.arithmetic.decimals import rounded_up
from certify.arithmetic.floats import Array, to_float
from certify.covers.adaptive import NotCovered
from certify.covers.budget import Budget
from certify.dynamics.attractors import lyapunov_ellipsoid
from certify.dynamics.equilibria import Equilibrium
from certify.problem.errors import Undecided
from certify.problem.graph import ONE
from certify.problem.observables import Row
from certify.problem.quadratic import as_quadratic
from certify.proving.assumptions import Ball, DecayClaim, EquilibriumClaim, FinalBall, FinalSet
from certify.search.assumptions import images
from certify.search.assumptions.dynamics import Dynamics
from certify.search.assumptions.reachable import Chain
from certify.search.assumptions.slopes import DIGITS, ROUGH, Norm, Slope, bound_slope, outward
from certify.sets.convex import ConvexSet
from certify.sets.ellipsoid import Ellipsoid
from certify.sets.points import Point, as_vector, decimals

EASES = (0.15, 0.4, 0.75)  # from the fastest decay (0) to none (1); a faster one needs a more lopsided norm
SLOWEST = 0.1  # the share of the equilibrium's own decay that a final set must keep
LEAST_RATE = Fraction(1, 10**5)  # β needs a positive rate
BUDGET, STEP_BUDGET = Budget(1e6), Budget(3e4)  # the final set gives the rate; other sets give only a factor
BALL_SIZES = (1e-3, 1e-5, 1e-7, 1e-9, 1e-11)  # of X. Any ball proves A2, and a small one needs few leaves
SHRINK, MOST_SHRINKS = 0.85, 60  # of the ball in which orbits are to land
ATTEMPTS = 6  # at final sets that pass on samples; each may spend the budget and still fail


class Contraction:
    """A stable equilibrium, with the norms in which f contracts there. The Euclidean one comes first if it does."""

    def __init__(self, dynamics: Dynamics, equilibrium: Equilibrium, scale: Array) -> None:
        self.dynamics, self.rate, self.scale = dynamics, equilibrium.rate, scale
        self.slowest = 1 - SLOWEST * (1 - self.rate)  # the largest rate worth stating
        self.centre = _exact_centre(dynamics, equilibrium.point, scale)
        self.point = as_vector(self.centre)
        self.norms = [norm for norm in _norms(equilibrium, scale) if norm.of(equilibrium.jacobian[None])[0] < 1]

    def claim(self) -> EquilibriumClaim | None:
        """By the largest of several balls that works."""
        for share, norm in product(BALL_SIZES, self.norms):
            region, ball = self.ball(norm, share / (Ellipsoid(self.point, norm.matrix).half_widths / self.scale).max())
            with suppress(NotCovered):
                slope = self.slope_into(region, ball, norm, 1.0, STEP_BUDGET)
                if slope and (inside := images.prove_in_limits(self.dynamics, region, STEP_BUDGET)):
                    return EquilibriumClaim(self.centre, norm.weight, ball, slope.evidence, inside)
        return None

    def ball(self, norm: Norm, least: float) -> tuple[ConvexSet, Ball]:
        """The ball about the centre with at least that radius, as the checker builds it."""
        graph, radius, centre = self.dynamics.graph, rounded_up(least, 3), list(enumerate(self.centre))
        halves = Ellipsoid(self.point, norm.matrix).half_widths
        reach = [rounded_up(1.001 * to_float(radius) * half, 3) for half in halves]
        offsets = [graph.combine([(1, graph.variable(index))], -middle) for index, middle in centre]
        if norm.weight is not None:
            offsets = [graph.combine(zip(row, offsets, strict=True)) for row in norm.weight]
        curved = graph.combine([(1, graph.power(each, 2)) for each in offsets], -(radius**2))
        rows = [Row({index: sign}, sign * middle + reach[index]) for index, middle in centre for sign in (-ONE, ONE)]
        return self.dynamics.convex(rows, [curved]), Ball(radius, reach)

    def sampled_slope(self, region: ConvexSet, norm: Norm) -> float:
        return float(norm.of(self.dynamics.jacobians(region.samples[:, ::2])).max(initial=0))

    def slope(self, region: ConvexSet, norm: Norm, slowest: float, budget: Budget) -> Slope | None:
        """A proved slope below 1, if samples show one below `slowest`."""
        if not (sampled := self.sampled_slope(region, norm)) < slowest:
            return None
        slope = bound_slope(self.dynamics, region, norm, min(0.01, 0.2 * (1 - sampled)), budget)
        return slope._replace(bound=max(slope.bound, LEAST_RATE)) if slope.bound < 1 else None

    def slope_into(self, region: ConvexSet, ball: Ball, norm: Norm, slowest: float, budget: Budget) -> Slope | None:
        """The slope on a ball, if f contracts the ball into itself."""
        slope, point = self.slope(region, norm, slowest, budget), self.point[:, None]
        drift = norm.lengths(self.dynamics.simulator.map(point) - point)[0] + 1e-15 * norm.lengths(abs(point))[0]
        return slope if slope and 2 * drift < to_float((1 - slope.bound) * ball.radius) else None

    @cached_property
    def landing(self) -> Array:
        """A matrix M such that f seems to contract on a ball that holds each x with ‖M·|x - x*|‖ <= 1."""
        found = []
        for norm in self.norms:
            radii = np.linalg.norm(abs(norm.matrix) @ self.scale) * SHRINK ** np.arange(MOST_SHRINKS)
            good = (each for each in radii if self.sampled_slope(self.ball(norm, 1.05 * each)[0], norm) < self.slowest)
            found.append(abs(norm.matrix) / next(good, radii[-1]))
        return min(found, key=lambda matrix: np.linalg.norm(matrix @ self.scale))


def _exact_centre(dynamics: Dynamics, point: Array, scale: Array) -> Point:
    """The equilibrium itself if it is a short rational, and otherwise a decimal very near it."""
    for guess in (decimals(point, 1e-9 * scale), [Fraction(each).limit_denominator(10_000) for each in point]):
        if dynamics.fixes(guess) and np.all(abs(as_vector(guess) - point) < 1e-8 * scale):
            return guess
    return decimals(point, 1e-15 * scale)


def _norms(equilibrium: Equilibrium, scale: Array) -> Iterator[Norm]:
    yield Norm(len(scale))
    for ellipsoid in filter(None, (lyapunov_ellipsoid(equilibrium, scale, ease) for ease in EASES)):
        factor = ellipsoid.factor * scale.max() / abs(ellipsoid.factor * scale).max()
        with suppress(ValueError, OverflowError):  # too ill-conditioned; numpy's LinAlgError is a ValueError
            # Rounded so finely, the weight keeps nearly all of the decay.
            steps = 1e-3 * (1 - equilibrium.rate) * np.linalg.norm(factor * scale, -2) / scale / len(scale)
            yield Norm(len(scale), [decimals(row, steps) for row in factor])


class Settling:
    """Seeks a final set for a chain: one of its sets, a ball around one, or the whole space if f is affine."""

    def __init__(self, chain: Chain, contraction: Contraction) -> None:
        self.chain, self.contraction, self.dynamics, self._attempts = chain, contraction, chain.dynamics, ATTEMPTS

    def on_last_set(self, invariant_step: int) -> DecayClaim | None:
        """As in the paper, any Euclidean rate will do on the invariant set itself."""
        last, contraction = self.chain.sets[-1], self.contraction
        for norm in self._ranked(last):
            slowest = 1 - 1e-6 if norm.weight is None and self.chain.steps == invariant_step else contraction.slowest
            if self._worth_trying(last, norm, slowest) and (slope := contraction.slope(last, norm, slowest, BUDGET)):
                return self._decay(norm, last, slope, FinalSet("last"))
        return None

    def on_space(self) -> DecayClaim | None:
        space = self.dynamics.convex([])
        with suppress(Undecided):  # the Jacobian is not constant
            for norm in self._ranked(space):
                if slope := self.contraction.slope(space, norm, 1.0, Budget(0)):
                    return self._decay(norm, space, slope, FinalSet("space"))
        return None

    def on_ball(self) -> DecayClaim | None:
        last, contraction = self.chain.sets[-1], self.contraction
        if not last.bounded.all() or not last.samples.size:
            return None
        for norm in self._ranked(last):
            tight = norm.lengths(last.samples - contraction.point[:, None]).max()
            # A larger ball holds the set's box so plainly that one leaf shows it.
            crude = np.linalg.norm(abs(norm.matrix) @ (abs(last.middle - contraction.point) + last.scale))
            for region, ball in (contraction.ball(norm, 1.03 * radius + 1e-100) for radius in (tight, crude)):
                if not self._worth_trying(region, norm, contraction.slowest):
                    continue
                try:
                    holds = images.prove_nonpositive(self.dynamics, last, region.curved, [], BUDGET)
                    slope = contraction.slope_into(region, ball, norm, contraction.slowest, BUDGET) if holds else None
                except NotCovered:
                    continue
                if holds and slope:
                    return self._decay(norm, region, slope, FinalBall(ball, holds))
        return None

    def _ranked(self, region: ConvexSet) -> list[Norm]:
        """The Euclidean norm if it contracts at the equilibrium, then the weighted one that does best on the set."""
        plain = [norm for norm in self.contraction.norms if norm.weight is None]
        weighted = self.contraction.norms[len(plain) :]
        return plain + sorted(weighted, key=lambda norm: self.contraction.sampled_slope(region, norm))[:1]

    def _worth_trying(self, region: ConvexSet, norm: Norm, slowest: float) -> bool:
        if not self.contraction.sampled_slope(region, norm) < slowest:
            return False
        self._attempts -= 1
        if self._attempts < 0:
            raise Undecided("f seems to contract on the last sets, but no cover within the budget proves it")
        return True

    def _decay(self, norm: Norm, region: ConvexSet, slope: Slope, final: FinalSet | FinalBall) -> DecayClaim:
        before = self.chain.sets[:-1]
        slopes = [*(bound_slope(self.dynamics, each, norm, ROUGH, STEP_BUDGET) for each in before), slope]
        bounds, gains = [each.bound for each in slopes], self._gains([*before, region], norm)
        gains = gains if gains and gains[-1] < slope.bound else None
        stretch = [outward(np.linalg.norm(each, 2) * (1 + 1e-6)) for each in (norm.matrix, norm.inverse)]
        stretch = [ONE, ONE] if norm.weight is None else stretch
        *factors, rate = gains or bounds
        overshoot = None if self.chain.confined else _constant(stretch, factors, rate)
        spread = _constant(stretch, bounds[:-1], ONE)
        return DecayClaim(norm.weight, stretch, [each.evidence for each in slopes], final, gains, overshoot, spread)

    def _gains(self, regions: list[ConvexSet], norm: Norm) -> list[Fraction] | None:
        """The appendix's ρ(R̄_j), if f is quadratic about a rational equilibrium."""
        dynamics, centre = self.dynamics, self.contraction.centre
        quadratic = dynamics.quadratic and as_quadratic(dynamics.graph, dynamics.successor, centre)
        if not quadratic or not quadratic.products or quadratic.value != centre:
            return None
        if len(vertices := [each.vertices for each in regions if each.vertices is not None]) < len(regions):
            return None
        *early, last = (outward(norm.of(images.secants(quadratic, each)).max()) for each in vertices)
        return [*early, max(last, LEAST_RATE)]


def _constant(stretch: list[Fraction], factors: list[Fraction], rate: Fraction) -> Fraction:
    largest = product = stretch[0] * stretch[1]
    for factor in factors:
        product *= factor / rate
        largest = max(largest, product)
    return rounded_up(largest, DIGITS)
