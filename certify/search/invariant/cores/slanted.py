"""A robust ellipsoid that is thin and aslant, and so is covered in offsets from its thin sides.

A high gain makes it so. Bounds on single slopes cannot tell that such a gain hardly feels the slow modes, so no
tightened pull-back is found there. Set points do too: the ellipsoid is then a long one, cut short at both ends.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice, product

import numpy as np

from certify.arithmetic.decimals import sum_text
from certify.arithmetic.floats import Array, short
from certify.checker.kinds.rows import RowSet, within_limits
from certify.covers.budget import Budget
from certify.covers.forecast import Foresight
from certify.dynamics.attractors import eased, lyapunov_matrix
from certify.dynamics.equilibria import MARGINAL
from certify.dynamics.maximal_set import MaximalSetSample
from certify.problem.graph import ONE
from certify.problem.observables import Observable, Row, affine_row
from certify.proving.direct import prove_invariant
from certify.proving.offsets import OffsetProof
from certify.search.invariant.candidates import Candidate, Core, Cost, DepthTarget, Method
from certify.search.invariant.cores.fitted.arena import Arena
from certify.search.invariant.cores.robust_shape import Surroundings, ellipsoid_in
from certify.search.invariant.resting import never_changing, on_a_line
from certify.sets.ellipsoid import Ellipsoid
from certify.sets.obstacles import Cause, Obstacle
from certify.sets.points import as_vector, decimals

MOST_STATES = 6  # that move. Beyond this, even a small one needs too many leaves
MARGINS = (0.3, 0.7, 1.2)  # of the decay
SIZES = (0.7, 0.4, 0.15)  # of the last of those. A small one is nearly linear
BEYOND_REACH = 0.5  # of the goal: no ellipsoid is sought once a set holds so much
THINNER = 1.5  # an offset must narrow the root by this factor
DIGITS, SPARE = 1e-3, 1.01  # of a width: the digits of its form and bounds, and how far an offset's bounds lie out
ROOM = 0.7  # of the usual room about a steady state: set points with less are left out
LENGTH = 5  # of the ellipsoid, over the range of its set points
FIRST_SIZE = 0.3  # of what the limits allow: where its design starts
FOLLOWS = 0.1  # of its width: a state whose target moves so far is covered in its error
SEEDS = 300
BUDGET, FORESEEN = Budget(25e8), 0.7  # a forecast may well be short by the rest


class _Line:
    """The steady states, as an affine function of the constant states if there are any, and the loop about those."""

    def __init__(self, sample: MaximalSetSample, rests: Array) -> None:
        system, self.sample, self.rests = sample.system, sample, rests
        self.constant, self.moving = list(system.constant_states), list(system.moving_states)
        self.own = never_changing(system, (each.node for each in system.limits))
        self.affine = np.array([not self.constant and bool(affine_row(system, each)) for each in system.limits])
        self.low, self.high = rests[self.constant].min(1), rests[self.constant].max(1)
        self.centre = rests.mean(1)
        offsets = rests - self.centre[:, None]
        self.slope = np.linalg.lstsq(offsets[self.constant].T, offsets.T)[0].T
        self.centre += self.slope @ (self.low / 2 + self.high / 2 - self.centre[self.constant])
        self.errors = (np.eye(len(rests)) - self.slope @ np.eye(len(rests))[self.constant])[self.moving]  # as forms

    def points(self, errors: Array, values: Array) -> Array:
        """The states with these errors, at these values of the constant states."""
        points = self.centre[:, None] + self.slope @ (values - self.centre[self.constant, None])
        points = points + np.eye(len(points))[:, self.moving] @ errors
        points[self.constant] = values
        return np.asarray(points)

    def surroundings(self) -> Surroundings | None:
        """In the errors. The constant states count as disturbances, and each limit is taken where it is nearest."""
        loop, moving, size = self.sample.simulator, self.moving, len(self.moving)
        scale, values = self.sample.scale[moving], self.rests[self.constant]
        slopes = loop.map.jacobian(self.rests)[:, moving][:, :, moving] * scale / scale[:, None]
        knots = self.points(np.zeros((size, 1)), values)
        limits, worst = np.flatnonzero(~self.own), loop.excess(knots)[~self.own].argmax(1)
        rooms = -loop.excess(knots)[limits, worst]
        normals = loop.excess.jacobian(knots)[worst, limits][:, moving]
        if not (np.isfinite(slopes).all() and len(rooms) and rooms.min() > 0):
            return None
        if (rate := float(abs(np.linalg.eigvals(slopes)).max())) >= 1 - MARGINAL:
            return None
        unit = Ellipsoid(np.zeros(size), np.linalg.cholesky(lyapunov_matrix(slopes[0], eased(rate))).T / scale)
        ends = [0, *values.argmin(1), *values.argmax(1)]

        def step(trials: Array) -> Array:
            errors, own, rest = np.split(trials, [size, len(self.centre)])
            return np.asarray(
                loop.disturbed_map(np.vstack([self.points(errors, own), rest])) - self.points(0 * errors, own)
            )[moving]

        def disturbances(count: int, rng: np.random.Generator) -> Array:
            drawn = np.where(rng.random(count) < 0.5, rng.choice(ends, count), rng.integers(len(slopes), size=count))
            return np.vstack([values[:, drawn], loop.disturbances(count, rng)])

        def excess(errors: Array) -> Array:
            each = [loop.excess(self.points(errors, values[:, [knot]]))[limits] for knot in np.unique(worst)]
            return np.asarray(np.max(each, axis=0))

        first = unit.scaled(FIRST_SIZE / (unit.reach(normals) / rooms).max())
        return Surroundings(first, rate, step, disturbances, excess, normals)

    def along(self, shape: Ellipsoid) -> Ellipsoid:
        """In all the states, from one in the errors."""
        identity, halves = (
            np.eye(len(self.centre)),
            (self.high - self.low) / 2 + DIGITS * self.sample.scale[self.constant],
        )
        factor = np.vstack([shape.factor @ self.errors, identity[self.constant] / (LENGTH * halves[:, None])])
        return Ellipsoid(self.centre + shape.centre @ identity[self.moving], factor)

    def faces(self) -> list[Row]:
        return [
            Row({at: sign * ONE}, short(max(sign * low, sign * high), DIGITS * self.sample.scale[at], math.ceil))
            for (at, low, high), sign in product(zip(self.constant, self.low, self.high, strict=True), (-1, 1))
        ]


class SlantedCandidate(Candidate):
    depth, effort = 0, 10.0

    def __init__(self, line: _Line, shape: Ellipsoid, decay: float) -> None:
        """The shape is in the errors."""
        self.line, self.shape, self.decay, self.ellipsoid = line, shape, decay, line.along(shape)

    def holds(self, points: Array) -> Array:
        line, values = self.line, points[self.line.constant].T
        return np.asarray(self.ellipsoid.holds(points) & ((line.low <= values) & (values <= line.high)).all(1))

    def prove(self) -> Core:
        """Neither choice of offsets has the smaller cover on every loop."""
        line, thin = self.line, thin_sides(self.ellipsoid, self.line.moving)
        moves = abs(line.slope[line.moving]) @ (line.high - line.low) > FOLLOWS * self.shape.half_widths
        errors = {at: form for at, form, far in zip(line.moving, line.errors, moves, strict=True) if far}
        if errors:
            try:
                return self._proved(errors)
            except Obstacle as failure:
                if failure.cause is not Cause.BUDGET:
                    raise
        return self._proved(thin)

    def _cutting(self) -> Array:
        """The affine limits that the ellipsoid passes."""
        excess, centre = self.line.sample.simulator.excess, self.ellipsoid.centre[:, None]
        most = excess(centre)[:, 0] + self.ellipsoid.reach(excess.jacobian(centre)[0])
        return np.asarray(self.line.affine & (most > 0))

    def _proved(self, forms: dict[int, Array]) -> Core:
        line, shape, offsets, cutting = self.line, self.ellipsoid, {}, self._cutting()
        system, names, rng = line.sample.system, line.sample.system.state_names, np.random.default_rng(3)
        limits = within_limits(system, [system.limits[at] for at in np.flatnonzero(line.own | cutting)], 0)
        texts = [*(each.expression for each in limits.observables), shape.level_text(names)]
        rows = [Row({len(texts) - 1: ONE}, ONE), *limits.rows, *line.faces()]
        for state, form in forms.items():
            weights = decimals(form, DIGITS * shape.reach(form[None]) / shape.half_widths)
            offsets[state], weights[state] = len(texts), ONE
            middle, [half] = as_vector(weights) @ shape.centre, SPARE * shape.reach(as_vector(weights)[None])
            rows += [
                Row({len(texts): sign * ONE}, short(sign * middle + half, DIGITS * half, math.ceil)) for sign in (-1, 1)
            ]
            texts.append(sum_text(zip(weights, names, strict=True)))
        description = RowSet((Observable(0, text) for text in texts), rows)
        errors = self.shape.points(rng.random(SEEDS), rng)
        seeds = line.points(errors, rng.choice(line.rests, SEEDS, axis=1)[line.constant])
        suggested = {0: {0: 1 - short(self.decay, self.decay / 100)}}
        start = partial(OffsetProof, offsets=offsets, foreseen=Foresight(BUDGET.share(FORESEEN)))
        evidence = prove_invariant(system, description, seeds, BUDGET, line.sample.work, suggested, start=start)
        where = " along a line of equilibria" if line.constant else " cut by the limits" * bool(cutting.any())
        return Core(description, evidence, f"ellipsoid{where}")


def thin_sides(shape: Ellipsoid, moving: Sequence[int]) -> dict[int, Array]:
    """For some of these states, chosen for a small root: the form that takes off what the others tell of it."""
    axes, size = np.linalg.inv(shape.factor), len(shape.centre)

    def forms(chosen: list[int]) -> Array:
        found, others = np.eye(size), [at for at in range(size) if at not in chosen]
        found[np.ix_(chosen, others)] = -np.linalg.lstsq(axes[others].T, axes[chosen].T)[0].T
        return found

    def volume(chosen: list[int]) -> float:
        return float(np.log(shape.reach(forms(chosen))).sum() + len(chosen) * np.log(THINNER))

    chosen, least = list[int](), np.log(shape.half_widths).sum()
    while len(chosen) < min(len(moving), size - 1):
        best = min(([*chosen, state] for state in moving if state not in chosen), key=volume)
        if volume(best) >= least:
            break
        chosen, least = best, volume(best)
    return {state: forms(chosen)[state] for state in chosen}


class SlantedMethod(Method):
    """It is asked after the tightened pull-back."""

    cost = Cost.DEAR

    def candidates(self, target: DepthTarget) -> Iterator[Candidate]:
        sample, own, constant = self.sample, self.sample.attractor, self.sample.system.constant_states
        size = len(sample.system.states)
        if target.depth != (self.aim.max_depth != 0) or not sample.count or not 2 < size <= MOST_STATES + len(constant):
            return
        resting = on_a_line(sample) if constant else own and not own.faces and len(own.ellipsoids) == 1
        if not resting or len(constant) == size or target.secured(BEYOND_REACH * target.goal):
            return
        sample.work.progress("designing an ellipsoid")
        candidates = []
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            line = _Line(sample, Arena(sample, False, 0, ROOM).late if constant else sample.centre[:, None])
            if loop := line.surroundings():
                cuts, work = line.affine[~line.own], sample.work
                uncut = None if constant else cuts & False
                shapes = [shape for margin in MARGINS if (shape := ellipsoid_in(loop, margin, work, cuts=uncut))]
                # One that the limits cut also fills the corners of X. Its design is fickle, and may need another start.
                starts = (loop._replace(ellipsoid=start) for start in shapes[1::-1] if cuts.any())
                larger = filter(None, (ellipsoid_in(start, MARGINS[0], work, cuts=cuts) for start in starts))
                shapes += [*(shapes[-1].scaled(size) for size in SIZES if shapes), *islice(larger, 1)]
                candidates = [SlantedCandidate(line, shape, 1 - loop.rate) for shape in shapes]
        yield from candidates
