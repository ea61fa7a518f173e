"""Where f contracts: a small ball about an equilibrium, and the final set that gives A3 and A4 their constants."""

from contextlib import suppress
from fractions import Fraction
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from certify.arithmetic.decimals import rounded_up
from certify.arithmetic.floats import Array
from certify.covers.adaptive import NotCovered
from certify.covers.budget import Budget
from certify.problem.errors import Undecided
from certify.problem.graph import ONE
from certify.problem.quadratic import as_quadratic
from certify.proving.assumptions import Ball, DecayClaim, EquilibriumClaim, FinalBall, FinalSet, SignProof
from certify.proving.contraction import LEAST_RATE, Contraction
from certify.proving.slopes import DIGITS, ROUGH, Norm, Slope, bound_slope, outward
from certify.search.assumptions import images
from certify.search.assumptions.reachable import Chain
from certify.sets.convex import ConvexSet
from certify.sets.ellipsoid import Ellipsoid

BUDGET, STEP_BUDGET = Budget(1e6), Budget(3e4)  # the final set gives the rate; other sets give only a factor
BALL_SIZES = (1e-3, 1e-5, 1e-7, 1e-9, 1e-11)  # of X. Any ball proves A2, and a small one needs few leaves
SHRINK, MOST_SHRINKS = 0.85, 60  # of the ball in which orbits are to land
ATTEMPTS = 6  # at final sets that pass on samples; each may spend the budget and still fail
LANDING_SIZES = (0.3, 0.1, 0.03, 0.01, *BALL_SIZES)  # of X. A larger ball saves steps in every tube
TRIAL_ORBITS, TRIAL_STEPS = 30, 60  # on which the norms are compared
KEPT_DECAY = 0.7  # of a norm's decay at the equilibrium, on the ball in which tubes end


class Landing(NamedTuple):
    """A ball in X that f contracts into itself."""

    norm: Norm
    region: ConvexSet
    ball: Ball
    slope: Slope
    inside: SignProof


class Surroundings(Contraction):
    """The balls about an equilibrium that the assumptions need."""

    def claim(self) -> EquilibriumClaim | None:
        """By the largest of several balls that works."""
        for share, norm in product(BALL_SIZES, self.norms):
            if found := self._ball_in_x(norm, share, 1.0):
                return EquilibriumClaim(self.centre, norm.weight, found.ball, found.slope.evidence, found.inside)
        return None

    def widest_landing(self, start: ConvexSet) -> Landing:
        """In the norm that promises the least constant for orbits from the start."""
        at_rest = self.dynamics.jacobians(self.point[:, None])
        points = start.samples[:, :: 1 + start.samples.shape[1] // TRIAL_ORBITS]
        gain, largest = np.ones((2, len(self.norms), points.shape[1]))
        for _ in range(TRIAL_STEPS):
            self.dynamics.work.tick()
            slopes, points = self.dynamics.jacobians(points), self.dynamics.simulator.map(points)
            gain = gain * [norm.of(slopes) for norm in self.norms]
            largest = np.fmax(largest, gain)
        costs = [np.linalg.cond(norm.matrix) * most for norm, most in zip(self.norms, largest.max(1), strict=True)]
        for place, share in product(np.argsort(costs), LANDING_SIZES):
            norm = self.norms[place]
            if found := self._ball_in_x(norm, share, 1 - KEPT_DECAY * (1 - norm.of(at_rest)[0])):
                return found
        raise Undecided("no ball was found on which f contracts fast enough")

    def _ball_in_x(self, norm: Norm, share: float, slowest: float) -> Landing | None:
        region, ball = self.ball(norm, share / (Ellipsoid(self.point, norm.matrix).half_widths / self.scale).max())
        with suppress(NotCovered):
            slope = self.slope_into(region, ball, norm, slowest, STEP_BUDGET)
            if slope and slope.bound < slowest:
                inside = images.prove_in_limits(self.dynamics, region, STEP_BUDGET)
                return Landing(norm, region, ball, slope, inside) if inside else None
        return None

    @cached_property
    def landing(self) -> Array:
        """A matrix M such that f seems to contract on a ball that holds each x with ‖M·|x - x*|‖ <= 1."""
        found = []
        for norm in self.norms:
            radii = np.linalg.norm(abs(norm.matrix) @ self.scale) * SHRINK ** np.arange(MOST_SHRINKS)
            good = (each for each in radii if self.sampled_slope(self.ball(norm, 1.05 * each)[0], norm) < self.slowest)
            found.append(abs(norm.matrix) / next(good, radii[-1]))
        return min(found, key=lambda matrix: np.linalg.norm(matrix @ self.scale))


class Settling:
    """Seeks a final set for a chain: one of its sets, a ball around one, or the whole space if f is affine."""

    def __init__(self, chain: Chain, contraction: Surroundings) -> None:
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
        stretch = stretch_of(norm)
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


def stretch_of(norm: Norm) -> list[Fraction]:
    """Bounds on ‖T‖ and ‖T⁻¹‖."""
    if norm.weight is None:
        return [ONE, ONE]
    return [outward(np.linalg.norm(each, 2) * (1 + 1e-6)) for each in (norm.matrix, norm.inverse)]


def _constant(stretch: list[Fraction], factors: list[Fraction], rate: Fraction) -> Fraction:
    largest = product = stretch[0] * stretch[1]
    for factor in factors:
        product *= factor / rate
        largest = max(largest, product)
    return rounded_up(largest, DIGITS)
