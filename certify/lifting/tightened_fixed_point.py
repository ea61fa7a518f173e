"""The tightened fixed point: the largest set of some rows that a linear model keeps, whatever its mismatch does.

Each given row starts a chain of predecessors. A chain is exact while its numbers are short, so that simple problems get
their maximal set. It then goes on in floats, rounded inward, and only the rows that the set needs are written out.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, short, to_float
from certify.lifting.basis import Affine
from certify.problem.graph import ONE, ZERO
from certify.problem.observables import Row
from certify.problem.work import Work
from certify.sets.frame import Frame, dense
from certify.sets.lp import Polyhedron
from certify.sets.many_lps import FAR, along_rays, maxima, touching
from certify.sets.obstacles import Cause, Obstacle
from certify.sets.polytope import CLEAR, Multipliers, Parallels, Polytope, distinct
from certify.sets.simplex import ExactPolyhedron

RESOLUTION = 1e-11  # of a rounded row's weights, in the frame
BOUND_RESOLUTION = 1e-9  # and of its bound
SHORT_BITS = 50  # a row with denominators this short stays exact
LONG_BITS = 1000  # and so does one this short through the equilibrium
LOOK_AGAIN = 1.3  # LPs look for the chains' ends each time that they have grown by this factor


class LinearSystem(NamedTuple):
    """T⁺ = model(T, w) + d, with |d| <= mismatch and w in a box."""

    model: Sequence[Affine]
    mismatch: Sequence[Fraction]
    disturbances: Sequence[tuple[Fraction, Fraction]]

    def predecessor(self, row: Row) -> Row:
        """What must hold now for the row to hold at the next step."""
        terms: dict[int, Fraction] = {}
        effects = [ZERO] * len(self.disturbances)
        bound = row.bound
        for index, weight in row.terms.items():
            form = self.model[index]
            for place, value in form.terms.items():
                terms[place] = terms[place] + weight * value if place in terms else weight * value
            for place, value in form.effects.items():
                effects[place] += weight * value
            bound -= weight * form.offset + abs(weight) * self.mismatch[index]
        bound -= sum(
            max(effect * low, effect * high) for effect, (low, high) in zip(effects, self.disturbances, strict=True)
        )
        return Row({place: value for place, value in sorted(terms.items()) if value}, bound)

    def coarsened(self, stride: int) -> "LinearSystem":
        """Each step made `stride` times as long. A convex set that this keeps is kept by the shorter step too."""
        model = []
        for index, (terms, effects, offset) in enumerate(self.model):
            longer = {place: stride * value for place, value in terms.items()}
            longer[index] = longer.get(index, ZERO) + 1 - stride
            model.append(Affine(longer, {place: stride * value for place, value in effects.items()}, stride * offset))
        return LinearSystem(model, [stride * each for each in self.mismatch], self.disturbances)


class _Links(NamedTuple):
    """Rows weights·(T - centre) <= room, one from each of some chains. A weight is a multiple of 10^place."""

    weights: Array
    room: Array
    places: Array
    norms: Array  # in the frame


class _Chains:
    """The rows so far, numbered as they are added."""

    def __init__(self, system: LinearSystem, rows: Sequence[Row], frame: Frame) -> None:
        self.system, self.frame, size = system, frame, len(frame.scale)
        self._centre = {index: Fraction(value) for index, value in enumerate(frame.centre.tolist()) if value}
        middle = [(low + high) / 2 for low, high in system.disturbances]
        self._matrix = dense([form.terms for form in system.model], size)
        self._effects = dense([form.effects for form in system.model], len(middle))
        self._effects *= [to_float((high - low) / 2) for low, high in system.disturbances]
        drifts = (
            self._at_centre(terms) + offset + sum(value * middle[place] for place, value in effects.items())
            for terms, effects, offset in system.model
        )
        self._drift = np.array([to_float(each - self._centre.get(index, 0)) for index, each in enumerate(drifts)])
        self._mismatch = np.array([to_float(each) for each in system.mismatch])
        moves = np.nan_to_num(np.eye(size) - self._matrix * frame.scale / frame.scale[:, None])
        self._rest = frame.scale * np.linalg.lstsq(moves, self._drift / frame.scale)[0]  # an equilibrium, less centre
        self.exact: dict[int, Row] = {}
        self.parallels = Parallels()  # of the exact rows
        self.successors: dict[int, Multipliers] = {}  # what carries a row to the next step, where no LP need tell
        self.count, self._blocks = 0, list[_Links]()
        self._last = self._add(self._in_floats(rows), list(rows), [])

    def _at_centre(self, terms: dict[int, Fraction]) -> Fraction:
        return sum((terms[index] * value for index, value in self._centre.items() if index in terms), ZERO)

    def _norms(self, weights: Array) -> Array:
        return np.hypot.reduce(weights * self.frame.scale, axis=1, initial=0)

    def _in_floats(self, rows: Sequence[Row]) -> _Links:
        weights = dense([row.terms for row in rows], len(self._matrix))
        room = np.array([to_float(row.bound - self._at_centre(row.terms)) for row in rows])
        return _Links(weights, room, np.zeros(weights.shape), self._norms(weights))

    def _add(self, links: _Links, exact: Sequence[Row | None], parents: Sequence[int]) -> range:
        numbers = range(self.count, self.count + len(exact))
        for number, row in zip(numbers, exact, strict=True):
            if row:
                self.exact[number] = row
                self.parallels.add(number, row)
        self.successors |= {parent: {number: ONE} for parent, number in zip(parents, numbers, strict=False)}
        self.count = numbers.stop
        self._blocks.append(links)
        return numbers

    def links(self) -> _Links:
        return _Links(*(np.concatenate(field) for field in zip(*self._blocks, strict=True)))

    def in_frame(self, links: _Links) -> tuple[Array, Array]:
        norms = np.where(links.norms > 0, links.norms, 1)
        return links.weights * self.frame.scale / norms[:, None], links.room / norms

    def _rounded_predecessors(self, links: _Links) -> _Links:
        """In short decimals, and tighter by enough to pay for that and for the rounding of the rows' own bounds."""
        weights = links.weights @ self._matrix
        norms = self._norms(weights)
        pushed = links.weights @ self._drift + abs(links.weights) @ self._mismatch
        pushed += abs(links.weights @ self._effects).sum(1)
        places = np.floor(np.log10(np.maximum(RESOLUTION * norms[:, None] / self.frame.scale, 1e-280)))
        room = links.room - pushed - CLEAR * norms - 2 * BOUND_RESOLUTION * links.norms
        return _Links(np.round(weights / 10**places) * 10**places, room, places, norms)

    def extend(self, look: bool, work: Work) -> bool:
        """Add a row to each chain that has not ended, and say whether there was any."""
        links, parents = self._rounded_predecessors(self._blocks[-1]), np.array(self._last, int)
        needs = {at: self.system.predecessor(row) for at, each in enumerate(parents) if (row := self.exact.get(each))}
        exact: list[Row | None] = [None] * len(parents)
        going = np.ones(len(parents), bool)
        for place, need in needs.items():
            going[place], own = self.parallels.proof(need) is None, self._in_floats([need])
            # Rounding inward would cut off an equilibrium that lies on the row.
            on_it = abs(own.room - own.weights @ self._rest)[0] < CLEAR * own.norms[0]
            if _bits(need) <= max(LONG_BITS if on_it else SHORT_BITS, _bits(self.exact[parents[place]])):
                exact[place] = need
                for field, value in zip(links, own, strict=True):
                    field[place] = value[0]
        if (going & (links.norms == 0) & (links.room < 0)).any():
            raise Obstacle(Cause.EMPTY, "the tightened set is empty")
        going &= links.norms > 0
        vectors, bounds = self.in_frame(links)
        if going.any() and (look or any(exact) or not (abs(bounds[going]) < FAR).all()):
            places, enough = np.flatnonzero(going), bounds[going] - CLEAR
            beyond = _largest(*self.in_frame(self.links()), vectors[going], enough, work) - enough
            going[places] = beyond > 0
            for place in places[(beyond > 0) & (beyond < 2 * CLEAR)]:
                going[place] = not ((row := exact[place]) and self._ends_exactly(parents[place], row, work))
        added = _Links(*(field[going] for field in links))
        self._last = self._add(added, [exact[place] for place in np.flatnonzero(going)], parents[going].tolist())
        return bool(going.any())

    def _ends_exactly(self, number: int, need: Row, work: Work) -> bool:
        """Whether the exact rows imply a predecessor that just touches the set. No rounded multiplier would do."""
        numbers = list(self.exact)
        optimum = ExactPolyhedron(list(self.exact.values()), len(self._matrix), work).maximise(need.terms)
        if optimum.value is None or optimum.value > need.bound:
            return False
        self.successors[int(number)] = {numbers[place]: weight for place, weight in optimum.multipliers.items()}
        return True

    def written(self, numbers: Sequence[int]) -> list[Row]:
        links, rows = self.links(), []
        digits = np.round(links.weights / 10**links.places)
        for number in numbers:
            if not (row := self.exact.get(number)):
                pairs = enumerate(zip(digits[number].tolist(), links.places[number].tolist(), strict=True))
                terms = {index: _decimal(int(value), int(place)) for index, (value, place) in pairs if value}
                bound = Fraction(links.room[number]) + self._at_centre(terms)
                row = Row(terms, short(bound, BOUND_RESOLUTION * links.norms[number], math.floor))
            rows.append(row)
        return rows


