"""The decrease of ‖x − x*‖²_P on a box about the target, from an enclosure of the slopes there.

The box is x* + axes·z with each |z_j| <= size. docs/reference/certificate.md has the inequality and its `balance`.
"""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, Floats, to_float
from certify.arithmetic.tape import Tape
from certify.checker.further.terminal import deviations, placed
from certify.dynamics.attractors import lyapunov_matrix
from certify.problem.constants import approximate
from certify.problem.derivatives import jacobian, slope_guards
from certify.problem.model import System
from certify.sets.points import as_columns

WIDER = 1.05  # times the radii, since the checker encloses in its own way, and the balance is rounded
PAD = 1e-3  # of the stage cost: what a designed weight keeps in hand for rounding
MOST_STEPS = 5000  # of the Riccati iteration
DAMPING = 0.3  # of the balance within it
LARGEST = 30  # times the linearised loop's cost: a smaller box is better than a P beyond this
OWN_ERROR = 1.0  # times what the radii add to an output: with less, a fast mode would take all of their weight
BALANCINGS = 8
TINY = 1e-100


class Loop:
    """A closed plant in floats."""

    def __init__(self, system: System) -> None:
        assert system.cost is not None

        def values(nodes: Sequence[int]) -> Array:
            return np.array([to_float(approximate(system.graph, node)) for node in nodes])

        self.system, self.size = system, len(system.states)
        self.target = values(list(system.target.values())[: self.size])
        self.q, self.r = (np.array(list(map(values, weight))) for weight in system.cost)
        self.deviations = Floats.of(system.graph, deviations(system))
        self.slope, self.gain = np.vsplit(self.deviations.jacobian(self.target[:, None])[0], [self.size])
        self.stage = self.q + self.gain.T @ self.r @ self.gain  # of the linearised loop

    def advance(self, points: Array) -> tuple[Array, Array]:
        """The successors, and the stage costs."""
        later, inputs = np.vsplit(self.deviations(points), [self.size])
        return later + self.target[:, None], self.value(self.q, points) + (inputs * (self.r @ inputs)).sum(0)

    def value(self, weight: Array, points: Array) -> Array:
        errors = points - self.target[:, None]
        return (errors * (weight @ errors)).sum(0)


class Slopes(NamedTuple):
    """Of the deviations, by z."""

    middle: Array
    radius: Array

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
    def __init__(self, loop: Loop, axes: Sequence[Sequence[Fraction]]) -> None:
        system, graph = loop.system, loop.system.graph
        self.loop, self.exact_axes, self.axes = loop, axes, as_columns(axes).T
        self.inverse = np.linalg.inv(self.axes)
        g = placed(system, axes, deviations(system))
        entries = [entry for row in jacobian(graph, g, range(loop.size)) for entry in row]
        self._count, self._tape = len(entries), Tape(graph.program([*entries, *slope_guards(graph, g)]))

    def slopes(self, size: float) -> Slopes | None:
        corner = np.full((self.loop.size, 1), size)
        found, _ = self._tape.taylor(-corner, corner)
        low, high = (ends[: self._count].reshape(-1, self.loop.size) for ends in (found.low, found.high))
        usable = found.defined.all() and np.isfinite(high - low).all()
        return Slopes((low + high) / 2, WIDER * (high - low) / 2) if usable else None

    def balance(self, weight: Array, size: float) -> Array | None:
        """One that shows the decrease for this P on the box, if it finds one."""
        from scipy.linalg import block_diag

        if not (slopes := self.slopes(size)):
            return None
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

        if not (slopes := self.slopes(size)):
            return None
        loop, count = self.loop, self.loop.size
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
                return h[:count, :count], balance
            p, spread = needed + pad, source + motion @ spread @ motion.T
            if not np.trace(p @ source) < LARGEST * count or not np.trace(spread @ np.linalg.inv(source)) < 1e12:
                break
        return None


def _definite(matrix: Array) -> bool:
    try:
        return bool(np.isfinite(np.linalg.cholesky(matrix)).all())
    except np.linalg.LinAlgError:
        return False
