"""The first pass over legs: the twin of enclosing/legs.py."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from certify.checker.enclosing.legs import DROPPED, HORIZON, Course, Leg
from certify.checker.fast.doubles import Array, Indices, Mask, above, below, nearest
from certify.checker.fast.forms import Forms, Zonotopes
from certify.checker.fast.returns import CoreForms
from certify.checker.fast.zonotopes import HELD, NEVER, Ends, Tubes
from certify.problem.work import Work


class Legs:
    """Boxes have a leaf in each column."""

    def __init__(self, course: Course, work: Work) -> None:
        self.course, size = course, course.stepper.size
        frame = [list(map(nearest, row)) for row in course.frame]
        self.tubes = Tubes(course.stepper, course.generators, frame, work.tick)
        self._forms = cache(lambda source: CoreForms(course.sources[source].shape))
        self._tests = cache(lambda haven: Forms(course.havens[haven].plan(size), carried=0))

    def starts(self, source: int, low: Array, high: Array) -> Zonotopes:
        return self._forms(source).starts(low, high) if source else Zonotopes.from_boxes(low, high)

    def broken(self, source: int, starts: Zonotopes) -> Mask:
        """For each row of the source, the starts that break it throughout."""
        return self._forms(source).excess(starts).low > 0

    def excess(self, haven: int, zonotopes: Zonotopes) -> Array:
        """At least that of each of the haven's rows. It is NaN unless the test is defined."""
        test = self._tests(haven)
        with np.errstate(all="ignore"):
            images = [test.run(each) for each in zonotopes.blocks(test.block(zonotopes))]
        return np.concatenate(
            [np.where(each.defined, each.ranges.high.max(0, initial=-np.inf), np.nan) for each in images]
        )

    def follow(self, source: int, starts: Zonotopes, steps: int, ends: Ends) -> tuple[Indices, Mask]:
        """For each tube, the step at which it ends or NEVER, and whether it ends by leaving the box.

        Up to that step and at it, the tube is surely in X, with f defined: `ends` is asked about no others.
        """
        course, tubes, (_, bounds, first) = self.course, self.tubes, self.course.sources[source]
        course.stepper.require_affordable(tubes.generators, steps)
        sides = [(-np.inf if a is None else below(a), np.inf if b is None else above(b)) for a, b in bounds]
        starts, later = starts.cut(*np.array(sides).T[:, :, None]), np.array(course.sure, dtype=bool)[:, None]
        landed, left, done = np.full(starts.number, NEVER), np.zeros(starts.number, dtype=bool), 0
        for here in starts.blocks(HELD // (course.stepper.size * max(tubes.generators, 1))):
            active, sure = np.arange(done, done := done + here.number), np.array(first, dtype=bool)[:, None]
            for step in range(steps + 1):
                if course.while_in_box:
                    gone = np.asarray(((here.low > tubes.bounds.high) | (here.high < tubes.bounds.low)).any(0))
                    if gone.any():
                        landed[active[gone]], left[active[gone]] = step, True
                        here, active = here.part(~gone), active[~gone]
                    here = here.cut(*tubes.bounds)
                if not len(active):
                    break
                after, limits, going = tubes.step(here)
                going &= ((limits.high <= 0) | sure).all(0)
                if going.any():
                    there = np.flatnonzero(going)
                    there = there[ends(step, active[there], here if going.all() else here.part(there))]
                    landed[active[there]], going[there] = step, False
                (here, active), sure = (after, active) if going.all() else (after.part(going), active[going]), later
        return landed, left


def confirmed(batch: tuple[Course, Sequence[Leg], float | None]) -> list[bool]:
    course, found, deadline = batch
    legs, verdicts = Legs(course, Work(deadline=deadline)), np.zeros(len(found), dtype=bool)
    sources = np.array([leg.source for leg in found])
    for source in np.unique(sources).tolist():
        verdicts[sources == source] = _from_one(legs, source, [leg for leg in found if leg.source == source])
    return list(verdicts.tolist())


def _from_one(legs: Legs, source: int, found: Sequence[Leg]) -> Mask:
    steps, ends = np.array([(leg.steps, leg.end) for leg in found]).T
    sides = np.reshape([nearest(end) for leg in found for side in leg.box for end in side], (len(found), -1, 2))
    starts, verdicts = legs.starts(source, *sides.T), np.zeros(len(found), dtype=bool)
    if len(dropped := np.flatnonzero(ends == DROPPED)):
        verdicts[dropped] = legs.broken(source, starts.part(dropped))[steps[dropped], np.arange(len(dropped))]
    if len(places := np.flatnonzero(ends != DROPPED)):

        def end(step: int, numbers: Indices, zonotopes: Zonotopes) -> Mask:
            if (due := steps[own := places[numbers]] == step).any():
                verdicts[own[due]] = ends[own[due]] == HORIZON
                for haven in np.unique(ends[own[due & (ends[own] >= 0)]]).tolist():
                    there = due & (ends[own] == haven)
                    verdicts[own[there]] = legs.excess(haven, zonotopes.part(there)) <= 0
            return np.asarray(due)

        _, left = legs.follow(source, starts.part(places), int(steps[places].max()), end)
        verdicts[places[left]] = True
    return verdicts
