"""Where f contracts: a small ball about an equilibrium, and the final set that gives A3 and A4 their constants."""

from collections.abc import Iterator
from fractions import Fraction
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, to_float
from certify.problem.errors import Undecided
from certify.problem.observables import Row
from certify.problem.quadratic import as_quadratic
from certify.search.assumptions import images
from certify.search.assumptions.branching import Unbounded
from certify.search.assumptions.reachable import Chain
from certify.search.assumptions.regions import Region
from certify.search.assumptions.setting import Setting, as_floats, decimals, rounded_up
from certify.search.assumptions.slopes import Norm, Slope, bound_slope, outward, secants

EASES = (0.15, 0.4, 0.75)  # from the fastest decay (0) to none (1); a faster one needs a more lopsided norm
SLOWEST = 0.1  # the share of the equilibrium's own decay that a final set must keep
LEAST_RATE = Fraction(1, 10**5)  # β needs a positive rate
EFFORT = 1e6  # the checker's microseconds, for the final set
STEP_EFFORT = 3e4


class Attractor(NamedTuple):
    """A stable equilibrium, with the norms in which f contracts there. The Euclidean one comes first if it does."""

    centre: list[Fraction]
    rate: float
    norms: list[Norm]
    claim: dict[str, Any]

    @property
    def slowest(self) -> float:
        """The largest rate worth stating."""
        return 1 - SLOWEST * (1 - self.rate)


class Decay(NamedTuple):
    steps: int  # of the chain, before the final set
    claim: dict[str, Any]


def find_attractor(setting: Setting, point: Array, scale: Array) -> Attractor | None:
    """The claim `equilibrium`, by the largest of several balls that works."""
    slope = setting.jacobians(point[:, None])[0]
    if not np.isfinite(slope).all() or not (rate := float(abs(np.linalg.eigvals(slope)).max())) < 1:
        return None
    centre = _exact_centre(setting, point, scale)
    norms = [norm for norm in _norms(setting, slope, rate, scale) if norm.of(slope[None])[0] < 1]
    for share in 10.0 ** -np.arange(3, 12, 2):
        for norm in norms:
            ball, written = _ball(setting, centre, norm, share / (np.linalg.norm(norm.inverse, axis=1) / scale).max())
            try:
                bound = _contraction(ball, centre, norm, written, 1.0, 0.0)
                inside = bound and images.prove_in_limits(ball, STEP_EFFORT)
            except Unbounded:
                continue
            if bound and inside:
                claim = {"centre": centre, "weight": norm.weight, "ball": written, "slope": bound.written()}
                return Attractor(centre, rate, norms, {**claim, "inside": inside})
    return None


def _exact_centre(setting: Setting, point: Array, scale: Array) -> list[Fraction]:
    """The equilibrium itself if it is a short rational, and otherwise a decimal very near it."""
    graph, simple = setting.graph, decimals(point, 1e-9 * scale)
    for guess in (simple, [Fraction(each).limit_denominator(10_000) for each in point]):
        moved = graph.substitute(setting.successor, dict(enumerate(map(graph.constant, guess))))
        if list(map(graph.value, moved)) == guess and np.all(abs(as_floats(guess) - point) < 1e-8 * scale):
            return guess
    return decimals(point, 1e-15 * scale)


def _norms(setting: Setting, slope: Array, rate: float, scale: Array) -> Iterator[Norm]:
    size = len(slope)
    yield Norm(size)
    for ease in EASES:
        try:
            form = setting.lyapunov(slope * scale / scale[:, None], rate + ease * (1 - rate))
            factor = np.linalg.cholesky(form).T
            factor *= scale.max() / abs(factor).max()
            steps = 1e-3 * (1 - rate) * np.linalg.svd(factor, compute_uv=False)[-1] / scale / size
            yield Norm(size, [decimals(row / scale, steps) for row in factor])
        except (ValueError, OverflowError):  # too ill-conditioned; numpy's LinAlgError is a ValueError
            continue


