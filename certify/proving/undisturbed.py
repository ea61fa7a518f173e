"""The undisturbed map, as the proofs about its slopes and reachable sets see it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from fractions import Fraction
from functools import cached_property

import numpy as np

from certify.arithmetic.floats import Array, Floats
from certify.arithmetic.simulation import Simulator
from certify.arithmetic.tape import Tape
from certify.checker.enclosing.intervals import Interval
from certify.covers.adaptive import NotCovered
from certify.covers.budget import Budget
from certify.covers.maxima import Goals, Maxima, MeasureTest, maximise
from certify.problem.derivatives import jacobian, jump_guards
from certify.problem.errors import Undecided
from certify.problem.graph import ZERO
from certify.problem.model import System
from certify.problem.observables import Row
from certify.problem.quadratic import as_quadratic
from certify.problem.work import Work
from certify.proving.evidence import Evidence
from certify.sets.convex import ConvexSet
from certify.sets.points import ExactValues, Point, Root, as_box, point_text


class Dynamics:
    """`accepts` asks the checker about a claim of some kind, which settles ties that floats cannot."""

    def __init__(self, system: System, work: Work, accepts: Callable[[str, Evidence], bool]) -> None:
        self.system, self.graph, self.work, self.accepts = system, system.graph, work, accepts
        self.size, self.simulator, self.rng = len(system.states), Simulator(system), np.random.default_rng(0)
        self.successor, self.guards = system.undisturbed(system.successor), system.undisturbed(system.guards)
        self.limits = [limit.node for limit in system.limits]
        self.limit_guards = sorted({guard for limit in system.limits for guard in limit.value.guards})
        # A limit that holds strictly at a point holds near it, and X is closed, only where no limit jumps.
        self.continuity_guards = [*self.limit_guards, *jump_guards(self.graph, self.limits)]
        total = not self.graph.variables(*self.guards)
        self.quadratic = as_quadratic(self.graph, self.successor, [ZERO] * self.size) if total else None
        self.spent = 0.0  # the operations that the proofs found so far would cost the checker
        self._exact = ExactValues(self.graph, [*self.successor, *self.guards])

    def convex(self, rows: Sequence[Row], curved: Sequence[int] = ()) -> ConvexSet:
        return ConvexSet(self.graph, self.size, rows, curved)

    def iterates(self) -> Iterator[tuple[list[int], list[int], list[int]]]:
        """For k = 1, 2, …: the nodes of f^k(x), and the limits and f's guards at x, …, f^(k-1)(x)."""
        state, limits, guards = self.system.state_nodes, list[int](), list[int]()
        while True:
            self.work.tick()
            before = dict(enumerate(state))
            limits = limits + self.graph.substitute(self.limits, before)
            guards = guards + self.graph.substitute(self.guards, before)
            state = self.graph.substitute(self.successor, before)
            yield state, limits, guards

    def slope_nodes(self, outputs: Sequence[int], sides: dict[int, int] | None = None) -> list[int]:
        """The Jacobian's entries, row by row, on the given sides of kinks."""
        return [entry for row in jacobian(self.graph, outputs, range(self.size), sides or {}) for entry in row]

    @cached_property
    def _slopes(self) -> Floats:
        return Floats.of(self.graph, self.slope_nodes(self.successor))

    def jacobians(self, points: Array) -> Array:
        return self._slopes(points).T.reshape(-1, self.size, self.size)

    def image(self, point: Point) -> list[Interval] | None:
        """Encloses f at an exact point. None if it may be undefined."""
        values = self._exact.at(point)
        return values and values[: self.size]

    def fixes(self, point: Point) -> bool:
        return self.image(point) == as_box(point)

    def in_limits(self, points: Array) -> Array:
        return np.all(self.simulator.excess(points) <= 0, axis=0)

    def surely_interior(self, low: Array, high: Array) -> Array:
        """Whether each box lies in the interior of X, in outward rounding."""
        found = Tape(self.graph.program([*self.limits, *self.continuity_guards])).intervals(low, high)
        return np.all(found.defined, axis=0) & np.all(found.high[: len(self.limits)] < 0, axis=0)

    def place(self, point: Iterable[float | Fraction]) -> str:
        """A point for a message, to six digits."""
        values = list(map(float, point))
        return "the origin" if self.size > 2 and not any(values) else point_text(self.system.state_names, values)

    def maximise(
        self,
        region: ConvexSet,
        goals: Goals,
        enough: Callable[[Array], Array],
        unit: Array,
        budget: Budget,
        cuts: Sequence[int] = (),
        seeds: Array | None = None,
    ) -> Maxima:
        """Bound the goals wherever in the set the cuts are <= 0, by a cover as the checker reads it."""
        graph = self.graph
        for index in graph.variables(*goals.nodes, *goals.guards):
            if not region.bounded[index]:
                name = self.system.state_names[index]
                raise Undecided(f"a cover needs bounds on {name}, and none were found; give some under [states]")
        rows = (*region.excesses(), *cuts)
        domain = [row if region.bounded[graph.variables(row)].all() else graph.constant(0) for row in rows]
        test = MeasureTest(graph, root_of(region), domain, goals)
        try:
            found = maximise(test, region.samples if seeds is None else seeds, enough, unit, budget, self.work)
        except NotCovered as failure:
            fault = "jump, be undefined or be" if jump_guards(graph, self.successor) else "be undefined or"
            message = f"f may {fault} infinitely steep near {self.place(failure.centres()[:, 0])}"
            raise NotCovered(failure.cause, message, failure.point) from None
        self.spent += test.cost * found.tree.leaves
        return found


def root_of(region: ConvexSet) -> Root:
    """The set's box, exactly. A state that lacks a bound is held at one value."""
    return [
        (low, high) if low is not None and high is not None and bounded else (Fraction(middle),) * 2
        for (low, high), middle, bounded in zip(region.ends, region.middle, region.bounded, strict=True)
    ]
