"""The decrease of ‖x − x*‖²_P on a box about the target, from an enclosure of the slopes there.

The box is x* + axes·z with each |z_j| <= size. docs/reference/certificate.md has the inequality and its `balance`.
"""

from collections.abc import Sequence
from fractions import Fraction
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, Floats
from certify.arithmetic.simulation import float_value
from certify.arithmetic.tape import Tape
from certify.checker.enclosing.intervals import Box, fraction
from certify.checker.further.terminal import cells, deviations, placed
from certify.dynamics.attractors import lyapunov_matrix
from certify.problem.derivatives import jacobian, slope_guards
from certify.problem.model import System
from certify.problem.stage_cost import weights
from certify.sets.points import as_columns

WIDER = 1.05  # times the radii, since the checker encloses in its own way, and the balance is rounded
PAD = 1e-3  # of the stage cost: what a designed weight keeps in hand for rounding
MOST_STEPS = 5000  # of the Riccati iteration
DAMPING = 0.3  # of the balance within it
LARGEST = 30  # times the linearised loop's cost: a smaller box is better than a P beyond this
OWN_ERROR = 1.0  # times what the radii add to an output: with less, a fast mode would take all of their weight
BALANCINGS = 8
PIECES = (1, 32, 8, 4, 3, 2, 2)  # of each set point's range, by how many of them the slopes depend on
TINY = 1e-100


class Loop:
    """A closed plant in floats. A point has all states, and an error the steered ones.

    It is linearised at `target`, whose set points are those of the point `near`.
    """

    def __init__(self, system: System, near: Array | None = None) -> None:
        def values(nodes: Sequence[int]) -> Array:
            return np.array([float_value(system, node) for node in nodes])

        self.system, self.steered, self.size = system, system.steered, len(system.steered)
        nodes = list(system.target.values())[: len(system.states)]
        self.rest = Floats.of(system.graph, nodes)  # x*, for the set points of each point
        self.target = self.rest((np.zeros(len(nodes)) if near is None else near)[:, None])[:, 0]
        self.q, self.r = (np.array(list(map(values, weight))) for weight in weights(system))
        self.deviations = Floats.of(system.graph, deviations(system))
        slopes = self.deviations.jacobian(self.target[:, None])[0][:, self.steered]
        self.slope, self.gain = np.vsplit(slopes, [self.size])
        self.stage = self.q + self.gain.T @ self.r @ self.gain  # of the linearised loop

    def errors(self, points: Array) -> Array:
        return (points - self.rest(points))[self.steered]

    def placed(self, errors: Array, like: Array) -> Array:
        """The points with these errors, and the set points of the others."""
        points = self.rest(like)
        points[self.steered] += errors
        return points

    def inward(self, points: Array, shares: Sequence[float]) -> Array:
        """Copies of the points, each so much nearer to its target."""
        return np.hstack([self.placed(share * self.errors(points), points) for share in shares])

    def advance(self, points: Array) -> tuple[Array, Array]:
        """The successors, and the stage costs."""
        later, inputs = np.vsplit(self.deviations(points), [self.size])
        return self.placed(later, points), self.value(self.q, points) + (inputs * (self.r @ inputs)).sum(0)

    def value(self, weight: Array, points: Array) -> Array:
        errors = self.errors(points)
        return (errors * (weight @ errors)).sum(0)


class Slopes(NamedTuple):
    """Of the deviations, by z."""

    middle: Array
    radius: Array

    @classmethod
    def between(cls, low: Array, high: Array) -> "Slopes":
        return cls((low + high) / 2, WIDER * (high - low) / 2)

    def diagonals(self, balance: Array) -> tuple[Array, Array]:
        """What the radii add for each output, and for each variable."""
        outputs, variables = np.split(balance, [len(self.middle)])
        return self.radius @ variables / outputs, outputs @ self.radius / variables

    def balance(self, h: Array, slope: Array, spread: Array) -> Array:
        """The typical sizes of H·g and of z, where z has the covariance `spread`. The bound is tight at those."""
        variables = np.sqrt(spread.diagonal())
        outputs = np.sqrt(abs(np.einsum("ij,jk,ik->i", h @ slope, spread, h @ slope)))
        outputs += OWN_ERROR * h.diagonal() * (self.radius @ variables)
        return np.append(outputs, variables).clip(TINY) / variables.max()

    def worst(self, h: Array, by_output: Array) -> Array | None:
        """The slope that the inequality amounts to, or None if the radii are too large for any."""
        root = np.sqrt(by_output)
        if not np.linalg.eigvalsh(root[:, None] * h * root)[-1] < 1 - PAD:
            return None
        return np.linalg.solve(np.eye(len(h)) - by_output[:, None] * h, self.middle)


