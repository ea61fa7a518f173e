"""Proofs that one disturbed orbit from a point fails."""

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from functools import cached_property
from itertools import islice, product

import numpy as np

from certify.arithmetic import floats
from certify.arithmetic.rounding import Floats, Mask, centre_and_radius
from certify.arithmetic.tape import Tape
from certify.certificate.core_test import CoreTest
from certify.certificate.kinds.walk import Columns
from certify.certificate.rounded_orbits import Places, RoundedOrbits
from certify.checker.fast.forms import Zonotopes
from certify.problem.model import System
from certify.problem.observables import Row

_CORNERS = 8  # of W, that are tried as constant disturbances

Test = Callable[[int, Columns, Zonotopes], Mask]  # of the tubes from some of the points, at a step


class Escapes:
    """Orbits under a constant disturbance. Plain doubles say which are worth a proof."""

    def __init__(self, system: System) -> None:
        self._system, self._limits = system, [limit.node for limit in system.limits]

    @cached_property
    def _simulated(self) -> floats.Floats:
        return floats.Floats.of(self._system.graph, [*self._system.successor, *self._limits])

    @cached_property
    def _allowed(self) -> CoreTest:
        rows = [Row({index: Fraction(1)}, Fraction(0)) for index in range(len(self._limits))]
        return CoreTest(self._system.graph, self._limits, rows, self._system.guards)

    @cached_property
    def _constants(self) -> tuple[Floats, Floats]:
        """Small boxes about the centre of W and about some corners, one in each column."""
        system = self._system
        # A remainder is no choice that a flow has.
        own, zero = system.own_disturbances, system.graph.constant(0)
        sides = [(each.low, each.high) if each in own else (zero, zero) for each in system.disturbances]
        choices: list[Sequence[int | None]] = [system.undisturbed(system.disturbance_nodes), *_corners(sides)]
        nodes = [node for choice in choices for node in choice if node is not None]
        low, high, _ = Tape(system.graph.program(nodes)).intervals([[0.0]], [[0.0]])
        return centre_and_radius(np.array([low, high]).reshape(2, len(choices), len(sides)).transpose(0, 2, 1))

    @cached_property
    def _orbits(self) -> RoundedOrbits | None:
        """They carry w as constant states."""
        return RoundedOrbits.of(self._system, [*self._system.successor, *self._system.disturbance_nodes])

    def leave(self, columns: Columns, centre: Floats, radius: Floats, steps: int, clear: Test | None) -> Mask:
        """Whose orbits surely fail. One that is undefined on the way fails too, so no guard is needed."""
        left, size = np.zeros(len(columns), dtype=bool), len(centre)
        if not len(columns):
            return left
        exits = self._exits(centre, steps)
        chosen, ends = exits.argmin(0), exits.min(0)
        tried = np.flatnonzero((ends <= steps) | (clear is not None))
        pushes = [each[:, chosen[tried]] for each in self._constants]
        here = Places.about(np.vstack([centre[:, tried], pushes[0]]), np.vstack([radius[:, tried], pushes[1]]))
        last = np.full((2, len(here.centre), len(columns)), np.nan)  # balls, where the orbits seem to fail
        for step in range(steps + 1):
            if (due := ends[tried] == step).any():
                last[:, :, tried[due]] = here.part(due).balls()
            if clear and not due.all():
                sure = clear(step, columns[tried[~due]], Zonotopes(*(each[:size, ~due] for each in here.boxes())))
                left[tried[~due]] = sure & (step == steps)
                due[~due] = ~sure
            if due.all() or not self._orbits:
                break
            tried, here = tried[~due], self._orbits.after(here.part(~due) if due.any() else here, step)
            if not (defined := np.asarray((here.low <= here.high).all(0))).all():
                tried, here = tried[defined], here.part(defined)
        reached = np.isfinite(last).all((0, 1))
        left[reached] = self._allowed.on_balls(*last[:, :, reached])[1]
        return left

    def _exits(self, centre: Floats, steps: int) -> Columns:
        """For each constant and point, the step at which the orbit seems to fail. Once one has, the others stop."""
        (size, count), pushes = centre.shape, self._constants[0]
        points = np.vstack([np.tile(centre, pushes.shape[1]), np.repeat(pushes, count, axis=1)])
        exits, active = np.full(points.shape[1], steps + 1), np.arange(points.shape[1])
        for step in range(steps + 1):
            values = self._simulated(points)
            points[:size], left = values[:size], ~(values[size:] <= 0).all(0)
            if left.any():
                exits[active[left]] = step
                going = ~np.isin(active % count, active[left] % count)
                active, points = active[going], points[:, going]
                if not len(active):
                    break
        return exits.reshape(-1, count)


def _corners(sides: Sequence[tuple[int | None, int | None]]) -> Iterator[list[int | None]]:
    """In opposite pairs."""
    for picks in islice(product((0, 1), repeat=len(sides)), _CORNERS // 2):
        for flip in (0, 1) if picks and not picks[0] else ():
            yield [side[pick ^ flip] for side, pick in zip(sides, picks, strict=True)]
