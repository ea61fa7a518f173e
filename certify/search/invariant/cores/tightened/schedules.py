"""When an orbit must enter each of some nested domains, and how much tightening that takes. All of it in floats.

Time goes in blocks of equal length. A schedule gives the block at which each domain takes over.
"""

from collections.abc import Sequence
from fractions import Fraction
from itertools import groupby
from typing import NamedTuple

import numpy as np

from certify.arithmetic.decimals import rounded_up
from certify.arithmetic.floats import Array, to_float
from certify.checker.kinds.tightened import Tightened
from certify.checker.kinds.tightening import Phase, Span, Tightening
from certify.problem.observables import Row
from certify.search.invariant.cores.tightened.slope_domains import Setting, SlopeDomain
from certify.sets.frame import dense

ROOM = 0.98  # of the largest ellipsoid that floats allow, and of its contraction: the rest pays for rounding
GROWTH = 1.001  # times the growth that floats give; and as much again is lost when it is written
FLOOR = 1e-6  # of the deviation's size: a condition that floats see not moved at all is paid for with this
SEEPS = 1e-14  # of it, into every state. The checker's roundings do so, and each step takes their square root
LEAP = 0.05  # of the fastest mode's time: steps that a rough forecast takes as one


class Outlook(NamedTuple):
    """For each schedule and each number of blocks, from 0 to all. The last axis is that of the functions."""

    domains: Array  # that of the block which follows
    growth: Array  # in each step of that block
    bounds: Array  # what the functions must stay below throughout that block
    radius: Array  # of the largest ellipsoid in which the orbit may end there, or 0
    last: Array  # the domain that holds this ellipsoid
    need: Array  # the room that the smallest ellipsoid would take, as a share of what there is


