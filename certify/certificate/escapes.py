"""Single orbits, whose rounding errors travel in zonotopes. A turning map would inflate boxes."""

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from functools import cached_property
from itertools import islice, product

import numpy as np

from certify.arithmetic import floats
from certify.arithmetic.rounding import Floats, Mask, centre_and_radius
from certify.arithmetic.simulation import Simulator
from certify.arithmetic.tape import Tape
from certify.certificate.core_test import CoreTest
from certify.certificate.kinds.walk import Columns
from certify.checker.enclosing.stepper import MOST_GENERATORS, Stepper
from certify.checker.fast.forms import Zonotopes
from certify.checker.fast.zonotopes import Tubes
from certify.problem.errors import TooLarge
from certify.problem.model import System
from certify.problem.observables import Row

_CORNERS = 8  # of W, that are tried as constant disturbances

Test = Callable[[int, Columns, Zonotopes], Mask]  # of the tubes from some of the points, at a step


def about(centre: Floats, radius: Floats) -> Zonotopes:
    return Zonotopes.from_boxes(centre - radius, centre + radius)


def ball_about(zonotopes: Zonotopes) -> tuple[Floats, Floats]:
    return centre_and_radius(np.array([zonotopes.low, zonotopes.high]))


def orbit_tubes(system: System, successor: Sequence[int], steps: int, times: int = 1) -> Tubes | None:
    """For a map of the first variables, with no limits. None if it is too large."""
    stepper, box = Stepper(system.graph.program(successor), 0, [(None, None)] * len(successor), []), Simulator(system)
    widths = (box.high - box.low)[stepper.moving]  # else the largest state's errors would swamp the others
    each = min(6 + steps // 100, 60) * times  # too few let errors compound
    generators = min(each * len(successor), MOST_GENERATORS // 2)
    try:
        return Tubes(stepper, generators, np.diag(np.where(np.isfinite(widths) & (widths > 0), widths, 1)))
    except TooLarge:
        return None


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

    def leave(self, columns: Columns, centre: Floats, radius: Floats, steps: int, clear: Test | None) -> Mask:
        """Whose orbits surely fail. One that is undefined on the way fails too, so the tubes need no guards."""
        left, size = np.zeros(len(columns), dtype=bool), len(centre)
        if not len(columns):
            return left
        exits = self._exits(centre, steps)
        chosen, ends = exits.argmin(0), exits.min(0)
        tried = np.flatnonzero((ends <= steps) | (clear is not None))
        pushes = [each[:, chosen[tried]] for each in self._constants]
        here = about(np.vstack([centre[:, tried], pushes[0]]), np.vstack([radius[:, tried], pushes[1]]))

        successor = [*self._system.successor, *self._system.disturbance_nodes]  # w is carried as constant states
        tubes = orbit_tubes(self._system, successor, int(ends[tried].max(initial=0)))
        for step in range(steps + 1):
            if (due := ends[tried] == step).any():
                left[tried[due]] = self._allowed.on_balls(*ball_about(here.part(due)))[1]
            if clear and not due.all():
                sure = clear(step, columns[tried[~due]], Zonotopes(*(each[:size, ~due] for each in here)))
                left[tried[~due]] = sure & (step == steps)
                due[~due] = ~sure
            if due.all() or not tubes:
                break
            tried, (here, _, defined) = tried[~due], tubes.step(here.part(~due) if due.any() else here)
            if not defined.all():
                tried, here = tried[defined], here.part(defined)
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
