"""From an orbit that fails in floats to a counterexample with short exact numbers."""

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from itertools import islice

import numpy as np

from certify.arithmetic.floats import Array, Floats, short, to_float
from certify.checker.enclosing.intervals import enclose, fraction
from certify.search.initial.attack import Attempt
from certify.search.initial.orbits import UNDEFINED, Orbits
from certify.search.initial.replay import Violation, replay
from certify.search.initial.starts import Start, Starts
from certify.sets.points import Point
from certify.sets.sample import box_points

ATTEMPTS = 4  # that are replayed
KEPT = 0.8  # of the excess, that a simpler orbit must keep
CLEARLY = 1e-6  # of a limit's range. An earlier step at which it is broken by less is passed over
RESOLUTION = 1e-9  # of a disturbance's range


def counterexample(orbits: Orbits, starts: Starts, attempts: Iterable[Attempt]) -> Violation | None:
    for attempt in islice((each for each in attempts if each.excess > 0), ATTEMPTS):
        for start, path, excess in islice(_simplified(orbits, starts, attempt), 2):
            ranges = np.where(abs(excess) < UNDEFINED, abs(excess), 0).max(0)
            clear = (excess > CLEARLY * ranges).any(1)
            step = int(clear.argmax() if clear.any() else excess[:, attempt.limit].argmax())
            sequence = [*path[:step, orbits.size :], _worst(orbits, path[step], int(excess[step].argmax()))]
            if excess[step].max() >= UNDEFINED and step != orbits.question.steps:
                sequence.append(sequence[-1])  # it is the next state that is undefined
            if found := replay(orbits.system, orbits.question, start, _exact(orbits, sequence), orbits.work):
                return found
    return None


def _simplified(orbits: Orbits, starts: Starts, attempt: Attempt) -> Iterator[tuple[Start, Array, Array]]:
    """Exact starts that fail about as badly, with their paths and excesses. The simplest come first."""
    roundings = list(starts.roundings(attempt.start))
    points = np.tile(attempt.start[:, None], len(roundings))
    for place, start in enumerate(roundings):
        for index, value in enumerate(start):
            points[index, place] = to_float(value) if isinstance(value, Fraction) else points[index, place]
    plan = attempt.plan[:, :, None].repeat(len(roundings), axis=2)
    corners = np.where(plan > orbits.least / 2 + orbits.most / 2, orbits.most, orbits.least)
    run = orbits.run(np.tile(points, 2), np.concatenate([corners, plan], axis=2), final=False)
    heights = run.excess[:, attempt.limit].max(0)
    for place in np.flatnonzero((heights > 0) & (heights >= KEPT * heights.max(initial=0))).tolist():
        yield roundings[place % len(roundings)], run.path[:, :, place], run.excess[:, :, place]


def _worst(orbits: Orbits, pair: Array, limit: int) -> Array:
    """The last step's disturbance. A limit that uses one is broken by its own worst."""
    state, best = pair[: orbits.size, None], pair[orbits.size :]
    if limit >= len(orbits.limits) or (written := orbits.limits[limit].written) is None:
        return best
    excess, low, high = Floats.of(orbits.system.graph, [written]), orbits.least[:, 0], orbits.most[:, 0]
    for reach in 0.5 ** np.arange(12):
        near = np.maximum(low, best - reach * (high - low)), np.minimum(high, best + reach * (high - low))
        tried = np.column_stack([best, box_points(*near, 500, orbits.rng, overshoot=0.5)])
        best = tried[:, excess(np.vstack([state.repeat(tried.shape[1], axis=1), tried]))[0].argmax()]
    return best


def _exact(orbits: Orbits, sequence: list[Array]) -> list[Point]:
    """Decimals in W. Its ends are taken exactly, or just within if they are irrational."""
    graph, columns = orbits.system.graph, []
    for index, (_, first, last, _, _) in enumerate(orbits.system.disturbances):
        assert first is not None
        assert last is not None
        unit = RESOLUTION * (orbits.most - orbits.least)[index, 0]
        lower, upper = enclose(graph.program([first, last]), [])
        low = fraction(lower.low) if lower.low == lower.high else short(fraction(lower.high), unit, math.ceil)
        high = fraction(upper.low) if upper.low == upper.high else short(fraction(upper.low), unit, math.floor)
        known = {orbits.least[index, 0]: low, orbits.most[index, 0]: high}
        values = (each[index] for each in sequence)
        columns.append([known[each] if each in known else min(max(short(each, unit), low), high) for each in values])
    return [[column[step] for column in columns] for step in range(len(sequence))]
