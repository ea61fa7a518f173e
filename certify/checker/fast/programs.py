"""Runs a program on many boxes at once."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from certify.checker import effort
from certify.checker.fast import models
from certify.checker.fast.doubles import Array, Span, around, nearest, outward
from certify.checker.fast.functions import GRID_EXPONENTS
from certify.checker.fast.models import Model, Stack
from certify.checker.fast.monomials import TooManyTerms
from certify.problem.graph import Node, Program

MOST_DOUBLES = 12_000_000  # in the models that are held at once
LAYER = 16  # a sum of more terms is probably one of many over the same terms, as in a network

# What an operation does to the models of its arguments. Leaves that need one not listed here go to the exact code.
OPERATIONS: dict[str, Callable[..., Model]] = {
    "mul": lambda left, right: models.product(left, right, left.range.times(right.range)),
    "abs": models.absolute,
    "sign": models.sign,
    "where": models.chosen,
    **{op: partial(models.extreme, op) for op in ("min", "max")},
    **{op: partial(models.compose, op) for op in ("inv", *GRID_EXPONENTS)},
}

Columns = tuple[int, int]  # start and stop


class Crowded(Exception):
    """So many boxes at once need too much memory."""


class Evaluator:
    def __init__(self, program: Program) -> None:
        self.steps = program.steps
        self._numbers: dict[int, tuple[Array, Span]] = {}
        self._layer: tuple[object, Stack] | None = None

    def enclose(
        self, boxes: Span, wanted: Sequence[tuple[Sequence[int], Columns]], plain: bool, tick: Callable[[], None]
    ) -> list[list[Span]]:
        """For each list of steps, their ranges on a run of the boxes, or NaN. Boxes have a row for each variable.

        A step is computed only on the columns that need it. With `plain`, no model keeps track of a variable.
        """
        columns, done_after = self._plan(wanted)
        outputs = {place for places, _ in wanted for place in places}
        live: dict[int, Model] = {}
        ranges, held, self._layer = {}, 0, None
        for place in sorted(columns):
            tick()
            step, here = self.steps[place], columns[place]
            args = [live[i] if columns[i] == here else live[i].part(_inside(here, columns[i])) for i in step.args]
            live[place] = model = self._model(place, args, boxes, here, plain)
            if place in outputs:
                ranges[place] = model.range.only(model.error >= 0)
            held += _rows(model)
            if (held + 2 * len(ranges)) * boxes.low.shape[1] > MOST_DOUBLES or held > effort.TAYLOR_TERMS:
                raise Crowded
            held -= sum(_rows(live.pop(arg)) for arg in done_after[place])
        self._layer = None
        return [[ranges[place].part(_inside(run, columns[place])) for place in places] for places, run in wanted]

    def _plan(self, wanted: Sequence[tuple[Sequence[int], Columns]]) -> tuple[dict[int, Columns], dict[int, list[int]]]:
        """For each step that is needed, its columns, and the steps of which it is the last user."""
        columns: dict[int, Columns] = {}
        done_after: dict[int, list[int]] = {}
        used: set[int] = set()

        def need(places: Sequence[int], run: Columns) -> None:
            for place in places:
                if (before := columns.setdefault(place, run)) != run:
                    columns[place] = min(before[0], run[0]), max(before[1], run[1])

        for places, run in wanted:
            need(places, run)
        for place in reversed(range(max(columns, default=-1) + 1)):
            if place in columns:
                need(self.steps[place].args, columns[place])
                done_after[place] = list({place, *self.steps[place].args} - used)
                used.update(done_after[place])
        return columns, done_after

    def _model(self, place: int, args: list[Model], boxes: Span, here: Columns, plain: bool) -> Model:
        step, count = self.steps[place], here[1] - here[0]
        try:
            if step.op == "var":
                side = boxes.part(step.index).part(slice(*here))
                return models.constant(side) if plain else models.variable(step.index, side)
            if step.op == "pi":
                return models.constant(outward(np.full(count, math.pi), np.full(count, math.pi)))
            if step.op == "sum":
                return self._sum(place, args, here) if args else models.constant(around(step.offset, count))
            if step.op == "pow":
                return models.power(args[0], step.index)
            if step.op in OPERATIONS:
                model = OPERATIONS[step.op](*args)
                # An operation that picks among values could otherwise forget that an argument is unknown.
                return model._replace(error=model.error + 0 * sum(arg.error for arg in args))
        except TooManyTerms:
            pass
        return models.constant(Span(*np.full((2, count), np.nan)))

    def _sum(self, place: int, args: list[Model], here: Columns) -> Model:
        step = self.steps[place]
        if place not in self._numbers:
            self._numbers[place] = _numbers(step)
        weights, offset = self._numbers[place]
        if len(args) <= LAYER:
            stack = Stack(args)
        elif self._layer and self._layer[0] == (step.args, here):
            stack = self._layer[1]
        else:
            self._layer = (step.args, here), (stack := Stack(args))
        return stack.sum(weights, offset, stack.span(weights, offset))


def _numbers(step: Node) -> tuple[Array, Span]:
    return np.array([nearest(weight) for weight in step.weights])[:, None], around(step.offset, 1)


def _inside(run: Columns, whole: Columns) -> slice:
    return slice(run[0] - whole[0], run[1] - whole[0])


def _rows(model: Model) -> int:
    return len(model.coefficients) + len(model.norms) + 4
