"""Cores along a family of constant states, such as set points: one for each piece of their range."""

from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, short
from certify.checker.enclosing.intervals import fraction
from certify.checker.enclosing.stepper import Stepper
from certify.checker.fast.zonotopes import Tubes
from certify.dynamics.maximal_set import MaximalSetSample
from certify.search.invariant.cores.returning.designs import Design, first_to_return
from certify.search.invariant.cores.returning.rests import Rest, ladders, rest_at

FOLLOWED = 2000  # samples, to their rests. A piece in which none of them lies is left out
MOST_PIECES = 400  # that are tried
AT_REST = 1e-7  # in the scale: a step this short
LOOK_EVERY = 20  # steps


class Piece(NamedTuple):
    ranges: list[list[Fraction]]
    ends: Array  # of the orbits in it


class Family:
    def __init__(self, sample: MaximalSetSample, stepper: Stepper) -> None:
        self.sample, self.stepper, ends = sample, stepper, sample.points[:, :FOLLOWED]
        for step in range(sample.horizon):
            sample.work.tick()
            before, ends = ends, sample.simulator.map(ends)
            if step % LOOK_EVERY == 0 and (abs(ends - before) <= AT_REST * sample.scale[:, None]).all():
                break
        self.whole = Piece([self._range(index, ends[index]) for index in stepper.constant], ends)

    def _range(self, index: int, values: Array) -> list[Fraction]:
        """The state's bounds, or the sample's where it has none."""
        sampled = (short(each, 1e-3 * self.sample.scale[index]) for each in (values.min(), values.max()))
        ends = zip(self.stepper.bounds[index], sampled, strict=True)
        return [own if given is None else fraction(given) for given, own in ends]

    def rest(self, piece: Piece) -> Rest | None:
        """From the orbit that is nearest to its middle."""
        constant, middle = self.stepper.constant, np.array(piece.ranges, dtype=float).mean(1, keepdims=True)
        nearest = (abs(piece.ends[constant] - middle) / self.sample.scale[constant, None]).max(0).argmin()
        return rest_at(self.sample, self.stepper.moving, piece.ends[:, [nearest]], piece.ranges)

    def designs(self, tubes: Tubes) -> Iterator[Design]:
        """A piece that has none is halved, the fullest first."""
        pieces, left = [self.whole], int(MOST_PIECES * self.sample.work.effort)
        while pieces := sorted(pieces, key=lambda piece: -piece.ends.shape[1])[:left]:
            left -= len(pieces)
            rests = {place: rest for place, piece in enumerate(pieces) if (rest := self.rest(piece))}
            found = first_to_return(tubes, ladders(tubes, list(rests.values()), self.sample.scale))
            done = {place: design for place, design in zip(rests, found, strict=True) if design}
            yield from done.values()
            pieces = [half for place, piece in enumerate(pieces) if place not in done for half in self._halves(piece)]

    def _halves(self, piece: Piece) -> Iterator[Piece]:
        constant = self.stepper.constant
        widths = np.ptp(np.array(piece.ranges, dtype=float), axis=1) / self.sample.scale[constant]
        low, high = piece.ranges[side := int(widths.argmax())]
        if piece.ends.shape[1] <= 1 or low == high:
            return
        middle = short((low + high) / 2, float(high - low) / 20)
        lower = piece.ends[constant[side]] <= float(middle)
        for ends, own in (([low, middle], lower), ([middle, high], ~lower)):
            if own.any():
                yield Piece([*piece.ranges[:side], ends, *piece.ranges[side + 1 :]], piece.ends[:, own])
