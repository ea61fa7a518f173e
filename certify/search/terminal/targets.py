"""x* and u* as functions of the set points: in closed form where there is one, and otherwise fitted."""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import reduce
from itertools import combinations_with_replacement

import numpy as np

from certify.arithmetic.decimals import rounded_down
from certify.arithmetic.floats import Array, Floats, short
from certify.dynamics.newton import CLOSE
from certify.dynamics.steady import tidy
from certify.dynamics.steady_family import Family
from certify.problem.errors import InputError, Undecided
from certify.problem.numbers import write_number
from certify.problem.plant import set_point_of
from certify.problem.writing import text_of
from certify.search.terminal.closed_form import replaced, solved

SAME = 1e-7  # in the scale: a formula this near to the branch is the branch
CONSTANT = 1e-11  # in the scale: a value that varies less along the branch is a number
LONGEST = 2000  # characters of a formula
SETTLES = 1e-3  # of a range: so near to its set point must an orbit settle
SPARE_ERROR = 2e-3  # in the scale: any choice of a spare input is steady, so its fit may be rough
MOST_DEGREE, MOST_TERMS = 12, 60
TRIMS = (0, 0.01, 0.03)  # of a range at each end: no polynomial fits a branch up to where it folds


class Targets:
    """`nodes` has the states and inputs that have a formula."""

    def __init__(self, family: Family) -> None:
        self.family, self.plant, self.graph = family, family.plant, family.plant.system.graph
        if family.spare:
            points = family.allotments()
            fits = self._fits(points, family.spare, SPARE_ERROR / 100)
            family.settle(min(fits, key=lambda fit: max(self._errors(fit, points).max(), SPARE_ERROR)))
        self.rooms = family.rooms()
        self.lacking = ~(self.plant.excess(family.points) + self.rooms[:, None] <= CLOSE)  # by limit and point
        self.held = family.steady & ~self.lacking.any(0)
        if not self.held.any():
            raise Undecided("the set points that can be held are too few to find; give [target] a narrower range")
        self.nodes = family.given | self._numbers()
        with suppress(InputError):  # a formula is undefined, or grows too large
            self.nodes |= self._formulas()

    def complete(self, gain: Array) -> tuple[dict[str, int], list[str]]:
        """A node for every state and input, and the inequalities that admit the set points at which those are right."""
        fit, kept = self._fitted(gain)
        return self.nodes | fit, self._admitted(self.nodes | fit, kept)

    def _fitted(self, gain: Array) -> tuple[dict[str, int], Array]:
        """What has no formula, and the points of the grid at which it fits. `gain` is in the problem's units."""
        family, names = self.family, self.plant.names
        if not (rows := [row for row, name in enumerate(names) if name not in self.nodes]):
            return {}, self.held
        values, held = family.grid, self.held
        for trim in TRIMS:
            margin = 2 * trim * family.half[:, None]
            low, high = values[:, held].min(1, keepdims=True), values[:, held].max(1, keepdims=True)
            kept = held & ((values >= low + margin) & (values <= high - margin)).all(0)
            points = family.points[:, kept]
            fits = self._fits(points, rows, SETTLES**3) if points.size else []
            fit = min(fits, key=lambda fit: max(self._miss(fit, points, gain), SETTLES / 3), default=None)
            if fit and (self._miss(fit, points, gain) < SETTLES or not self.plant.system.set_points):
                return fit, kept
        raise Undecided(
            f"the steady {', '.join(names[row] for row in rows)} has no closed form, and no polynomial follows it "
            "to within a thousandth of the range; give [target] a narrower one"
        )

    def _admitted(self, nodes: dict[str, int], kept: Array) -> list[str]:
        """Inequalities that keep out the set points that cannot be held, at which an orbit might settle elsewhere."""
        family, system, texts = self.family, self.plant.system, []
        pad = 0 if len(family.followed) == 1 else 0.02  # random points stop short of the extremes
        for name in map(set_point_of, system.set_points):
            at = family.followed.index(system.state_names.index(name))
            values, half = family.grid[at], family.half[at]
            low, high = values[kept].min() - pad * half, values[kept].max() + pad * half
            texts += [f"{name} >= {write_number(short(low, half / 1000, math.ceil))}"] * bool(low > values.min())
            texts += [f"{name} <= {write_number(short(high, half / 1000, math.floor))}"] * bool(high < values.max())
        # What those bounds let through, such as a corner or a gap, the limits themselves keep out.
        if system.set_points:
            grid = family.grid
            rest = {self.graph.variable(row): nodes[name] for row, name in enumerate(self.plant.names)}
            between = ((grid[:, kept].min(1) <= grid.T) & (grid[:, kept].max(1) >= grid.T)).all(1)
            for at in np.flatnonzero(self.lacking[:, between & family.steady].any(1)).tolist():
                [excess] = replaced(self.graph, [self.plant.limits[at]], rest)
                texts.append(f"{self.text(excess)} <= {write_number(-rounded_down(self.rooms[at], 2))}")
        return texts

    def text(self, node: int) -> str:
        return text_of(self.graph, node, self.plant.names)

    def _numbers(self) -> dict[str, int]:
        plant, points = self.plant, self.family.points[:, self.held]
        return {
            name: self.graph.constant(tidy(values[0], scale))
            for name, values, scale in zip(plant.names, points, plant.scale, strict=True)
            if name not in self.family.given and np.ptp(values) <= CONSTANT * scale
        }

    def _formulas(self) -> dict[str, int]:
        plant, points = self.plant, self.family.points[:, self.held]
        known = {row: self.nodes[name] for row, name in enumerate(plant.names) if name in self.nodes}
        unknown = set(range(len(plant.names))) - known.keys()
        found = solved(self.graph, plant.equations(), known, unknown, self.family.anchor) if unknown else {}
        return {
            plant.names[row]: node
            for row, node in found.items()
            if len(self.text(node)) <= LONGEST and (self._errors({plant.names[row]: node}, points) <= SAME).all()
        }

    def _errors(self, nodes: dict[str, int], points: Array) -> Array:
        return abs(self._offsets(nodes, points))

    def _offsets(self, nodes: dict[str, int], points: Array) -> Array:
        """From the steady states, in the scale."""
        rows, offsets = list(map(self.plant.names.index, nodes)), np.zeros(points.shape)
        offsets[rows] = Floats.of(self.graph, list(nodes.values()))(points) - points[rows]
        return offsets / self.plant.scale[:, None]

    def _miss(self, fit: dict[str, int], points: Array, gain: Array) -> float:
        """How far from what [target] gives an orbit settles, to first order, as a share of its range."""
        plant, size, points = self.plant, self.plant.size, points[:, :: 1 + points.shape[1] // 200]
        gain = gain * plant.scale[:size] / plant.scale[size:, None]
        a, b = np.split(np.nan_to_num(plant.slopes(points)), [size], axis=2)
        states, inputs = np.split(self._offsets(fit, points), [size])
        push = (inputs + gain @ states).T[:, :, None]
        moved = np.linalg.pinv(np.eye(size) - a + b @ gain, 1e-10) @ b @ push
        misses = dict(zip(plant.names, abs(np.hstack([moved, push - gain @ moved])).max((0, 2)), strict=True))
        for name in plant.system.set_points:
            misses[name] *= (
                plant.scale[plant.names.index(name)] / plant.scale[plant.names.index(set_point_of(name))] / 2
            )
        return float(max(misses[name] for name in self.family.given))

    def _fits(self, points: Array, rows: list[int], digits: float) -> Iterator[dict[str, int]]:
        """Polynomials of rising degree, by least squares."""
        graph, followed = self.graph, self.family.followed
        low, high = points[followed].min(1), points[followed].max(1)
        along = [
            graph.combine([(slope, graph.variable(index))], short(-slope * (first + last) / 2, 1e-2))
            for index, first, last in zip(followed, low, high, strict=True)
            if first < last and (slope := short(2 / (last - first), 2e-2 / (last - first)))
        ]
        terms = [graph.constant(1)]
        for degree in range(MOST_DEGREE + 1):
            for factors in combinations_with_replacement(along, degree) if degree else ():
                terms.append(reduce(graph.multiply, (graph.power(t, factors.count(t)) for t in sorted(set(factors)))))
            if len(terms) > min(MOST_TERMS, points.shape[1]):
                return
            weights = np.linalg.lstsq(Floats.of(graph, terms)(points).T, points[rows].T)[0].T
            yield {
                self.plant.names[row]: graph.combine(
                    (short(weight, digits * self.plant.scale[row]), term)
                    for weight, term in zip(own, terms, strict=True)
                )
                for row, own in zip(rows, weights, strict=True)
            }
