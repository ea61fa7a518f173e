"""Orbits from the initial set in floats, and how near they come to each limit."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, Floats
from certify.arithmetic.simulation import Simulator
from certify.checker.enclosing.intervals import Box
from certify.checker.further.initial import Question, course_of
from certify.checker.further.initial_set import faces
from certify.problem.model import System
from certify.problem.work import Work
from certify.sets.sample import box_corners

SHORTEST, PATIENT, LONGEST = 64, 2048, 32_768  # steps for which orbits are followed: at least, unasked, and at most
HELD = 2**22  # values at once
NOVELTY = 0.01  # of the way that an orbit has come: once doubling its steps adds no more, it has settled
ROUNDING = 1e-12  # of a state: an orbit that is clipped to a bound may pass it by so much
VAST = 1e30  # an orbit beyond this has diverged, and floats say nothing more of it
UNDEFINED = 1e300  # the excess of every limit where f or a limit is undefined


Steer = Callable[[int, Array, Array], Array]  # from the step, the states and the planned disturbances to the real ones


class Run(NamedTuple):
    path: Array  # [step, state and then disturbance, orbit]
    excess: Array  # [step, limit, orbit]. It is -inf once an orbit counts no longer
    last: Array  # the states after the last step
    going: Array  # which orbits still count then
    counts: Array  # and at each step


class Survey(NamedTuple):
    """Of orbits under constant disturbances. `peaks` and `times` are indexed [limit, orbit]."""

    pairs: Array  # each start, with its disturbance
    peaks: Array
    times: Array
    steps: int  # after which all had settled or ended
    settled: bool
    survivors: Array  # the numbers of those that still counted then
    ends: Array  # and where they were
    low: Array  # of all the states on the way
    high: Array


class Orbits:
    """The `limits` are those that can be broken, and after them the arguments of roots and logarithms, negated."""

    def __init__(self, system: System, question: Question, root: Box, work: Work) -> None:
        self.system, self.question, self.work = system, question, work
        self.simulator, graph, self.size = Simulator(system), system.graph, len(system.states)
        self.limits = [each for each in system.limits if not question.while_in_box or each.node not in faces(system)]
        roots = (graph.nodes[guard] for guard in system.guards if graph.nodes[guard].op in ("sqrt", "log"))
        nodes = [*(each.node for each in self.limits), *(graph.combine([(-1, each.args[0])]) for each in roots)]
        nodes = nodes or [graph.constant(-1)]
        self.count, outputs = len(nodes), [*system.successor, *nodes, *system.guards]
        self.step, self.cost = Floats.of(graph, outputs), len(graph.needed(outputs))
        self.least, self.most = self.simulator.disturbance_low[:, None], self.simulator.disturbance_high[:, None]
        # A limit that surely holds may well be touched, and would draw every attack.
        course, places = course_of(system, question, root, [], [], 0, []), list(map(system.limits.index, self.limits))
        self._sure = np.zeros((2, self.count, 1), bool)
        self._sure[:, : len(places), 0] = np.array([course.sources[0].sure, course.sure], bool)[:, places]
        self.rng = np.random.default_rng(22)

    def run(
        self, starts: Array, plan: Array, steer: Steer | None = None, *, first: bool = True, final: bool = True
    ) -> Run:
        """`plan` has the disturbances of each step. It may hold the orbits' `first` step, and their `final` one.

        At that, f need not be defined.
        """
        size, path = self.size, np.empty((len(plan), self.size + plan.shape[1], starts.shape[1]))
        path[:, size:], excess = plan, np.empty((len(plan), self.count, starts.shape[1]))
        undefined = np.empty((len(plan), starts.shape[1]), bool)
        for step, place in enumerate(path):
            self.work.tick()
            place[:size] = starts
            if steer:
                place[size:] = steer(step, starts, place[size:])
            values = self.step(place)
            starts, excess[step], undefined[step] = values[:size], values[size:][: self.count], np.isnan(values).any(0)
        states = path[:, :size]
        room = 0 if self.question.while_in_box else ROUNDING * abs(states)
        within = ((states + room >= self.simulator.low[:, None]) & (states - room <= self.simulator.high[:, None])).all(
            1
        )
        going = np.logical_and.accumulate(within & ~undefined, axis=0)
        counts = np.vstack([np.ones_like(going[:1]), going[:-1]]) & (abs(states) < VAST).all(1)
        counts &= within | (not self.question.while_in_box)
        undefined[-1] &= not final
        sure = self._sure[np.minimum(np.arange(len(plan)) + (not first), 1)]
        excess = np.where(undefined[:, None], UNDEFINED, np.where(np.isnan(excess) | sure, -np.inf, excess))
        return Run(path, np.where(counts[:, None], excess, -np.inf), starts, going[-1] & counts[-1], counts)

    def corners(self, count: int) -> Array:
        """Of W, and its centre."""
        return box_corners(self.least[:, 0], self.most[:, 0], count, self.rng)

    def survey(self, starts: Array, shortest: int = 0, *, elsewhere: bool = False) -> Survey:
        """Follow them to the horizon, or until they have settled, in stretches that double.

        One that fails ends the survey. Orbits from `elsewhere` than the initial set have no horizon, and all go on.
        """
        pairs, count = np.vstack([starts, self.corners(starts.shape[1])]), starts.shape[1]
        horizon = None if elsewhere else self.question.steps
        last = min(max(shortest, PATIENT - 1), LONGEST if horizon is None else horizon, LONGEST)
        peaks, times = np.full((self.count, count), -np.inf), np.zeros((self.count, count), int)
        low, high, here, alive = starts.copy(), starts.copy(), starts, np.arange(count)
        done, settled, most = 0, False, max(HELD // (count * (len(pairs) + self.count)), 1)
        while (
            done <= last and len(alive) and not (settled and done >= shortest) and (elsewhere or not (peaks > 0).any())
        ):
            before, end = high - low, min(max(2 * done, SHORTEST), last + 1)
            while done < end and len(alive):
                steps = min(end - done, most)
                plan = np.broadcast_to(pairs[self.size :, alive], (steps, len(self.least), len(alive)))
                run = self.run(here, plan, first=not done, final=done + steps - 1 == horizon)
                higher = run.excess.max(0) > peaks[:, alive]
                times[:, alive] = np.where(higher, done + run.excess.argmax(0), times[:, alive])
                peaks[:, alive] = np.maximum(peaks[:, alive], run.excess.max(0))
                states = np.where(run.counts[:, None], run.path[:, : self.size], here)
                low[:, alive], high[:, alive] = (
                    np.fmin(low[:, alive], states.min(0)),
                    np.fmax(high[:, alive], states.max(0)),
                )
                here, alive, done = run.last[:, run.going], alive[run.going], done + steps
            extent = (high.max(1) - low.min(1))[:, None] + 1e-300
            way, novel = (np.max(each[:, alive] / extent, axis=0) for each in (high - low, high - low - before))
            settled = done > SHORTEST and bool((novel <= NOVELTY * way + 1e-12).all())
        return Survey(pairs, peaks, times, done, settled, alive, here, low.min(1), high.max(1))
