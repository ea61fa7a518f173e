"""Why there is no set, in the user's terms, and what to change. But for an empty X, it comes from simulation."""

import math
from collections import Counter
from collections.abc import Iterator
from fractions import Fraction
from itertools import islice, product

import numpy as np

from certify.arithmetic.decimals import amount_text, rounded_down
from certify.arithmetic.floats import Array, Floats
from certify.checker.kinds.rows import within_limits
from certify.covers.budget import more_effort
from certify.dynamics import equilibria
from certify.dynamics.census import DEGENERATE, LINE
from certify.dynamics.equilibria import Equilibrium
from certify.dynamics.maximal_set import MaximalSetSample
from certify.dynamics.newton import fixed_points
from certify.dynamics.orbits import HORIZON
from certify.problem.arrays import entries
from certify.problem.errors import Undecided
from certify.problem.model import System
from certify.problem.paths import switches
from certify.problem.scope import evaluate_any
from certify.proving.subject import Subject
from certify.search.invariant.notes import attractors_text
from certify.search.invariant.resting import on_a_line, resting_advice
from certify.sets.points import point_text
from certify.sets.simplex import Empty

STARTS = 2000  # points of the state box, enough to give a share to 1%
FEW = 20  # samples: so few that stay are flukes, such as a start exactly on a repelling point
MOST_CORNERS = 32  # of W, that are tried as constant disturbances
SHOWN_EIGENVALUES = 8


def disturbance_trouble(sample: MaximalSetSample) -> str | None:
    """A message if some sequence of disturbances drives the equilibrium out of X."""
    system, simulator = sample.system, sample.simulator
    if not system.disturbances or not sample.attractor:
        return None
    centre = (simulator.disturbance_low + simulator.disturbance_high)[:, None] / 2
    radius = (simulator.disturbance_high - simulator.disturbance_low)[:, None] / 2
    point, jacobian, *_ = sample.attractor.equilibrium
    effects = simulator.disturbed_map.jacobian(np.vstack([point[:, None], centre]))[0][:, len(point) :]
    # For each limit, the corners of W that push the linearised system furthest towards it; then constant corners.
    slopes, pushes = simulator.excess.jacobian(point[:, None])[0], []
    constant = np.sign(np.random.default_rng(6).normal(size=(len(radius), MOST_CORNERS)))
    for _ in range(min(int(8 + 10 / (1 - sample.attractor.rate)), HORIZON)):
        pushes.append(np.hstack([np.sign(slopes @ effects).T, constant]))
        slopes = slopes @ jacobian

    def broken_limit(share: float) -> str | None:
        points = np.tile(point[:, None], pushes[0].shape[1])
        for signs in reversed(pushes):
            points = simulator.disturbed_map(np.vstack([points, centre + share * radius * signs]))
            if (broken := ~(simulator.excess(points) <= 1e-12 * (1 + abs(points).max(0))).all(1)).any():
                return str(system.limits[int(broken.argmax())])
        return None

    limit = broken_limit(1.0)
    if limit is None:  # a slow system may take longer than any simulation to get there
        return _moved_equilibrium(sample)
    if not system.own_disturbances:
        hold = ", or hold the terms that have a kink" * bool(switches(system.graph, system.field))
        return (
            f"the remainder of the exact flow can take the equilibrium past the limit {limit}. "
            f"Widen that limit if it is near; or else shorten the step{hold}"
        )
    safe, unsafe = 1e-12, 1.0
    for _ in range(14):
        middle = math.sqrt(safe * unsafe)
        safe, unsafe = (safe, middle) if broken_limit(middle) else (middle, unsafe)
    return (
        f"the disturbances are too large: they can drive the system from its equilibrium past the limit {limit}. "
        f"They would have to shrink by a factor of at least {amount_text(rounded_down(1 / unsafe, 3))}, "
        f"to about {unsafe:.3g} of their size; or widen the limits, or make the controller firmer"
    )


def explain(sample: MaximalSetSample, failures: Counter[str], max_depth: int | None, no_return: str = "") -> str:
    """The first cause that applies. Each would make those after it misleading. `no_return` is why no core returns."""
    causes = (_empty, _undefined, _drain, _equilibrium_trouble)
    found = next(filter(None, (cause(sample) for cause in causes)), None)
    return found or _proof_trouble(sample, failures, max_depth, no_return)


