"""Whether orbits come to rest on a limit or along a line, by simulation, and what to say if there is then no set."""

from collections.abc import Iterable

import numpy as np

from certify.arithmetic.floats import Array
from certify.dynamics.census import DEGENERATE, EQUILIBRIUM, LINE
from certify.dynamics.maximal_set import MaximalSetSample
from certify.dynamics.steady import involved
from certify.problem.model import System
from certify.problem.observables import affine_row
from certify.proving.branches import affine_in_pieces

MOST_VARIABLES, MOST_CURVED = 7, 5  # states and disturbances of a fitted polytope, whose vertices double with each
GRAZING = 1e-9  # of a range: what rounding may add up to along an orbit
TOUCHED = 0.5  # of the orbits: a limit on which fewer come to rest is not named
SHOWN_LIMITS = 4


def on_a_line(sample: MaximalSetSample) -> bool:
    return not sample.attractor and bool(sample.limit_sets) and sample.limit_sets[0].kind == LINE


def never_changing(system: System, nodes: Iterable[int]) -> Array:
    """Which of the nodes use only constant states."""
    return np.array([set(system.graph.variables(node)) <= set(system.constant_states) for node in nodes], bool)


def comes_to_rest(sample: MaximalSetSample) -> bool:
    """Whether most orbits end at equilibria, none of which is known to attract its surroundings."""
    kinds = (LINE, EQUILIBRIUM, DEGENERATE)
    return not sample.attractor and sum(each.share for each in sample.limit_sets if each.kind in kinds) > 0.5


def beyond_polytopes(sample: MaximalSetSample) -> str | None:
    """Why no polytope is fitted to this loop, if none is."""
    system, widths = sample.system, sample.simulator.high - sample.simulator.low
    if len(widths) + len(system.disturbances) > (MOST_VARIABLES if (flat := _affine(sample)) else MOST_CURVED):
        kind = "" if flat else ", unless f is affine in pieces"
        return f"no more than {MOST_VARIABLES if flat else MOST_CURVED} states and disturbances{kind}"
    if not (np.isfinite(widths) & (widths > 0)).all():
        return "a finite range for every state"
    if not all(affine_row(system, limit) for limit in system.limits):
        return "limits that are affine, with rational coefficients"
    return "a loop without set points" if system.set_points else None


def _affine(sample: MaximalSetSample) -> bool:
    return affine_in_pieces(sample.system.graph, sample.system.successor)


def resting_advice(sample: MaximalSetSample) -> str | None:
    """If orbits come to rest on a limit or along a line, where only a set that is kept with equality will do."""
    if not comes_to_rest(sample):
        return None
    ends, simulator = sample.limit_sets[0].points, sample.simulator
    on_edge = simulator.excess(ends) >= -GRAZING * np.ptp(simulator.excess(sample.points), axis=1)[:, None]
    touched = np.flatnonzero(on_edge.mean(1) > TOUCHED)
    if not len(touched) and not on_a_line(sample):
        return None
    needs = beyond_polytopes(sample)
    tried = f"The search for such a polytope needs {needs}" if needs else "No such polytope was found"
    audit = f"Only a set that is kept with equality will do. {tried}; `certify audit` can prove one that you know"
    if not len(touched):
        return _along_a_line(sample, audit)
    limits = " and ".join(str(sample.system.limits[at]) for at in touched[:SHOWN_LIMITS])
    cure = f"widen {'that limit' if len(touched) == 1 else 'those limits'} a little, and keep the dynamics"
    return f"They come to rest on the edge of X, at {limits}, where a proof has no room to spare. {audit}. Or {cure}"


def _along_a_line(sample: MaximalSetSample, audit: str) -> str:
    system, points = sample.system, sample.limit_sets[0].points
    along = involved(system.state_names, np.ptp(points, axis=1) / sample.scale)
    if system.set_points:
        return "Those are the steady states of the set points. Give [target] a narrower range or a single value"
    # Such a state is constant, or only the disturbances move it.
    free = (
        name
        for at, (name, later) in enumerate(zip(system.state_names, system.successor, strict=True))
        if name in along.split(", ") and [each for each in system.graph.variables(later) if each < len(points)] == [at]
    )
    constant = ", ".join(free) if len(points) > 1 else ""
    return (
        f"Nothing pulls an orbit along that line, on which {along} may differ, so a proof has no room to spare where "
        f"the line leaves a set{', with or without the disturbances' * bool(system.disturbances)}. "
        + f"{audit}. Or "
        + f"make {constant} a parameter and prove a set for each value, or add " * bool(constant)
        + "add " * (not constant)
        + "feedback that leaves one stable equilibrium inside X"
    )
