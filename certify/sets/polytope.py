"""Exact rows, with the LPs that find multipliers for what follows from them."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, short, to_float
from certify.problem.observables import Row
from certify.problem.work import untimed
from certify.sets.frame import Frame
from certify.sets.lp import Polyhedron
from certify.sets.many_lps import maxima
from certify.sets.obstacles import Cause, Obstacle
from certify.sets.points import Root

CLEAR = 1e-7  # in the frame: a row counts as redundant only by this much, which pays for inexact multipliers
ON_FACE = 1e-12  # in the frame: a point this far beyond a row has only been rounded there
MOST_CORNERS = 15_000  # choices of n rows among which vertices are sought; the checker tries each too
LARGEST_WEIGHT = 1e5  # of multipliers in the frame; larger ones would lose `CLEAR` to rounding
WIDE_BOX, REST = 1e3, 1e-9  # in the frame: a box that `CLEAR` pays for, and what each proof leaves of its row
Multipliers = dict[int, Fraction]
Direction = tuple[tuple[int, Fraction], ...]


class Face(NamedTuple):
    """sign·z <= reach, for one variable z."""

    reach: Fraction
    multipliers: Multipliers
    curved: bool = False  # whether they weigh a quadratic row


def direction(row: Row) -> tuple[Direction, Fraction]:
    """The row's terms divided by the size of the first, and that size."""
    terms = sorted(row.terms.items())
    size = abs(terms[0][1]) if terms else Fraction(1)
    return tuple((index, weight / size) for index, weight in terms), size


def distinct(rows: Sequence[Row]) -> list[Row]:
    """The tightest row of each direction."""
    tightest: dict[Direction, tuple[Fraction, Row]] = {}
    for row in rows:
        key, size = direction(row)
        if (row.terms or row.bound < 0) and (key not in tightest or row.bound / size < tightest[key][0]):
            tightest[key] = row.bound / size, row
    return [row for _, row in tightest.values()]


def single_bounds(rows: Sequence[Row], size: int) -> list[tuple[Fraction | None, Fraction | None]]:
    """The tightest bounds that rows with a single term put on each of the first variables."""
    lows: list[list[Fraction]] = [[] for _ in range(size)]
    highs: list[list[Fraction]] = [[] for _ in range(size)]
    for terms, bound in rows:
        if len(terms) == 1:
            ((index, weight),) = terms.items()
            if index < size:
                (highs if weight > 0 else lows)[index].append(bound / weight)
    return [(max(low, default=None), min(high, default=None)) for low, high in zip(lows, highs, strict=True)]


class Parallels:
    """Numbered rows by their direction, for proofs that need no LP."""

    def __init__(self) -> None:
        self._rows: dict[tuple[float, ...], list[tuple[int, Row]]] = {}

    @staticmethod
    def _key(row: Row) -> tuple[float, ...]:
        """Equal for parallel rows, and far cheaper than their `direction`."""
        indices = sorted(row.terms)
        return (*indices, to_float(row.terms[indices[-1]] / abs(row.terms[indices[0]]))) if indices else ()

    def add(self, number: int, row: Row) -> None:
        self._rows.setdefault(self._key(row), []).append((number, row))

    def proof(self, row: Row) -> Multipliers | None:
        """Exact multipliers, if one row alone implies this one."""
        if not row.terms:
            return {} if row.bound >= 0 else None
        first = min(row.terms)
        for number, (terms, bound) in self._rows.get(self._key(row), ()):
            factor = row.terms[first] / terms[first]
            if factor > 0 and factor * bound <= row.bound and all(factor * terms[at] == row.terms[at] for at in terms):
                return {number: factor}
        return None