def _empty(sample: MaximalSetSample) -> str | None:
    system = sample.system
    try:
        next(Subject(system, within_limits(system, system.limits, 0), sample.work).sampled_regions(), None)
    except Empty:
        return "X is empty: no point meets all of the limits at once. Look for two that contradict each other"
    except Undecided:
        pass
    return None


def _undefined(sample: MaximalSetSample) -> str | None:
    system, simulator = sample.system, sample.simulator
    if sample.attractor:
        if simulator.advance(sample.centre[:, None])[1][0]:
            return None
        return (
            f"f is undefined at its own equilibrium, {point_text(system.state_names, sample.centre)}"
            f"{_undefined_term(system, sample.centre)}. Write the expression so that it is defined there"
        )
    points = equilibria.guesses(simulator, STARTS, np.random.default_rng(7))
    step = Floats.of(system.graph, system.undisturbed([*system.successor, *system.guards]))
    undefined = ~np.isfinite(step(points)).all(0)
    if not undefined.any() or (any(each.admissible for each in sample.equilibria) and undefined.mean() < 0.99):
        return None
    point = points[:, undefined.argmax()]
    return (
        f"f is undefined on about {undefined.mean():.0%} of the state box, for example at "
        f"{point_text(system.state_names, point)}{_undefined_term(system, point)}; and it has no stable equilibrium "
        "where it is defined"
    )


def _undefined_term(system: System, point: Array) -> str:
    """The shortest part of the user's text that has no value at the point. If none, a later stage is at fault."""
    trees = (*system.definitions.values(), *system.dynamics.values())
    parts = (part for tree in trees for part in tree.walk() if part.kind in ("call", "power", "product"))
    for part in sorted(parts, key=lambda part: len(part.text)):
        node, guards = evaluate_any(system.graph, part, system.names)
        nodes = [*entries(system.graph, node), *guards]
        if guards and not np.isfinite(Floats.of(system.graph, system.undisturbed(nodes))(point[:, None])).all():
            return f", where {' '.join(part.text.split())[:80]} has no value"
    return ", through a square root or logarithm of a negative number, or a division by zero"


def _held_corners(sample: MaximalSetSample) -> Iterator[tuple[str, Floats]]:
    """For some corners of W, the start of a message, and the map with that disturbance."""
    system, simulator, graph = sample.system, sample.simulator, sample.system.graph
    corners = product(*zip(simulator.disturbance_low, simulator.disturbance_high, strict=True))
    for corner in islice(corners, MOST_CORNERS if system.disturbances else 0):
        held = {simulator.size + at: graph.constant(Fraction(value)) for at, value in enumerate(corner)}
        text = f"the disturbance {point_text([each.name for each in system.disturbances], corner)}, if it lasts,"
        yield text, Floats.of(graph, graph.substitute(system.successor, held))


def _moved_equilibrium(sample: MaximalSetSample) -> str | None:
    for text, step in _held_corners(sample):
        for point in fixed_points(step, sample.centre[:, None], sample.scale, 1):
            slope = np.nan_to_num(step.jacobian(point[:, None])[0])
            outside = (sample.simulator.excess(point[:, None]) > 1e-9 * sample.scale.max()).any()
            if outside and abs(np.linalg.eigvals(slope)).max() < 1:
                return (
                    f"{text} moves the equilibrium to {point_text(sample.system.state_names, point)}, past the limit "
                    f"{_nearest_limit(sample, point)}. Widen that limit, or make the disturbances smaller"
                )
    return None


def _drain(sample: MaximalSetSample) -> str | None:
    """If nothing stays in X under any w, the disturbance is not to blame."""
    if not sample.system.own_disturbances:
        return None
    limits = [(text, _drained_past(sample, step)) for text, step in _held_corners(sample)]
    drained = [(text, limit) for text, limit in limits if limit]
    if not drained or (len(drained) == len(limits) and not sample.count):
        return None
    return f"{drained[0][0]} drives every simulated orbit out of X, past the limit {drained[0][1]}. " + (
        "Nothing pulls the orbits back, so a disturbance of any size adds up: add feedback that offsets it"
        if on_a_line(sample)
        else "Make the disturbances smaller, or add feedback that offsets them"
    )


def _drained_past(sample: MaximalSetSample, step: Floats) -> str | None:
    """The limit that the last of many orbits breaks, if they all leave X."""
    points = np.hstack(
        [equilibria.guesses(sample.simulator, STARTS, np.random.default_rng(7)), sample.points[:, :STARTS]]
    )
    for _ in range(sample.horizon):
        sample.work.tick()
        points = step(points)
        if not (inside := (sample.simulator.excess(points) <= 0).all(0)).any():
            return _nearest_limit(sample, points[:, np.isfinite(points).all(0).argmax()])
        points = points[:, inside]
    return None