def _ball(setting: Setting, centre: list[Fraction], norm: Norm, least: float) -> tuple[Region, dict[str, Any]]:
    """The ball about the centre with at least that radius, as the checker builds it."""
    graph, radius = setting.graph, rounded_up(least, 3)
    reach = [rounded_up(1.001 * to_float(radius) * each, 3) for each in np.linalg.norm(norm.inverse, axis=1)]
    offsets = [graph.combine([(1, node)], -each) for node, each in zip(setting.system.state_nodes, centre, strict=True)]
    if norm.weight is not None:
        offsets = [graph.combine(zip(row, offsets, strict=True)) for row in norm.weight]
    curved = graph.combine([(1, graph.power(each, 2)) for each in offsets], -(radius**2))
    rows = [
        Row({index: Fraction(sign)}, sign * middle + half)
        for index, (middle, half) in enumerate(zip(centre, reach, strict=True))
        for sign in (-1, 1)
    ]
    return Region(setting, rows, [curved]), {"radius": radius, "reach": reach}


def _sampled_slope(region: Region, norm: Norm) -> float:
    return float(norm.of(region.setting.jacobians(region.samples[:, ::2])).max(initial=0))


def _contracting_slope(region: Region, norm: Norm, slowest: float, effort: float) -> Slope | None:
    if not (sampled := _sampled_slope(region, norm)) < slowest:
        return None
    slope = bound_slope(region, norm, min(0.01, 0.2 * (1 - sampled)), effort)
    return slope._replace(bound=max(slope.bound, LEAST_RATE)) if slope.bound < 1 else None


def _contraction(
    ball: Region, centre: list[Fraction], norm: Norm, written: dict[str, Any], slowest: float, effort: float
) -> Slope | None:
    """The slope on the ball, if f contracts the ball into itself."""
    slope = _contracting_slope(ball, norm, slowest, max(effort, STEP_EFFORT))
    point = as_floats(centre)[:, None]
    drift = norm.lengths(ball.setting.simulator.map(point) - point)[0] + 1e-15 * norm.lengths(abs(point))[0]
    return slope if slope and 2 * drift < to_float((1 - slope.bound) * written["radius"]) else None


def landing(setting: Setting, attractor: Attractor, scale: Array) -> Array:
    """A matrix M such that f seems to contract on a ball that holds each x with ‖M·|x - x*|‖ <= 1."""
    found = []
    for norm in attractor.norms:
        radius = float(np.linalg.norm(abs(norm.matrix) @ scale))
        for _ in range(60):
            if _sampled_slope(_ball(setting, attractor.centre, norm, 1.05 * radius)[0], norm) < attractor.slowest:
                break
            radius *= 0.85
        found.append(abs(norm.matrix) / radius)
    return min(found, key=lambda matrix: np.linalg.norm(matrix @ scale))


