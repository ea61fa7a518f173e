"""Looks for a point of a region at which one of some nodes is positive, and verifies it exactly."""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, Floats, to_float
from certify.checker.enclosing.intervals import fraction
from certify.problem.work import Work
from certify.proving.direct import NEARLY, typical_sizes
from certify.sets.climb import summit
from certify.sets.forms import Forms
from certify.sets.points import ExactValues, Point, as_box, as_columns
from certify.sets.region import Region
from certify.sets.roundings import length, roundings

MOST_CLIMBS = 24  # in one search, shared among the targets that come nearest to failing


class Breach(NamedTuple):
    target: int  # its position in the list
    point: Point
    excess: Fraction  # a lower bound


class CounterexampleSearch:
    def __init__(self, region: Region, forms: Forms, targets: Sequence[int], work: Work) -> None:
        self.region, self.targets, self.work = region, list(targets), work
        self.planes = [row for node in (*region.rows, *region.faces) if (row := forms.affine(node))]
        self.heights = Floats.of(region.graph, targets)
        self.sizes = typical_sizes(self.heights(region.points))
        self.tops = np.zeros((len(region.box), 0))  # where the climbs have ended

    def relative(self, points: Array) -> Array:
        return np.nan_to_num(self.heights(points) / self.sizes[:, None], nan=-np.inf, neginf=-np.inf)

    def seen(self) -> Array:
        """Each target's relative height at the samples, and where the climbs have ended."""
        return self.relative(np.hstack([self.region.points, self.tops]))

    def search(self, starts: Array, most_climbs: int = MOST_CLIMBS) -> Breach | None:
        """The worst breach that climbing from the best of the starts finds."""
        if not self.targets or not starts.shape[1]:
            return None
        heights = self.relative(starts)
        critical = np.argsort(-heights.max(1))[:most_climbs].tolist()
        each = min(most_climbs // len(critical), 4)
        found = []
        for target in critical:
            for start in self._apart(starts, heights[target], each):
                self.work.tick()
                top = summit(self.region, self.heights, target, start)
                self.tops = np.hstack([self.tops, top[:, None]])
                found += [(self.relative(point[:, None])[target, 0], target, point) for point in (top, start)]
        for _, target, point in sorted(found, key=lambda entry: -entry[0])[:most_climbs]:
            if breach := self.at(target, point):
                return breach
        return None

    def at(self, target: int, place: Array) -> Breach | None:
        """As `near`, unless floats clearly see no breach there."""
        clear = self.relative(place[:, None])[target, 0] < -NEARLY
        return None if clear else self.near(target, list(map(Fraction, place)))

    def _apart(self, points: Array, heights: Array, count: int) -> list[Array]:
        """The highest points, no two of which are close."""
        chosen: list[Array] = []
        heights = heights.copy()
        while len(chosen) < count and heights.max() > -np.inf:
            chosen.append(points[:, heights.argmax()])
            heights[(abs(points - chosen[-1][:, None]) <= 0.25 * self.region.scale[:, None]).all(0)] = -np.inf
        return chosen

    def near(self, target: int, point: Point) -> Breach | None:
        """The shortest rounding of the point that is surely a breach, and about as large a one as any."""
        exact = ExactValues(self.region.graph, [self.targets[target]])

        def verify(tried: Point) -> Breach | None:
            self.work.tick()
            values = exact.at(tried)
            breaks = values and values[0].low > 0 and self.region.surely_holds(as_box(tried))
            return Breach(target, tried, fraction(values[0].low)) if values and breaks else None

        candidates = roundings(self.region, point, self.planes)
        if not (verified := list(filter(None, map(verify, candidates)))):
            return None
        verified = list(filter(self._repeats, verified)) or verified
        enough = min(0.9 * max(to_float(breach.excess) for breach in verified), 10 * self.sizes[target])
        best = next(breach for breach in verified if to_float(breach.excess) >= enough)
        # A spike needs many digits in some coordinates only.
        for index in range(len(point)):
            for value in sorted({each[index] for each in candidates}, key=lambda each: length([each]))[:3]:
                if length([value]) < length([best.point[index]]):
                    shorter = verify([*best.point[:index], value, *best.point[index + 1 :]])
                    if shorter and to_float(shorter.excess) >= enough and self._repeats(shorter):
                        best = shorter
        return best

    def _repeats(self, breach: Breach) -> bool:
        """Somebody will try the point in floats, where one exactly on a slanted edge may fall outside."""
        point = as_columns([breach.point])
        return bool((self.region.excess(point) <= 1e-13).all() and not self.heights(point)[breach.target, 0] < 0)
