"""The first pass over legs into a contracting ball: the twin of enclosing/gains.py."""

from collections.abc import Sequence

import numpy as np

from certify.checker.enclosing.gains import SQUARINGS, Batch, Descent
from certify.checker.enclosing.legs import DROPPED, Leg
from certify.checker.fast.doubles import TINY, Array, Indices, Mask, Span, below, nearest
from certify.checker.fast.forms import ROOM, Forms, Zonotopes
from certify.checker.fast.legs import Legs
from certify.problem.work import Work


def confirmed(batch: Batch) -> list[bool]:
    spread, overshoot = gains(batch.descent, batch.legs, Work(deadline=batch.deadline))
    return list(((spread <= below(batch.spread)) & (overshoot <= below(batch.overshoot))).tolist())


def gains(descent: Descent, found: Sequence[Leg], work: Work) -> Array:
    """For each leg, bounds on its largest gain, and on its largest gain over rate^t. NaN if it may miss its end."""
    legs, slopes = Legs(descent.course, work), Forms(descent.slopes, carried=0)
    steps, ends = np.array([(leg.steps, leg.end) for leg in found]).T
    sides = np.reshape([nearest(end) for leg in found for side in leg.box for end in side], (len(found), -1, 2))
    starts, ended = legs.starts(0, *sides.T), np.zeros(len(found), dtype=bool)
    (gain, largest), rates = np.ones((2, 2, len(found))), np.array([[1.0], [max(0.0, below(descent.rate))]])
    if len(dropped := np.flatnonzero(ends == DROPPED)):
        ended[dropped] = legs.broken(0, starts.part(dropped))[steps[dropped], np.arange(len(dropped))]

    def end(step: int, numbers: Indices, here: Zonotopes) -> Mask:
        if (due := steps[own := places[numbers]] == step).any():
            ended[own[due]] = legs.excess(0, here.part(due)) <= 0
        if len(own := own[~due]):
            slope = steepest(slopes.ranges(here.part(~due)), descent.course.stepper.size)
            gain[:, own] = (gain[:, own] * slope + TINY) / rates * (1 + ROOM)
            largest[:, own] = np.maximum(largest[:, own], gain[:, own])
        return np.asarray(due)

    if len(places := np.flatnonzero(ends != DROPPED)):
        with np.errstate(all="ignore"):
            legs.follow(0, starts.part(places), int(steps[places].max()), end)
    return np.where(ended, largest, np.nan)


def steepest(entries: Span, size: int) -> Array:
    """At least ‖M‖₂ for each matrix M in a column of intervals, which lists its rows in turn."""
    middle = (entries.low + entries.high) * 0.5
    radius = np.maximum(entries.high - middle, middle - entries.low)
    norms = _norms(np.stack([middle.T, radius.T]).reshape(2, -1, size, size))
    return (norms[0] + norms[1]) * (1 + ROOM)


def _norms(matrices: Array, squarings: int = SQUARINGS) -> Array:
    """Once the entries' sizes add up to about 1, ROOM pays for all roundings in the square."""
    scale = np.abs(matrices).sum(-1).sum(-1) + TINY
    unit = matrices / scale[..., None, None]
    square = unit.swapaxes(-1, -2) @ unit
    bound = _norms(square, squarings - 1) if squarings else np.trace(square, axis1=-2, axis2=-1)
    return np.asarray(scale * np.sqrt(bound + ROOM) * (1 + ROOM))
