"""A set that is to be proved invariant: its rows, what must follow from them, the box about it, and points of it."""

from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np

from certify.arithmetic.floats import Array, Floats
from certify.checker.disturbances import disturbance_faces
from certify.checker.kinds.certified_set import CertifiedSet
from certify.covers.adaptive import NotCovered, find_cover, nonpositive
from certify.covers.budget import Budget
from certify.problem.model import System
from certify.problem.observables import Lift
from certify.problem.work import Work
from certify.sets.box import ProvedBox
from certify.sets.climb import summit
from certify.sets.constants import disturbance_root
from certify.sets.forms import Forms
from certify.sets.points import Point, Root, as_box, as_columns
from certify.sets.region import Region
from certify.sets.roundings import roundings
from certify.sets.simplex import Empty

REACHES = (1, 30, 1000, 10**6)  # of the windows through which an unbounded set is searched
POINT_BUDGET = Budget(most_leaves=20_000)  # for a cover that seeks a point which draws miss


class Subject:
    """The core of a description. Raises `Empty` if that is shown to hold nothing."""

    def __init__(self, system: System, description: CertifiedSet, work: Work, fitted_row: int | None = None) -> None:
        self.system, self.graph, self.description, self.work = system, system.graph, description, work
        self.lift = Lift(system, description.observables)
        self.rows = [self.lift.excess(row) for row in description.rows]
        self.successors = [self.lift.excess(row, after_step=True) for row in description.rows]
        self.goals = [*(limit.node for limit in system.limits), *self.successors]  # each must be <= 0 on S × W
        self.faces = disturbance_faces(system)
        self.forms = Forms(self.graph)
        if fitted_row is not None:
            self.forms.leave_unopened(self.rows[fitted_row], self.successors[fitted_row])
        self.box = ProvedBox(self.forms, self.rows, len(system.states), work)
        self.members: list[Point] = []  # exact points that are surely in S × W

    def region(self, reach: int = 0) -> Region:
        """S × W, not yet sampled. An unbounded S is seen through a window of this reach."""
        box = [*self.box.window(reach), *disturbance_root(self.system)]
        return Region(self.graph, self.rows, sorted(self.lift.now_guards), box, self.faces)

    def sampled_regions(self) -> Iterator[Region]:
        """S × W with its samples: whole if S has a box, and otherwise through ever wider windows."""
        middle = [(low + high) / 2 for low, high in disturbance_root(self.system)]
        for reach in REACHES if self.box.unbounded() else [0]:
            region = self.region(reach)
            seeds = [[*seed, *middle] for seed in self.box.seeds]
            self.members = [seed for seed in seeds if region.surely_holds(as_box(seed))]
            region.sample(as_columns(self.members).reshape(len(region.box), -1))
            if not region.points.size and (member := self._hidden_member(region)):
                self.members = [member]
                region.sample(as_columns(self.members))
            if region.points.size:
                yield region

    def _hidden_member(self, region: Region) -> Point | None:
        """A point of a set that draws miss."""
        try:
            prove_empty(self.system, region.box, self.rows, POINT_BUDGET, self.work)
        except NotCovered as failure:
            starts = np.hstack([failure.centres(), region.draws(1000)])
        else:
            if self.box.unbounded():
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
            yield summit(region, anything, 0, start)


def prove_empty(system: System, root: Root, rows: Sequence[int], budget: Budget, work: Work) -> None:
    """By a cover whose goal is false, so that a row must exclude each leaf. Raises `NotCovered` near a point."""
    find_cover(system.graph, root, rows, [system.graph.constant(1)], nonpositive(1), budget, work)
