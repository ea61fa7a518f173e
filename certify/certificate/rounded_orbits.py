"""Single orbits in doubles. Their rounding errors travel in ellipsoids, since a turning map would inflate boxes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from certify.arithmetic.rounding import TINY, Floats, Mask, centre_and_radius, error_of, margin_for
from certify.arithmetic.simulation import Simulator
from certify.checker.enclosing.plans import plan_of
from certify.checker.fast.forms import Forms, Zonotopes
from certify.problem.errors import TooLarge
from certify.problem.model import System

_NUMBERS = 2**20  # about the atoms, in one block of orbits
_FEW_STATES = 6  # up to which a product across all points beats one for each


class Places(NamedTuple):
    """Points from `low` to `high` that are centre + radius·ε, where (u·ε)² <= uᵀ·shape·u for every u.

    The last axis counts the orbits. A shape is symmetric with at most 1 on its diagonal, so no entry is beyond ±1.
    """

    centre: Floats
    radius: Floats
    shape: Floats
    low: Floats
    high: Floats

    @classmethod
    def about(cls, centre: Floats, radius: Floats) -> "Places":
        size, count = centre.shape
        radius = (radius + np.abs(centre) * error_of(2) + TINY) * margin_for(2)
        shape = np.broadcast_to(np.eye(size)[:, :, None], (size, size, count))
        return cls(centre, radius * (size**0.5 * margin_for(2)), shape, centre - radius, centre + radius)

    def part(self, which: Mask) -> "Places":
        return Places(*(each.compress(which, axis=-1) for each in self))

    def balls(self) -> tuple[Floats, Floats]:
        return centre_and_radius(np.array([self.low, self.high]))

    def boxes(self) -> Zonotopes:
        """On the symbols ε."""
        generators = np.eye(len(self.centre))[:, None, :] * self.radius[:, :, None]
        return Zonotopes(self.centre, generators, np.zeros_like(self.centre), self.low, self.high)


class RoundedOrbits:
    def __init__(self, forms: Forms, widths: Floats) -> None:
        atoms, size = forms.plan.atoms, forms.plan.variables
        self._forms, self._block = forms, _NUMBERS // ((atoms + 4 * size) * (size + 4))
        self._weights = np.zeros(size)  # else the largest state's errors would swamp the others
        self._weights[: len(widths)] = np.where(np.isfinite(widths) & (widths > 0), widths, 1) ** -2.0

    @classmethod
    def of(cls, system: System, successor: Sequence[int]) -> "RoundedOrbits | None":
        """For a map of the first variables. None if it is too large."""
        box = Simulator(system)
        try:
            forms = Forms(plan_of(system.graph.program(successor), len(successor)), own_symbols=False)
        except TooLarge:
            return None
        return cls(forms, box.high - box.low)

    def after(self, here: Places, step: int) -> Places:
        """The ends are NaN unless the map is surely defined. With numpy's warnings off."""
        images = [self._forms.run(block).carried for block in here.boxes().blocks(self._block)]
        (centre, generators, error, low, high), size = Zonotopes.joined(images), len(here.centre)
        slopes = np.ascontiguousarray(generators.transpose(0, 2, 1))
        scale = np.abs(slopes).sum(1) + error  # in these units, no error and no row of slopes is beyond 1
        slopes /= scale[:, None]
        turned = _turned(slopes, here.shape)
        # (a + b)² <= (1 + t)·a² + (1 + 1/t)·b², for any t > 0. This t gives the least trace. Its floor is the best
        # for errors that only add up, in whatever units.
        trace = self._weights @ (np.einsum("iip->ip", turned) * scale**2)
        t = np.fmin(np.fmax(np.sqrt(size * self._weights @ error**2 / trace), 1 / (step + 1)), 1)
        shape = (turned + turned.transpose(1, 0, 2)) * ((1 + t) / 2)
        # Entries of at most 2 err by 2·size + 12 roundings here and below. Size times that outweighs them all.
        diagonal = np.einsum("iip->ip", shape)
        diagonal += (error / scale) ** 2 * ((1 + 1 / t) * (size * margin_for(16))) + size * error_of(8 * size + 48)
        spread = np.sqrt(diagonal) * margin_for(4)
        shape /= spread * spread[:, None]
        radius = spread * scale
        reach = (radius + np.abs(centre) * error_of(2)) * margin_for(2)
        return Places(centre, radius, shape, np.maximum(low, centre - reach), np.minimum(high, centre + reach))


def _turned(slopes: Floats, shape: Floats) -> Floats:
    if len(slopes) <= _FEW_STATES:
        return np.asarray(np.einsum("ikp,lkp->ilp", np.einsum("ijp,jkp->ikp", slopes, shape), slopes))
    each, shapes = (np.ascontiguousarray(np.moveaxis(table, 2, 0)) for table in (slopes, shape))
    return np.ascontiguousarray(np.moveaxis(each @ shapes @ each.transpose(0, 2, 1), 0, 2))