class Polytope:
    """`reach` is how far, in the frame, the box may extend that absorbs what multipliers leave over."""

    def __init__(self, rows: Sequence[Row], frame: Frame, reach: float = 1.0) -> None:
        self.frame, self._reach, self.in_wide_box = frame, reach, reach > WIDE_BOX
        self.rows: list[Row] = []
        self._norms: list[float] = []
        self._bounds: list[float] = []
        self._vectors: list[Array] = []
        self.parallels = Parallels()
        self._program = Polyhedron(len(frame.scale))
        self.add(rows)

    def add(self, rows: Sequence[Row]) -> None:
        matrix, bounds, norms = self.frame.rows_and_norms(rows)
        self._program.add(matrix, bounds)
        for row in rows:
            self.parallels.add(len(self.rows), row)
            self.rows.append(row)
        self._vectors += list(matrix)
        self._bounds += bounds.tolist()
        self._norms += norms.tolist()

    def holds(self, points: Array) -> Array:
        normals = np.reshape(self._vectors, (-1, len(points)))
        return np.all(normals @ self.frame.points(points) <= np.array(self._bounds)[:, None] + ON_FACE, axis=0)

    def find_vertices(self) -> Array | None:
        """Of a bounded polytope, one in each column. None if there are too many rows to try."""
        if math.comb(len(self.rows), len(self.frame.scale)) > MOST_CORNERS:
            return None
        return self._placed(corners(np.array(self._vectors), np.array(self._bounds)))

    def farthest(self, vectors: Array) -> Array:
        """For each vector in the frame, a point that is farthest along it, if there is one."""
        points = [best.point for best in map(self._program.maximise, vectors) if best and best.point.size]
        return self._placed(np.reshape(points, (-1, len(self.frame.scale))).T)

    def _placed(self, points: Array) -> Array:
        return self.frame.centre[:, None] + self.frame.scale[:, None] * points

    def largest(self, vector: Array) -> float:
        """The maximum of vector·z, in the frame."""
        optimum = self._program.maximise(vector, solution=False)
        if optimum is None:
            raise Obstacle(Cause.EMPTY, "the tightened set is empty")
        return optimum.value

    def slack(self, row: Row) -> float:
        """By how much the row holds on the whole polytope, in the frame."""
        matrix, bounds = self.frame.rows([row])
        return float(bounds[0] - self.largest(matrix[0]))

    def proof(self, row: Row) -> Multipliers:
        return self.proofs([row])[0]

    def proofs(self, rows: Sequence[Row], tick: Callable[[], None] = untimed) -> list[Multipliers]:
        """Multipliers by which each row follows, up to a rest that the box on the observables absorbs."""
        return self.refined(rows, self._first_proofs(rows, tick), tick)

    def refined(
        self, rows: Sequence[Row], proofs: Sequence[Multipliers], tick: Callable[[], None]
    ) -> list[Multipliers]:
        """A very wide box magnifies the rest, so the polytope's own rows take that over, until it is small enough."""
        proofs, reach = list(proofs), self._reach
        while reach > WIDE_BOX:
            rests = [self._rest(row, proof) for row, proof in zip(rows, proofs, strict=True)]
            for place, more in enumerate(self._first_proofs(rests, tick)):
                own = proofs[place]
                proofs[place] = own | {number: own.get(number, 0) + weight for number, weight in more.items()}
            reach *= REST
        return proofs

    def _rest(self, row: Row, proof: Multipliers) -> Row:
        terms = dict(row.terms)
        for number, weight in proof.items():
            for index, value in self.rows[number].terms.items():
                terms[index] = terms.get(index, 0) - weight * value
        return Row({index: value for index, value in terms.items() if value}, Fraction(0))

    def _first_proofs(self, rows: Sequence[Row], tick: Callable[[], None]) -> list[Multipliers]:
        found = [self.parallels.proof(row) for row in rows]
        open_ = [place for place, exact in enumerate(found) if exact is None]
        matrix, _, norms = self.frame.rows_and_norms([rows[place] for place in open_])
        for place, norm, (_, weights) in zip(open_, norms, self._optima(matrix, tick), strict=True):
            found[place] = self._weights(weights, norm)
        return [each or {} for each in found]

    def _optima(self, directions: Array, tick: Callable[[], None]) -> Iterator[tuple[float, Array]]:
        """Each maximum with its multipliers. The general solver takes those that the quick one does not solve well."""
        matrix, bounds = np.reshape(self._vectors, (-1, len(self.frame.scale))), np.array(self._bounds)
        quick = maxima(matrix, bounds, directions, np.full(len(directions), -np.inf), tick)
        for vector, _, basis, own, reached in zip(directions, *quick, strict=True):
            weights = np.zeros(len(bounds))
            if reached:
                weights[basis] = own
                with suppress(np.linalg.LinAlgError):  # without the nudge, most are zero, which is shorter
                    plain = np.linalg.solve(matrix[basis].T, vector)
                    weights[basis] = np.maximum(plain, 0) if plain.min() > -ON_FACE else own
            if not reached or weights.sum() > LARGEST_WEIGHT:
                tick()
                optimum = self._program.maximise(vector)
                if optimum is None:
                    raise Obstacle(Cause.EMPTY, "the tightened set is empty")
                if not np.isfinite(optimum.value):
                    raise Obstacle(Cause.UNBOUNDED, "the rows do not bound the set")
                weights = optimum.multipliers
            yield float(weights @ bounds), weights

    def multipliers(self, gradient: Array) -> Multipliers:
        """Weights on the rows, whose sum is nearly the gradient and bounds it nearly best. Empty if there are none."""
        length = float(np.linalg.norm(gradient * self.frame.scale))
        optimum = self._program.maximise(gradient * self.frame.scale / length) if 0 < length < np.inf else None
        return self._weights(optimum.multipliers, length) if optimum else {}

    def _weights(self, in_frame: Array, norm: float) -> Multipliers:
        units = {int(number): norm / self._norms[number] for number in np.flatnonzero(in_frame > 1e-12)}
        return {number: short(in_frame[number] * unit, 1e-12 * unit) for number, unit in units.items()}

    def box(self, root: Root | None = None) -> list[tuple[Face, Face]]:
        """The lower and the upper face of every variable. The first ones are those of `root`, if it is given."""
        centre, scale = self.frame
        ends = {(index, sign): side[sign > 0] for index, side in enumerate(root or ()) for sign in (-1, 1)}
        sides = [(index, sign) for index in range(len(scale)) for sign in (-1, 1)]
        open_, written = [side for side in sides if side not in ends], single_bounds(self.rows, len(scale))
        directions = np.reshape([sign * np.eye(len(scale))[index] for index, sign in open_], (-1, len(scale)))
        for (index, sign), (reach, _) in zip(open_, self._optima(directions, untimed), strict=True):
            far = sign * Fraction(centre[index]) + Fraction(scale[index] * (reach + 1e-4 * (1 + abs(reach))))
            end, own = sign * short(far, 1e-4 * scale[index], math.ceil), written[index][sign > 0]
            tighter = own is not None and sign * own < sign * end and written[index][0] != written[index][1]
            ends[index, sign] = own if own is not None and tighter else end
        rows = [Row({index: Fraction(sign)}, sign * ends[index, sign]) for index, sign in sides]
        faces = [Face(row.bound, proof) for row, proof in zip(rows, self.proofs(rows), strict=True)]
        return list(zip(faces[::2], faces[1::2], strict=True))

    def inner_point(self) -> Array:
        """The centre of the largest ball in the frame, as values of the observables."""
        size = len(self.frame.scale)
        program = Polyhedron(size + 1)
        program.add(np.hstack([np.array(self._vectors), np.ones((len(self.rows), 1))]), np.array(self._bounds))
        optimum = program.maximise(np.eye(size + 1)[-1])
        found = optimum.point[:size] if optimum and np.isfinite(optimum.value) else np.zeros(size)
        return self.frame.centre + self.frame.scale * found


def corners(normals: Array, room: Array) -> Array:
    """The vertices of a bounded polytope whose normals have length 1 and whose size is about 1."""
    chosen = _choices(*normals.shape)
    chosen = chosen[abs(np.linalg.det(normals[chosen])) > ON_FACE / 10]
    points = np.linalg.solve(normals[chosen], room[chosen][:, :, None])[:, :, 0].T
    points = points[:, np.all(normals @ points <= room[:, None] + 10 * ON_FACE, axis=0)]
    return points[:, np.unique(points.round(11), axis=1, return_index=True)[1]]


@cache
def _choices(rows: int, size: int) -> Array:
    return np.array(list(combinations(range(rows), size)), int).reshape(-1, size)
