"""The largest or smallest ellipsoid that seems to withstand the disturbances. A Lyapunov design seldom does."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array
from certify.dynamics.attractors import Attractor
from certify.dynamics.maximal_set import MaximalSetSample
from certify.problem.work import Work
from certify.sets.ellipsoid import Ellipsoid

TRIALS = 3000  # points (x, w) in each round, half of them near the worst so far
KEPT = 60  # of the worst, that join the program in each round
ROUNDS, ITERATIONS = 7, 40
WITHIN = 0.995  # of the room to each limit
PAST = 2.0  # the same for a cut
NEARBY = 0.15  # in radii: how far a trial moves from one of the worst
HOPELESS = 1e3  # an excess that stands for an undefined successor


class Surroundings(NamedTuple):
    """A loop about an equilibrium, with an ellipsoid there that its linearisation shrinks."""

    ellipsoid: Ellipsoid
    rate: float
    step: Callable[[Array], Array]  # of points (x, w)
    disturbances: Callable[[int, np.random.Generator], Array]
    excess: Callable[[Array], Array]
    normals: Array  # of the limits, at the centre

    @classmethod
    def of(cls, sample: MaximalSetSample, attractor: Attractor) -> "Surroundings":
        loop = sample.simulator
        normals = loop.excess.jacobian(attractor.point[:, None])[0]
        return cls(attractor.ellipsoid, attractor.rate, loop.disturbed_map, loop.disturbances, loop.excess, normals)


def robust_ellipsoid(
    sample: MaximalSetSample, attractor: Attractor, margin: float, *, smallest: bool = False
) -> Ellipsoid | None:
    return ellipsoid_in(Surroundings.of(sample, attractor), margin, sample.work, smallest=smallest)


def ellipsoid_in(
    loop: Surroundings, margin: float, work: Work, *, smallest: bool = False, cuts: Array | None = None
) -> Ellipsoid | None:
    """On the trials, the squared norm of each successor stays below 1 by this share of the linearised decay.

    `cuts` marks the affine limits that it may pass, so that the set is its part within those. If that is given, even
    with no mark, the bound also holds with the rate as the norm's multiplier on itself.
    """
    from scipy.linalg import solve_triangular
    from scipy.optimize import minimize

    first, normals = loop.ellipsoid, loop.normals
    size, rng = len(first.centre), np.random.default_rng(3)
    start, triangle = np.linalg.inv(first.factor), np.tril_indices(size, -1)
    rooms = -loop.excess(first.centre[:, None])[:, 0]
    cut = np.zeros(len(rooms), bool) if cuts is None else cuts
    faces, ball = normals[cut] / rooms[cut, None], Ellipsoid(np.zeros(size), np.eye(size))

    def own(design: Array) -> Array:
        """The axes, in those of the first. A design holds the logarithms of a diagonal, a shift, and a triangle."""
        axes = np.diag(np.exp(design[:size]))
        axes[triangle] = design[2 * size :]
        return axes

    def shape(design: Array) -> tuple[Array, Array]:
        return first.centre + start @ design[size : 2 * size], start @ own(design)

    def within(design: Array, trials: Array) -> Array:
        """How much of the way to each trial lies within the cuts."""
        centre, axes = shape(design)
        left = 1 - faces @ (centre - first.centre)
        return np.asarray(1 / (faces @ axes @ trials[:size] / left[:, None]).max(0, initial=1))

    def excess(design: Array, trials: Array) -> Array:
        (centre, axes), now = shape(design), trials[:size] * within(design, trials)
        points = centre[:, None] + axes @ now
        offsets = loop.step(np.vstack([points, trials[size:]])) - centre[:, None]
        later = solve_triangular(own(design), first.factor @ offsets, lower=True, check_finite=False)
        growth = ((later**2).sum(0) - 1) / (1 - loop.rate) + margin
        if cuts is not None:
            growth += (loop.rate / (1 - loop.rate) - margin) * (1 - (now**2).sum(0))
            inflow = 1 - (faces @ (offsets + (centre - first.centre)[:, None])).max(0, initial=-np.inf)
            growth = np.maximum(growth, margin - inflow / (1 - loop.rate))
        beyond = (loop.excess(points) / rooms[:, None])[~cut].max(0, initial=-1) + (1 - WITHIN) / 2
        return np.nan_to_num(np.minimum(np.maximum(growth, beyond), HOPELESS), nan=HOPELESS)

    def slack(design: Array, trials: Array) -> Array:
        centre, axes = shape(design)
        reach = normals @ (centre - first.centre) + np.linalg.norm(normals @ axes, axis=1)
        return np.append(-excess(design, trials), np.where(cut, PAST, WITHIN) - reach / rooms)

    def draws(design: Array, kept: Array) -> tuple[Array, float]:
        """The worst of some new trials, and its excess."""
        fresh = ball.points(np.minimum(rng.uniform(0.3, 4, TRIALS), 1), rng)
        trials = np.vstack([fresh, loop.disturbances(TRIALS, rng)])
        if kept.size:
            worst = kept[:, np.argsort(-excess(design, kept))[rng.integers(KEPT, size=TRIALS // 2)]]
            worst[:size] += NEARBY * rng.uniform(size=TRIALS // 2) * fresh[:, : TRIALS // 2]
            worst[:size] /= np.maximum(np.linalg.norm(worst[:size], axis=0), 1 - NEARBY / 2)
            trials[:, : TRIALS // 2] = worst
        values = excess(design, trials)
        halves = [half[np.argsort(-values[half])[:KEPT]] for half in np.split(np.arange(TRIALS), 2)]
        return trials[:, np.concatenate(halves)], float(values.max())

    design, slope = np.zeros(2 * size + len(triangle[0])), np.zeros(2 * size + len(triangle[0]))
    slope[:size], bounds = 1 if smallest else -1, [(-8.0, 8.0)] * size + [(None, None)] * (len(design) - size)
    kept = draws(design, np.zeros(0))[0]
    rays = ball.points(np.ones(TRIALS * cut.any()), rng)

    def shrinking(design: Array) -> float:
        """Less the logarithm of the volume."""
        return float(slope @ design - np.log((within(design, rays) ** size).mean()))

    aim = {"fun": shrinking} if cut.any() else {"fun": slope.dot, "jac": lambda _: slope}
    for _ in range(ROUNDS):
        work.tick()
        rule = {"type": "ineq", "fun": slack, "args": (kept,)}
        options = {"maxiter": ITERATIONS, "ftol": 1e-4}
        found = minimize(x0=design, **aim, bounds=bounds, constraints=rule, options=options).x
        if not np.isfinite(found).all():
            return None
        design = found
        more, worst = draws(design, kept)
        if worst < margin / 4 and slack(design, kept).min() > (WITHIN - 1) / 4:
            factor = solve_triangular(own(design), first.factor, lower=True)
            return Ellipsoid(shape(design)[0], np.linalg.qr(factor).R)
        kept = np.hstack([kept, more])
    return None
