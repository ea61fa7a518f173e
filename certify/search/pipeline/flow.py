"""The stages for a differential equation: the map that stands for its flow, and what a discretised set misses."""

import math
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from certify.arithmetic.floats import Array
from certify.arithmetic.simulation import Simulator
from certify.certificate.membership import Membership
from certify.checker.kinds.certified_set import CertifiedSet
from certify.dynamics.maximal_set import MaximalSetSample
from certify.dynamics.orbits import LEAVES, fates
from certify.problem.errors import TooLarge, Undecided
from certify.problem.flow import held_limits
from certify.problem.model import System
from certify.problem.work import Work
from certify.proving.flow.standin import Fine, simulated, stiffness, visited, with_held
from certify.search.aim import Aim, Purpose
from certify.search.invariant.candidates import Method
from certify.search.invariant.cores.ellipsoid import RobustEllipsoidMethod
from certify.search.invariant.cores.fitted.method import FittedMethod
from certify.search.invariant.cores.lifted.plan import LiftedMethod
from certify.search.invariant.cores.tightened.method import setting_of
from certify.search.invariant.diagnosis import explain
from certify.search.invariant.search import serving

DRIFT = 2e-3  # of the set's half extent: what the remainders of all steps together may move a state
SLOWEST, FASTEST, UNKNOWN = 1e-3, 0.3, 0.02  # of an error's decay in a step
ORBITS, MOST_STEPS = 1500, 150
TRIED, MOST_PARTS, TURN = 1000, 120, 0.1  # for the note: points; parts of all steps; what the fastest mode moves in one
LOOKS = 8  # in a step, to tell which orbits the map gives up needlessly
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
    decay = np.clip(1 - sample.attractor.rate, SLOWEST, FASTEST) if sample.attractor else UNKNOWN
    mapped, points = MaximalSetSample(as_map(system, Demand(orbits, DRIFT * decay), work), work), points[:, :ORBITS]
    kept = fates(mapped.simulator, mapped.attractors, points, work, mapped.horizon).attractor != LEAVES
    with np.errstate(all="ignore"):
        lost = ~_fails(sample, points[:, ~kept], LOOKS, LOOKS * MOST_PARTS) if not kept.all() else kept[:0]
    return mapped, float(kept.sum() / max(kept.sum() + lost.sum(), 1))


def methods_for(sample: MaximalSetSample, aim: Aim) -> Sequence[type[Method]] | None:
    """Beyond the plane, a large core of this map is too dear for so small a disturbance."""
    plain = aim.max_depth is None and aim.max_rows is None and aim.purpose is Purpose.MARGINS
    if plain and len(sample.scale) > 2 and setting_of(sample) and not sample.system.constant_states:
        dear = (FittedMethod, LiftedMethod, RobustEllipsoidMethod)
        return [each for each in serving(aim.purpose) if each not in dear]
    return None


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