def tightened_set(
    system: LinearSystem, rows: Sequence[Row], frame: Frame, most_rows: int, work: Work, stride: int = 1
) -> tuple[Polytope, list[Multipliers]]:
    """The fixed point, and for each of its rows the multipliers that carry it to the next step.

    With a `stride`, it is that of the coarsened system: a little smaller, with so many times fewer rows.
    Raises `Obstacle` if the set is empty or the iteration reaches its cap: an unfinished iterate is not invariant.
    """
    system = system.coarsened(stride) if stride > 1 else system
    rows = distinct(rows)
    if not all(row.terms for row in rows):
        raise Obstacle(Cause.EMPTY, "the tightened set is empty")
    chains, length, looked = _Chains(system, rows, frame), 1, 0
    most_rows = round(most_rows * work.effort)
    while chains.extend(look := length >= LOOK_AGAIN * looked or chains.count > most_rows, work):
        work.tick()
        if look and chains.count > LOOK_AGAIN * most_rows:
            raise Obstacle(Cause.UNSETTLED, f"the fixed point did not settle within {most_rows:,} rows")
        length, looked = length + 1, length if look else looked
    kept = np.flatnonzero(touching(*chains.in_frame(chains.links()), CLEAR, work.tick)).tolist()
    polytope = Polytope(chains.written(kept), frame, _reach(rows, frame))
    position = {number: place for place, number in enumerate(kept)}
    known = {
        position[number]: {position[row]: weight for row, weight in weights.items()}
        for number, weights in chains.successors.items()
        if number in position and weights.keys() <= position.keys()
    }
    if polytope.in_wide_box:
        needs = [system.predecessor(polytope.rows[place]) for place in known]
        known = dict(zip(known, polytope.refined(needs, list(known.values()), work.tick), strict=True))
    ends = [place for place in range(len(kept)) if place not in known]
    needs = [system.predecessor(polytope.rows[place]) for place in ends]
    known.update(zip(ends, polytope.proofs(needs, work.tick), strict=True))
    return polytope, [_for_one_step(known[own], own, stride) for own in range(len(kept))]


