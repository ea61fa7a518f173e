"""Tubes of zonotopes in doubles, many at once: the twin of enclosing/zonotopes.py."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from certify.checker.enclosing.stepper import Stepper
from certify.checker.fast.doubles import TINY, Array, Indices, Mask, Span, above, below
from certify.checker.fast.forms import ROOM, Forms, Image, Zonotopes
from certify.problem.work import untimed

NEVER = -1
HELD = 2**22  # coefficients in the tubes that are followed together

Ends = Callable[[int, Indices, Zonotopes], Mask]  # which tubes end, given the step, their numbers and where they are


class Stepped(NamedTuple):
    after: Zonotopes  # f(Z, W)
    limits: Span  # on Z × W
    defined: Mask  # all of it, on Z × W. Elsewhere the ranges are NaN


class Tubes:
    """Steps that leave at most so many generators, or as many as there are moving states.

    The others go into a box in the `frame`, a square matrix over the moving states whose columns are the axes. Any
    frame is sound. A good one has about the tubes' own shape.
    """

    def __init__(
        self, stepper: Stepper, generators: int, frame: ArrayLike | None = None, tick: Callable[[], None] = untimed
    ) -> None:
        stepper.require_affordable(generators)
        size = len(stepper.moving)
        self.stepper, self.generators, self.tick = stepper, max(generators, size), tick
        self._forms = Forms(stepper.plan, stepper.disturbances, size)
        self._idle, self._kept = (np.array(each, dtype=bool)[:, None] for each in (stepper.idle, stepper.kept))
        ends = [(-np.inf if a is None else below(a), np.inf if b is None else above(b)) for a, b in stepper.bounds]
        self.bounds = Span(*np.array(ends).T[:, :, None])
        self.set_frame(np.eye(size) if frame is None else frame)

    def set_frame(self, frame: ArrayLike) -> None:
        size = len(self.stepper.moving)
        self._frame = np.array(frame, dtype=np.float64).reshape(size, size)
        with np.errstate(all="ignore"):
            try:
                self._inverse = np.linalg.inv(self._frame)
            except np.linalg.LinAlgError:
                self._inverse = self._frame * np.nan
            # g = frame·(inverse·g) + the rest. This bounds the rest, with the roundings of all three products.
            rounding = np.abs(self._frame) @ np.abs(self._inverse) * ((size + 2) * 2.0**-50)
            self._rest = (np.abs(np.eye(size) - self._frame @ self._inverse) + rounding) * (1 + ROOM)
            self._floor = TINY * (1 + np.abs(self._frame).sum(1, keepdims=True))

    def step(self, zonotopes: Zonotopes) -> Stepped:
        with np.errstate(all="ignore"):
            return self._step(zonotopes)

    def follow(self, starts: Zonotopes, steps: int, ends: Ends, *, inside: bool = False) -> Indices:
        """For each tube, the first step up to `steps` at which it ends, or NEVER.

        Up to that step and at it, the tube is surely in X, with f defined: `ends` is asked about no others. With
        `inside`, only the starts' parts in X are followed.
        """
        self.stepper.require_affordable(self.generators, steps)
        landed, done = np.full(starts.number, NEVER), 0
        starts = starts.cut(*self.bounds) if inside else starts
        with np.errstate(all="ignore"):
            for here in starts.blocks(HELD // (self.stepper.size * max(self.generators, 1))):
                active, sure = np.arange(done, done := done + here.number), self._idle | inside
                for step in range(steps + 1):
                    after, limits, going = self._step(here)
                    going &= ((limits.high <= 0) | sure).all(0)
                    if going.any():
                        there = np.flatnonzero(going)
                        there = there[ends(step, active[there], here if going.all() else here.part(there))]
                        landed[active[there]], going[there] = step, False
                    if not going.any():
                        break
                    here, active = (after, active) if going.all() else (after.part(going), active[going])
                    sure = self._kept
        return landed

    def _step(self, zonotopes: Zonotopes) -> Stepped:
        parts, ranges, known, size = [], [], [], len(self.stepper.moving)
        for block in zonotopes.blocks(self._forms.block(zonotopes)):
            self.tick()
            image = self._forms.run(block)
            parts.append(self._reduced(block, image))
            ranges.append(image.ranges)
            known.append(image.defined)
        if len(parts) == 1:
            return Stepped(parts[0], ranges[0].part(slice(size, None)), known[0])
        return Stepped(Zonotopes.joined(parts), Span(*np.concatenate(ranges, axis=2)[:, size:]), np.concatenate(known))

    def _reduced(self, before: Zonotopes, image: Image) -> Zonotopes:
        """The same sets or larger ones. Errors become generators, as boxes would grow with every turn."""
        (centre, generators, error, low, high), constant = image.carried, self.stepper.constant
        size, count, width = generators.shape
        if constant:
            fixed, lost = np.zeros((len(constant), count, width + size)), 0.0
            fixed[:, :, : before.generators.shape[2]] = before.generators[constant]
        if width + size <= self.generators or not size:
            generators = np.concatenate([generators, np.eye(size)[:, None, :] * error[:, :, None]], axis=2)
            error = np.zeros_like(error)
        else:
            flat = generators.reshape(size, -1)
            sizes = self._inverse.dot(flat)
            loss = np.abs(sizes, out=sizes).sum(0).reshape(count, width)
            loss -= sizes.max(0).reshape(count, width)
            if constant:
                loss[fixed[:, :, :width].any(0)] = np.inf
            stay = self.generators - size
            order = _ranked(loss, width - stay - 1)
            # The last place is repeated, to make room for the box.
            dropped, kept = order[:, : width - stay].T, order.take(np.arange(-stay, size) + width, 1, mode="clip")
            radii = (sizes.take(dropped, 1).sum(1) + np.abs(self._inverse) @ error) * (1 + ROOM)
            generators = flat.take(kept, 1, mode="clip")
            np.multiply(self._frame[:, :, None], radii, out=generators[:, :, stay:].transpose(0, 2, 1), order="C")
            error = self._rest @ image.reach + self._floor
            if constant:
                flat = fixed[:, :, :width].reshape(len(constant), -1)
                fixed, lost = flat.take(kept, 1), np.abs(flat.take(dropped, 1)).sum(1) * (1 + ROOM)
                fixed[:, :, stay:] = 0
        moved = Zonotopes(centre, generators, error, low, high)
        if not constant:
            return moved
        error = np.where(image.defined, before.error[constant] * (1 + ROOM) + lost, np.nan)
        still = Zonotopes(before.centre[constant], fixed, error, before.low[constant], before.high[constant])
        places = np.argsort(self.stepper.moving + constant)
        return Zonotopes(*(np.concatenate(pair)[places] for pair in zip(moved, still, strict=True)))


def _ranked(loss: Array, last: int) -> Indices:
    """Each row's places in the flat table, once each, with those of about the least loss up to column `last`.

    A place takes the low half of its loss's bits, since numpy moves values far faster than it ranks them.
    """
    keys = loss.view(np.int64) & -(2**32)
    keys |= np.arange(loss.size).reshape(loss.shape)
    keys.partition(last, axis=1)
    keys &= 2**32 - 1
    return keys
