"""Norms in which the undisturbed map contracts near a stable equilibrium, and balls in them."""

from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction

import numpy as np

from certify.arithmetic.decimals import rounded_up
from certify.arithmetic.floats import Array, to_float
from certify.covers.budget import Budget
from certify.dynamics.attractors import lyapunov_ellipsoid
from certify.dynamics.equilibria import Equilibrium
from certify.problem.graph import ONE
from certify.problem.observables import Row
from certify.proving.assumptions import Ball
from certify.proving.slopes import Norm, Slope, bound_slope
from certify.proving.undisturbed import Dynamics
from certify.sets.convex import ConvexSet
from certify.sets.ellipsoid import Ellipsoid
from certify.sets.points import Point, as_vector, decimals

EASES = (0.15, 0.4, 0.75)  # from the fastest decay (0) to none (1); a faster one needs a more lopsided norm
SLOWEST = 0.1  # the share of the equilibrium's own decay that a final set must keep
LEAST_RATE = Fraction(1, 10**5)  # β needs a positive rate


class Contraction:
    """A stable equilibrium, with the norms in which f contracts there. The Euclidean one comes first if it does."""

    def __init__(self, dynamics: Dynamics, equilibrium: Equilibrium, scale: Array) -> None:
        self.dynamics, self.rate, self.scale = dynamics, equilibrium.rate, scale
        self.slowest = 1 - SLOWEST * (1 - self.rate)  # the largest rate worth stating
        self.centre = _exact_centre(dynamics, equilibrium.point, scale)
        self.point = as_vector(self.centre)
        self.norms = [norm for norm in _norms(equilibrium, scale) if norm.of(equilibrium.jacobian[None])[0] < 1]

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
        slope = self.slope(region, norm, slowest, budget)
        return slope if slope and self.keeps(ball, norm, slope) else None

    def keeps(self, ball: Ball, norm: Norm, slope: Slope) -> bool:
        """Whether, with that slope, f moves the ball's centre too little for any point to leave it."""
        point = self.point[:, None]
        drift = norm.lengths(self.dynamics.simulator.map(point) - point)[0] + 1e-15 * norm.lengths(abs(point))[0]
        return bool(2 * drift < to_float((1 - slope.bound) * ball.radius))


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
