"""A convex set that holds X: its affine and convex quadratic limits, and a box that follows from them."""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat

from certify.arithmetic.floats import short, to_float
from certify.problem.observables import Row
from certify.problem.polynomials import linear_form
from certify.problem.quadratic import Quadratic, as_quadratic
from certify.search.assumptions.regions import Region
from certify.search.assumptions.setting import Setting, as_floats
from certify.sets.constants import constant_bounds

Multipliers = dict[int, Fraction]  # on the limits, followed by the rows so far


class Hull:
    def __init__(self, setting: Setting) -> None:
        self._setting = setting
        self._rows: list[tuple[Row, Multipliers]] = []
        self._convex: list[int] = []
        bowls = []
        for number, node in enumerate(setting.limits):
            if row := _affine_row(setting, node):
                self._rows.append((row, {number: Fraction(1)}))
            elif quadratic := as_quadratic(setting.graph, [node], [Fraction(0)] * setting.size):
                bowls.append((number, quadratic))
        for number, quadratic in bowls:
            self._add_quadratic(number, quadratic)
        self._rows += list(self._implied_faces())
        self.region = Region(setting, [row for row, _ in self._rows], [setting.limits[each] for each in self._convex])

    def written(self) -> dict[str, Any]:
        rows = [{**row._asdict(), "multipliers": multipliers} for row, multipliers in self._rows]
        return {"rows": rows, "convex_limits": self._convex}

    def is_proved(self) -> bool:
        """Floats place the box of an ellipsoid, so a refutation that covers only this set must ask the checker."""
        claim: dict[str, Any] = {"hull": self.written(), "sets": [], "direct": None, "steps": [], "invariant": None}
        return self._setting.accepts({"reachable": claim})

    def _add_quadratic(self, number: int, quadratic: Quadratic) -> None:
        """Keep the limit if it is convex. If it is an ellipsoid in the states that it uses, add its box too."""
        used = self._setting.graph.variables(self._setting.limits[number])
        form = np.zeros((self._setting.size,) * 2)
        for _, a, b, coefficient in quadratic.products:
            form[a, b] += to_float(coefficient)
        form, linear = (form + form.T)[np.ix_(used, used)] / 2, as_floats(quadratic.linear[0])[used]
        if not used or not np.isfinite(form).all():
            return
        sizes = np.sqrt(np.maximum(abs(form.diagonal()), 1e-300))
        least = np.linalg.eigvalsh(np.clip(form / sizes / sizes[:, None], -2, 2))[0]
        if least < -1e-14:
            return
        self._convex.append(number)
        if least < 1e-8:
            return
        inverse = np.linalg.inv(form)
        centre = -inverse @ linear / 2
        level = centre @ form @ centre - to_float(quadratic.value[0])
        for index, middle, spread in zip(used, centre, inverse.diagonal(), strict=True):
            if 0 < (half := math.sqrt(max(level * spread, 0))) < math.inf:
                for sign in (-1, 1):
                    bound = short(sign * middle + half * (1 + 1e-6), 1e-6 * half, math.ceil)
                    weight = Fraction(f"{half / level / 2:.8e}")
                    self._rows.append((Row({index: Fraction(sign)}, bound), {number: weight}))

    def _implied_faces(self) -> Iterator[tuple[Row, Multipliers]]:
        """Bounds for the states that have none. An LP names the rows, and their weights are then solved exactly."""
        region, offset = Region(self._setting, [row for row, _ in self._rows]), len(self._setting.limits)
        for index, unit in enumerate(np.eye(self._setting.size)):
            for sign, end in ((-1, region.low[index]), (1, region.high[index])):
                support = [] if np.isfinite(end) else list(region.multipliers(sign * unit))
                rows = [region.rows[each] for each in support]
                if rows and (weights := _exact_weights(rows, index, sign, self._setting.size)):
                    bound = sum((weight * row.bound for weight, row in zip(weights, rows, strict=True)), Fraction(0))
                    multipliers = {offset + each: weight for each, weight in zip(support, weights, strict=True)}
                    yield Row({index: Fraction(sign)}, bound), multipliers


def _affine_row(setting: Setting, node: int) -> Row | None:
    """The limit as a row, if its weights are rational. An irrational bound is rounded outward."""
    graph = setting.graph
    form, offset = linear_form(graph, [(1, node)])
    varying = {each: weight for each, weight in form.items() if graph.variables(each)}
    if not varying or any(graph.nodes[each].op != "var" for each in varying):
        return None
    rest = graph.combine([(weight, each) for each, weight in form.items() if each not in varying], offset)
    terms = {graph.nodes[each].index: weight for each, weight in varying.items()}
    return Row(dict(sorted(terms.items())), -constant_bounds(graph, rest)[0])


def _exact_weights(rows: list[Row], index: int, sign: int, size: int) -> list[Fraction] | None:
    """Weights, none negative, with which the rows add up to sign·x_index."""
    entries = [row.terms.get(column, Fraction(0)) for row in rows for column in range(size)]
    matrix = fmpq_mat(len(rows), size, [fmpq(entry.numerator, entry.denominator) for entry in entries])
    target = fmpq_mat(size, 1, [sign * (column == index) for column in range(size)])
    gram = matrix * matrix.transpose()
    if not gram.det():
        return None
    solution = gram.solve(matrix * target)
    weights = [Fraction(int(entry.p), int(entry.q)) for entry in solution.entries()]
    return weights if matrix.transpose() * solution == target and min(weights) >= 0 else None
