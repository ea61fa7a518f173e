"""Fits a polynomial B, so that the part of an arena where B <= 0 is large and invariant.

That part is invariant if at each pair (x, w) either B(x) > 0, or the successor is in the arena and
B(f(x, w)) < κ·B(x) for some κ >= 0. Once κ and the choice are fixed at each pair, these conditions are linear in B.
So each round takes both from the last fit, hunts for pairs that fail, and solves one convex program.
"""

from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array
from certify.search.invariant.cores.fitted.arena import Arena
from certify.sets.chebyshev import Chebyshev
from certify.sets.hinge import least_hinge
from certify.sets.sample import OVERSHOOT, last_inside

# The unit of B is set by the objective, which wants B <= -1 at safe points. Rates are per radius of travel.
OUTSIDE, MOST_OUTSIDE = 0.1, 0.4  # the least B at a point that must be left out; more if the cover is too large
FIRST_OUTSIDE = 0.3  # more than that at first, since a set that starts too large has no invariant set near it
REMOTE = 5  # and more for each radius from the safe points, or islands of B <= 0 keep appearing there
CLEARLY_OUTSIDE = 1.0  # where the last fit was so much higher still, a point is just left out
STEEPEST = 30  # of κ, as a rate
SLOWEST = 0.05  # of the typical speed: a state that is slower counts as moving so fast
LEANING = 0.1  # κ is 1 at B = -LEANING, so that a saddle on the edge is pushed out and not drawn in
PRICES = (0.03, 0.3)  # of a condition that fails, first and last. All the safe points together weigh 1
ANCHORS, ANCHOR_PRICE = 200, 0.005  # points where orbits end up, which keep the set from vanishing
GIVING_UP = 2  # how fast a safe point loses its weight as B rises there, so that the objective is nearly the volume
CAREFUL, BRISK, HASTY = 0.15, 0.34, 0.5  # paces of the shaping; the first while the conditions conflict
MOST_MENDING_ROUNDS = 14
SCOURINGS, HUNTS_A_STATE = 5, 2  # rounds before a proof; and the hunts in each, for each state beyond two
ENOUGH = 0.5  # of a margin: the most that a hunt may find missing in a finished fit
YIELDING, LEAST_MARGIN = 0.7, 0.05  # the factor on a margin that cannot be had, and on all: less is too hard to prove
STRIDES = (0.05, 0.03, 0.015, 0.007, 0.003)  # of the window, by which hunters climb
CHILDREN = 3
FIRST_FIT = 4  # in the plane, it takes one in so many points


class Recipe(NamedTuple):
    degree: int
    stiffness: float  # the price of B's curvature. The more, the smaller the set and its cover
    margin: float  # the rate at which B must fall on the edge
    rise: float  # deep inside, B may rise at this rate times -B. The less, the further out the cover's goal holds
    gains: tuple[float, float]  # from the last fit to the rate of κ, first and last. A low one lets the edge move far


