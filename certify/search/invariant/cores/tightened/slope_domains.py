"""Nested polytopes about an equilibrium, each with bounds on the Jacobian of f: first sampled, and then proved."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import count, product

import numpy as np

from certify.arithmetic.decimals import rounded_up
from certify.arithmetic.floats import Array, Floats, short, to_float
from certify.checker.enclosing.convex import excess
from certify.checker.enclosing.intervals import fraction
from certify.checker.enclosing.slope_bounds import settled
from certify.covers.adaptive import Cover, find_cover
from certify.covers.budget import Budget, leaf_cost
from certify.dynamics.attractors import Attractor, lyapunov_ellipsoid
from certify.dynamics.maximal_set import MaximalSetSample
from certify.problem.derivatives import jacobian, kinks, slope_guards
from certify.problem.graph import ONE, ZERO
from certify.problem.observables import Row, affine_row
from certify.proving.evidence import RowBound, SlopeBounds
from certify.sets.constants import disturbance_root
from certify.sets.frame import dense
from certify.sets.points import ExactValues, as_columns, as_vector, decimals
from certify.sets.polytope import single_bounds
from certify.sets.sample import box_points, last_inside

EASE = 0.5  # of the norm, which leaves half of the decay for the last domain's slopes and for the disturbance
SAMPLES, ON_FACES = 1000, 0.5  # of a domain; draws overshoot each side by this share, and are put on its face
MOST_KINKS = 4  # whose sides are taken one by one. With more, a bound holds both sides at once
WINDOW = 1.25  # times the sample's extent: the largest domain
BEYOND = 1.002  # times the room within X: a face of a box that is not cut, and would be by a little shrinking
SHRINK, RUNG = 0.85, 0.72  # of one state's range at a time; and of the harm, from one domain to the next
DEEP_CUT = 0.2
HARM_WORK, FEWEST_DRAWS = 3_000_000, 12  # operations for one estimate of the harm; but so many points for each state
TOGETHER = 8  # for each so many states, one more shrinks at a time
HARMLESS = 0.15  # of the decay: slopes that vary so little leave an ellipsoid contracting
MOST_DOMAINS = 16
CLEAR_OF_KINKS = 2  # times the disturbances' reach: a kink that is nearer to the equilibrium cannot be cut off
PAD = 0.08  # of each slope's range
RELENT = 2.0  # times the pad, with each level of a cover beyond those that its budget pays for in full
UNFELT = 0.02  # of the decay, that a pad on every slope may take together
COVER, SPARE = Budget(3e6), 32  # and so many times that for the levels which follow


class Setting:
    """The equilibrium, a norm in which it attracts, and the functions whose slopes count: f and the curved limits."""

    def __init__(self, sample: MaximalSetSample, attractor: Attractor) -> None:
        self.sample, self.system, self.size = sample, sample.system, len(attractor.point)
        system, self.gap = sample.system, 1 - attractor.rate
        unit = lyapunov_ellipsoid(attractor.equilibrium, sample.scale, EASE) or attractor.ellipsoid
        self.centre = decimals(attractor.point, 1e-9 * self.gap * attractor.ellipsoid.half_widths)
        self.weight = [decimals(row, 1e-4 / unit.half_widths) for row in unit.factor]
        self.point, self.factor = as_vector(self.centre), as_columns(self.weight).T
        self.inverse = np.linalg.inv(self.factor)
        self.units, self.duals = np.linalg.norm(self.factor, axis=0), np.linalg.norm(self.inverse, axis=1)
        self.limits = [affine_row(system, limit) for limit in system.limits]
        curved = [limit.node for limit, row in zip(system.limits, self.limits, strict=True) if row is None]
        self.functions, self.disturbances = [*system.successor, *curved], disturbance_root(system)
        self.half = as_vector((high - low) / 2 for low, high in self.disturbances)
        self._middle = [*self.centre, *((low + high) / 2 for low, high in self.disturbances)]
        self.slopes = sample.simulator.disturbed_map.jacobian(as_vector(self._middle)[:, None])[0]
        self._entries: dict[object, tuple[int, ...]] = {}

    def entries(self, functions: Sequence[int], sides: dict[int, int]) -> tuple[int, ...]:
        """The Jacobian of one piece, row by row."""
        if (key := (*functions, *sides.items())) not in self._entries:
            rows = jacobian(self.system.graph, functions, range(len(self._middle)), sides)
            self._entries[key] = tuple(entry for row in rows for entry in row)
        return self._entries[key]

    def excesses(self, rows: Sequence[Row]) -> list[int]:
        return [excess(self.system, row, self.system.state_nodes) for row in rows]

    def reach(self, directions: Array) -> Array:
        """How far the disturbances push the linearised loop along each row."""
        pushes, leap = (self.slopes[:, self.size :] * self.half)[None], self.slopes[:, : self.size]
        while len(pushes) < min(self.size + 12 / self.gap, 2**16):
            pushes, leap = np.concatenate([pushes, leap @ pushes]), leap @ leap
        return np.asarray(abs(directions @ np.hstack(list(pushes))).sum(1))

    def kink_cuts(self) -> list[Row]:
        """Rows that keep to the equilibrium's side of each affine kink."""
        graph, cuts = self.system.graph, []
        gaps = kinks(graph, self.functions)
        values = ExactValues(graph, gaps).at(self._middle) or []
        sides = {gap: 1 if low > 0 else -1 for gap, (low, _) in zip(gaps, values, strict=False)}
        slopes = jacobian(graph, gaps, range(len(self._middle)), sides)
        for gap, (low, high), entries in zip(gaps, values, slopes, strict=False):
            if None not in (weights := [graph.value(entry) for entry in entries]) and not any(weights[self.size :]):
                terms = {index: -sides[gap] * weight for index, weight in enumerate(weights) if weight}
                room = min(abs(fraction(low)), abs(fraction(high)))
                if terms and room > CLEAR_OF_KINKS * self.reach(dense([terms], self.size))[0]:
                    cuts.append(self.cut(terms, to_float(room)))
        return cuts

    def cut(self, terms: dict[int, Fraction], room: float) -> Row:
        """The row that lies just within this room of the centre."""
        at_centre = sum((weight * self.centre[index] for index, weight in terms.items()), ZERO)
        return Row(terms, short(at_centre + Fraction(room * (1 - 1e-12)), room * 1e-4, math.floor))

    def box_cuts(self, below: Array, above: Array) -> list[Row]:
        """The faces of a box about the centre, where X does not have them already."""
        own, cuts = single_bounds([row for row in self.limits if row], self.size), []
        for index, ends in enumerate(own):
            for sign, end, room in zip((-1, 1), ends, (below[index], above[index]), strict=True):
                cut = self.cut({index: sign * ONE}, room)
                cuts += [cut] if end is None or cut.bound < sign * end else []
        return cuts


