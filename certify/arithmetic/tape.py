"""A program, run on many boxes at once in any of three arithmetics.

Inputs have shape (variables, boxes): row i is the graph's variable i, and further rows are ignored.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from math import comb
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from certify.arithmetic.balls import Ball, Balls
from certify.arithmetic.intervals import Intervals, SharpIntervals
from certify.arithmetic.monomials import MAX_ORDER
from certify.arithmetic.rounding import TINY, Floats, Mask, require_nearest_rounding
from certify.arithmetic.steps import Step, compile_steps, run
from certify.arithmetic.taylor import Model, TaylorModels
from certify.problem.graph import Program

# Boxes in a block: enough to pay for numpy's calls, and few enough for a step's arrays to stay in the cache.
_INTERVAL_BLOCK = 4096
_BALL_BLOCK = 8192
_TAYLOR_BLOCK = 2048
_MODEL_NUMBERS = 250_000  # in one Taylor model over a block


class Enclosure(NamedTuple):
    """Bounds of shape (outputs, boxes), never NaN. They are infinite wherever `defined` is false."""

    low: Floats
    high: Floats
    defined: Mask  # the output, and every step under it, is surely defined on the whole box


class Tape:
    def __init__(self, program: Program) -> None:
        self.program = program
        self._longest_model: dict[int, int] = {}  # by order

    def __reduce__(self) -> tuple[type["Tape"], tuple[Program]]:
        return Tape, (self.program,)

    def intervals(self, low: ArrayLike, high: ArrayLike, *, sharp: bool = False) -> Enclosure:
        """Plain interval arithmetic. If `sharp`, exact results stay exact, which is slower."""
        kind = SharpIntervals if sharp else Intervals
        return self._enclose(*self._inputs(low, high), _INTERVAL_BLOCK, self._run_intervals, 0, kind)[0]

    def taylor(self, low: ArrayLike, high: ArrayLike, order: int = 3) -> tuple[Enclosure, Floats]:
        """Taylor models, and finite weights of shape (outputs, variables, boxes) for choosing a split.

        A variable's weight is Σ |coefficient|·degree²·exponent over the output's terms.
        """
        if not 1 <= order <= MAX_ORDER:
            raise ValueError(f"the order must be from 1 to {MAX_ORDER}, not {order}")

        def run_models(ranges: Intervals, ends: Floats, weights: Floats) -> None:
            def store(row: int, model: Model) -> None:
                ends[:, row] = model.tight()
                model.polynomial.influence(weights[row])

            run(self._steps, self._rows, TaylorModels(ranges, order).evaluate, store)

        low, high = self._inputs(low, high)
        enclosure, weights = self._enclose(low, high, self._taylor_block(low, order), run_models, len(low))
        return enclosure, np.minimum(np.fmax(weights, 0.0, out=weights), 1 / TINY, out=weights)

    def balls(self, centre: ArrayLike, radius: ArrayLike) -> tuple[Floats, Floats]:
        """Midpoint-radius arithmetic. Where an output may be undefined or overflows, it is 0 ± inf."""
        centre = np.asarray(centre, dtype=np.float64)
        centre, radius = self._inputs(centre, np.broadcast_to(radius, centre.shape))
        centres, radii = np.empty((2, len(self.program.outputs), centre.shape[1]))
        with np.errstate(all="ignore"):
            for part in _blocks(centre.shape[1], _BALL_BLOCK):
                self._run_balls(
                    Balls(centre[:, part], radius[:, part], self._longest_sum), centres[:, part], radii[:, part]
                )
        return centres, radii

    @cached_property
    def _steps(self) -> list[Step]:
        return compile_steps(self.program)

    @cached_property
    def _rows(self) -> dict[int, list[int]]:
        rows: dict[int, list[int]] = {}
        for row, place in enumerate(self.program.outputs):
            rows.setdefault(place, []).append(row)
        return rows

    @cached_property
    def _variables(self) -> list[int]:
        return [step.index for step in self.program.steps if step.op == "var"]

    @cached_property
    def _longest_sum(self) -> int:
        return max((len(step.weights) for step in self.program.steps), default=0)

    def _inputs(self, first: ArrayLike, second: ArrayLike) -> tuple[Floats, Floats]:
        require_nearest_rounding()
        first, second = np.asarray(first, dtype=np.float64), np.asarray(second, dtype=np.float64)
        needed = max(self._variables, default=-1) + 1
        if first.ndim != 2 or first.shape != second.shape or len(first) < needed:
            raise ValueError(
                f"expected two arrays of shape ({needed} or more, boxes), not {first.shape} and {second.shape}"
            )
        return first, second

    def _taylor_block(self, low: Floats, order: int) -> int:
        if comb(len(self._variables) + order, order) * min(low.shape[1], _TAYLOR_BLOCK) <= _MODEL_NUMBERS:
            return _TAYLOR_BLOCK
        if order not in self._longest_model:
            # Models are often far from dense. Their monomials are the same on any box, so try one.
            models = TaylorModels(Intervals(low[:, :1], low[:, :1]), order)
            lengths = []

            def evaluate(step: Step, args: list[Model]) -> Model:
                model = models.evaluate(step, args)
                lengths.append(len(model.polynomial.rows))
                return model

            with np.errstate(all="ignore"):
                run(self._steps, {}, evaluate, lambda _row, _model: None)
            self._longest_model[order] = max(lengths)
        return min(1 + _MODEL_NUMBERS // self._longest_model[order], _TAYLOR_BLOCK)

    def _run_intervals(self, ranges: Intervals, ends: Floats, _weights: Floats) -> None:
        def store(row: int, value: Floats) -> None:
            ends[:, row] = value

        run(self._steps, self._rows, ranges.evaluate, store)

    def _run_balls(self, balls: Balls, centres: Floats, radii: Floats) -> None:
        def store(row: int, ball: Ball) -> None:
            centres[row], radii[row] = ball.centre, ball.radius

        run(self._steps, self._rows, balls.evaluate, store)
        if not radii.max(initial=0.0) < np.inf:
            lost = ~(radii < np.inf)
            centres[lost], radii[lost] = 0.0, np.inf

    def _enclose(
        self,
        low: Floats,
        high: Floats,
        block: int,
        fill: Callable[[Intervals, Floats, Floats], None],
        variables: int,
        kind: type[Intervals] = Intervals,
    ) -> tuple[Enclosure, Floats]:
        """`fill` writes the ends of one block and, for so many variables, the weights."""
        outputs, count = len(self.program.outputs), low.shape[1]
        ends, weights = np.empty((2, outputs, count)), np.zeros((outputs, variables, count))
        defined = np.ones((outputs, count), dtype=bool)

        def attempt(ranges: Intervals, ends: Floats, weights: Floats, defined: Mask) -> None:
            fill(ranges, ends, weights)
            if ranges.undefined:
                self._mark_undefined(ranges.undefined, defined)
                ends[:, ~defined] = np.nan
            np.fmax(ends[0], -np.inf, out=ends[0])
            np.fmin(ends[1], np.inf, out=ends[1])

        with np.errstate(all="ignore"):
            for part in _blocks(count, block):
                ranges = kind(low[:, part], high[:, part])
                attempt(ranges, ends[..., part], weights[..., part], defined[:, part])
                if ranges.near_misses.any():
                    again = part.start + np.flatnonzero(ranges.near_misses)
                    results = ends[..., again], weights[..., again], np.ones((outputs, len(again)), dtype=bool)
                    attempt(SharpIntervals(low[:, again], high[:, again]), *results)
                    ends[..., again], weights[..., again], defined[:, again] = results
        return Enclosure(ends[0], ends[1], defined), weights

    def _mark_undefined(self, failures: dict[int, Mask], defined: Mask) -> None:
        """Pass each step's failures on to the outputs that use it."""

        def evaluate(step: Step, args: list[Mask | None]) -> Mask | None:
            failed = failures.get(step.place)
            for mask in args:
                if mask is not None:
                    failed = mask if failed is None else failed | mask
            return failed

        def store(row: int, failed: Mask | None) -> None:
            if failed is not None:
                defined[row] = ~failed

        run(self._steps, self._rows, evaluate, store)


def _blocks(count: int, most: int) -> Iterator[slice]:
    """Equal blocks, so that the last is no small and costly rest."""
    parts = -(-count // most)
    return (slice(count * part // parts, count * (part + 1) // parts) for part in range(parts))
