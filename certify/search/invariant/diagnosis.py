"""Why there is no set, in the user's terms, and what to change. All of it comes from simulation."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from certify.arithmetic.floats import Array, Floats
from certify.dynamics import equilibria
from certify.dynamics.equilibria import Equilibrium
from certify.dynamics.maximal_set import MaximalSetSample


def point_text(names: Sequence[str], point: Array) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in zip(names, point + 0.0, strict=True))


def disturbance_trouble(sample: MaximalSetSample) -> str | None:
    """A message if some sequence of disturbances drives the equilibrium out of X."""
    system, simulator = sample.system, sample.simulator
    if not system.disturbances or not sample.trap:
        return None
    centre = (simulator.disturbance_low + simulator.disturbance_high)[:, None] / 2
    radius = (simulator.disturbance_high - simulator.disturbance_low)[:, None] / 2
    point, jacobian, *_ = sample.trap.equilibrium
    effects = simulator.disturbed_map.jacobian(np.vstack([point[:, None], centre]))[0][:, len(point) :]
    # For each limit, the corners of W that push the linearised system furthest towards it; then constant corners.
    slopes, pushes = simulator.excess.jacobian(point[:, None])[0], []
    constant = np.sign(np.random.default_rng(6).normal(size=(len(radius), 32)))
    for _ in range(min(int(8 + 10 / (1 - sample.trap.equilibrium.rate)), 2000)):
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
    if limit is None:
        return None
    safe, unsafe = 1e-12, 1.0
    for _ in range(14):
        middle = math.sqrt(safe * unsafe)
        safe, unsafe = (safe, middle) if broken_limit(middle) else (middle, unsafe)
    return (
        f"the disturbances are too large: they can drive the system from its equilibrium past the limit {limit}. "
        f"They would have to shrink by a factor of at least {1 / unsafe:.3g}, to {unsafe:.3g} of their size; "
        "or widen the limits, or make the controller firmer"
    )


def explain(sample: MaximalSetSample, failures: Counter[str], max_depth: int | None) -> str:
    return _undefined(sample) or _equilibrium_trouble(sample) or _proof_trouble(sample, failures, max_depth)


def _undefined(sample: MaximalSetSample) -> str | None:
    system, simulator = sample.system, sample.simulator
    if sample.trap:
        if simulator.advance(sample.centre[:, None])[1][0]:
            return None
        return (
            f"f is undefined at its own equilibrium, {point_text(system.state_names, sample.centre)}, as x/x is at 0. "
            "Write the expression so that it is defined there"
        )
    points = equilibria.guesses(simulator, 2000, np.random.default_rng(7))
    step = Floats.of(system.graph, system.undisturbed([*system.successor, *system.guards]))
    undefined = ~np.isfinite(step(points)).all(0)
    inside = any(each.room >= -1e-9 for each in sample.equilibria)
    if not undefined.any() or (inside and undefined.mean() < 0.99):
        return None
    return (
        f"f is undefined on about {undefined.mean():.0%} of the state box, for example at "
        f"{point_text(system.state_names, points[:, undefined.argmax()])}, and has no stable equilibrium where it is "
        "defined. Look for a square root or logarithm of a negative number, or a division by zero"
    )


def _equilibrium_trouble(sample: MaximalSetSample) -> str | None:
    if sample.trap:
        return None
    names = sample.system.state_names
    inside = [each for each in sample.equilibria if each.room >= -1e-9]
    if not inside:
        nearest = max(sample.equilibria, key=lambda each: each.room, default=None)
        if nearest is None:
            return "no equilibrium was found in X. Check the dynamics, or name one under [hints] as equilibrium = […]"
        return (
            f"there is no equilibrium in X: the nearest, at {point_text(names, nearest.point)}, breaks the limit "
            f"{_nearest_limit(sample, nearest)}. Widen that limit, or move the set-point"
        )
    best = min(inside, key=lambda each: each.rate)
    where = f"the equilibrium at {point_text(names, best.point)}"
    if best.stable and not best.interior:
        return (
            f"{where} lies on the edge of X, at the limit {_nearest_limit(sample, best)}, which leaves no room for "
            "the mismatch. Widen that limit a little"
        )
    if best.stable:
        return f"orbits near {where} do not converge as its linearisation does; f may have a kink or a gap there"
    eigenvalues = ", ".join(_complex_text(each) for each in sorted(best.eigenvalues, key=abs, reverse=True)[:8])
    state = "unstable" if best.rate > 1 + equilibria.MARGINAL else "at best marginally stable"
    others = f" (the least unstable of {len(inside)})" if 1 < len(inside) < 9 else ""
    step = ", or shorten the step" if sample.system.discretization else ""
    return (
        f"{where}{others} is {state}: its eigenvalues are {eigenvalues}, and all must be inside the unit circle. "
        f"Stabilise it{step}; or, if you know a trapping region, prove it with `certify audit`"
    )


def _nearest_limit(sample: MaximalSetSample, equilibrium: Equilibrium) -> str:
    excess = sample.simulator.excess(equilibrium.point[:, None])[:, 0]
    return str(sample.system.limits[int(np.nan_to_num(excess, nan=np.inf).argmax())])


def _complex_text(value: complex) -> str:
    return f"{value.real:.6g}{value.imag:+.6g}i" if value.imag else f"{value.real:.6g}"


def _proof_trouble(sample: MaximalSetSample, failures: Counter[str], max_depth: int | None) -> str:
    if failures:
        reason, count = failures.most_common(1)[0]
        trouble = f"none of the {failures.total()} candidates was proved; for {count} of them, {reason}"
    else:
        trouble = "the budget was spent: every lift's mismatch was too large for its tightened set to hold anything"
    changes = ["narrow the state box towards the equilibrium"]
    changes += ["allow more depth with --max-depth"] if max_depth is not None else []
    changes += ["make the disturbances smaller"] if sample.system.disturbances else []
    return f"{trouble}. Try to {', or '.join(changes)}"
