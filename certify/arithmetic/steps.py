"""A program's nodes, with their numbers as floats and with the places where each value dies."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cached_property
from typing import TypeVar

import numpy as np

from certify.arithmetic.rounding import TINY, Floats, above, below, error_of, nearest
from certify.problem.graph import Program

Value = TypeVar("Value")


class Affine:
    """offset + Σ weights[i]·x[i]. In floats, in any order, it errs by at most `error` times Σ |term|."""

    def __init__(self, weights: Sequence[Fraction], offset: Fraction = Fraction(0)) -> None:
        self.exact_weights, self.exact_offset = weights, offset
        self.weights = [nearest(weight) for weight in weights]
        self.rising = [weight > 0 for weight in weights]
        self.offset = nearest(offset)
        self.weight_row = np.array(self.weights)
        # A term is rounded as a weight, as a product, in each sum, and when the error is applied.
        self.roundings = len(weights) + 3
        self.error = error_of(self.roundings)
        # The floors cover underflow. The factor makes the sum of sizes overflow whenever the sum itself does.
        self.sizes: Floats = np.array([max(abs(weight), TINY) * (1 + 2.0**-24) for weight in self.weights])
        self.offset_size = abs(self.offset) * (1 + 2.0**-24) + TINY / self.error

    @cached_property
    def offset_ends(self) -> Floats:
        return ends_of(self.exact_offset)

    @cached_property
    def weight_ends(self) -> list[Floats]:
        return [ends_of(weight) for weight in self.exact_weights]


def ends_of(value: Fraction) -> Floats:
    return np.array([[below(value)], [above(value)]])


class Step:
    """A `graph.Node`, ready to run."""

    __slots__ = ("affine", "args", "index", "last_uses", "op", "place")

    def __init__(self, place: int, op: str, args: tuple[int, ...], index: int, affine: Affine) -> None:
        self.place, self.op, self.args, self.index, self.affine = place, op, args, index, affine
        self.last_uses: list[int] = []


def compile_steps(program: Program) -> list[Step]:
    shared: dict[tuple[tuple[Fraction, ...], Fraction], Affine] = {}  # the iterates of a map repeat its sums
    steps = []
    for place, (op, args, index, weights, offset) in enumerate(program.steps):
        if (affine := shared.get((weights, offset))) is None:
            affine = shared[weights, offset] = Affine(weights, offset)
        steps.append(Step(place, op, args, index, affine))
    last_user = {step.place: step for step in steps} | {arg: step for step in steps for arg in step.args}
    for place, step in last_user.items():
        step.last_uses.append(place)
    return steps


def run(
    steps: Sequence[Step],
    rows: dict[int, list[int]],
    evaluate: Callable[[Step, list[Value]], Value],
    store: Callable[[int, Value], None],
) -> None:
    """Evaluate each step, store it in the output rows listed for its place, and keep it only while it is needed."""
    values: dict[int, Value] = {}
    for step in steps:
        values[step.place] = value = evaluate(step, [values[arg] for arg in step.args])
        for row in rows.get(step.place, ()):
            store(row, value)
        for place in step.last_uses:
            del values[place]
