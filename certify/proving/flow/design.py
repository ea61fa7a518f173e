"""Chooses a scheme for the states that some orbits visit: the region, the order and the parts, and the looks."""

import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, Floats, short
from certify.checker.enclosing.intervals import fraction, steps_of
from certify.checker.enclosing.plans import FREE, bounds_of
from certify.checker.flow import MOST_PARTS, premises, spreads
from certify.covers.adaptive import NotCovered
from certify.problem.errors import OutOfTime, Undecided
from certify.problem.flow import Flow
from certify.problem.model import System, Variable
from certify.problem.numbers import write_number
from certify.problem.paths import moving_states, switches
from certify.problem.reader import reduced, refined
from certify.problem.scheme import Range, Refinement, Scheme
from certify.problem.work import Work
from certify.proving.flow.proof import SPARE, Proved, prove_defects, prove_limits, prove_slopes, remainder_for, root_of
from certify.proving.flow.standin import Fine, box_of, like, stiffness, with_held
from certify.sets.constants import constant_bounds
from certify.sets.points import as_columns, as_vector
from certify.sets.sample import box_points

PAD = 0.1  # of the orbits' extent, on each side of the region
INPUT_PAD = 1.0  # the same for an input, which a filter may want at its bound
STRIP, STEEPER = 0.04, 3  # of the region: orbits are given up in it, if slopes grow by such a factor towards its face
KEPT, DRAWS = 2000, 2000  # of the visited states, and of points in the region
ORDERS, TAME = (2, 3, 4, 5, 6, 8), 3
CHEAP = 1200  # operations of a map, times its states: up to this, the slopes of one more order cost little
DEAR = 600  # operations of a map, beyond which one order less saves much
COMPOSING = 1.5  # the power of the parts in a map's cost, since enclosures widen with each
STABLE, RESOLVED = 2.0, 0.7  # how far the fastest mode moves in a part: at most, and for an estimate of the error
AT_KINKS = 10  # times the error that is accepted. It falls only with the square of the parts there
KINKED_PARTS = 16  # at most, unless the field is stiff
FAR_TRIED = 8  # parts, up to which an estimate is repeated with more
OVERESTIMATE = 2  # of a defect, by its cover
MISSED, TRIES = 5, 3  # times the error that is wanted: a scheme that is worth refining
LOSS, FEW_LIMITS = 0.002, 4  # of the orbits, that the margin of one limit may cost. More limits share that of so many
SOME = 0.02  # of the orbits
AT_REST = 0.1  # of the room that most orbits leave, for they may end there, and a core must fit about them
INTERVALS = (1, 2, 4, 8, 16, 32)
BULGE = 1.5  # times what samples show: a margin that a small cover proves
KINKED_SPREAD = 1.3  # times what a disturbance does in half a step
NEAR = 0.05  # of a limit's range: a path that stays further from it needs no margin


class Demand(NamedTuple):
    """What a scheme is wanted for."""

    orbits: Array  # [state and then disturbance, step, orbit]; NaN where there is none
    error: float  # in one step, as a share of the orbits' half extent
    loss: float = LOSS
    pad: float = PAD
    while_in_box: bool = False
    amplified: bool = False  # whether its user will overrate the error, so that less is worth a little cost


def as_map(system: System, demand: Demand, work: Work) -> System:
    """The disturbed map for an exact flow, with the proof of its scheme. Raises `Undecided`."""
    work.progress("bounding the remainder of the flow, and the limits between samples")
    return like(system, reduced(system, scheme_for(refined(system, Refinement()), demand, work)))


def scheme_for(plain: System, demand: Demand, work: Work) -> Scheme:
    with np.errstate(all="ignore"):
        return _Design(plain, demand, work).scheme()


