"""The stages for a differential equation: the map that stands for its flow, and what a discretised set misses."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from certify.arithmetic.floats import Array
from certify.arithmetic.simulation import Simulator
from certify.certificate.membership import Membership
from certify.checker.kinds.certified_set import CertifiedSet
from certify.dynamics.maximal_set import ENDS, MaximalSetSample
from certify.dynamics.orbits import HORIZON, LEAVES, fates
from certify.problem.errors import TooLarge, Undecided
from certify.problem.flow import held_limits
from certify.problem.model import System
from certify.problem.paths import switches
from certify.problem.work import Work
from certify.proving.flow.standin import Fine, simulated, stiffness, visited, with_held
from certify.search.aim import Aim, Purpose
from certify.search.invariant.candidates import Candidate, DepthTarget, Method
from certify.search.invariant.cores.ellipsoid import RobustEllipsoidMethod
from certify.search.invariant.cores.fitted.method import FittedMethod
from certify.search.invariant.cores.lifted.plan import LiftedMethod
from certify.search.invariant.cores.slanted import BEYOND_REACH, SlantedMethod
from certify.search.invariant.cores.tightened.method import TightenedMethod, setting_of
from certify.search.invariant.diagnosis import explain
from certify.search.invariant.notes import attractors_text
from certify.search.invariant.search import serving

DRIFT = 2e-3  # of the set's half extent: what the remainders of all steps together may move a state
SLOWEST, FASTEST, UNKNOWN = 1e-3, 0.3, 0.02  # of an error's decay in a step
SETTLING = 5  # time constants, after which an orbit has shown which limits it comes near
ENOUGH = 0.9  # of the goal: a set that leaves too little for a polynomial to gain
ORBITS, MOST_STEPS = 1500, 150
TRIED, MOST_PARTS, TURN = 1000, 120, 0.1  # for the note: points; parts of all steps; what the fastest mode moves in one
LOOKS = 8  # in a step, to tell which orbits the map gives up needlessly
AMPLE = 0.1  # of a limit's range: so much room at the orbits' ends is not what the proof lacks
CLEARLY = 1e-4  # of a limit's range, since the simulated flow is not exact


def for_maximal_set(system: System, work: Work) -> tuple[MaximalSetSample, float]:
    """A sample for the disturbed map, and the share of the flow's own maximal set that is left to that."""
    from certify.proving.flow.design import Demand, as_map, require_lipschitz

    sample = MaximalSetSample(simulated(system), work)
    if not sample.count:
        require_lipschitz(system, work)
        raise Undecided(explain(sample, Counter(), None))
    points, steps = sample.points, min(sample.last_exit + 10, MOST_STEPS)
    starts = points[:, [*points.argmin(1), *points.argmax(1), *range(min(ORBITS, sample.count))]]
    orbits = visited(sample.simulator, starts, _calm(sample.simulator)[:, None].repeat(steps, axis=1))
    decay = _decay(sample)
    tightened = len(points) > 2 and not (system.disturbances or system.constant_states)  # and only by the remainder
    mapped = as_map(system, Demand(orbits, DRIFT * decay, amplified=tightened), work)
    # The map is dear to simulate, and its orbits are the flow's. So it is asked only which of those it gives up.
    horizon = min(2 * sample.last_exit + math.ceil(SETTLING / decay), sample.horizon)
    fate = fates(Simulator(mapped), sample.attractors, points, work, horizon)
    kept = fate.attractor != LEAVES
    if not kept.any():
        raise Undecided(_too_near(sample))
    narrowed = MaximalSetSample(mapped, work, given=(points[:, kept], sample.scale))
    narrowed.inherit(sample, float(kept.mean()), int(fate.time[~kept].max(initial=0)))
    with np.errstate(all="ignore"):
        lost = ~_fails(sample, points[:, ~kept], LOOKS, LOOKS * MOST_PARTS) if not kept.all() else kept[:0]
    return narrowed, float(kept.sum() / (kept.sum() + lost.sum()))


def _decay(sample: MaximalSetSample) -> float:
    """Of an error, in a step. With constant states, it is that at the steady states where the orbits end."""
    rate, constant = sample.attractor.rate if sample.attractor else 1, sample.system.constant_states
    if constant:
        ends = fates(sample.simulator, [], sample.points[:, :ENDS], sample.work, sample.horizon).last
        slopes = np.delete(np.delete(sample.simulator.map.jacobian(ends), constant, 1), constant, 2)
        rate = abs(np.linalg.eigvals(np.nan_to_num(slopes))).max(initial=0) or 1
    return float(np.clip(1 - rate, SLOWEST, FASTEST)) if rate < 1 else UNKNOWN