class SlopeDomain:
    """The affine limits and some cuts. `centre` and `radius` have a matrix for each distinct piece of the Jacobian."""

    def __init__(self, setting: Setting, cuts: Sequence[Row]) -> None:
        self.setting, self.cuts, system = setting, list(cuts), setting.system
        rows = [*(row for row in setting.limits if row), *cuts]
        self._excesses = setting.excesses(rows)
        box = [(low or ZERO, high or ZERO) for low, high in single_bounds(rows, setting.size)]
        self._root = [*box, *setting.disturbances]
        points = self._points(rows)
        functions = settled(system.graph, setting.functions, self._excesses)
        free = kinks(system.graph, functions)
        values = Floats.of(system.graph, free)(points)
        if len(free) > MOST_KINKS or ((values > 0).all(1) | (values < 0).all(1)).all():
            free = []
        choices = (dict(zip(free, signs, strict=True)) for signs in product((-1, 1), repeat=len(free)))
        pieces = [setting.entries(functions, sides) for sides in choices]
        distinct = list(dict.fromkeys(pieces))
        self._pieces, self._nodes = [distinct.index(piece) for piece in pieces], [e for each in distinct for e in each]
        self._guards = [*system.guards, *slope_guards(system.graph, functions)] or [system.graph.constant(0)]
        values = Floats.of(system.graph, [*self._nodes, *self._guards])(points)
        self.defined, self._shape = bool(np.isfinite(values).all()), (len(distinct), -1, len(self._root))
        self._low, self._high = (each[: len(self._nodes)] for each in (values.min(1), values.max(1)))
        self.centre = (self._low / 2 + self._high / 2).reshape(self._shape)
        self.radius = ((self._high - self._low) * (1 + PAD) / 2).reshape(self._shape)

    def _points(self, rows: Sequence[Row]) -> Array:
        size, (low, high) = self.setting.size, as_columns(self._root)
        drawn = box_points(low, high, SAMPLES, np.random.default_rng(8), ON_FACES)
        matrix, bounds = dense([row.terms for row in rows], size), as_vector(row.bound for row in rows)[:, None]
        inner = np.repeat(self.setting.point[:, None], SAMPLES, axis=1)
        drawn[:size] = last_inside(lambda points: np.all(matrix @ points <= bounds, axis=0), inner, drawn[:size], 10)
        return np.hstack([drawn, np.vstack([inner, drawn[size:]])[:, :20]])

    def prove(self) -> SlopeBounds:
        """The sampled bounds give way to proved ones. Raises `Obstacle`."""
        graph, floors = self.setting.system.graph, self._floors()
        varying = [place for place, node in enumerate(self._nodes) if graph.value(node) is None]
        low, high, pad = self._low.copy(), self._high.copy(), (PAD * (self._high - self._low) / 2 + floors)[varying]
        cover = self._cover(varying, pad)
        # The checker's enclosures differ a little from ours.
        low[varying] = cover.enclosed_low[: len(varying)] - pad / 4
        high[varying] = cover.enclosed_high[: len(varying)] + pad / 4
        centres, radii = [], []
        for node, least, most, floor in zip(self._nodes, low, high, floors, strict=True):
            value = graph.value(node)
            ends = (Fraction(least), Fraction(most)) if value is None else (value, value)
            centres.append(short(sum(ends, ZERO) / 2, 1e-3 * max(most - least, 1e-3 * floor)))
            radii.append(rounded_up(max(abs(end - centres[-1]) for end in ends), 3))
        self.centre, self.radius = (as_vector(each).reshape(self._shape) for each in (centres, radii))
        vectors = [np.array(each, object).reshape(self._shape).tolist() for each in (centres, radii)]
        bounds = [
            [RowBound(*map(_sparse, row)) for row in zip(*piece, strict=True)] for piece in zip(*vectors, strict=True)
        ]
        return SlopeBounds(bounds, self._pieces, cover.tree)

    def _floors(self) -> Array:
        """For each entry, a change that would hardly be felt."""
        setting, size = self.setting, self.setting.size
        pushes = np.linalg.norm(setting.factor @ setting.slopes[:, size:], axis=0)
        columns = np.append(setting.gap / (size * setting.duals), pushes + 1e-9 / (setting.half + 1e-100))
        gradients = (abs(self.centre) + self.radius)[:, size:, :size].max(0) @ setting.duals / setting.gap
        rows = np.append(1 / (size * setting.units), gradients + 1e-100)
        return np.tile(UNFELT * np.outer(rows, columns).ravel(), len(self.centre))

    def _cover(self, varying: list[int], pad: Array) -> Cover:
        """Looser bounds cost a little coverage, and a failure would cost all. So deep levels settle for ever less."""
        graph, work = self.setting.system.graph, self.setting.sample.work
        goals = [*(self._nodes[place] for place in varying), *self._guards]
        anything, paid = np.full(len(self._guards), np.inf), COVER.leaves(leaf_cost(graph, goals), work.effort)
        low, high = np.append(self._low[varying], -anything), np.append(self._high[varying], anything)
        levels = count(-int(math.log2(paid)))

        def widen(least: Array, most: Array) -> tuple[Array, Array]:
            room = np.append(pad, anything) * RELENT ** max(next(levels), 0)
            return np.minimum(low, least) - room, np.maximum(high, most) + room

        return find_cover(graph, self._root, self._excesses, goals, (low, high), COVER.share(SPARE), work, widen)


