"""Fits the rows of a polytope within X, so that it holds much and f takes no vertex of its cells outside.

What it loses and what it leaks are both hinges in the rows, once the vertices' motion is linearised. A leak's price
rises in stages, and a new row cuts off the worst leak before each descent. Nothing here needs a margin at a point of
rest, so the rows find a wedge by themselves where they cross a line of equilibria.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array
from certify.dynamics.adversary import robust_samples
from certify.search.invariant.cores.resting.cells import Cells, Probe
from certify.sets.hinge import least_hinge

STARTS, ORBITS = 1000, 150  # samples that the polytope should hold, and those whose later points it should
LATER = {0.005: 0.3, 0.015: 0.3, 0.05: 1.0, 0.15: 3.0, 0.5: 10.0, 1.0: 10.0}  # by share of the horizon, their prices
PULLED_BACK = 0.1  # the price of a start, where a pull-back will win it again
LEAK_PRICES = (1e-4, 1.0)  # the first and the last
STAGES, CURVED_STAGES = 40, 25  # a curved map has far more test points
LAST_CUT = 0.008  # for a curved map, the price beyond which only a limit's leak gets a new row
MOST_STEPS = 10  # of one descent
NEAR_LEAK, NEAR_LOSS = 0.3, 0.1  # of a step's length, and in the frame: what lies further inside is left out of a step
SMALL_LEAK = 2e-3  # of a step's length: rounding may mend it
STALLED = 0.01  # of the leaks' cost: a step that gains less ends a descent


class Shape(NamedTuple):
    rows: Array
    probe: Probe
    leaks: Array  # of each row at each test point, with the margin, in a step's length
    loss: float

    def cost(self, price: float) -> float:
        return self.loss + price * np.maximum(np.maximum.reduceat(self.leaks, self.probe.firsts, axis=1), 0).sum()


class Shaper:
    def __init__(self, cells: Cells, most_rows: int) -> None:
        self.cells, self.most_rows, self.size = cells, most_rows, cells.size
        self.wanted, self.prices = self._wanted()
        self.pace = max(float(cells.probe(np.zeros((0, self.size + 1))).moves.mean()), 1e-12)
        self.margin = 0.0

    def _wanted(self) -> tuple[Array, Array]:
        """Points of orbits that stay in X, each with a last entry of 1, and what it costs to lose each."""
        sample, simulator = self.cells.sample, self.cells.sample.simulator
        starts = sample.points[:, np.flatnonzero(robust_samples(sample))[:STARTS]]
        found, prices = [starts], [np.full(starts.shape[1], 1 if sample.system.disturbances else PULLED_BACK)]
        points, steps = starts[:, :ORBITS], {max(int(share * sample.horizon), 1): each for share, each in LATER.items()}
        held = simulator.disturbances(points.shape[1], np.random.default_rng(11))
        for step in range(1, max(steps) + 1):
            points = simulator.disturbed_map(np.vstack([points, held]))
            if step in steps:
                found.append(points[:, (simulator.excess(points) <= simulator.rounding).all(0)])
                prices.append(np.full(found[-1].shape[1], steps[step]))
        wanted = self.cells.frame.points(np.hstack(found))
        return np.vstack([wanted, np.ones(wanted.shape[1])]), np.concatenate(prices) / STARTS

    def shapes(self, margin: float) -> Iterator[Shape]:
        """Those on the way that hardly leak. A successor is to lie within a row by the `margin` of its step."""
        self.margin = margin
        shape = self._shape(np.zeros((0, self.size + 1)))
        affine = self.cells.affine
        for price in np.geomspace(*LEAK_PRICES, STAGES if affine else CURVED_STAGES):
            # A late row is nearly parallel to another, and the vertices between them are hard to steer.
            leaks = shape.probe.excess[: None if affine or price < LAST_CUT else len(self.cells.limits)]
            if len(shape.rows) < self.most_rows and leaks.max() > 1e-9:
                shape = self._shape(np.vstack([shape.rows, self._cut(shape)]))
            if len(shape.rows):
                shape = self._descended(shape, price)
            touched = (shape.rows[:, :-1] @ shape.probe.points[: self.size] + shape.rows[:, -1:] > -1e-9).any(1)
            shape = shape if touched.all() else self._shape(shape.rows[touched])
            if shape.probe.excess.max() < SMALL_LEAK * self.pace:
                yield shape

    def _shape(self, rows: Array) -> Shape:
        self.cells.sample.work.tick()
        probe, first = self.cells.probe(rows), len(self.cells.limits)
        # A limit that f keeps by itself may be met exactly, and no row could change that.
        movable = np.ones(probe.excess.shape, bool)
        movable[:first] = abs(probe.excess[:first]) > 1e-9
        leaks = (probe.excess + self.margin * probe.moves * movable) / self.pace
        depths = (rows @ self.wanted).max(0, initial=0)
        return Shape(rows, probe, leaks, float(self.prices @ np.log1p(depths / NEAR_LOSS)) * NEAR_LOSS)

    def _descended(self, shape: Shape, price: float) -> Shape:
        stiffness = 10 * price
        for _ in range(MOST_STEPS):
            tried = self._shape(self._stepped(shape, price, stiffness))
            before, after = shape.cost(price), tried.cost(price)
            if after >= before:
                stiffness *= 5
                continue
            shape, stiffness = tried, stiffness / 2
            if before - after < STALLED * (after - shape.loss):
                break
        return shape

    def _stepped(self, shape: Shape, price: float, stiffness: float) -> Array:
        rows, probe, first = shape.rows, shape.probe, len(self.cells.limits)
        row, point = np.nonzero(shape.leaks > -NEAR_LEAK)
        normals = np.vstack([self.cells.limits, rows])[row, :-1]
        pulls = np.einsum("cs,csv->cv", normals, self.cells.slopes(probe.nudged)[point])
        before, after = (np.column_stack([each[: self.size, point].T, np.ones(len(point))]) for each in probe[:2])
        leaking = -np.einsum("crv,cv->cr", probe.yielding[point], pulls)[:, :, None] * before[:, None]
        own = np.flatnonzero(row >= first)
        leaking[own, row[own] - first] += after[own]
        moved = abs(leaking).max((1, 2), initial=0) > 1e-5 * self.pace

        heights = rows @ self.wanted
        near = np.flatnonzero((depths := heights.max(0)) > -NEAR_LOSS)
        losing = np.zeros((len(near), *rows.shape))
        losing[np.arange(len(near)), heights.argmax(0)[near]] = self.wanted[:, near].T

        slopes = np.concatenate([leaking[moved] / self.pace, losing])
        # A normal may only turn, or every hinge would shrink with it.
        slopes[:, :, :-1] -= (slopes[:, :, :-1] * rows[:, :-1]).sum(2, keepdims=True) * rows[:, :-1]
        bounds = -np.append(shape.leaks[row, point][moved], depths[near])
        prices = np.append(np.full(moved.sum(), price), self.prices[near] / (1 + depths[near].clip(0) / NEAR_LOSS))
        if len(prices):
            step = least_hinge(slopes.reshape(len(slopes), -1).T, bounds, prices, np.full(rows.size, stiffness))
            rows = rows + np.nan_to_num(step).reshape(rows.shape)
        return np.asarray(rows / np.linalg.norm(rows[:, :-1], axis=1, keepdims=True))

    def _cut(self, shape: Shape) -> Array:
        """The cheapest row that takes off the worse half of the worst leak."""
        probe = shape.probe
        row, worst = np.unravel_index(probe.excess.argmax(), probe.excess.shape)
        cell = np.searchsorted(probe.firsts, np.arange(probe.points.shape[1]), "right")
        others = np.flatnonzero(cell == cell[worst])
        drop = probe.excess[row, worst] - probe.excess[row, others]
        share = probe.excess[row, worst] / 2 / np.maximum(drop, probe.excess[row, worst] / 2)
        start = probe.points[: self.size, [worst]]
        kept = (shape.rows @ self.wanted <= 1e-9).all(0)
        middle = self.wanted[:-1, kept if kept.any() else slice(None)].mean(1, keepdims=True)
        leak = start + share * (probe.points[: self.size, others] - start) - middle
        signs = np.append(np.ones(kept.sum()), -np.ones(len(others)))
        prices = np.append(self.prices[kept], np.full(len(others), 10.0))
        points = np.hstack([self.wanted[:-1, kept] - middle, leak])
        normal = least_hinge(points * signs, signs, prices, np.full(self.size, 1e-5))
        normal = normal if (normal @ leak).min() > 0 else (start - middle)[:, 0] + 1e-12
        reach = max((normal @ leak).min(), (normal @ (start - middle)).item() / 2)
        return np.asarray(np.append(normal, -reach - normal @ middle) / np.linalg.norm(normal))
