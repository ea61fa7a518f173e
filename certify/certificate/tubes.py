"""Which states a robust pull-back adds to its core: those whose tube of disturbed orbits stays in X and lands there."""

from collections.abc import Iterator
from itertools import islice, product

import numpy as np
from numpy.typing import NDArray

from certify.arithmetic import floats
from certify.arithmetic.rounding import Floats, Mask, above, centre_and_radius, nearest
from certify.arithmetic.tape import Tape
from certify.certificate.ellipsoids import CALM, Ellipsoids, Range
from certify.certificate.layers import Layers
from certify.checker.kinds.tube import Tube
from certify.problem.model import System
from certify.problem.observables import Lift
from certify.problem.work import Work

NEVER = -1
_CORNERS = 8  # of W, that are tried as constant disturbances
_LEAST_STRIDE = 4  # steps between tests against the core


class Tubes:
    """Points are the centres of small boxes, one in each column."""

    def __init__(self, system: System, tube: Tube, work: Work | None = None) -> None:
        graph, size, self.work = system.graph, len(system.states), work or Work()
        description, self.steps, self._limits = tube.inner, tube.steps, len(system.limits)
        weight = np.array([list(map(nearest, row)) for row in tube.weight])
        self._ellipsoids = Ellipsoids(graph, system.successor, len(system.disturbances), weight)
        limits = [limit.node for limit in system.limits]
        self._allowed = Layers(graph, [*limits, *system.guards], size)
        self._excess = Layers(graph, limits, size)
        self._simulated = floats.Floats.of(graph, [*system.successor, *limits])
        ends = [end for each in system.disturbances for end in (each.low, each.high) if end is not None]
        centres = system.undisturbed(system.disturbance_nodes)
        low, high, _ = Tape(graph.program([*ends, *centres])).intervals([[0.0]], [[0.0]])
        self._ends = np.hstack([low, high]).T  # of the bounds of W, and then of its centre
        self._whole = centre_and_radius(np.array([low[: len(ends) : 2, 0], high[1 : len(ends) : 2, 0]]))
        lift = Lift(system, description.observables)
        self._rows = len(description.rows)
        self._core = Layers(graph, [*map(lift.excess, description.rows), *sorted(lift.now_guards)], size)
        # A tightened core takes undisturbed steps of its own.
        self._shifts = [np.array([[above(each)] for each in shifts]) for shifts in description.shifts(system)][:-1]
        self._conditions = Layers(graph, description.conditions(system), size)
        self._calm = (
            Ellipsoids(graph, system.undisturbed(system.successor), 0, weight) if self._shifts else self._ellipsoids
        )
        self._calm_guards = Layers(graph, system.undisturbed(system.guards), size)
        self.stride = max(_LEAST_STRIDE, description.pull_back // 2)

    def landings(self, centre: Floats, radius: Floats) -> NDArray[np.intp]:
        """For each point, a step at which its tube is surely in the core, having been in X till then; or NEVER."""
        ellipsoids, active = self._ellipsoids, np.arange(centre.shape[1])
        landed, shape = np.full(len(active), NEVER), ellipsoids.around(radius)
        for step in range(1, self.steps + 1):
            self.work.tick()
            going = _hold(*ellipsoids.enclose(self._allowed, centre, shape, self._whole), self._limits)
            active, centre, shape = active[going], centre[:, going], shape[going]
            if not len(active):
                break
            centre, shape = ellipsoids.advance(centre, shape, self._whole)
            if step % self.stride == 0 or step == self.steps:
                there = self._in_core(centre, shape)
                landed[active[there]] = step
                active, centre, shape = active[~there], centre[:, ~there], shape[~there]
        return landed

    def _in_core(self, centre: Floats, shape: Floats) -> Mask:
        calm, active = self._calm, np.arange(centre.shape[1])
        inside = np.zeros(len(active), dtype=bool)
        for step, shifts in enumerate(self._shifts):
            values, radii = calm.enclose(self._conditions, centre, shape)
            going = (values[: len(shifts)] < -(radii[: len(shifts)] + shifts) * (1 + 2.0**-50)).all(0)
            going &= _hold(*calm.enclose(self._calm_guards, centre, shape), 0)
            if step % _LEAST_STRIDE == 0:
                inside[active] = _hold(*calm.enclose(self._core, centre, shape), self._rows)
            going &= ~inside[active]
            active, centre, shape = active[going], centre[:, going], shape[going]
            if not len(active):
                return inside
            centre, shape = calm.advance(centre, shape, CALM)
        inside[active] = _hold(*calm.enclose(self._core, centre, shape), self._rows)
        return inside

    def escapes(self, centre: Floats, radius: Floats) -> Mask:
        """Whose orbits surely leave X under a constant disturbance. Plain doubles say which are worth a proof."""
        escaped = np.zeros(centre.shape[1], dtype=bool)
        for w in self._constants():
            open_ = np.flatnonzero(~escaped)
            exits = self._exits(centre[:, open_], w[0])
            tried = open_[exits != NEVER]
            escaped[tried] = self._leave(centre[:, tried], radius[:, tried], w, exits[exits != NEVER])
        return escaped

    def _constants(self) -> Iterator[Range]:
        """Small boxes about the centre of W and about some corners."""
        count = len(self._whole[0])
        yield centre_and_radius(self._ends[:, 2 * count :])
        for sides in islice(product((0, 1), repeat=count), _CORNERS // 2):
            for flip in (0, 1) if not sides[0] else ():
                yield centre_and_radius(self._ends[:, [2 * k + (side ^ flip) for k, side in enumerate(sides)]])

    def _exits(self, points: Floats, w: Floats) -> NDArray[np.intp]:
        size, active = len(points), np.arange(points.shape[1])
        exits, points = np.full(len(active), NEVER), np.vstack([points, w[:, None] + 0 * active])
        for step in range(self.steps + len(self._shifts) + 1):
            if not len(active):
                break
            values = self._simulated(points)
            points[:size], left = values[:size], ~(values[size:] <= 0).all(0)
            if left.any():
                exits[active[left]], active, points = step, active[~left], points[:, ~left]
        return exits

    def _leave(self, centre: Floats, radius: Floats, w: Range, exits: NDArray[np.intp]) -> Mask:
        """An orbit that is undefined on the way is outside too, so no guard is needed."""
        ellipsoids, active = self._ellipsoids, np.arange(centre.shape[1])
        left, shape = np.zeros(len(active), dtype=bool), ellipsoids.around(radius)
        for step in range(exits.max(initial=NEVER) + 1):
            if step:
                centre, shape = ellipsoids.advance(centre, shape, w)
            if (due := exits[active] == step).any():
                values, radii = ellipsoids.enclose(self._excess, centre[:, due], shape[due])
                left[active[due]] = (values > radii).any(0)
                active, centre, shape = active[~due], centre[:, ~due], shape[~due]
        return left


def _hold(values: Floats, radii: Floats, signed: int) -> Mask:
    """Whether everything is surely defined, and the first values <= 0."""
    return np.asarray((values[:signed] <= -radii[:signed]).all(0) & (radii < np.inf).all(0))