def _equilibrium_trouble(sample: MaximalSetSample) -> str | None:
    # Where orbits do stay, it is the proof that failed.
    if sample.attractor or (sample.count > FEW and sample.limit_sets):
        return None
    names = sample.system.state_names
    inside = [each for each in sample.equilibria if each.admissible]
    if not inside:
        nearest = max(sample.equilibria, key=lambda each: each.room, default=None)
        if nearest is None:
            return "no equilibrium was found in X. Check the dynamics, or name one under [hints] as equilibrium = […]"
        return (
            f"there is no equilibrium in X: the nearest, at {point_text(names, nearest.point)}, breaks the limit "
            f"{_nearest_limit(sample, nearest.point)}. Widen that limit, or move the set-point"
        )
    best = min(inside, key=lambda each: each.rate)
    where = f"the equilibrium at {point_text(names, best.point)}"
    if best.stable and not best.interior:
        return (
            f"{where} lies on the edge of X, at the limit {_nearest_limit(sample, best.point)}, and orbits "
            "near it cross that limit. If the state cannot really pass it, check the model and the step there"
        )
    if best.stable:
        return f"orbits near {where} do not converge as its linearisation does; f may have a kink or a gap there"
    state = "unstable" if best.rate > 1 + equilibria.MARGINAL else "at best marginally stable"
    others = f" (the least unstable of {len(inside)})" if 1 < len(inside) < 9 else ""
    step = ", or shorten the step" if sample.system.discretization else ""
    return (
        f"{where}{others} is {state}: its eigenvalues are {_eigenvalues_text(best)}, rounded, and all must be inside "
        f"the unit circle. Stabilise it{step}; or, if you know a trapping region, prove it with `certify audit`"
    )


def _nearest_limit(sample: MaximalSetSample, point: Array) -> str:
    excess = sample.simulator.excess(point[:, None])[:, 0]
    return str(sample.system.limits[int(np.nan_to_num(excess, nan=np.inf).argmax())])


def _eigenvalues_text(equilibrium: Equilibrium) -> str:
    """Each with the digits that it takes to tell its size from 1."""

    def text(value: complex) -> str:
        gap = abs(abs(value) - 1)
        digits = max(6, 2 - math.floor(math.log10(gap))) if 1e-14 < gap < 1 else 6
        return f"{value.real:.{digits}g}" + (f"{value.imag:+.{digits}g}i" if value.imag else "")

    return ", ".join(map(text, sorted(equilibrium.eigenvalues, key=abs, reverse=True)[:SHOWN_EIGENVALUES]))


def _proof_trouble(sample: MaximalSetSample, failures: Counter[str], max_depth: int | None, no_return: str) -> str:
    if failures:
        reason, count = failures.most_common(1)[0]
        trouble = f"none of the {failures.total()} candidates was proved; for {count} of them, {reason}"
        trouble = trouble if failures.total() > 1 else f"the only candidate was not proved: {reason}"
    elif not sample.attractor:
        trouble = "no core was found that seems invariant"
    else:
        trouble = "every lift's mismatch was too large for its tightened set to hold anything"
    if not sample.attractor and sample.limit_sets:
        marginal = ", which is at best marginally stable" * (sample.limit_sets[0].kind in (LINE, DEGENERATE))
        trouble = f"orbits stay in X, and tend to {attractors_text(sample)}{marginal}; but {trouble}"
    if advice := resting_advice(sample):
        return f"{trouble}. {advice}"
    trouble += f". Nor was a core shown to return: {no_return}" * bool(no_return)
    changes = ["allow more depth with --max-depth"] if max_depth is not None else []
    # A narrower box has less mismatch, but also less room for what the disturbances do.
    undisturbed = "narrow the state box" if sample.attractor else "give `certify audit` a trapping region that you know"
    # An orbit that creeps towards a marginal equilibrium is lost to a disturbance of any size.
    creeping = not sample.attractor and bool(sample.limit_sets) and sample.limit_sets[0].kind == DEGENERATE
    changes += ["add feedback that makes it strictly stable"] * creeping
    changes += ["make the disturbances smaller" if sample.system.disturbances and not creeping else undisturbed]
    changes += [more_effort(sample.work)] if not failures and not sample.attractor else []  # a fit foresees its cover
    return f"{trouble}. Try to {', or '.join(changes)}"