def _too_near(sample: MaximalSetSample) -> str:
    """Why the map keeps no orbit."""
    ranges = np.ptp(sample.simulator.excess(sample.points), axis=1) + 1e-300
    ends = fates(sample.simulator, [], sample.points[:, :ENDS], sample.work, min(sample.horizon, HORIZON)).last
    nearness = sample.simulator.excess(ends).max(1, initial=-np.inf) / ranges
    if nearness.max() < -AMPLE:
        return "the limits were not bounded closely enough between the samples; shorten the step, or narrow the bounds"
    limit = sample.system.limits[int(nearness.argmax())]
    return (
        f"the simulated solutions tend to {attractors_text(sample)}, on or too near the limit {limit}. A proof for the "
        "exact flow needs room there for its remainder: widen that limit, even if no solution can pass it"
    )


def methods_for(sample: MaximalSetSample, aim: Aim) -> Sequence[type[Method]] | None:
    """Beyond the plane, or after many parts, a large core of this map is dear. With few states it is a last resort."""
    system, methods = sample.system, serving(aim.purpose)
    if aim.purpose is not Purpose.MARGINS:
        return None
    methods.append(SlantedMethod)
    if aim.max_depth is not None or aim.max_rows is not None or not setting_of(sample) or system.constant_states:
        return methods
    if len(sample.scale) > 2:
        cheap = [each for each in methods if each not in (FittedMethod, LiftedMethod, RobustEllipsoidMethod)]
        cheap = [_WaryTightened if each is TightenedMethod else each for each in cheap]
        return [*cheap, _LateFitted] if len(sample.scale) == 3 else cheap
    if system.scheme and system.scheme.parts > 1 and not switches(system.graph, system.field):
        return [_LateFitted if each is FittedMethod else each for each in methods]
    return methods


class _WaryTightened(TightenedMethod):
    """The slopes of this map are dear to prove."""

    defers = BEYOND_REACH


class _LateFitted(FittedMethod):
    """It waits until the tightened pull-back has fallen short."""

    def candidates(self, target: DepthTarget) -> Iterator[Candidate]:
        if target.depth > 1 and not target.secured(ENOUGH * target.goal):
            yield from super().candidates(target)


def _calm(simulator: Simulator) -> Array:
    return (simulator.disturbance_low + simulator.disturbance_high)[:, None] / 2


def flow_notes(sample: MaximalSetSample, description: CertifiedSet) -> dict[str, str]:
    """For a discretised problem: the share of the set that breaks a limit under the simulated flow, if any does."""
    system, part = sample.system, description.with_margins
    if system.flows or not (system.discretization and sample.count and part):
        return {}
    points = sample.points[:, :TRIED]
    with suppress(TooLarge), np.errstate(all="ignore"):
        failing = points[:, _fails(sample, points, 1, MOST_PARTS)]
        holds = Membership(system, part).in_floats() if failing.size else None
        if holds and (count := int(holds(failing).sum())):
            share = f"about {count / holds(points).sum():.1%} of {'the set' if part is description else 'its core'}"
            return {"true flow": f'{share} breaks a limit in a simulation; method = "exact" gives a set that does not'}
    return {}


def _fails(sample: MaximalSetSample, points: Array, fewest: int, budget: int) -> Array:
    """A step takes at least so many parts. An orbit is let go once it is caught, and all are after `budget` parts."""
    system, size = sample.system, len(points)
    fine, pairs = (
        Fine(system, held_limits(system)),
        np.vstack([points, _calm(sample.simulator).repeat(points.shape[1], 1)]),
    )
    here = with_held(system, pairs)
    parts = min(max(math.ceil(stiffness(system, here[:, :20]) / TURN), fewest), MOST_PARTS)
    slack, fails = CLEARLY * np.ptp(fine.excess(here), axis=1, keepdims=True) + 1e-9, np.zeros(points.shape[1], bool)
    alive = np.arange(len(fails))
    for _ in range(min(budget // parts, 2 * sample.last_exit + 2)):
        for here in fine.through(here, parts):  # noqa: B020 - the last is the next step's start
            fails[alive] |= (fine.excess(here) > slack).any(0)
        going = ~fails[alive]
        for attractor in sample.attractors:
            going &= attractor.distance(here[:size]) > 1
        alive, here = alive[going], with_held(system, here[: len(pairs), going])
        if not len(alive):
            break
    return fails
