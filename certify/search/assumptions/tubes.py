"""A3 and A4 by tubes: halves R̄_0 until the tube from each leaf ends in a ball on which f contracts."""

from fractions import Fraction
from itertools import count

import numpy as np

from certify.arithmetic.decimals import rounded_up
from certify.arithmetic.floats import Array, Floats, to_float
from certify.arithmetic.simulation import VAST
from certify.checker.enclosing.intervals import Interval, exact
from certify.checker.enclosing.stepper import MOST_GENERATORS
from certify.checker.fast.gains import gains
from certify.checker.further.tube_decay import course_of, descent_of, read_legs
from certify.covers.paving import MOST_LEAVES, OPEN, Findings, Leaves, pave
from certify.covers.subdivision import Boxes
from certify.problem.derivatives import jump_guards
from certify.problem.errors import Undecided
from certify.problem.numbers import write_number
from certify.proving.assumptions import TubeDecayClaim
from certify.proving.undisturbed import root_of
from certify.search.assumptions.hull import Hull
from certify.search.assumptions.kl_constants import Landing, Surroundings, stretch_of
from certify.sets.points import decimals

BUDGET = 3e9  # coefficients, as `pave` counts them
GENERATORS = (10, 40)  # for each state
MOST_STEPS = 5_000  # of a sampled orbit
PATIENCE, SPARE_STEPS = 1.5, 20  # a tube may take so many times the steps of the slowest such orbit, and so many more
LEAST_DEPTH = 6  # halvings before a tube is followed
PROBES = 12  # points of R̄_0 about which ever smaller leaves are tried
NUDGE, NUDGED = 0.01, 8  # of a side, and the points that are moved so
FRAME_DIGITS = 1e-4  # the error in the frame's entries, in the ball's norm
AIM = Fraction(4, 5)  # of the ball's radius, since the exact checker's tubes are not quite those in doubles
LARGEST = 1e50  # gain that is stated
MARGIN, DIGITS = 1.2, 3  # of the constants


def by_tubes(hull: Hull, local: Surroundings) -> TubeDecayClaim:
    """Raises `Undecided` with what stood in the way."""
    dynamics, work = hull.dynamics, hull.dynamics.work
    landing = local.widest_landing(hull.region)
    test, budget = _cheapest(hull, local, landing), BUDGET * work.effort
    paving = pave(test, budget, work, lambda _: None)
    if not paving.complete:
        place = dynamics.place(test.starts(test.centres(paving.open)).centre[:, 0])
        if paving.hopeless:
            raise Undecided(f"the tube from {place} meets a jump or a singularity of f, or does not reach the ball")
        raise Undecided(f"tubes from all of X need more leaves than the budget allows, as near {place}")
    (norm, _, ball, slope, inside), course, cover = landing, test.course, paving.written(lambda _: "")
    weight = None if norm.weight is None else [list(map(write_number, row)) for row in norm.weight]
    descent = descent_of(dynamics.system, course, weight, slope.bound, work)
    largest = gains(descent, list(read_legs(cover, course, work)), work).max(1)
    if not (largest < LARGEST).all():
        raise Undecided("the product of the slopes along a tube is too large to state")
    stretch = stretch_of(norm)
    spread, overshoot = (rounded_up(MARGIN * each * to_float(stretch[0] * stretch[1]), DIGITS) for each in largest)
    hints = course.generators, course.frame
    return TubeDecayClaim(
        hull.evidence, norm.weight, stretch, ball, slope.evidence, inside, *hints, cover, overshoot, spread
    )


class _SmallLeaves(Leaves):
    """A tube from a large leaf may end, but with constants that are many powers of ten too large."""

    def examine(self, boxes: Boxes) -> Findings:
        if (boxes.width.prod(0) > 2.0**-LEAST_DEPTH).all():  # the paving goes level by level
            none = np.zeros(boxes.width.shape[1], int)
            return Findings(none + self.sides, (boxes.width * self.weights).argmax(0), none + OPEN, none)
        return super().examine(boxes)