def _reach(rows: Sequence[Row], frame: Frame) -> float:
    """How far the bounds of single observables extend, in the frame. A cover's root may be as wide."""
    bounds = frame.rows([row for row in rows if len(row.terms) == 1])[1]
    return float(bounds.max(initial=1, where=np.isfinite(bounds)))


def _largest(matrix: Array, bounds: Array, directions: Array, enough: Array, work: Work) -> Array:
    """The maxima, as far as they are near `enough`. HiGHS takes what is left open, and alone may call the set empty."""
    values = along_rays(matrix, bounds, directions)
    near = ~(values > enough + 2 * CLEAR)
    values[near] = maxima(matrix, bounds, directions[near], enough[near], work.tick).values
    if len(open_ := np.flatnonzero(near & np.isinf(values))):
        program = Polyhedron(matrix.shape[1])
        program.add(matrix, bounds)
        for place in open_:
            work.tick()
            if (optimum := program.maximise(directions[place], solution=False)) is None:
                raise Obstacle(Cause.EMPTY, "the tightened set is empty")
            values[place] = optimum.value
    return values


def _for_one_step(multipliers: Multipliers, own: int, stride: int) -> Multipliers:
    """One step is a mean of staying put and of the coarsened step."""
    if stride == 1:
        return multipliers
    shares = {number: weight / stride for number, weight in multipliers.items()}
    return shares | {own: shares.get(own, ZERO) + 1 - Fraction(1, stride)}


def _bits(row: Row) -> int:
    return max(each.denominator.bit_length() for each in (*row.terms.values(), row.bound))


def _decimal(digits: int, place: int) -> Fraction:
    return Fraction(digits, 10**-place) if place < 0 else Fraction(digits * 10**place)
