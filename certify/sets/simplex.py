"""Linear programs in exact rationals, so that a margin of any size is decided."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from itertools import count
from typing import NamedTuple

import numpy as np
from flint import fmpq, fmpq_mat

from certify.arithmetic.floats import Array, to_float
from certify.checker.enclosing.intervals import exact, fraction
from certify.problem.graph import ONE, ZERO
from certify.problem.observables import Row
from certify.problem.work import Work
from certify.sets.lp import Polyhedron, SolverFailed
from certify.sets.obstacles import Cause, Obstacle
from certify.sets.points import as_vector


class Empty(Obstacle):
    def __init__(self) -> None:
        super().__init__(
            Cause.EMPTY, "the set is empty: no point of X meets every condition, so there is nothing to certify"
        )


class Optimum(NamedTuple):
    value: Fraction | None  # None if there is no maximum; the point then lies far along a ray
    point: list[Fraction]
    multipliers: dict[int, Fraction]


class ExactPolyhedron:
    """{z : every row holds}. A vast box about it gives the dual simplex method a vertex to start from."""

    def __init__(self, rows: Sequence[Row], size: int, work: Work) -> None:
        self.size, self.count, self.work = size, len(rows), work
        self._norms = [max(map(abs, row.terms.values()), default=ONE) for row in rows]
        reaches = (abs(row.bound / weight) for row in rows for weight in row.terms.values())
        far = exact(10**40 * (1 + int(max(reaches, default=0))))
        self._vectors = [self._vector(row.terms, norm) for row, norm in zip(rows, self._norms, strict=True)]
        self._bounds = [exact(row.bound / norm) for row, norm in zip(rows, self._norms, strict=True)]
        self._guide = Polyhedron(size)
        if rows:
            matrix = np.array([_floats(vector) for vector in self._vectors])
            self._guide.add(matrix, np.clip(_floats(self._bounds), -1e15, 1e15))
        self._vectors += [self._vector({index: sign}) for sign in (ONE, -ONE) for index in range(size)]
        self._bounds += [far] * (2 * size)
        self._matrix, self._limits = fmpq_mat(self._vectors), _column(self._bounds)

    def _vector(self, terms: Mapping[int, Fraction], norm: Fraction = ONE) -> list[fmpq]:
        return [exact(terms.get(index, ZERO) / norm) for index in range(self.size)]

    def _rows(self, basis: Sequence[int]) -> fmpq_mat:
        return fmpq_mat([self._vectors[row] for row in basis])

    def _weights(self, basis: Sequence[int], vector: Sequence[fmpq]) -> list[fmpq]:
        return self._rows(basis).transpose().solve(_column(vector)).entries()

    def _start(self, guess: Sequence[int], goal: Sequence[fmpq]) -> list[int]:
        """A basis with no negative weight: the guessed rows if they allow it, filled up with faces of the box."""
        offered = [*guess, *range(self.count, self.count + self.size)]
        echelon = self._rows(offered).transpose().rref()[0].table()
        basis = [offered[next(place for place, entry in enumerate(line) if entry)] for line in echelon]
        weights = self._weights(basis, goal)
        if any(weight < 0 for row, weight in zip(basis, weights, strict=True) if row < self.count):
            return self._start([], goal)
        return [row + self.size * bool(weight < 0) for row, weight in zip(basis, weights, strict=True)]

    def clearly_breaks(self, row: Row) -> bool:
        """Whether floats see a point far beyond the row, so that exact pivots would be wasted on it."""
        norm = max(map(abs, row.terms.values()), default=ONE)
        with suppress(SolverFailed):
            guess, bound = self._guide.maximise(_floats(self._vector(row.terms, norm))), to_float(row.bound / norm)
            return guess is not None and guess.value > bound + 1e-6 * (1 + abs(bound))
        return False

    def seems_empty(self) -> bool:
        """Whether floats see no point that is clearly inside."""
        with suppress(SolverFailed):
            return self._guide.maximise(np.zeros(self.size), solution=False) is None
        return True

    def maximise(self, terms: Mapping[int, Fraction]) -> Optimum:
        """The maximum of terms·z. Raises `Empty` if there is no z."""
        norm = max(map(abs, terms.values()), default=ONE)
        goal = self._vector(terms, norm)
        guess = None
        with suppress(SolverFailed):  # it only saves pivots
            guess = self._guide.maximise(_floats(goal))
        basis = self._start(np.flatnonzero(guess.multipliers).tolist() if guess else [], goal)
        for pivots in count():
            self.work.tick()
            weights = self._weights(basis, goal)
            point = self._rows(basis).solve(_column([self._bounds[row] for row in basis]))
            excess = (self._matrix * point - self._limits).entries()
            broken = [row for row, value in enumerate(excess) if value > 0]
            if not broken:
                break
            # The worst row is the quick choice. The first is Bland's, which cannot cycle.
            entering = max(broken, key=excess.__getitem__) if pivots < 20 * self.size else broken[0]
            shares = self._weights(basis, self._vectors[entering])
            leaving = [(weights[place] / share, basis[place]) for place, share in enumerate(shares) if share > 0]
            if not leaving:
                if entering >= self.count or any(shares[at] for at, row in enumerate(basis) if row >= self.count):
                    raise Obstacle(Cause.NO_POINT, "the set is empty, or lies too far away to be found")
                raise Empty
            basis[basis.index(min(leaving)[1])] = entering
        used = {row: fraction(weight) * norm for row, weight in zip(basis, weights, strict=True) if weight}
        place = list(map(fraction, point.entries()))
        if any(row >= self.count for row in used):
            return Optimum(None, place, {})
        value = sum((weight * place[index] for index, weight in terms.items()), ZERO)
        return Optimum(value, place, {row: weight / self._norms[row] for row, weight in used.items()})


def _column(entries: Sequence[fmpq]) -> fmpq_mat:
    return fmpq_mat(len(entries), 1, list(entries))


def _floats(entries: Sequence[fmpq]) -> Array:
    return as_vector(map(fraction, entries))