def _cheapest(hull: Hull, local: Surroundings, landing: Landing) -> Leaves:
    """With the number of generators for which a paving seems to cost least."""
    dynamics, region = hull.dynamics, hull.region
    root = [Interval(exact(low), exact(high)) for low, high in root_of(region)]
    steps, resolution = _slowest_arrival(hull, local, landing), FRAME_DIGITS / abs(landing.norm.matrix).max(0)
    frame = [decimals(row, np.full(len(row), unit)) for row, unit in zip(landing.norm.inverse, resolution, strict=True)]
    level = dynamics.graph.combine([(landing.ball.radius**-2, landing.region.curved[0])], 1 - AIM**2)
    weights, best, least = _weights(hull, steps), None, BUDGET * dynamics.work.effort / (steps + 1)
    for each in GENERATORS:
        generators = min(each * dynamics.size, MOST_GENERATORS)
        course = course_of(dynamics.system, root, region.excesses(), level, generators, frame)
        test = _SmallLeaves(course, 0, int(PATIENCE * steps) + SPARE_STEPS, None, region.scale, dynamics.work)
        test.weights = weights
        if (cost := test.cost * _likely_leaves(test, min(least / test.cost, MOST_LEAVES))) < least:
            best, least = test, cost
    if best is None:
        raise Undecided("tubes from all of X would need more leaves than the budget allows")
    return best


def _slowest_arrival(hull: Hull, local: Surroundings, landing: Landing) -> int:
    """The step at which all sampled orbits are well within the ball."""
    dynamics, points, radius = hull.dynamics, hull.region.samples, to_float(landing.ball.radius)
    sides = Floats.of(dynamics.graph, jump_guards(dynamics.graph, dynamics.successor))
    for step in range(MOST_STEPS):
        dynamics.work.tick()
        if not (abs(points) < VAST).all():
            raise Undecided("an orbit from R̄_0 is undefined or vast")
        if np.ptp(np.sign(sides(points)), axis=1).any():  # R̄_0 is connected, so some orbit is on the jump
            raise Undecided(f"orbits from R̄_0 are on both sides of a jump of f at step {step}, which no tube may be")
        if (landing.norm.lengths(points - local.point[:, None]) < radius / 2).all():
            return step
        points = dynamics.simulator.map(points)
    raise Undecided(f"orbits from R̄_0 take over {MOST_STEPS:,} steps to reach the set on which f contracts")


def _weights(hull: Hull, steps: int) -> Array:
    """How much each side of R̄_0 changes the Jacobian along an orbit. Only that widens a tube."""
    dynamics, scale, samples = hull.dynamics, hull.region.scale, hull.region.samples
    size, starts = dynamics.size, samples[:, dynamics.rng.integers(samples.shape[1], size=NUDGED)]
    points = (starts[:, None] + (NUDGE * scale[:, None] * np.eye(size, size + 1, 1))[:, :, None]).reshape(size, -1)
    total = np.zeros(size)
    for _ in range(steps):
        slopes = (dynamics.jacobians(points) * scale / scale[:, None]).reshape(size + 1, NUDGED, -1)
        total += np.nan_to_num(np.linalg.norm(slopes[1:] - slopes[:1], axis=2), posinf=0).sum(1)
        points = dynamics.simulator.map(points)
    return np.asarray(np.maximum(total, 0.05 * total.max() + 1e-300)[:, None])


def _likely_leaves(test: Leaves, most: float) -> float:
    """A point's leaf is the largest about it whose tube ends, and the mean of 1/volume is the number of leaves."""
    points, width, total = np.random.default_rng(0).uniform(size=(test.sides, PROBES)), np.ones((test.sides, 1)), 0.0
    for depth in count():
        if total + points.shape[1] * 2.0 ** max(depth, LEAST_DEPTH) / PROBES >= most:
            return np.inf
        if not depth % 2:
            boxes = Boxes(np.floor(points / width) * width, width.repeat(points.shape[1], 1))
            ended = test.examine(boxes).end != OPEN
            total, points = total + ended.sum() * 2.0**depth / PROBES, points[:, ~ended]
        if not points.size:
            break
        width[(width * test.weights).argmax()] /= 2
    return total
