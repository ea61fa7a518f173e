"""Membership of a tube's set: a point is in the set within, or its disturbed orbits are followed until they are."""

from contextlib import suppress
from functools import cached_property

import numpy as np

from certify.arithmetic.rounding import Floats, Mask, nearest
from certify.certificate.kinds.orbit import OrbitWalk
from certify.certificate.kinds.walk import INSIDE, OUTSIDE, Columns, Holds, Points, Verdicts, open_in
from certify.certificate.landings import Landings
from certify.checker.enclosing.plans import plan_of
from certify.checker.enclosing.stepper import Stepper
from certify.checker.fast.forms import Forms, Zonotopes
from certify.checker.fast.zonotopes import NEVER, Tubes
from certify.checker.kinds.tube import Tube
from certify.problem.errors import TooLarge
from certify.problem.model import System
from certify.problem.observables import Lift
from certify.problem.work import Work

_STRIDE = 4  # steps between tests against the core
_MANY = 128  # tubes, whose step takes about twice as long as that of one


class TubeWalk:
    def __init__(self, system: System, tube: Tube, work: Work | None = None) -> None:
        self._system, self._tube, self._inner = system, tube, OrbitWalk(system, tube.inner)
        self._work, self._stride = work or Work(), max(_STRIDE, tube.inner.pull_back // 2)

    def settle(self, points: Points, verdicts: Verdicts) -> None:
        # Tubes settle most points of a deep inner set at no more cost than its own test would.
        for test in [self._by_inner, self._by_tubes][:: -1 if self._tube.inner.pull_back else 1]:
            test(points, verdicts)

    def _by_inner(self, points: Points, verdicts: Verdicts) -> None:
        columns, inner = open_in(verdicts), verdicts.copy()
        self._inner.settle(points, inner)
        verdicts[inner == INSIDE] = INSIDE
        # No tube can start from a number that is too large for a double, so only X can rule it out.
        for index in np.setdiff1d(columns[inner[columns] == OUTSIDE], points.finite(columns)).tolist():
            verdicts[index] = self._inner.by_limits(points, index)

    def _by_tubes(self, points: Points, verdicts: Verdicts) -> None:
        self._landings.settle(points, verdicts, self._arrived, self._tube.inner.pull_back)

    def landings(self, points: Floats) -> Columns:
        """For each point, a step at which its tube is surely in the set within, having been in X; or NEVER."""
        return self._landings.first(points, self._arrived)

    def in_floats(self) -> Holds:
        def holds(points: Floats) -> Mask:
            inside = self._seems_within(points)
            inside[~inside] = self.landings(points[:, ~inside]) != NEVER
            return inside

        return holds

    @cached_property
    def _seems_within(self) -> Holds:
        return self._inner.in_floats()

    @cached_property
    def _landings(self) -> Landings:
        moving = self._system.moving_states
        weight = np.array([list(map(nearest, row)) for row in self._tube.weight])[np.ix_(moving, moving)]
        try:
            frame = np.linalg.inv(weight)
        except np.linalg.LinAlgError:
            frame = np.eye(len(moving))
        return Landings(self._system, self._tube.steps, frame, self._work)

    def _arrived(self, step: int, _: Columns, there: Zonotopes) -> Mask:
        inside = np.zeros(there.number, dtype=bool)
        if step == self._tube.steps or (step and step % self._stride == 0):
            likely = self._seems_within(np.clip(there.centre, there.low, there.high))
            with suppress(TooLarge):
                inside[likely] = self._all_in_inner(here := there.part(likely)) or self._in_inner(here)
        return inside

    def _all_in_inner(self, here: Zonotopes) -> bool:
        """Tubes gather as they settle, so one box about them all may do."""
        if here.number < _MANY:
            return False
        box = Zonotopes.from_boxes(here.low.min(1, keepdims=True), here.high.max(1, keepdims=True))
        return bool(self._in_inner(box.widened(max(here.generators.shape[2], len(here.low)))).all())

    def _in_inner(self, here: Zonotopes) -> Mask:
        """A tightened set takes undisturbed steps of its own."""
        inside, active, symbols = np.zeros(here.number, dtype=bool), np.arange(here.number), here.generators.shape[2]
        for step, shifts in enumerate(self._inner.rounded_shifts):
            if step % (2 * _STRIDE) == 0 and len(active):
                inside[active] = there = self._in_core(here)
                here, active = here.part(~there), active[~there]
            if not len(active):
                break
            self._calm.generators = max(symbols, len(self._calm.stepper.moving))
            here, conditions, going = self._calm.step(here)
            going &= (conditions.high[: len(shifts)] < -shifts).all(0)  # strictly, so that their rounding cannot matter
            if not going.all():
                here, active = here.part(going), active[going]
        if len(active):
            inside[active] = self._in_core(here)
        return inside

    def _in_core(self, zonotopes: Zonotopes) -> Mask:
        return np.asarray((self._rows.ranges(zonotopes).high <= 0).all(0))

    @cached_property
    def _rows(self) -> Forms:
        system, inner = self._system, self._tube.inner
        lift = Lift(system, inner.observables)
        program = system.graph.program([*map(lift.excess, inner.rows), *sorted(lift.now_guards)])
        return Forms(plan_of(program, len(system.states), len(inner.rows)), carried=0)

    @cached_property
    def _calm(self) -> Tubes:
        system, conditions = self._system, self._tube.inner.conditions(self._system)
        outputs = [*system.undisturbed(system.successor), *conditions, *system.undisturbed(system.guards)]
        stepper = Stepper(system.graph.program(outputs), len(conditions), self._landings.stepper.bounds, [])
        moving = np.isin(self._landings.stepper.moving, stepper.moving)  # w at its centre may leave more at rest
        return Tubes(stepper, 0, self._landings.frame if moving.all() else None, self._work.tick)
