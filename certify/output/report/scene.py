"""Where to look: the window on each state, the point that slices go through, and the planes worth showing."""

from collections.abc import Sequence
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np

from certify.arithmetic.floats import Array
from certify.arithmetic.simulation import Simulator
from certify.certificate.kinds.walk import Holds
from certify.certificate.membership import Membership
from certify.checker.kinds.certified_set import CertifiedSet, MarginSet
from certify.checker.kinds.rows import RowSet, within_limits
from certify.output.margins import margins_of
from certify.output.outline import Box, outline_of, scaled, site_of
from certify.problem.model import System
from certify.problem.observables import Row

MOST_PLANES = 6
_MOST_COMPARED = 30  # states among which planes are chosen
_VISIBLE = 0.2  # the least share of a window that is still easy to see


class Sample(NamedTuple):
    """Points that seem to be in O_∞, one in each column, a point that they approach, and all that they do."""

    points: Array
    centre: Array | None = None
    attractors: Sequence[Array] = ()  # the points of each


class View(NamedTuple):
    """One or two states that vary, each between its low and high, while the others stay at `point`."""

    states: tuple[int, ...]
    low: Array
    high: Array
    point: Array
    close_up: bool = False


class Scene:
    def __init__(self, system: System, description: CertifiedSet | None, claim: dict[str, Any], sample: Sample) -> None:
        self.system, self.claim, self.simulator = system, claim, Simulator(system)
        self.margins, self.edge = None, np.empty((len(system.states), 0))  # S, and points just within it
        low, high = self.simulator.low, self.simulator.high
        self.point = np.where(np.isfinite(high - low), low / 2 + high / 2, np.clip(0, low, high))
        self.box: Box = []  # about the core
        self.tubes: Holds | None = None  # the test of a set that has no margins; `margins` are then of a part
        self.tube_steps = 0
        if description:
            part = description.with_margins or _within_limits(system, description.core)
            site = site_of(system, description, claim)
            margins = margins_of(system, part)
            self.box = site.box
            self.tube_steps = description.pull_back - part.pull_back
            self.tubes = None if description.has_margins else Membership(system, description).in_floats()
            outline = outline_of(margins, site)
            self.margins, self.edge, self.point = scaled(margins, outline), outline.inner, outline.centre[:, 0]
        cloud, self.attractors = self.edge, sample.attractors
        if not description or self.tubes or not (np.ptp(cloud, axis=1) >= _VISIBLE * (high - low)).all():
            points, centre, _ = sample
            cloud = np.hstack([cloud, points])
            if not description and centre is not None:
                self.point = centre
        self.low, self.high = self._window(cloud)
        plain = np.where(abs(self.point) < 0.03 * (self.high - self.low), 0.0, self.point)
        if self.margins and self.margins.worst(plain[:, None])[0] < 0:  # a witness may be off zero for no reason
            self.point = plain

    def _window(self, cloud: Array) -> tuple[Array, Array]:
        """A little more than X, or than the cloud where X is far larger."""
        low, high = self.simulator.low, self.simulator.high
        if cloud.size:
            near_low, near_high = _padded(cloud.min(1), cloud.max(1), 0.15)
            whole = np.isfinite(high - low) & (np.ptp(cloud, axis=1) >= _VISIBLE * (high - low))
            low, high = np.where(whole, low, np.fmax(low, near_low)), np.where(whole, high, np.fmin(high, near_high))
        reach = 10 * (1 + abs(self.point))
        return _padded(
            np.where(low > -np.inf, low, self.point - reach), np.where(high < np.inf, high, self.point + reach)
        )

    def views(self, states: Sequence[int] | None, held: dict[int, float]) -> list[View]:
        """The chosen plane or some telling ones. A single one gets a close-up if S is hard to see in it."""
        point = np.array([held.get(index, value) for index, value in enumerate(self.point)])
        planes = [tuple(states)] if states else self._planes([i for i in range(len(point)) if i not in held])
        views = [View(plane, self.low, self.high, point) for plane in planes]
        if len(views) == 1 and self.edge.size:
            share = (np.ptp(self.edge, axis=1) / (self.high - self.low))[list(planes[0])]
            if 0 < share.min() < _VISIBLE / 2:
                views.append(View(planes[0], *_padded(self.edge.min(1), self.edge.max(1), 0.3), point, close_up=True))
        return views

    def _planes(self, free: list[int]) -> list[tuple[int, ...]]:
        pairs: list[tuple[int, ...]] = list(combinations(free, 2))
        if len(pairs) <= MOST_PLANES:
            return pairs or [tuple(free)]
        pairs = list(combinations(free[:_MOST_COMPARED], 2))
        cut = dict(zip(pairs, self._corners_cut(pairs), strict=True))
        chosen: list[tuple[int, ...]] = []

        def interest(pair: tuple[int, ...]) -> float:
            return (1 + cut[pair]) / (1 + 2 * sum(state in other for state in pair for other in chosen))

        while len(chosen) < MOST_PLANES:
            chosen.append(max((pair for pair in pairs if pair not in chosen), key=interest))
        return sorted(chosen)

    def _corners_cut(self, pairs: Sequence[tuple[int, ...]]) -> list[int]:
        """How unlike a box S is in each plane: how many points towards the corners of its extent it misses."""
        if not self.margins:
            return [0] * len(pairs)
        reach = np.array([self.edge.min(1), self.edge.max(1)]) - self.point
        tries = list(product(pairs, product((0, 1), repeat=2), np.linspace(0.3, 0.98, 6)))
        points = self.point[:, None].repeat(len(tries), axis=1)
        for column, (pair, sides, share) in enumerate(tries):
            points[pair, column] += share * reach[sides, pair]
        return (self.margins.worst(points) > 0).reshape(len(pairs), -1).sum(1).tolist()

    def orbits(self, starts: Array, most_steps: int) -> Array:
        """Shaped (steps, states, starts), under random disturbances, and until they come to rest."""
        rng, orbit = np.random.default_rng(0), [starts]
        while len(orbit) <= most_steps:
            orbit.append(
                self.simulator.disturbed_map(np.vstack([orbit[-1], self.simulator.disturbances(starts.shape[1], rng)]))
            )
            if len(orbit) > 10 and (np.ptp(orbit[-10:], axis=0) <= 0.002 * np.ptp(orbit, axis=(0, 2))[:, None]).all():
                break
        return np.array(orbit)


def _within_limits(system: System, core: MarginSet) -> RowSet:
    """A returning core may reach beyond X, and is in S only within it."""
    limits, first = within_limits(system, system.limits, 0), len(core.observables)
    rows = (Row({first + index: weight for index, weight in terms.items()}, bound) for terms, bound in limits.rows)
    return RowSet([*core.observables, *limits.observables], [*core.rows, *rows])


def spread_out(points: Array, count: int) -> Array:
    """Some of the points, each as far as can be from those before it."""
    sides = np.ptp(points, axis=1, keepdims=True)
    unit = points / np.where(sides > 0, sides, 1)
    distance, chosen = np.linalg.norm(unit - unit.mean(1, keepdims=True), axis=0), []
    for _ in range(count):
        chosen.append(int(distance.argmax()))
        distance = np.minimum(distance, np.linalg.norm(unit - unit[:, [chosen[-1]]], axis=0))
    return points[:, chosen]


def _padded(low: Array, high: Array, share: float = 0.06) -> tuple[Array, Array]:
    size = np.maximum(abs(low), abs(high))
    pad = np.where(high - low > 1e-12 * size, share * (high - low), np.where(size > 0, share * size, 1))
    return low - pad, high + pad
