"""How many generators tubes keep, and the frame in which they box the others. With a short step, both matter much."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, short
from certify.checker.enclosing.stepper import MOST_GENERATORS, Stepper
from certify.checker.fast.forms import Zonotopes
from certify.checker.fast.zonotopes import Tubes
from certify.dynamics.attractors import lyapunov_matrix
from certify.dynamics.maximal_set import MaximalSetSample
from certify.problem.errors import TooLarge
from certify.problem.work import Work
from certify.search.invariant.cores.returning.designs import DIGITS, after
from certify.search.invariant.cores.returning.rests import Rest

GENERATORS = (10, 25, 60)  # for each state, and for two more
LAST_RESORT = 200  # of them. Each step adds some, so a short step can need so many
WORTH_MORE_PROBES = 0.2  # of the probes that were missed, which other hints must save
ROUNDNESS = 0.01  # of a frame's spread, that does not come from the disturbances
NARROW, WIDE = 1.25, 1.5  # times the linearised tube: up to these, no other frame is tried, and no more generators
WORTH_MORE = 0.85  # of the width, to which more generators must bring it
DEPENDENT = 1e-8  # of a vector's length, that is left beside those before it


class Hints(NamedTuple):
    each: int  # generators for each state
    frame: list[list[Fraction]]

    @classmethod
    def of(cls, frame: Array, each: int) -> "Hints":
        resolution = DIGITS / len(frame) / abs(np.linalg.inv(frame)).max(0)
        rows = [[short(entry, unit) for entry in row] for row, unit in zip(frame, resolution, strict=True)]
        return cls(each, rows)

    def tubes(self, stepper: Stepper, work: Work) -> Tubes:
        generators = min(self.each * (stepper.size + 2), MOST_GENERATORS)
        return Tubes(stepper, generators, np.array(self.frame, dtype=float), work.tick)


def best_hints(sample: MaximalSetSample, stepper: Stepper, rest: Rest, counts: Sequence[int]) -> Hints:
    """The fewest generators that keep the tube from the rest narrow, and the frame in which it is narrowest."""
    moving, scale = stepper.moving, sample.scale[stepper.moving]
    linear, pushes = 0.0, rest.pushes
    for _ in range(rest.start.steps):
        linear, pushes = linear + abs(pushes).sum(), rest.slope @ pushes
    frames = [scale[:, None] * each for each in _frames(rest)]
    best, least = Hints.of(frames[0], counts[0]), np.inf
    for count in counts if linear else ():
        if count == LAST_RESORT and (least < np.inf or rest.start.steps < count):
            break
        widths = []
        for frame in frames:
            tubes = Hints.of(frame, count).tubes(stepper, sample.work)
            (tube,) = after(tubes, [rest.start._replace(axes=0 * rest.start.axes)])
            widths.append((abs(tube.generators[moving, 0]).sum(1) / scale).sum() / linear if tube else np.inf)
            if widths[-1] <= NARROW:
                break
        if min(widths) < WORTH_MORE * least:
            frames, least = [frames[np.argmin(widths)]], min(widths)
            best = Hints.of(frames[0], count)
        elif least < np.inf:
            break
        if least <= WIDE:
            break
    return best


def better_hints(
    sample: MaximalSetSample, hints: Hints, rest: Rest | None, missed: Array, steps: int, wanted: float
) -> Hints | None:
    """With the fewest more generators that let this share of the `missed` points' tubes last for so many steps.

    Far from the rest, the slope is another, as where an input saturates. So the frame is chosen again, too.
    """
    stepper = Stepper.of(sample.system)

    def lasting(hints: Hints, points: Array) -> Array:
        last = np.zeros(points.shape[1])

        def never(step: int, numbers: Array, _: Zonotopes) -> Array:
            last[numbers] = step
            return np.zeros(len(numbers), bool)

        hints.tubes(stepper, sample.work).follow(Zonotopes.from_boxes(points, points), steps, never)
        return last

    if rest:
        frames = (Hints.of(sample.scale[stepper.moving, None] * each, GENERATORS[0]) for each in _frames(rest))
        hints = hints._replace(frame=max(frames, key=lambda each: lasting(each, missed).sum()).frame)
    best, least, bursting = None, (1 - WORTH_MORE_PROBES) * missed.shape[1], missed
    for count in (each for each in (*GENERATORS, LAST_RESORT) if each > hints.each):
        try:
            bursting = bursting[:, lasting(hints._replace(each=count), bursting) < steps]
        except TooLarge:
            break
        if bursting.shape[1] <= least:
            best, least = hints._replace(each=count), bursting.shape[1] - 1
        if bursting.shape[1] <= (1 - wanted) * missed.shape[1]:
            break
    return best


def _frames(rest: Rest) -> Iterator[Array]:
    """In the scale, the likeliest first."""
    slope, size = rest.slope, len(rest.slope)
    # In Krylov's basis, the nearly parallel pushes of successive steps add up along an axis, and lose nothing.
    shrinking = _root(np.linalg.inv(lyapunov_matrix(slope, 1)))
    yield shrinking @ _krylov(np.linalg.solve(shrinking, slope @ shrinking), np.linalg.solve(shrinking, rest.pushes))
    if not rest.pushes.any():
        return
    # In Schur's, the slope is triangular, so a box turns least.
    forced = lyapunov_matrix(slope.T, 1, rest.pushes @ rest.pushes.T)
    spread = _root(forced / np.trace(forced) + ROUNDNESS * rest.natural / np.trace(rest.natural))
    values, vectors = np.linalg.eig(np.linalg.solve(spread, slope @ spread))
    yield spread @ np.linalg.qr(np.where(values.imag >= 0, vectors.real, vectors.imag)).Q
    yield np.eye(size)
    yield spread


def _root(spread: Array) -> Array:
    """A covariance's principal axes, as columns with their lengths."""
    values, vectors = np.linalg.eigh(spread)
    return np.asarray(vectors * np.sqrt(np.maximum(values, 1e-12 * values[-1])))


def _krylov(slope: Array, pushes: Array) -> Array:
    """An orthonormal basis that starts with the pushes, and goes on with where the slope takes them."""
    size = len(slope)
    basis, waiting, spare = np.zeros((size, 0)), list(pushes.T), list(np.eye(size))
    while basis.shape[1] < size:
        vector = (waiting or spare).pop(0)
        new = vector - basis @ (basis.T @ vector)
        if (length := np.linalg.norm(new)) > DEPENDENT * np.linalg.norm(vector):
            basis = np.column_stack([basis, new / length])
            waiting.append(slope @ basis[:, -1] - basis[:, -1])
    return basis
