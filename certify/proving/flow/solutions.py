"""Counterexamples for the flow itself: one solution, enclosed until it surely breaks a limit.

It has a scheme of its own, whose region lies about that solution and knows nothing of X.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, Floats
from certify.arithmetic.simulation import float_bounds
from certify.checker import flow as obligations
from certify.checker.enclosing.intervals import ONE, ZERO, Box, Interval, exact, fraction
from certify.checker.enclosing.plans import FREE, plan_of
from certify.checker.enclosing.stepper import Stepper
from certify.checker.fast.forms import Forms, Zonotopes
from certify.checker.fast.zonotopes import Tubes
from certify.checker.further.initial_set import faces
from certify.problem.errors import OutOfTime, Rejected, TooLarge, Undecided
from certify.problem.flow import Flow, held_limits
from certify.problem.inequalities import Limit
from certify.problem.model import System
from certify.problem.reader import refined
from certify.problem.scheme import Refinement
from certify.problem.work import Work
from certify.proving.flow.design import Demand, scheme_for
from certify.proving.flow.standin import Fine, simulated, with_held
from certify.sets.points import Point, as_columns, as_vector
from certify.sets.sample import box_corners

TIMES = 48  # of a step, at which a limit is looked at
FINER = 4  # than a search needs: the parts in which the solution is simulated
SPARE = 30  # times the errors of all steps, that an excess must be
ERRORS = (1e-10, 1e-4)  # in one step, of the solution's extent
CORNERS, HELD = 12, 25_000  # eights of corners of W: at one step, and at all steps together
GENERATORS, CELLS = 30, 16  # for each variable; and of a step, on each of which the solution is shown in the box


class Broken(NamedTuple):
    """The limit is broken at this share of the step that starts at sample `step`."""

    step: int
    time: Fraction
    limit: Limit
    excess: Fraction
    samples: Sequence[Point]  # the middles of the enclosures, up to the first at or after that time


def broken(
    system: System,
    start: Box,
    plan: Sequence[Point],
    work: Work,
    ends: Sequence[str] | None = None,
    *,
    last: bool = True,
    while_in_box: bool = False,
) -> Broken | None:
    """What the solution surely breaks. `plan` has w for each step, the last of which is taken only if `last`.

    With `ends`, the state after the first step must also be in X, and meet those conditions.
    """
    plain = refined(system, Refinement())
    limits = held_limits(plain, bounds=not while_in_box)
    later = [] if ends is None else [*(each for each in plain.limits if each.exact), *plain.conditions(ends)]
    with np.errstate(all="ignore"):
        pairs = _simulated(plain, start, plan)
        for step, time, place, share in _suspects(plain, pairs, limits, later, last):
            error = float(np.clip(share / SPARE / (step + 1), *ERRORS))
            try:
                demand = Demand(_over_corners(plain, pairs[:, : step + 1]), error, 0, while_in_box=True)
                solution = _Solution(plain, demand, work)
                if found := solution.broken(start, plan[: step + 1], time, [*limits, *later][place], while_in_box):
                    return found
            except OutOfTime:
                raise
            except (Undecided, Rejected, TooLarge) as failure:
                work.progress(f"the solution was not enclosed: {failure}")
    return None


def _simulated(system: System, start: Box, plan: Sequence[Point]) -> Array:
    fine = simulated(system, FINER)
    advance, state = Floats.of(fine.graph, fine.successor), as_vector(fraction(side.low) for side in start)
    pairs = np.empty((len(state) + len(plan[0]), len(plan)))
    for step, disturbance in enumerate(plan):
        pairs[:, step] = [*state, *as_vector(disturbance)]
        state = advance(pairs[:, step, None])[:, 0]
    return pairs


def _over_corners(system: System, pairs: Array) -> Array:
    """The solution, and its states with corners of W. A scheme's region must hold each step under every w."""
    steps, (low, high) = pairs.shape[1], float_bounds(system, system.disturbances)
    count = 8 * min(CORNERS, 1 + HELD // steps) * bool(system.disturbances)
    corners = box_corners(low, high, steps * count, np.random.default_rng(26))
    orbits = pairs[:, :, None].repeat(1 + count, axis=2)
    orbits[len(system.states) :, :, 1:] = corners.reshape(len(low), steps, count)
    return orbits


def _suspects(
    system: System, pairs: Array, limits: Sequence[Limit], later: Sequence[Limit], last: bool
) -> Iterator[tuple[int, Fraction, int, float]]:
    """In the first step that fails, and in the worst: the time, the limit, and the excess as a share of its range."""
    fine, points = Fine(system, [*limits, *later]), with_held(system, pairs)
    each = math.ceil(simulated(system, FINER).refinement.parts / TIMES)
    excess = np.array([fine.excess(at) for at in [points, *fine.through(points, TIMES * each)][::each]])
    ranges = np.fmax.reduce(np.where(np.isfinite(excess), abs(excess), 0), axis=(0, 2))
    shares = np.nan_to_num(excess / ranges[:, None], nan=-1, posinf=-1)
    shares[:-1, len(limits) : len(limits) + len(later)] = -1
    shares[1:, :, len(shares.T) - (not last) :] = -1
    peaks = shares.max((0, 1))
    for step in dict.fromkeys([int((peaks > 0).argmax()), int(peaks.argmax())]):
        if peaks[step] > 0:
            time, place = np.unravel_index(shares[:, :, step].argmax(), shares.shape[:2])
            yield step, Fraction(int(time), TIMES), int(place), float(peaks[step])


class _Solution:
    """Its zonotopes hold the states and the disturbances. The remainders and a clock are fresh symbols."""

    def __init__(self, plain: System, demand: Demand, work: Work) -> None:
        free = replace(plain, constraints={})
        scheme = scheme_for(free, demand, work)
        obligations.check(free, scheme, work)
        self.flow = flow = Flow(free, scheme)
        self.graph, self.work, self.size = plain.graph, work, len(plain.states) + len(plain.disturbances)
        self.fresh = [*(Interval(-exact(each), exact(each)) for each in scheme.remainder.values()), Interval(ZERO, ONE)]
        # The held values are gone by the time that these variables come in.
        self.errors = {index: self.graph.variable(self.size + place) for place, index in enumerate(flow.path.moving)}
        self.known = {**flow.field.held, flow.clock: self.graph.variable(self.size + len(self.errors))}

    def on(self, nodes: Sequence[int], point: dict[int, int]) -> list[int]:
        """The nodes on the solution, which is within the remainder of this point of the path."""
        places = zip(point, self.graph.substitute(list(point.values()), self.known), strict=True)
        moved = {index: self.graph.combine([(1, node), (1, self.errors[index])]) for index, node in places}
        return self.graph.substitute(nodes, {**self.flow.field.held, **moved})

    def ranges(self, nodes: Sequence[int]) -> Forms:
        return Forms(plan_of(self.graph.program(nodes), self.size + len(self.fresh)), self.fresh)

    def in_box(self, until: Fraction) -> Forms:
        cells = [(first, min(last, until)) for first, last in self.flow.cells(CELLS) if first < until]
        sides = faces(self.flow.system)
        nodes = [node for cell in cells for node in self.on(sides, self.flow.path.between(*cell))]
        return self.ranges([*sides, *nodes] or [self.graph.constant(0)])

    def tubes(self) -> Tubes:
        """While their limits hold, the scheme does. Every w is set anew at each step."""
        flow, system, graph = self.flow, self.flow.system, self.graph
        limits = [each.node for each in flow.conditions(flow.scheme.watches, flow.field.held)]
        successor = self.on(system.state_nodes, flow.path.at(Fraction(1))) + [graph.constant(0)] * len(
            system.disturbances
        )
        held = [guard for name in flow.field.symbols for guard in system.names[name].guards]
        stepper = Stepper(graph.program([*successor, *limits, *held]), len(limits), [FREE] * self.size, self.fresh)
        widths = np.append(
            np.ptp(as_columns(flow.scheme.region), axis=0)[: len(system.states)], [1] * len(system.disturbances)
        )
        return Tubes(stepper, GENERATORS * self.size, np.diag(widths[stepper.moving]), self.work.tick)

    def broken(
        self, start: Box, plan: Sequence[Point], time: Fraction, limit: Limit, while_in_box: bool
    ) -> Broken | None:
        states, tubes, last = len(start), self.tubes(), len(plan) - 1
        ends = as_columns([*([fraction(end) for end in side] for side in start), *([each] * 2 for each in plan[0])])
        here, samples = Zonotopes.from_boxes(*ends[:, :, None]), list[Point]()
        boxes = [self.in_box(each) for each in (Fraction(1), time)] if while_in_box else []
        for step, disturbance in enumerate(plan):
            point = as_vector(disturbance)[:, None]
            pushed = Zonotopes.from_boxes(point, point)._replace(generators=np.zeros_like(here.generators[states:]))
            here = Zonotopes(*(np.concatenate([own[:states], new]) for own, new in zip(here, pushed, strict=True)))
            samples.append(_middle(here, states))
            if boxes and not (boxes[step == last].ranges(here).high <= 0).all():
                return None
            if step < last or time:
                after, limits, defined = tubes.step(here)
                if not (defined.all() and (limits.high <= 0).all()):
                    return None
                samples += [_middle(after, states)] * (step == last)
                here = here if step == last else after
        nodes = [limit.node, *limit.value.guards]
        nodes = self.on(nodes, self.flow.path.at(time)) if time else self.graph.substitute(nodes, self.flow.field.held)
        least = self.ranges(nodes).ranges(here).low[0, 0]
        return Broken(last, time, limit, Fraction(least), samples) if least > 0 else None


def _middle(zonotope: Zonotopes, states: int) -> Point:
    return [Fraction(f"{each:.12g}") for each in zonotope.centre[:states, 0]]
