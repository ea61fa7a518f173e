"""The coordinates z, with x = x* + axes·z, in which a terminal cost is proved, and how far the core reaches in them."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from certify.arithmetic.decimals import rounded_up
from certify.arithmetic.floats import Array, to_float
from certify.checker.enclosing.algebra import exact_matrix
from certify.checker.enclosing.intervals import Interval, exact, fraction
from certify.checker.further.terminal import deviations, target_parts
from certify.problem.graph import ONE, ZERO
from certify.problem.observables import Row
from certify.proving.evidence import Evidence
from certify.search.terminal.near import Loop
from certify.sets.forms import Forms
from certify.sets.frame import Frame, dense
from certify.sets.obstacles import Cause, Obstacle
from certify.sets.points import ExactValues, Point, decimals
from certify.sets.polytope import Multipliers, Polytope

Matrix = list[Point]

SPARE = 1.01  # a leaf is left to the slopes only if it lies strictly within the unit box
LOOSE = 1.3  # times the reach of the samples
DIGITS = 1e-6
INDEPENDENT = 0.05  # the sine of the least angle between a new coordinate and those before it


@dataclass(frozen=True)
class Reach(Evidence):
    """Bounds on one z_j over the core, by multipliers on its rows."""

    low: Fraction
    low_proof: Multipliers
    high: Fraction
    high_proof: Multipliers


class Extent:
    """The core, as far as its rows and the box of the main claim bound linear functions on it."""

    def __init__(self, loop: Loop, rows: Sequence[Row], box: Sequence[tuple[Fraction, Fraction] | None]) -> None:
        self.loop, self._box = loop, {index: side for index, side in enumerate(box) if side}
        self._rows = {number: row for number, row in enumerate(rows) if row.terms.keys() <= self._box.keys()}
        ends = np.array([list(map(to_float, self._box.get(index, (-1, 1)))) for index in range(len(box))])
        faces = [Row({at: Fraction(sign)}, sign * side[sign > 0]) for at, side in self._box.items() for sign in (-1, 1)]
        self._polytope = Polytope([*self._rows.values(), *faces], Frame(ends.mean(1), np.ptp(ends, axis=1) / 2))
        system, self._parts = loop.system, target_parts(loop.system)
        self._followed = {index: self._reach({index: ONE}, (ZERO, ZERO)) for index in system.followed}
        sides = (self._followed.get(index) for index in range(len(system.states)))
        self.set_points = [Interval(*map(exact, (side.low, side.high) if side else (ZERO, ZERO))) for side in sides]
        if not (rests := ExactValues(system.graph, [rest for _, rest in self._parts]).on(self.set_points)):
            raise Obstacle(Cause.UNDEFINED, "the target may be undefined at some of the core's set points")
        # The checker works with fewer digits.
        self._rests = [
            (fraction(low) - pad, fraction(high) + pad)
            for low, high in rests
            for pad in [ZERO if low == high else fraction(max(-low, high)) / 10**14]
        ]

    def reaches(self, axes: Matrix) -> list[Reach]:
        """For each state: of its z if it is steered, and otherwise of itself."""
        found, steered = dict(self._followed), self.loop.steered
        for index, row in zip(steered, exact_matrix(axes).inv().tolist(), strict=True):
            form = list(map(fraction, row))
            terms = dict(zip(steered, form, strict=True))
            for at in self._followed:
                terms[at] = ZERO - sum(
                    weight * linear.get(at, ZERO) for weight, (linear, _) in zip(form, self._parts, strict=True)
                )
            shifts = [sorted(weight * end for end in ends) for weight, ends in zip(form, self._rests, strict=True)]
            found[index] = self._reach(terms, [sum(ends, ZERO) for ends in zip(*shifts, strict=True)])
        return [found[index] for index in sorted(found)]

    def _reach(self, terms: dict[int, Fraction], shift: Sequence[Fraction]) -> Reach:
        """Of terms·x − s, for each s between the ends of `shift`."""
        (first, low), (second, high) = (
            self._largest({at: sign * each for at, each in terms.items()}) for sign in (-1, 1)
        )
        return Reach(-rounded_up(first + shift[1], 7), low, rounded_up(second - shift[0], 7), high)

    def _largest(self, rest: dict[int, Fraction]) -> tuple[Fraction, Multipliers]:
        numbers, total = list(self._rows), ZERO
        proposed = self._polytope.multipliers(dense([rest], len(self._polytope.frame.scale))[0])
        multipliers = {numbers[at]: weight for at, weight in proposed.items() if at < len(numbers)}
        for number, weight in multipliers.items():
            total += weight * self._rows[number].bound
            for index, term in self._rows[number].terms.items():
                rest[index] = rest.get(index, ZERO) - weight * term
        return total + sum(weight * self._box[index][weight > 0] for index, weight in rest.items()), multipliers

    def fitted(self, directions: Array, errors: Array) -> Matrix:
        """Axes along these columns, so long that the unit box just holds the core. `errors` are its samples'."""
        reaches = self.reaches(_written(directions))
        sizes = np.array([to_float(max(-reaches[index].low, reaches[index].high)) for index in self.loop.steered])
        if self._followed:  # the rows of a core that bends along its targets bound it poorly
            sizes = np.minimum(sizes, LOOSE * abs(np.linalg.solve(directions, errors)).max(1))
        return _written(directions * sizes * SPARE)


def _written(axes: Array) -> Matrix:
    return [decimals(row, np.full(len(row), DIGITS * abs(row).max())) for row in axes]


def along_arguments(loop: Loop, scale: Array) -> Array:
    """Directions in which the affine arguments of nonlinear operations are coordinates, as far as they are independent.

    Slopes depend on those alone. An input that multiplies a state is the usual one: the core keeps it within a range
    that a box of the states would far exceed.
    """
    graph, forms = loop.system.graph, Forms(loop.system.graph)
    nodes = (graph.nodes[node] for node in graph.needed(deviations(loop.system)))
    arguments = dict.fromkeys(arg for node in nodes if node.op != "sum" for arg in node.args)
    terms = [row.terms for arg in arguments if (row := forms.nearly_affine(arg)) and row.terms]
    rows = dense(terms, len(loop.target))[:, loop.steered] * scale
    rows = rows[rows.any(1)]
    chosen = np.zeros((0, loop.size))
    for row in (*rows, *np.eye(loop.size)):
        tried = np.vstack([chosen, row / np.linalg.norm(row)])
        if len(chosen) < loop.size and abs(np.linalg.qr(tried.T)[1][-1, -1]) > INDEPENDENT:
            chosen = tried
    return scale[:, None] * np.linalg.inv(chosen)


def along_decrease(loop: Loop, weight: Array, errors: Array, scale: Array) -> Array:
    """Directions in which the errors lie in a ball and the decrease is a sum of squares, which boxes enclose well."""
    root = np.linalg.cholesky(errors @ errors.T / errors.shape[1] + np.diag(DIGITS * scale) ** 2)
    return root @ np.linalg.eigh(root.T @ (weight - loop.slope.T @ weight @ loop.slope - loop.stage) @ root)[1]
