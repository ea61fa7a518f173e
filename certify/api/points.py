"""Points for other people's tests: their successors, and samples of a certified set."""

from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np

from certify.arithmetic.floats import Array, Floats, to_float
from certify.arithmetic.simulation import Simulator
from certify.certificate.membership import Membership
from certify.checker.document import Document
from certify.checker.kinds.certified_set import CertifiedSet
from certify.extras import require_extra
from certify.frontends.point_arrays import read_point_array
from certify.problem.errors import InputError, Undecided
from certify.problem.model import System
from certify.proving.flow.standin import simulated
from certify.sets.sample import Body, box_points, cloud, last_inside

FINER = 10  # than a search needs: the parts in which an exact flow is simulated
BISECTIONS = 30  # towards the edge
EXACT_BISECTIONS = 16  # the first ones. After them, a deep set would leave many points to slow exact arithmetic
DRAWS = 4000  # from X, to find the parts of S that the witness does not lead to
WIDENINGS = 12  # in search of a box about S where X has none
POOL = 600  # samples that a strategy chooses among
EDGE_SHARE = 0.75  # of those


def successors(system: System, points: Any, disturbance: Any, inputs: Any) -> Array:
    """f in doubles, with NaN where it is undefined."""
    if (inputs is None) == bool(system.inputs):
        wanted = f"needs its inputs ({', '.join(system.input_names)})" if system.inputs else "has no inputs"
        raise InputError(f"{system.name} {wanted}")
    system = simulated(system, FINER)
    names, nodes = [each.name for each in system.disturbances], [*system.successor, *system.guards]
    if disturbance is None:
        nodes, disturbance = system.undisturbed(nodes), np.zeros(len(names))
    elif not names:
        raise InputError(f"{system.name} has no disturbances")
    given = ((points, system.state_names), (disturbance, names), (inputs, system.input_names))
    parts = [read_point_array(values, each) for values, each in given if each]
    try:
        shape = np.broadcast_shapes(*(part.shape for part in parts))
    except ValueError:
        raise InputError("give one disturbance or input for all the points, or one for each") from None
    rows = [
        np.broadcast_to(part.values.T.reshape(*part.shape, len(part.values)), (*shape, len(part.values)))
        for part in parts
    ]
    columns = np.concatenate(rows, axis=-1)
    values = Floats.of(system.graph, nodes)(columns.reshape(-1, columns.shape[-1]).T)
    size = len(system.states)
    return np.where(np.isfinite(values[size:]).all(0), values[:size], np.nan).T.reshape(*shape, size)


def samples(
    document: Document, description: CertifiedSet, membership: Membership, count: int, edge: float, seed: int
) -> Array:
    """Rows that are surely in S. Those from its edge come last."""
    if not all(isinstance(each, Integral) and each >= 0 for each in (count, seed)):
        raise InputError(f"the count and the seed must be integers, 0 or more, not {count!r} and {seed!r}")
    if not 0 <= edge <= 1:
        raise InputError(f"the share of points at the edge must be from 0 to 1, not {edge!r}")

    def holds(points: Array) -> Array:
        return np.asarray(membership.classify(points, None) == 1)

    def holds_in_doubles(points: Array) -> Array:
        return np.asarray(membership.classify(points, lambda _: None) == 1)

    rng, witness = np.random.default_rng(seed), description.witness(document.system, document.claims["invariant"])
    start = np.array([[to_float(each)] for each in witness])
    if not holds(start).all():
        raise Undecided("no double is known to lie in the set, which may be flat")
    body, known = _explored(Simulator(document.system), holds, start, rng)
    first, second, third = (known[:, rng.integers(known.shape[1], size=count)] for _ in range(3))
    # Differences of samples follow the set's shape, and each is made long enough to leave the box.
    sides = (body.high - body.low)[:, None]
    ways = second - third + 1e-3 * np.ptp(known, axis=1)[:, None] * rng.normal(size=first.shape)
    ways = 2 * ways / np.maximum(abs(ways / sides).max(0), 1e-300)
    ends = last_inside(holds, first, first + ways, EXACT_BISECTIONS)
    ends = last_inside(holds_in_doubles, ends, ends + ways / 2**EXACT_BISECTIONS, BISECTIONS - EXACT_BISECTIONS)
    between = first + rng.uniform(size=count) ** 2 * (ends - first)
    inner = np.where(holds(between), between, first)
    return np.where(np.arange(count) >= count - round(edge * count), ends, inner).T


def _explored(
    simulator: Simulator, holds: Callable[[Array], Array], start: Array, rng: np.random.Generator
) -> tuple[Body, Array]:
    """A box about S, and points of S. Where X is open, the box grows until the points keep clear of its sides."""
    open_ = ~np.isfinite(simulator.high - simulator.low)
    known, reach = start, np.where(open_, 1.0, np.inf)
    for _ in range(WIDENINGS):
        body = Body(
            holds, np.maximum(simulator.low, start[:, 0] - reach), np.minimum(simulator.high, start[:, 0] + reach)
        )
        drawn = box_points(body.low, body.high, DRAWS, rng, 0.0)
        known = np.hstack([known, drawn[:, holds(drawn)]])
        if open_.any() or known.shape[1] < DRAWS / 20:  # a thin set, which only rays explore
            known = cloud(body, known, rng, BISECTIONS)
        if not (tight := abs(known - start).max(1) > reach / 2).any():
            break
        reach = np.where(tight, 16 * reach, reach)
    return body, known


def strategy(sample: Callable[..., Array], contains: Callable[[Array], bool]) -> Any:
    """A point at the edge, one within, or one between the two. Examples shrink towards one within."""
    require_extra("hypothesis", "a strategy for points of the set")
    from hypothesis import strategies

    pool = sample(POOL, edge=EDGE_SHARE)
    places = strategies.integers(0, POOL - 1)
    edges = strategies.integers(POOL - round(EDGE_SHARE * POOL), POOL - 1)

    def chosen(place: int) -> Array:
        return np.array(pool[place])

    def between(first: int, second: int, share: float) -> Array:
        point = pool[first] + share * (pool[second] - pool[first])
        return np.array(point if contains(point) else pool[second])

    mixed = strategies.builds(between, places, edges, strategies.floats(0, 1))
    return strategies.one_of(places.map(chosen), edges.map(chosen), mixed)