class Near:
    """`root` gives the ranges of the set points. A balance has a row for each piece of those."""

    def __init__(self, loop: Loop, axes: Sequence[Sequence[Fraction]], root: Box) -> None:
        system, graph = loop.system, loop.system.graph
        self.loop, self.exact_axes, self.axes = loop, axes, as_columns(axes).T
        self.inverse = np.linalg.inv(self.axes)
        g = placed(system, axes, deviations(system))
        entries = [entry for row in jacobian(graph, g, loop.steered) for entry in row]
        self._count, self._tape = len(entries), Tape(graph.program([*entries, *slope_guards(graph, g)]))
        used = set(graph.variables(*entries)).intersection(system.followed)
        self.pieces = [
            PIECES[len(used)] if index in used and len(used) < len(PIECES) else 1 for index in system.followed
        ]
        self._cells = np.array(
            [[[float(fraction(end)) for end in side] for side in cell] for cell in cells(system, root, self.pieces)]
        ).T

    def _enclosed(self, size: float) -> tuple[Array, Array] | None:
        """The least and the greatest slopes on each cell."""
        ends = self._cells.copy()
        ends[:, self.loop.steered] *= size
        found, _ = self._tape.taylor(*ends)
        low, high = (
            each[: self._count].T.reshape(ends.shape[2], -1, self.loop.size) for each in (found.low, found.high)
        )
        return (low, high) if found.defined.all() and np.isfinite(high - low).all() else None

    def balance(self, weight: Array, size: float) -> Array | None:
        """One that shows the decrease for this P on the box, if it finds one."""
        if not (ends := self._enclosed(size)):
            return None
        found = (self._balance(weight, Slopes.between(low, high)) for low, high in zip(*ends, strict=True))
        rows = list(takewhile(lambda row: row is not None, found))
        return np.array(rows) if len(rows) == len(ends[0]) else None

    def _balance(self, weight: Array, slopes: Slopes) -> Array | None:
        from scipy.linalg import block_diag

        h, own = block_diag(weight, self.loop.r), self.axes.T @ (weight - self.loop.q) @ self.axes
        margin = own - slopes.middle.T @ h @ slopes.middle
        if not _definite(margin):
            return None
        spread = np.linalg.inv(margin)
        root = np.linalg.cholesky(spread)
        for _ in range(BALANCINGS):
            balance = slopes.balance(h, slopes.middle, spread)
            by_output, by_variable = slopes.diagonals(balance)
            if (worst := slopes.worst(h, by_output)) is None:
                return None
            values, vectors = np.linalg.eigh(root.T @ (own - np.diag(by_variable) - slopes.middle.T @ h @ worst) @ root)
            if values[0] > PAD / 10:
                return balance
            tightest = root @ vectors[:, :1]
            spread = spread / 2 + len(spread) * tightest @ tightest.T / 2
        return None

    def least_weight(self, size: float) -> tuple[Array, Array] | None:
        """About the least P whose decrease the slopes show on the box, with its balance, by a Riccati iteration."""
        from scipy.linalg import block_diag

        if not (ends := self._enclosed(size)):
            return None
        loop, count, slopes = self.loop, self.loop.size, Slopes.between(ends[0].min(0), ends[1].max(0))
        stage, own = (self.axes.T @ each @ self.axes for each in (loop.stage, loop.q))
        worst, motion = slopes.middle, self.inverse @ loop.slope @ self.axes
        p = lyapunov_matrix(motion, 1.0, stage + PAD * np.trace(stage) * np.eye(count) / count)
        pad, source = PAD * (p - motion.T @ p @ motion), np.linalg.inv(p)
        spread, balance = lyapunov_matrix(motion.T, 1.0, source), None
        for _ in range(MOST_STEPS):
            h = block_diag(self.inverse.T @ p @ self.inverse, loop.r)
            best = slopes.balance(h, worst, spread)
            balance = best if balance is None else balance * (best / balance) ** DAMPING
            while (found := slopes.worst(h, slopes.diagonals(balance)[0])) is None:
                balance[: len(h)] *= 2
            worst, motion = found, self.inverse @ found[:count]
            needed = own + np.diag(slopes.diagonals(balance)[1]) + slopes.middle.T @ h @ worst
            needed = (needed + needed.T) / 2
            if _definite(p - needed - pad / 2):
                return h[:count, :count], np.tile(balance, (len(ends[0]), 1))
            p, spread = needed + pad, source + motion @ spread @ motion.T
            if not np.trace(p @ source) < LARGEST * count or not np.trace(spread @ np.linalg.inv(source)) < 1e12:
                break
        return None


def _definite(matrix: Array) -> bool:
    try:
        return bool(np.isfinite(np.linalg.cholesky(matrix)).all())
    except np.linalg.LinAlgError:
        return False