def require_lipschitz(system: System, work: Work) -> None:
    """Where no orbit is known to stay. Raises `Undecided`, and names the term, if the field is at fault in X."""
    plain = refined(system, Refinement())
    points = with_held(plain, box_points(*box_of(plain), DRAWS, np.random.default_rng(26)))
    kept = np.delete(points, range(len(plain.states), len(plain.states) + len(plain.disturbances)), axis=0)
    if np.isfinite(kept).all():
        flow = Flow(plain, Scheme(2, 1, tuple((Fraction(each.min()), Fraction(each.max())) for each in kept)))
        with np.errstate(all="ignore"):
            prove_slopes(flow, np.vstack([points, np.zeros((2, DRAWS))]), work)


def _size(flow: Flow, time: Fraction = Fraction(1)) -> int:
    return len(flow.graph.needed(flow.path.at(time).values()))


class _Attempt(NamedTuple):
    missed: float  # the remainder, in times the error that is wanted
    flow: Flow
    seeds: Array
    margins: Array  # that would do
    dear: Array  # whether each costs more than it should, with the looks that it has
    intervals: Sequence[int]
    defects: Proved
    remainder: list[Fraction]


class _Design:
    def __init__(self, system: System, demand: Demand, work: Work) -> None:
        self.system, self.demand, self.work, self.rng = system, demand, work, np.random.default_rng(26)
        if not moving_states(system.graph, system.field):
            raise Undecided("every state is constant, so there is no flow to follow")
        variables, steps, count = demand.orbits.shape
        states = with_held(system, demand.orbits.reshape(variables, -1))
        self.orbits = np.vstack([states, np.zeros((2, steps * count))]).reshape(-1, steps, count)
        self.points, self.walls = self._some_points(), list[tuple[int, int, Fraction]]()
        self._keep_clear()
        self.smooth = not switches(system.graph, system.field)
        speed = stiffness(system, self.points[:, -200:])
        self.fewest = max(math.ceil(speed / STABLE), 1)
        self.resolved = min(max(math.ceil(speed / RESOLVED), 1 if self.smooth else 4), MOST_PARTS)
        if self.fewest > MOST_PARTS:
            raise Undecided(f"the field is too stiff: a step would take more than {MOST_PARTS} parts. Shorten the step")
        self.region = self._region(self.points)
        rough = self._flow(4 if self.smooth else 2, self.resolved)
        times = self._on_paths(rough, self.points, 4)
        within = np.all(Fine(system, rough.stated).excess(times) <= 0, axis=0) & np.isfinite(times).all(0)
        self.between = np.hstack([self.points, times[:, within]])
        self.region = self._region(self.between)

    def _some_points(self) -> Array:
        known = self.orbits.reshape(len(self.orbits), -1)
        if not (known := known[:, np.isfinite(known).all(0)]).size:
            raise Undecided("no simulated solution of the differential equation starts within the limits")
        extremes = known[:, np.append(known.argmin(1), known.argmax(1))]
        return np.hstack([extremes, known[:, self.rng.permutation(known.shape[1])[:KEPT]]])

    def _keep_clear(self) -> None:
        """Walls off a face of the region at which the slopes blow up, as those of a tank do when it is empty."""
        system, (low, high) = self.system, as_columns(self._region(self.points))
        field, size, widths = Floats.of(system.graph, system.field.derivative), len(system.states), high - low

        def steep(index: int, place: float, inner: float) -> bool:
            slopes = []
            for value in (place, inner):
                points = self.points[:, -200:].copy()
                points[index] = value
                slopes.append((abs(field.jacobian(points, size)[:, :, index]) / (widths[:size] + 1e-300)).max())
            return bool(np.isfinite(slopes[1]) and not slopes[0] <= STEEPER * slopes[1])

        for index, (side, sign) in product(moving_states(system.graph, system.field), enumerate((-1, 1))):
            face, reach = (low, high)[side][index], np.fmax.reduce(sign * self.orbits[index], axis=0)
            clear = ~(reach > sign * face - STRIP * widths[index]) | (not self.demand.loss)
            if clear.mean() > 0.5 and steep(index, face, last := sign * np.nanmax(reach[clear], initial=-np.inf)):
                places = [last + (face - last) / 2**halvings for halvings in range(1, 5)]
                wall = next((each for each in places if not steep(index, each, last)), places[-1])
                self.walls.append((index, side, short(wall, abs(wall - last) / 10)))
                self.orbits = self.orbits[:, :, clear]
                self.points = self._some_points()

    def _flow(self, order: int, parts: int) -> Flow:
        return Flow(self.system, Scheme(order, parts, self.region, self.demand.while_in_box))

    def _region(self, points: Array) -> tuple[Range, ...]:
        system, demand, field = self.system, self.demand, self.system.field
        inputs = {each.name: each for each in system.plant.inputs} if system.plant else {}
        sides = []
        for index, state in enumerate(system.states):
            leaves = demand.while_in_box and index not in system.constant_states
            sides.append(self._side(points[index], None if leaves else state, demand.pad))
        for index, side, wall in self.walls:
            low, high = sides[index]
            sides[index] = (low, min(high, wall)) if side else (max(low, wall), high)
        for index, label in zip(field.held, field.labels, strict=True):
            bounded = None if demand.while_in_box else inputs.get(label)
            low, high = self._side(points[index], bounded, INPUT_PAD if bounded else demand.pad)
            least, most = self._clips(field.held[index])
            sides.append((low if least is None else max(low, least), high if most is None else min(high, most)))
        return tuple(sides)

    def _clips(self, node: int) -> list[Fraction | None]:
        """The ends that a held value keeps, whatever the state."""
        program = self.system.graph.program([node])
        ends = bounds_of(steps_of(program), [FREE] * (len(self.system.states) + len(self.system.disturbances)))[-1]
        return [end if end is None else fraction(end) for end in ends]

    def _side(self, values: Array, variable: Variable | None, share: float) -> Range:
        """About the values, with this share of their extent to spare, but within the variable's bounds."""
        nodes = variable[1:3] if variable else (None, None)
        least, most = (None if node is None else constant_bounds(self.system.graph, node) for node in nodes)
        whole = float(most[1] - least[0]) if least and most else 0
        pad = share * max(np.ptp(values), 0.1 * min(whole, 1e3 * abs(values).max()), 0.01 * abs(values).max()) or share
        low, high = short(values.min() - pad, pad / 10, math.floor), short(values.max() + pad, pad / 10, math.ceil)
        return max(low, least[0]) if least else low, min(high, most[1]) if most else high

    def _on_paths(self, flow: Flow, points: Array, each: int) -> Array:
        """The points at so many times in each part, and at the end. Time after time, side by side."""
        path, moving = flow.path, flow.path.moving
        ends = [Fraction(part, path.parts) for part in range(path.parts + 1)]
        nodes = [node for pair in pairwise(ends) for node in path.between(*pair).values()]
        timed = np.tile(points, each + 1)
        timed[-1] = np.linspace(0, 1, each + 1).repeat(points.shape[1])
        values = Floats.of(flow.graph, nodes)(timed).reshape(path.parts, len(moving), each + 1, -1)
        found = np.tile(points, path.parts * each + 1)
        found[moving] = np.hstack([*(part[:, :-1].reshape(len(moving), -1) for part in values), values[-1, :, -1]])
        return found

    def _seeds(self, flow: Flow) -> Array:
        """Points of the region that a cover will have to hold."""
        low, high = as_columns(root_of(flow))
        drawn = box_points(low, high, DRAWS, self.rng)
        seeds = np.hstack([self.points[:, -200:], drawn])
        seeds[-2:] = self.rng.random((2, seeds.shape[1])).round(1)
        allowed = np.all(Floats.of(flow.graph, premises(flow, [1] * len(flow.watched)))(seeds) <= 0, axis=0)
        return seeds[:, allowed][:, :600] if allowed.any() else seeds[:, :1]

    def scheme(self) -> Scheme:
        flow = self._flow(2, self.resolved)
        size, moving = len(flow.path.moving), flow.path.moving
        slopes = prove_slopes(flow, self._seeds(flow), self.work)
        scale = np.ptp(as_columns(self.region), axis=0)[moving] / 2
        wanted = self.demand.error * scale * (1 if self.smooth else AT_KINKS)
        _, flow, seeds, margins, dear, intervals, defects, remainder = self._refined(slopes, wanted)
        if not (as_vector(remainder) < scale).all():
            raise Undecided(
                "the flow's remainder was not bounded closely enough; shorten the step, or narrow the bounds"
            )
        watches, covers = prove_limits(flow, intervals, remainder, seeds, margins, dear, self.work)
        proof = {
            "slopes": [
                {str(j): write_number(each) for j, each in enumerate(slopes.bounds[i * size :][:size]) if each}
                for i in range(size)
            ],
            "defects": list(map(write_number, defects.bounds)),
            "covers": {"slopes": slopes.cover, "defects": defects.cover, "limits": covers},
        }
        named = {self.system.state_names[index]: each for index, each in zip(moving, remainder, strict=True)}
        return flow.scheme._replace(remainder=named, watches=tuple(watches), proof=proof)

    def _refined(self, slopes: Proved, wanted: Array) -> _Attempt:
        """A finer path has wider enclosures, and may do worse. The best so far is then kept."""
        order, parts = self._cheapest(slopes, wanted)
        if self.demand.amplified and self.smooth and _size(self._flow(order + 1, parts)) * len(wanted) <= CHEAP:
            order, wanted = order + 1, wanted / MISSED
        elif self.demand.loss and self.smooth and order > TAME and _size(self._flow(order, parts)) > DEAR:
            order, wanted = ORDERS[ORDERS.index(order) - 1], wanted * MISSED
        try:
            best = self._attempt(order, parts, slopes, wanted)
        except NotCovered:  # near a pole, the terms of a high order are dear to enclose
            return self._attempt(min(order, TAME), parts, slopes, wanted, SPARE)
        for _ in range(TRIES - 1 if self.smooth else 0):
            if best.missed < MISSED:
                break
            order, parts = (order + 1, parts) if best.missed < MISSED**2 else (order, min(2 * parts, MOST_PARTS))
            try:
                finer = self._attempt(order, parts, slopes, wanted)
            except OutOfTime:
                raise
            except Undecided:
                break
            if not finer.missed < best.missed:
                break
            best = finer
        return best

    def _attempt(self, order: int, parts: int, slopes: Proved, wanted: Array, spare: int = 1) -> _Attempt:
        flow = self._flow(order, parts)
        seeds, rooms = self._seeds(flow), self._rooms(flow)
        intervals, bulges = self._intervals(flow, seeds, np.maximum(rooms, self._price_of_looks(flow, seeds)))
        # What a defect of the wanted size does to the errors tells how much less each must be.
        growth = (as_vector(remainder_for(flow, slopes.bounds, list(map(Fraction, wanted)))) / wanted).max()
        defects = prove_defects(flow, intervals, seeds, wanted / growth / 2, self.work, spare)
        remainder = remainder_for(flow, slopes.bounds, defects.bounds)
        missed = float((as_vector(remainder) / wanted).max())
        margins = np.maximum(rooms, np.where(dear := bulges > rooms, 1, BULGE) * bulges)
        return _Attempt(missed, flow, seeds, margins, dear, intervals, defects, remainder)

    def _cheapest(self, slopes: Proved, wanted: Array) -> tuple[int, int]:
        """The order and the parts that cost least, among those that seem accurate enough."""
        found, tried = [], self.resolved
        most = MOST_PARTS if self.smooth else min(max(KINKED_PARTS, 2 * self.resolved), MOST_PARTS)
        for order in ORDERS if self.smooth else [2]:
            flow, parts = self._needed(order, tried, slopes, wanted)
            # An estimate from parts that reach past a singularity of the solution is far too high.
            while order > 2 and parts > 2 * tried and 2 * tried <= FAR_TRIED:
                flow, parts = self._needed(order, tried := 2 * tried, slopes, wanted)
            size = _size(flow, Fraction(1, tried))
            found.append((size * parts**COMPOSING, order, min(parts, most)))
            if parts == self.fewest or size * self.fewest**COMPOSING > min(found)[0]:
                break
        return min(found)[1:]

    def _needed(self, order: int, tried: int, slopes: Proved, wanted: Array) -> tuple[Flow, int]:
        """How many parts this order needs, by the sampled defects of so many."""
        self.work.tick()
        flow = self._flow(order, tried)
        defects = Floats.of(flow.graph, list(flow.path.defects()[0].values()))(self._seeds(flow))
        largest = np.nan_to_num(defects, nan=0, posinf=1e100).max(1) * OVERESTIMATE
        missed = (as_vector(remainder_for(flow, slopes.bounds, list(map(Fraction, largest)))) / wanted).max()
        return flow, math.ceil(np.clip(tried * missed ** (1 / order), self.fewest, 4 * MOST_PARTS))

    def _rooms(self, flow: Flow) -> Array:
        """For each watched limit, a margin that costs few of the orbits."""
        variables, steps, count = self.orbits.shape
        values = Floats.of(flow.graph, [each.node for each in flow.watched])(self.orbits.reshape(variables, -1))
        rooms = -np.nan_to_num(values, nan=-np.inf, neginf=-np.inf).reshape(-1, steps, count).max(1)
        ranges = self._ranges(flow)
        loss = self.demand.loss * FEW_LIMITS / max(len(rooms), FEW_LIMITS)
        # So small a quantile is noisy, and is read off the line to a larger one.
        least, some, usual = np.quantile(np.minimum(rooms, ranges[:, None]), [0, SOME, 0.5], axis=1)
        found = np.minimum(least + (some - least) * loss / SOME, (AT_REST if loss else 1) * usual)
        if not self.demand.loss:
            passing = Floats.of(flow.graph, [each.node for each in flow.watched])(self.between)
            found = np.fmin(found, -passing.max(1)) / 4
        return np.clip(found, self.demand.error * ranges, NEAR * ranges)

    def _ranges(self, flow: Flow) -> Array:
        values = Floats.of(flow.graph, [each.node for each in flow.watched])(self.points)
        sides = np.ptp(as_columns(root_of(flow)), axis=0)
        slopes = Floats.of(flow.graph, [each.node for each in flow.watched]).jacobian(self.points[:, values.argmax(1)])
        across = np.einsum("iij,j->i", abs(slopes), sides)
        return np.nan_to_num(np.where(across > 0, across, np.ptp(values, axis=1)), nan=1) + 1e-300

    def _price_of_looks(self, flow: Flow, seeds: Array) -> Array:
        """Across kinks, the bound on what a disturbance adds at a look is more than the truth."""
        if self.smooth or not self.system.disturbances:
            return np.zeros(len(flow.watched))
        halfway = Floats.of(flow.graph, [spreads(flow, limit, 2)[0] for limit in flow.watched])(seeds)
        return np.asarray(KINKED_SPREAD * np.nan_to_num(halfway).max(1))

    def _intervals(self, flow: Flow, seeds: Array, rooms: Array) -> tuple[Sequence[int], Array]:
        """For each watched limit, the fewest on which it keeps close enough to its chords; and how close."""
        each = INTERVALS[-1] // math.gcd(INTERVALS[-1], flow.path.parts)
        times = each * flow.path.parts
        values = Floats.of(flow.graph, [each.node for each in flow.watched])(self._on_paths(flow, seeds, each))
        values, found = values.reshape(len(flow.watched), times + 1, -1), []
        for own, room, size in zip(values, rooms, self._ranges(flow), strict=True):
            for count in INTERVALS:
                looks, share = own[:: times // count], np.arange(times // count)[:, None] / (times // count)
                chords = (looks[:-1, None] * (1 - share) + looks[1:, None] * share).reshape(times, -1)
                counts = (own[:-1] > -NEAR * size) & (looks <= 0).all(0)
                if (bulge := np.where(counts, own[:-1] - chords, 0).max()) <= room:
                    break
            found.append((count, bulge))
        return [count for count, _ in found], np.array([bulge for _, bulge in found])
