"""Proofs of node <= 0 that need no cover: multipliers for the identity rule and for the quadratic rule."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, to_float
from certify.checker.enclosing.algebra import constant_value, never_positive
from certify.problem.errors import TooLarge
from certify.problem.graph import ONE, ZERO
from certify.problem.observables import Row
from certify.problem.polynomials import Monomial, Polynomial, linear_form
from certify.problem.work import Work
from certify.proving.evidence import Identity, Proof, Quadratic
from certify.sets.forms import Forms, degree
from certify.sets.points import Point
from certify.sets.polytope import Multipliers, Parallels
from certify.sets.simplex import Empty, ExactPolyhedron

MOST_MONOMIALS = 60  # in the rows that are not affine


class Outcome(NamedTuple):
    proof: Proof | None = None
    multipliers: Multipliers | None = None  # they cancel all but the rounding of irrational coefficients
    vertex: Point | None = None  # where an affine node is largest on the affine rows, and positive


class ExactRules:
    """The rows are nodes that are <= 0 on S × W. The identity rule is an LP in which each monomial is a variable."""

    def __init__(self, forms: Forms, rows: Sequence[int], size: int, work: Work) -> None:
        self.forms, self.rows, self.size = forms, rows, size
        self._atoms: dict[object, int] = {}
        self._parallels = Parallels()
        for number, node in enumerate(rows):
            for row in self._as_rows(node):
                self._parallels.add(number, row)
        self._columns: dict[Monomial, int] = {((forms.graph.variable(index), 1),): index for index in range(size)}
        self._numbers, lifted = [], []
        for number, node in enumerate(rows):
            if (polynomial := forms.numeric(node)) is not None:
                fresh = [monomial for monomial in polynomial if monomial and monomial not in self._columns]
                if len(self._columns) + len(fresh) <= size + MOST_MONOMIALS:
                    self._columns |= {monomial: place for place, monomial in enumerate(fresh, len(self._columns))}
                    self._numbers.append(number)
                    lifted.append(self._lifted(polynomial))
        self._lifted_rows = lifted
        self._polyhedron = ExactPolyhedron(lifted, len(self._columns), work)
        forms_of_rows = enumerate(map(forms.polynomial, rows))
        self._quadratics = {number: each for number, each in forms_of_rows if each and degree(each) == 2}

    def prove(self, node: int, centre: Array, scale: Array) -> Outcome:
        """By the cheapest rule that serves. `centre` and `scale` are those of the set."""
        outcome = self.identity(node)
        return outcome._replace(proof=outcome.proof or self._quadratic(node, centre, scale))

    def identity(self, node: int) -> Outcome:
        for row in self._as_rows(node):
            if (multipliers := self._parallels.proof(row)) is not None:
                return Outcome(Identity(multipliers))
        return self._by_program(node)

    def contradiction(self) -> Multipliers | None:
        """Multipliers by which the rows give 1 <= 0, if they do."""
        if not self._polyhedron.seems_empty():
            return None
        slack = len(self._columns)  # the least by which all rows must be eased
        eased = [Row({**row.terms, slack: -ONE}, row.bound) for row in self._lifted_rows]
        value, _, weights = ExactPolyhedron(eased, slack + 1, self._polyhedron.work).maximise({slack: -ONE})
        if value is None or value >= 0:
            return None
        multipliers = {self._numbers[place]: weight / -value for place, weight in weights.items()}
        rest = constant_value(self.forms.expander, self._less(self.forms.graph.constant(1), multipliers))
        return multipliers if rest is not None and rest.high <= 0 else None

    def less(self, node: int, multipliers: Multipliers) -> int:
        return self.forms.graph.combine(self._less(node, multipliers))

    def _as_rows(self, node: int) -> Iterator[Row]:
        """node <= 0 as a row: first on the nodes that are no sums, which costs little, and then on monomials."""
        form, offset = linear_form(self.forms.graph, [(1, node)])
        yield Row({self._atoms.setdefault(atom, len(self._atoms)): each for atom, each in form.items()}, -offset)
        if (polynomial := self.forms.polynomial(node)) is not None:
            terms = {self._atoms.setdefault(term, len(self._atoms)): each for term, each in polynomial.items() if term}
            yield Row(terms, -polynomial.get((), ZERO))

    def _lifted(self, polynomial: Polynomial) -> Row:
        terms = {self._columns[monomial]: weight for monomial, weight in polynomial.items() if monomial}
        return Row(terms, -polynomial.get((), ZERO))

    def _by_program(self, node: int) -> Outcome:
        polynomial = self.forms.numeric(node)
        if polynomial is None or not polynomial.keys() - {()} <= self._columns.keys():
            return Outcome()
        row = self._lifted(polynomial)
        if not self.forms.as_row(polynomial) and self._polyhedron.clearly_breaks(row):  # and no vertex is of use
            return Outcome()
        try:
            value, point, weights = self._polyhedron.maximise(row.terms)
        except Empty:  # only for the rounding of irrational constants, since the set has a point
            return Outcome()
        if value is None or value > row.bound:
            return Outcome(vertex=point[: self.size] if self.forms.as_row(polynomial) else None)
        multipliers = {self._numbers[place]: weight for place, weight in weights.items()}
        try:
            rest = constant_value(self.forms.expander, self._less(node, multipliers))
        except TooLarge:
            return Outcome()
        if rest is not None and rest.high <= 0:
            return Outcome(Identity(multipliers))
        return Outcome(multipliers=multipliers if value < row.bound else None)

    def _less(self, node: int, multipliers: Multipliers) -> list[tuple[Fraction, int]]:
        return [(ONE, node), *((-weight, self.rows[number]) for number, weight in multipliers.items())]

    def _quadratic(self, node: int, centre: Array, scale: Array) -> Quadratic | None:
        """The S-procedure with one quadratic row, which loses nothing if that row is the whole set."""
        goal = self.forms.polynomial(node)
        if goal is None or degree(goal) > 2:
            return None
        if never_positive(goal):
            return Quadratic({})
        frame = {self.forms.graph.variable(index): pair for index, pair in enumerate(zip(centre, scale, strict=True))}
        for number, row in self._quadratics.items():
            for weight in _weights(*_matrices([goal, row], frame)):
                rest = {term: goal.get(term, ZERO) - weight * row.get(term, ZERO) for term in goal | row}
                if never_positive(rest):
                    return Quadratic({number: weight})
        return None


def _matrices(polynomials: Sequence[Polynomial], frame: dict[int, tuple[float, float]]) -> Array:
    """Quadratics as symmetric matrices on (1, symbols), with each variable shifted and scaled."""
    symbols = sorted({symbol for polynomial in polynomials for monomial in polynomial for symbol, _ in monomial})
    places = {symbol: place for place, symbol in enumerate(symbols, 1)}
    change = np.eye(len(symbols) + 1)
    for symbol, place in places.items():
        change[place, 0], change[place, place] = frame.get(symbol, (0, 1))
    matrices = np.zeros((len(polynomials), *change.shape))
    for matrix, polynomial in zip(matrices, polynomials, strict=True):
        for monomial, weight in polynomial.items():
            i, j, *_ = [places[symbol] for symbol, exponent in monomial for _ in range(exponent)] + [0, 0]
            matrix[i, j] += to_float(weight) / 2
    return change.T @ (matrices + matrices.transpose(0, 2, 1)) @ change


def _weights(goal: Array, row: Array) -> Iterator[Fraction]:
    """Weights that may make weight·row - goal semidefinite. Simple ones come first, since only they can be tight."""
    unit = abs(goal).max() / abs(row).max()
    if not (np.isfinite([goal, row]).all() and 0 < unit < 1e280):
        return
    low, high = -25.0, 25.0
    for _ in range(60):  # the least eigenvalue is concave in the weight
        weight = unit * np.exp((low + high) / 2)
        values, vectors = np.linalg.eigh(weight * row - goal)
        rising = vectors[:, 0] @ row @ vectors[:, 0] > 0
        low, high = ((low + high) / 2, high) if rising else (low, (low + high) / 2)
    if values[0] > -1e-7 * abs(goal).max():
        simple = (Fraction(weight).limit_denominator(10**digits) for digits in (0, 1, 2, 4, 6))
        yield from dict.fromkeys([ONE, *simple, Fraction(f"{weight:.6e}"), Fraction(f"{weight:.15e}")])