class Settling:
    """Seeks a final set for a chain: one of its sets, a ball around one, or the whole space if f is affine."""

    def __init__(self, chain: Chain, attractor: Attractor) -> None:
        self.chain, self.attractor, self.setting = chain, attractor, chain.setting
        self._attempts = 6  # at final sets that pass on samples; a proof may still fail

    def on_last_set(self) -> Decay | None:
        """For a chain with an invariant set. As in the paper, any Euclidean rate will do on that set itself."""
        assert self.chain.invariant
        last, steps = self.chain.sets[-1], self.chain.steps
        for norm in self._ranked(last):
            plain = norm.weight is None and steps == self.chain.invariant["step"]
            slowest = 1 - 1e-6 if plain else self.attractor.slowest
            if self._worth_trying(last, norm, slowest) and (slope := _contracting_slope(last, norm, slowest, EFFORT)):
                return self._decay(steps, norm, last, slope, {"kind": "last"})
        return None

    def on_space(self, steps: int) -> Decay | None:
        space = Region(self.setting, [])
        for norm in self._ranked(space):
            try:
                if slope := _contracting_slope(space, norm, 1.0, 0.0):
                    return self._decay(steps, norm, space, slope, {"kind": "space"})
            except Undecided:  # the Jacobian is not constant
                break
        return None

    def on_ball(self) -> Decay | None:
        last, centre = self.chain.sets[-1], self.attractor.centre
        if not last.bounded.all() or not last.samples.size:
            return None
        middle = as_floats(centre)
        for norm, crude in product(self._ranked(last), (False, True)):
            if crude:  # a larger ball, which holds the set's box so plainly that one leaf shows it
                widest = np.linalg.norm(abs(norm.matrix) @ (abs(last.middle - middle) + last.scale))
            else:
                widest = norm.lengths(last.samples - middle[:, None]).max()
            ball, written = _ball(self.setting, centre, norm, 1.03 * widest + 1e-100)
            if not self._worth_trying(ball, norm, self.attractor.slowest):
                continue
            try:
                holds = images.prove_nonpositive(last, ball.curved, [], EFFORT)
                slope = _contraction(ball, centre, norm, written, self.attractor.slowest, EFFORT) if holds else None
            except Unbounded:
                continue
            if slope:
                final = {"kind": "ball", "ball": written, "holds": holds}
                return self._decay(self.chain.steps, norm, ball, slope, final)
        return None

    def _ranked(self, region: Region) -> list[Norm]:
        """The Euclidean norm if it contracts at the equilibrium, then the weighted one that does best on the set."""
        plain = [norm for norm in self.attractor.norms if norm.weight is None]
        weighted = [norm for norm in self.attractor.norms if norm.weight is not None]
        return plain + sorted(weighted, key=lambda norm: _sampled_slope(region, norm))[:1]

    def _worth_trying(self, region: Region, norm: Norm, slowest: float) -> bool:
        if not _sampled_slope(region, norm) < slowest:
            return False
        self._attempts -= 1
        if self._attempts < 0:
            raise Undecided("f seems to contract on the last sets, but no cover within the budget proves it")
        return True

    def _decay(self, steps: int, norm: Norm, final: Region, slope: Slope, written: dict[str, Any]) -> Decay:
        before = self.chain.sets[:steps]
        slopes = [*(bound_slope(each, norm, 0.02, STEP_EFFORT) for each in before), slope]
        bounds, gains = [each.bound for each in slopes], self._gains([*before, final], norm)
        gains = gains if gains and gains[-1] < slope.bound else None
        stretch = [outward(np.linalg.norm(each, 2) * (1 + 1e-6)) for each in (norm.matrix, norm.inverse)]
        stretch = [Fraction(1)] * 2 if norm.weight is None else stretch
        *factors, rate = gains or bounds
        claim = {
            "weight": norm.weight,
            "stretch": stretch,
            "slopes": [each.written() for each in slopes],
            "final": written,
            "gains": gains,
            "overshoot": None if self.chain.confined else _constant(stretch, factors, rate),
            "spread": _constant(stretch, bounds[:-1], Fraction(1)),
        }
        return Decay(steps, claim)

    def _gains(self, regions: list[Region], norm: Norm) -> list[Fraction] | None:
        """The appendix's ρ(R̄_j), if f is quadratic about a rational equilibrium."""
        graph, centre = self.setting.graph, self.attractor.centre
        quadratic = self.setting.quadratic and as_quadratic(graph, self.setting.successor, centre)
        if not quadratic or not quadratic.products or quadratic.value != centre:
            return None
        vertices = [each.vertices for each in regions if each.vertices is not None and each.vertices.size]
        if len(vertices) < len(regions):
            return None
        *early, last = (outward(norm.of(secants(quadratic, each)).max()) for each in vertices)
        return [*early, max(last, LEAST_RATE)]


def _constant(stretch: list[Fraction], factors: list[Fraction], rate: Fraction) -> Fraction:
    largest = product = stretch[0] * stretch[1]
    for factor in factors:
        product *= factor / rate
        largest = max(largest, product)
    return rounded_up(largest)
