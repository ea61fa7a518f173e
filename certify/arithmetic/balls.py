"""Midpoint-radius arithmetic, for inputs that are nearly points. It takes fewer passes than intervals do.

A radius that is inf or NaN means that the value may be undefined, and every step passes that on.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from certify.arithmetic import elementary
from certify.arithmetic.intervals import repeated_squaring
from certify.arithmetic.rounding import TINY, Floats, error_of, margin_for
from certify.arithmetic.steps import Affine, Step

_MARGIN = margin_for(12)  # for the roundings in any formula of a radius


class Ball(NamedTuple):
    centre: Floats
    size: Floats  # |centre|
    radius: Floats


class Balls:
    """Runs steps on one block of points.

    Each radius exceeds the error by `spare` times the size. That pays in advance for the rounding of the sum or product
    that uses the ball, which then needs no pass of its own.
    """

    def __init__(self, centre: Floats, radius: Floats, longest_sum: int) -> None:
        self.centre, self.radius = centre, radius
        self.spare = error_of(longest_sum + 4)

    def evaluate(self, step: Step, args: Sequence[Ball]) -> Ball:
        op = step.op
        if op == "sum":
            return self._combine(step.affine, args) if args else self._constant(step.affine.offset)
        if op == "mul":
            return self._multiply(args[0], args[1])
        if op == "pow":
            return repeated_squaring(args[0], step.index, self._multiply)
        if op == "var":
            return self._ball(self.centre[step.index], self.radius[step.index] * _MARGIN)
        if op == "pi":
            return self._constant(math.pi)
        if op == "abs":
            return Ball(args[0].size, args[0].size, args[0].radius)
        if op in ("min", "max"):
            centre = (np.minimum if op == "min" else np.maximum)(args[0].centre, args[1].centre)
            return self._ball(centre, np.maximum(args[0].radius, args[1].radius) * _MARGIN)
        if op == "where":
            return self._chosen(*args)
        value, radius = _function(op, args[0])
        radius *= _MARGIN
        return self._ball(value, radius, 1 if op in ("inv", "sqrt") else elementary.ROUNDINGS)

    def _ball(self, centre: Floats, radius: Floats, roundings: int = 0, floor: float = TINY) -> Ball:
        """Add the spare, and the centre's own roundings, to a radius that has a margin for this."""
        size = np.abs(centre)
        total = size * (self.spare + error_of(roundings))
        total += radius
        total += floor
        return Ball(centre, size, total)

    def _constant(self, value: float) -> Ball:
        count = self.centre.shape[1]
        return self._ball(np.full(count, value), np.zeros(count), 1)

    def _chosen(self, gap: Ball, first: Ball, second: Ball) -> Ball:
        """The branch at the gap's centre, widened to hold the other where the gap may be 0."""
        holds, both = gap.centre >= 0, first.radius + second.radius
        either = np.abs(first.centre - second.centre) + both
        radius = np.where(gap.size > gap.radius, np.where(holds, first.radius, second.radius), either)
        radius += 0 * (gap.radius + both)  # an undefined argument stays undefined
        return self._ball(np.where(holds, first.centre, second.centre), radius * _MARGIN)

    def _combine(self, affine: Affine, args: Sequence[Ball]) -> Ball:
        centre, radius = args[0].centre * affine.weights[0], args[0].radius * affine.sizes[0]
        for index in range(1, len(args)):
            centre += args[index].centre * affine.weights[index]
            radius += args[index].radius * affine.sizes[index]
        if affine.offset:
            centre += affine.offset
        return self._ball(centre, radius, floor=affine.offset_size * affine.error)

    def _multiply(self, left: Ball, right: Ball) -> Ball:
        radius = right.size + right.radius
        if left is right:
            radius += right.size
            radius *= left.radius
        else:
            radius *= left.radius
            radius += left.size * right.radius
        radius *= _MARGIN
        return self._ball(left.centre * right.centre, radius)


def _function(op: str, x: Ball) -> tuple[Floats, Floats]:
    """The value at the centre, and how far the function can move from there."""
    centre, size, radius = x
    if op in ("sin", "cos"):
        return elementary.wave(op, centre).value, radius + elementary.reduction_error(centre)
    if op == "sign":  # 0·radius keeps an undefined argument undefined
        return np.where(size > radius, np.sign(centre), 0.0), np.where(size > radius, 0.0, 1.0) + 0 * radius
    if op in ("atan", "tanh"):
        return (elementary.atan if op == "atan" else elementary.tanh)(centre), radius.copy()
    # Below, a divisor is cut off at zero where the ball leaves the domain, which makes the radius infinite.
    if op == "inv":
        return 1 / centre, radius / _positive(size - radius) / size
    if op == "sqrt":
        return np.sqrt(centre), radius / np.sqrt(centre - radius) * 0.5
    if op == "log":
        return elementary.log(centre), radius / _positive(centre - radius)
    if op == "exp":
        value = elementary.exp(centre)
        # exp(r) - 1 ≤ r/(1 - r). The true value may exceed the computed one by its error.
        return value, (value + TINY) * (radius / _positive(1 - radius)) * margin_for(elementary.ROUNDINGS)
    value, error, _ = elementary.tan(centre)
    # tan moves by at most d·(1 + t²)/(1 - t·d), where d = tan(r) ≤ r/(1 - r), if t·d < 1.
    most = (np.abs(value) + error + TINY) * _MARGIN
    turn = radius / _positive(1 - radius) * _MARGIN
    return value, error + turn * (1 + most * most) / _positive(1 - most * turn)


def _positive(x: Floats) -> Floats:
    return np.abs(np.maximum(x, 0.0))  # never -0.0
