"""Why there is no set where orbits come to rest on a limit or on a line of equilibria. It comes from simulation."""

import numpy as np

from certify.arithmetic.floats import Array
from certify.arithmetic.simulation import follow
from certify.dynamics.census import LINE
from certify.dynamics.maximal_set import MaximalSetSample
from certify.dynamics.orbits import HORIZON, fates
from certify.dynamics.steady import involved
from certify.sets.sample import box_points

STARTS = 2000  # points of the state box, enough to give a share to 1%
FEW = 20  # samples: so few that stay are flukes, such as a start exactly on a repelling point
GRAZING = 1e-9  # of a range: what rounding may add up to along an orbit
TOUCHED = 0.05  # of the orbits: a limit on which fewer come to rest is not named
SHOWN_LIMITS = 4


def on_a_line(sample: MaximalSetSample) -> bool:
    return not sample.attractor and bool(sample.limit_sets) and sample.limit_sets[0].kind == LINE


def rest_on_edge(sample: MaximalSetSample) -> str | None:
    """Orbits that close in on a limit pass it by rounding, so the sample has lost them."""
    if sample.attractor:
        return None
    simulator = sample.simulator
    starts = box_points(*_window(sample), STARTS, np.random.default_rng(7), 0.0)
    excess = simulator.excess(starts)
    slack = GRAZING * np.ptp(np.nan_to_num(excess, posinf=0, neginf=0), axis=1)[:, None]
    starts = starts[:, (excess <= 0).all(0)]

    def advance(_: int, points: Array, __: Array) -> tuple[Array, Array]:
        sample.work.tick()
        later = simulator.map(points)
        return later, (simulator.excess(later) <= slack).all(0)

    ends = follow(starts, advance, HORIZON)
    resting = (abs(simulator.map(ends) - ends) <= GRAZING * sample.scale[:, None]).all(0)
    strict = fates(simulator, [], starts, sample.work).last
    if resting.sum() <= FEW + 2 * strict.shape[1]:
        return None
    touched = np.flatnonzero((simulator.excess(ends[:, resting]) >= -slack).mean(1) > TOUCHED)
    limits = " and ".join(str(sample.system.limits[at]) for at in touched[:SHOWN_LIMITS])
    which = "that limit" if len(touched) == 1 else "those limits"
    whole = ends.shape[1] == starts.shape[1]
    staying = "X itself seems invariant, but its orbits" if whole else "many orbits seem to stay in X, but they"
    if not limits:
        return None
    return (
        f"{staying} come to rest on its edge, at {limits}. There rounding alone takes them outside, and a proof has "
        f"no room to spare. Widen {which} a little, and keep the dynamics"
    )


def _window(sample: MaximalSetSample) -> tuple[Array, Array]:
    """The state box, or a part of it where it has no end."""
    low, high = sample.simulator.low, sample.simulator.high
    near, reach = np.clip(0, low, high), 2 * sample.scale
    return np.where(np.isfinite(low), low, near - reach), np.where(np.isfinite(high), high, near + reach)


def line_advice(sample: MaximalSetSample) -> str:
    system, points = sample.system, sample.limit_sets[0].points
    along = involved(system.state_names, np.ptp(points, axis=1) / sample.scale)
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
        + f"Make {constant} a parameter and prove a set for each value, or add " * bool(constant)
        + "Add " * (not constant)
        + "feedback that leaves one stable equilibrium inside X"
    )
