"""The first pass over leaves whose tubes return to a core: the twin of enclosing/returns.py."""

from collections.abc import Callable
from functools import cache

import numpy as np

from certify.checker.enclosing.returns import Batch, Shape
from certify.checker.fast.doubles import Array, Indices, Mask, Span, nearest
from certify.checker.fast.forms import Forms, Zonotopes
from certify.checker.fast.zonotopes import Tubes
from certify.problem.work import Work, untimed


class CoreForms:
    def __init__(self, shape: Shape, tick: Callable[[], None] = untimed) -> None:
        chart, test = shape.plans(tick)
        self._chart, self._test = Forms(chart), Forms(test, carried=0)

    def starts(self, low: Array, high: Array) -> Zonotopes:
        """The chart on these parts of the root, one in each column."""
        return self._chart.image(Zonotopes.from_boxes(low, high))

    def excess(self, zonotopes: Zonotopes) -> Span:
        """Of each row. Neither X nor the ranges of the constant states are among them."""
        return self._test.ranges(zonotopes)


def in_cores(forms: Callable[[int], CoreForms], cores: Indices, zonotopes: Zonotopes) -> Mask:
    """Whether each zonotope surely meets the rows of its core. -1 names none."""
    there = np.zeros(len(cores), dtype=bool)
    for core in np.unique(cores[cores >= 0]).tolist():
        there[cores == core] = (forms(core).excess(zonotopes.part(cores == core)).high <= 0).all(0)
    return there


def confirmed(batch: Batch) -> list[bool]:
    tick = Work(deadline=batch.deadline).tick
    forms = cache(lambda core: CoreForms(batch.shapes[core], tick))
    sources, steps, targets = np.array([(leaf.source, leaf.steps, leaf.target) for leaf in batch.leaves]).T
    ends = [nearest(end) for leaf in batch.leaves for side in leaf.box for end in side]
    low, high = np.reshape(ends, (len(steps), -1, 2)).T
    verdicts, parts, order = np.zeros(len(steps), dtype=bool), [], []
    for core in np.unique(sources).tolist():
        if len(own := np.flatnonzero((sources == core) & (steps == 0))):
            excess = forms(core).excess(forms(core).starts(low[:, own], high[:, own]))
            verdicts[own] = excess.low[targets[own], np.arange(len(own))] > 0
        if len(own := np.flatnonzero((sources == core) & (steps > 0))):
            parts.append(forms(core).starts(low[:, own], high[:, own]))
            order.append(own)
    if parts:
        places, frame = np.concatenate(order), [list(map(nearest, row)) for row in batch.frame]

        def end(step: int, numbers: Indices, zonotopes: Zonotopes) -> Mask:
            due = steps[leaves := places[numbers]] == step
            if due.any():
                verdicts[leaves[due]] = in_cores(forms, targets[leaves[due]], zonotopes.part(due))
            return np.asarray(due)

        tubes = Tubes(batch.stepper, batch.generators, frame, tick)
        tubes.follow(Zonotopes.joined(parts), int(steps.max()), end, inside=True)
    return list(verdicts.tolist())