class Planner:
    """The conditions are bounds on a few functions: the limits' excesses, and the left sides of the cuts."""

    def __init__(self, setting: Setting, domains: Sequence[SlopeDomain], blocks: int, length: int) -> None:
        self.setting, self.domains, self.blocks, self.length = setting, domains, blocks, length
        size, limits = setting.size, len(setting.limits)
        self._sides = list(dict.fromkeys(_side(cut) for domain in domains for cut in domain.cuts))
        self._matrix = dense([dict(side) for side in self._sides], size)
        self.bounds = np.full((len(domains), limits + len(self._sides)), np.inf)
        self.bounds[:, :limits] = 0
        for bounds, domain in zip(self.bounds, domains, strict=True):
            for cut in sorted(domain.cuts, key=lambda cut: -cut.bound):
                bounds[self.place(cut)] = to_float(cut.bound)
        self._at_centre = self.values(setting.point[:, None])[:, 0]
        pieces = np.arange(max(len(domain.centre) for domain in domains))
        centre = np.array([domain.centre[pieces % len(domain.centre)] for domain in domains])
        radius = np.array([domain.radius[pieces % len(domain.centre)] for domain in domains])
        self._middle = (centre[:, :, :size].max(1) + centre[:, :, :size].min(1)) / 2
        self._rests, self._radii = centre[:, :, :size] - self._middle[:, None], radius[:, :, :size]
        affine = np.vstack([dense([row.terms if row else {} for row in setting.limits], size), self._matrix])
        self._gradients = np.zeros((2, *centre.shape[:2], *affine.shape))
        self._gradients[0] = affine
        curved = [place for place, row in enumerate(setting.limits) if row is None]
        self._gradients[:, :, :, curved] = np.array([centre, radius])[..., size:, :size]
        ball, self._form = setting.inverse @ setting.inverse.T, setting.factor.T @ setting.factor
        self._duals = _reach(self._gradients[0], self._gradients[1], ball)
        turned = np.linalg.norm(setting.factor @ self._middle[..., :size] @ setting.inverse, 2, axis=(1, 2))
        rests = _reach(self._rests[..., :size], self._radii[..., :size], ball)
        self._spare = ROOM * (1 - turned - rests @ setting.units)
        later = setting.sample.simulator.map(setting.point[:, None])[:, 0]
        self._drift = (abs(later - setting.point) + 1e-15 * abs(later)) @ setting.units

    def place(self, cut: Row) -> int:
        """Among the functions."""
        return len(self.setting.limits) + self._sides.index(_side(cut))

    def values(self, points: Array) -> Array:
        return np.vstack([self.setting.sample.simulator.excess(points), self._matrix @ points])

    def outlook(self, schedules: Array, *, rough: bool = False) -> Outlook:
        """Unless it is rough, this follows the checker step by step."""
        times = np.arange(self.blocks + 1)
        domains = (schedules[:, :, None] <= times).sum(1) - 1
        growth, carried = self._deviations(domains, self.leap() if rough else 1)
        shifts = GROWTH * self.length * (growth.cumsum(1) - growth)
        # A function's bound in some domain is tightened from the block at which that takes over.
        used = (domains[:, :, None] == np.arange(len(self.domains))).any(1)
        at_start = np.take_along_axis(shifts, np.minimum(schedules, self.blocks)[:, :, None], axis=1)
        credit = np.minimum.accumulate(np.where(used[:, :, None], self.bounds + at_start, np.inf), axis=1)
        bounds = np.take_along_axis(credit, domains[:, :, None], axis=1) - shifts
        room = np.minimum(bounds[:, :, None], self.bounds) - self._at_centre
        radius = ROOM * (room / self._duals).min(3)
        fits = (self._spare > 0) & (np.arange(len(self.domains)) >= domains[:, :, None])
        least = np.where(fits, (carried[:, :, None] + self._drift) / self._spare, np.inf)
        whole = self.bounds - self._at_centre
        need = np.nan_to_num(1 + (least[..., None] * self._duals - room) / whole, nan=0, posinf=np.inf).max(3).min(2)
        need[~np.isfinite(shifts).all(2) | ~fits.any(2)] = np.inf
        radius = np.where(radius > least, radius, 0)
        return Outlook(domains, growth, bounds - (self.length - 1) * growth, radius.max(2), radius.argmax(2), need)

    def leap(self) -> int:
        fastest = abs(np.linalg.eigvals(self.setting.slopes[:, : self.setting.size]) - 1).max()
        return max(k for k in range(1, self.length + 1) if k == 1 or (self.length % k == 0 and k * fastest <= LEAP))

    def _deviations(self, domains: Array, leap: int) -> tuple[Array, Array]:
        """In each block, the most that a disturbance moves each function; and its norm at the block's start."""
        size, first = self.setting.size, domains[:, 0]
        tables = (self._middle, self._rests, self._radii)
        middle, rests, radii = (np.moveaxis(each[first, ..., size:], -1, 1)[..., None] for each in tables)
        shapes = image(self._form, middle, rests, radii, self.setting.half[:, None, None] ** 2)
        middles = np.linalg.matrix_power(self._middle[..., :size], leap)
        growth, carried = np.zeros((*domains.shape, self.bounds.shape[1])), np.zeros(domains.shape)
        for block, now in enumerate(domains.T):
            self.setting.sample.work.tick()
            carried[:, block] = _norms(self._form, shapes).sum(1)
            centres, radii = self._gradients[:, now, None, : None if None in self.setting.limits else 1]
            steps = (
                middles[now, None],
                leap * self._rests[now, None, ..., :size],
                leap * self._radii[now, None, ..., :size],
            )
            for _ in range(self.length // leap):
                np.maximum(growth[:, block], _reach(centres, radii, shapes).sum(1), out=growth[:, block])
                shapes = image(self._form, *steps, shapes)
        return GROWTH * growth + FLOOR * carried[:, :, None] * self._duals[domains], carried

    def used(self, outlook: Outlook, number: int, blocks: int) -> list[int]:
        """The domains of one schedule that ends after so many blocks."""
        return list(dict.fromkeys([*outlook.domains[number, :blocks].tolist(), int(outlook.last[number, blocks])]))

    def description(self, outlook: Outlook, number: int, blocks: int) -> Tightened:
        """Each domain's cuts must start with those of the one before it."""
        setting, phases, known = self.setting, [], 0
        for place in self.used(outlook, number, blocks):
            cuts = self.domains[place].cuts
            functions = [*range(len(setting.limits)), *map(self.place, cuts)]
            growths = outlook.growth[number, :blocks][outlook.domains[number, :blocks] == place][:, functions]
            written = (tuple(rounded_up(each, 4) for each in growth) for growth in growths.tolist())
            spans = tuple(Span(self.length * len(list(same)), growth) for growth, same in groupby(written))
            phases.append(Phase(tuple(cuts[known:]), spans))
            known = len(cuts)
        scale = rounded_up(1 / outlook.radius[number, blocks], 3)
        weight = tuple(tuple(scale * entry for entry in row) for row in setting.weight)
        return Tightened(setting.system, Tightening(tuple(phases), tuple(setting.centre), weight))


def _side(cut: Row) -> tuple[tuple[int, Fraction], ...]:
    return tuple(sorted(cut.terms.items()))


def image(form: Array, middle: Array, rests: Array, radii: Array, shapes: Array) -> Array:
    """As `checker.kinds.deviations.Image`, in the norm of this quadratic form."""
    units, turned = np.sqrt(form.diagonal()), middle @ shapes @ middle.swapaxes(-1, -2)
    own = _norms(form, turned) + 1e-150
    rest = _reach(rests, radii, shapes) + SEEPS * own[..., None] / units
    total = own + rest @ units
    turned *= (total / own)[..., None, None]
    np.einsum("...ii->...i", turned)[...] += total[..., None] * rest / units
    return np.asarray(turned)


def _norms(form: Array, shapes: Array) -> Array:
    return np.sqrt(abs(np.einsum("...ij,ij->...", shapes, form)))


def _reach(centres: Array, radii: Array, shapes: Array) -> Array:
    """As `checker.kinds.deviations.reach`. The matrices have an axis for the pieces, which the shapes lack."""
    shapes = shapes[..., None, :, :]
    widths = np.sqrt(abs(np.einsum("...ii->...i", shapes)))[..., None]
    return np.asarray((np.sqrt(abs(((centres @ shapes) * centres).sum(-1))) + (radii @ widths)[..., 0]).max(-2))


def accumulated(domains: Sequence[SlopeDomain]) -> list[SlopeDomain]:
    """The same domains as phases state them: each keeps the cuts so far, and adds those that say more."""
    cuts: list[Row] = []
    found = []
    for domain in domains:
        for cut in domain.cuts:
            if not any(each.terms == cut.terms and each.bound <= cut.bound for each in cuts):
                cuts.append(cut)
        found.append(SlopeDomain(domain.setting, cuts))
    return found