def _sparse(values: Sequence[Fraction]) -> dict[int, Fraction]:
    return {index: value for index, value in enumerate(values) if value}


def ladder(setting: Setting, below: Array, above: Array, cuts: Sequence[Row] = ()) -> list[SlopeDomain]:
    """Within the box of these reaches: all of it, then its part without saturation, then ever smaller boxes."""
    unsaturated, simulator = setting.kink_cuts(), setting.sample.simulator
    below = np.minimum(below, BEYOND * (setting.point - simulator.low))
    above = np.minimum(above, BEYOND * (simulator.high - setting.point))
    rungs = [setting.box_cuts(below, above)] if unsaturated else []
    rungs += [
        [*setting.box_cuts(size * below, size * above), *unsaturated]
        for size in _sizes(setting, below, above, unsaturated)
    ]
    return [domain for rung in rungs if (domain := SlopeDomain(setting, [*cuts, *rung])).defined]


def whole_ladder(setting: Setting) -> list[SlopeDomain]:
    offsets = setting.sample.points - setting.point[:, None]
    least = 1e-3 * setting.sample.scale
    return ladder(setting, WINDOW * np.maximum(-offsets.min(1), least), WINDOW * np.maximum(offsets.max(1), least))


def _sizes(setting: Setting, below: Array, above: Array, unsaturated: Sequence[Row]) -> Iterator[Array]:
    """For each state, a share of its reach. Only those shrink whose range does harm, by making the slopes vary."""
    size, simulator = setting.size, setting.sample.simulator
    columns = size + len(setting.half)
    functions = settled(setting.system.graph, setting.functions, setting.excesses(unsaturated))
    nodes = np.reshape(setting.entries(functions, {}), (-1, columns))[:size, :size].ravel().tolist()
    distinct, places = np.unique(nodes, return_inverse=True)  # a large Jacobian is mostly zeros
    slopes = Floats(program := setting.system.graph.program(distinct.tolist()))
    felt = np.bincount(places, np.outer(setting.units, setting.duals).ravel() / setting.gap)
    cost = 1 + sum(len(step.args) for step in program.steps)
    count = min(SAMPLES // 5, max(HARM_WORK // cost, FEWEST_DRAWS * size))
    draws = box_points(np.zeros(size), np.ones(size), count, np.random.default_rng(9), ON_FACES)
    calm = np.repeat(as_columns(setting.disturbances).mean(0)[:, None], draws.shape[1], axis=1)

    def harm(shares: Array) -> float:
        low = np.maximum(setting.point - shares * below, simulator.low)[:, None]
        high = np.minimum(setting.point + shares * above, simulator.high)[:, None]
        return float(np.ptp(slopes(np.vstack([low + draws * (high - low), calm])), axis=1) @ felt / 2)

    shares, rungs = np.ones(size), 1
    last = now = harm(shares)
    yield shares
    while not last < HARMLESS and rungs < MOST_DOMAINS and shares.min() > 1e-4:
        setting.sample.work.tick()
        # A state with little room left gives it up less readily. A bounded slope may feel only a deep cut.
        trials = [[shares * np.where(axis, factor, 1) for axis in np.eye(size)] for factor in (SHRINK, DEEP_CUT)]
        gains = np.nan_to_num(now - np.array([list(map(harm, each)) for each in trials]))
        gains = (gains / [[1 / SHRINK - 1], [1 / DEEP_CUT - 1]]).max(0) * shares * (below + above) / setting.duals
        worst = np.isin(np.arange(size), np.argsort(-gains, kind="stable")[: 1 + size // TOGETHER]) & (gains > 0)
        shares = shares * np.where(worst | ~worst.any(), SHRINK, 1)
        if np.isfinite(now := harm(shares)) and (now < HARMLESS or not now >= RUNG * last):
            last, rungs = now, rungs + 1
            yield shares