class Barrier:
    def __init__(self, arena: Arena, recipe: Recipe) -> None:
        self.arena, self.recipe, self.margin, self._outside = arena, recipe, recipe.margin, OUTSIDE
        self.basis = Chebyshev(arena.low, arena.high, recipe.degree)
        self._stiffness = recipe.stiffness * (1 + (self.basis.exponents**2).sum(0)) ** 2
        self._hunters = 200 * arena.size + 2 * self.basis.size
        self._base = arena.paired(arena.safe[:, :1000])
        self._cuts = self._base[:, :0]
        self._progress = 0.0  # of the shaping, from 0 to 1
        self._torn = False  # whether the last program could not meet its own conditions
        doomed = np.hstack([arena.doomed, arena.exits[: arena.size, :1000]])
        every = FIRST_FIT if arena.size <= 2 else 1
        safe, doomed = arena.safe[:, ::every], doomed[:, ::every]
        self.weights = self._solved([self._wanted(safe, every), self._left_out(doomed, FIRST_OUTSIDE)])
        self._shape(0.0)
        self.finished = False  # until then it is a draft, which holds about as much

    @property
    def multiplier(self) -> float:
        """The least κ, which therefore serves at every point of the set."""
        return float(np.exp(-self.recipe.rise * self.arena.pace))

    def __call__(self, states: Array) -> Array:
        return self.basis.values(self.weights, states)

    def holds(self, states: Array) -> Array:
        return self.arena.holds(states) & (self(states) <= 0)

    def fit(self, pace: float = BRISK) -> bool:
        """Move the edge on, ever more carefully, and then `mend`."""
        while self._progress < 1:
            self._shape(min(self._progress + (CAREFUL if self._torn else pace), 1))
        self.finished = self.mend()
        return self.finished

    def _shape(self, progress: float) -> None:
        self._progress, self._guide = progress, self.weights
        self._hunt()
        self._refit()

    def smooth(self, saving: float) -> bool:
        """Fit again, for a cover that is about so many times smaller."""
        self._stiffness *= 2 * saving**1.2
        self._outside = min(self._outside * saving, MOST_OUTSIDE)
        self._progress = 0.35
        return self.fit(CAREFUL)

    def mend(self, counterexample: Array | None = None) -> bool:
        """Refit with κ held, until a hunt finds nothing. Returns whether that came about."""
        if counterexample is not None:
            self._cuts = np.column_stack([self._cuts, counterexample])
        for _ in range(MOST_MENDING_ROUNDS):
            if self._torn:
                self._guide, self.margin = self.weights, YIELDING * self.margin
            if self.margin < LEAST_MARGIN * self.recipe.margin:
                break
            if self._hunt() < ENOUGH:
                return True
            self._refit()
        return False

    def scour(self) -> None:
        """Hunt much harder. Beyond the plane, one hunt often misses a spot on an edge of X, at which a cover swells."""
        for _ in range(SCOURINGS):
            if max(self._hunt(cornered=True) for _ in range(HUNTS_A_STATE * (self.arena.size - 2))) < ENOUGH:
                return
            self._refit()
            self.mend()

    def _between(self, ends: tuple[float, float]) -> float:
        return float(ends[0] * (ends[1] / ends[0]) ** self._progress)

    def _factors(self, states: Array, successors: Array) -> tuple[Array, Array]:
        """Factors on B(x) and B(f(x, w)), whose ratio is κ, that make their difference a rate.

        Where a state barely moves, no tilt of B makes B fall, so κ must take sides sooner.
        """
        level = (self.basis.values(self._guide, states) + self.basis.values(self._guide, successors)) / 2
        speed = np.linalg.norm((successors - states) / self.arena.sample.scale[:, None], axis=0) / self.arena.pace
        rate = np.clip(
            self._between(self.recipe.gains) * (level + LEANING) / np.clip(speed, SLOWEST, 1),
            -self.recipe.rise,
            STEEPEST,
        )
        kappa = np.exp(np.minimum(self.arena.pace * rate, 3))
        unit = self.arena.pace * (1 + kappa) / 2
        return kappa / unit, 1 / unit

    def _shortfall(self, pairs: Array) -> Array:
        """The share of its margin that each pair lacks. Above 1 its condition fails."""
        states, (successors, exits) = pairs[: self.arena.size], self.arena.step(pairs)
        before, after = self._factors(states, successors)
        now = self(states)
        rising = np.where(exits, np.inf, (after * self(successors) - before * now) / self.margin)
        return 1 + np.minimum(-now / self._outside, rising)

    def _hunt(self, *, cornered: bool = False) -> float:
        """Add pairs that lack some margin to the cuts, and return the worst shortfall."""
        arena, count = self.arena, self._hunters
        arena.sample.work.tick()
        states = arena.draws(6 * count, OVERSHOOT * (arena.rng.uniform(1, 5) if cornered else 1))
        if (inside := self(states) <= 0).any() and not inside.all():
            inner, outer = (arena.some(states[:, side], 3 * count) for side in (inside, ~inside))
            if cornered:  # so that the edge is met on the same faces
                outer = np.where((inner == arena.low[:, None]) | (inner == arena.high[:, None]), inner, outer)
            edge = last_inside(lambda each: self(each) <= 0, inner, outer, bisections=10)
            states = np.hstack([states, edge[:, arena.holds(edge)]])
        exits = arena.exits[:, np.argsort(self(arena.exits[: arena.size]))[: count // 2]]
        pairs = np.hstack([arena.paired(states), self._cuts, exits])
        pairs = pairs[:, np.argsort(-self._shortfall(pairs))]
        # Each kind of failure gets its own hunters, since their shortfalls do not compare.
        leaving = arena.step(pairs)[1]
        starts = np.hstack([pairs[:, leaving][:, : count // 2], pairs[:, ~leaving][:, :count]])
        tops, heights = self._climbed(starts)
        kept = self._cuts[:, np.argsort(-self._shortfall(self._cuts))[: 3 * count]]
        found = tops[:, heights > 0]
        self._cuts = np.hstack(
            [kept, found[:, ::2], tops[:, np.argsort(-heights)[:10]], starts[:, heights > 0][:, ::4]]
        )
        return float(heights.max())

    def _climbed(self, pairs: Array) -> tuple[Array, Array]:
        """Every pair climbs its own hill, since each hill needs a cut."""
        arena, heights, each = self.arena, self._shortfall(pairs), np.arange(pairs.shape[1])
        for stride in STRIDES:
            states, disturbances = np.split(np.tile(pairs, CHILDREN), [arena.size])
            moves = arena.rng.normal(size=states.shape) * arena.rng.random(states.shape[1])
            states = arena.towards(states, states + stride * (arena.high - arena.low)[:, None] * moves)
            redrawn = arena.rng.random(states.shape[1]) < 1 / CHILDREN
            tried = np.where(redrawn, arena.paired(states), np.vstack([states, disturbances]))
            reached = self._shortfall(tried).reshape(CHILDREN, -1)
            pairs = np.where(reached.max(0) > heights, tried[:, reached.argmax(0) * len(each) + each], pairs)
            heights = np.maximum(heights, reached.max(0))
        return pairs, heights

    def _refit(self) -> None:
        """Points far from the edge hardly bear on the fit, so only a few of them are taken."""
        arena = self.arena
        level = self.basis.values(self._guide, arena.safe)
        safe = (level > -3) | (np.arange(len(level)) % 8 == 0)
        doomed = (self(arena.doomed) < 3) | (np.arange(arena.doomed.shape[1]) % 4 == 0)
        extra = REMOTE * arena.remoteness[doomed] + FIRST_OUTSIDE * max(1 - 1.5 * self._progress, 0)
        conditions = self._conditions(np.hstack([self._base, self._cuts]))
        wanted = self._wanted(arena.safe[:, safe], 1 / (1 + GIVING_UP * np.maximum(level[safe], 0)))
        weights = self._solved([wanted, self._left_out(arena.doomed[:, doomed], extra), conditions])
        self._torn = bool((1 - weights @ conditions.rows / conditions.bounds > ENOUGH / 2).any())
        if np.median(self.basis.values(weights, arena.late[:, :ANCHORS])) < -0.5:
            self.weights = weights
        else:  # the conditions conflict, and the empty set meets them all
            self._guide, self.margin = self.weights, YIELDING * self.margin

    def _wanted(self, states: Array, weights: Array | float) -> "_Rows":
        return _Rows(self.basis.terms(states), -1.0, weights / self.arena.safe.shape[1])

    def _left_out(self, states: Array, extra: Array | float) -> "_Rows":
        return _Rows(-self.basis.terms(states), -self._outside - extra, self._between(PRICES))

    def _conditions(self, pairs: Array) -> "_Rows":
        successors, exits = self.arena.step(pairs)
        now, later = self.basis.terms(pairs[: self.arena.size]), self.basis.terms(successors)
        guided = self._guide @ now, self._guide @ later
        before, after = self._factors(pairs[: self.arena.size], successors)
        out = exits | ((guided[0] > CLEARLY_OUTSIDE + self._outside) & (guided[1] > 0))
        rows = np.where(out, -now, after * later - before * now)
        return _Rows(rows, np.where(out, -self._outside, -self.margin), self._between(PRICES))

    def _solved(self, parts: list["_Rows"]) -> Array:
        parts = [*parts, _Rows(self.basis.terms(self.arena.late[:, :ANCHORS]), -1.0, ANCHOR_PRICE)]
        bounds = np.concatenate([np.broadcast_to(part.bounds, part.rows.shape[1]) for part in parts])
        prices = np.concatenate([np.broadcast_to(part.prices, part.rows.shape[1]) for part in parts])
        return least_hinge(np.hstack([part.rows for part in parts]), bounds, prices, self._stiffness)


class _Rows(NamedTuple):
    """weights·row <= bound for each column, or else its price is paid."""

    rows: Array
    bounds: Array | float
    prices: Array | float
