"""The set under audit: its rows, the box about it, and points of it."""

from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np

from certify.arithmetic.floats import Array, Floats
from certify.covers.adaptive import NotCovered, find_cover
from certify.problem.model import System
from certify.problem.observables import Lift, within_limits
from certify.problem.work import Work
from certify.proving.direct import disturbance_faces
from certify.proving.verdict import Point
from certify.sets.box import Bounds
from certify.sets.constants import disturbance_root
from certify.sets.forms import Forms
from certify.sets.region import Region, as_box, as_floats
from certify.sets.roundings import roundings
from certify.sets.simplex import Empty

REACHES = (1, 30, 1000, 10**6)  # of the windows through which an unbounded set is searched
POINT_LEAVES = 20_000


class Subject:
    """X, cut by the conditions. Raises `Empty` if that is shown to leave nothing."""

    def __init__(self, system: System, conditions: Sequence[str], work: Work) -> None:
        self.system, self.graph, self.work = system, system.graph, work
        self.limits = [*system.limits, *system.conditions(conditions)]  # one for each row
        self.description = within_limits(system, self.limits, 0)
        self.lift = Lift(system, self.description.observables)
        self.rows = [self.lift.excess(row) for row in self.description.rows]
        self.successors = [self.lift.excess(row, after_step=True) for row in self.description.rows]
        self.faces = disturbance_faces(system)
        self.forms = Forms(self.graph)
        self.bounds = Bounds(self.forms, self.rows, len(system.states), work)
        self.members: list[Point] = []  # exact points that are surely in S × W

    def regions(self) -> Iterator[Region]:
        """S × W with its samples: whole if S has a box, and otherwise through ever wider windows."""
        disturbances = disturbance_root(self.system)
        middle = [(low + high) / 2 for low, high in disturbances]
        for reach in REACHES if self.bounds.unbounded() else [0]:
            box = [*self.bounds.window(reach), *disturbances]
            region = Region(self.graph, self.rows, sorted(self.lift.now_guards), box, self.faces)
            seeds = [[*seed, *middle] for seed in self.bounds.seeds]
            self.members = [seed for seed in seeds if region.surely_holds(as_box(seed))]
            region.sample(as_floats(self.members).reshape(len(box), -1))
            if not region.points.size and (member := self._hidden_member(region)):
                self.members = [member]
                region.sample(as_floats(self.members))
            if region.points.size:
                yield region

    def _hidden_member(self, region: Region) -> Point | None:
        """A point of a set that draws miss. A cover that must exclude every leaf finds one, or shows there is none."""
        impossible = np.array([-np.inf]), np.zeros(1)
        try:
            find_cover(self.graph, region.box, self.rows, [self.graph.constant(1)], impossible, POINT_LEAVES, self.work)
        except NotCovered as failure:
            starts = np.hstack([centres(failure), region.draws(1000)])
        else:
            if self.bounds.unbounded():
                return None
            raise Empty
        planes = [row for node in self.rows if (row := self.forms.affine(node))]
        for place in self._least_outside(region, starts):
            for point in roundings(region, list(map(Fraction, place)), planes):
                if region.surely_holds(as_box(point)):
                    return point
        return None

    def _least_outside(self, region: Region, starts: Array) -> Iterator[Array]:
        excess = np.nan_to_num(region.excess(starts), nan=np.inf)
        anything = Floats.of(self.graph, [self.graph.constant(0)])
        for start in starts[:, np.argsort(excess.max(0, initial=-np.inf))[:3]].T:
            yield start
            yield region.climb(anything, 0, start)


def centres(failure: NotCovered) -> Array:
    """Where a cover stopped: its counterexample, if it met one, and the centres of its open boxes."""
    assert failure.boxes
    found = failure.boxes[0] / 2 + failure.boxes[1] / 2
    return found if failure.point is None else np.hstack([failure.point[:, None], found])
