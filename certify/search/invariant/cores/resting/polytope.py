"""X cut by a few fitted rows, for a loop with no equilibrium that attracts its surroundings. Cases prove it.

It needs no contraction, and it is kept under disturbances, so it suits cruise control and drift along a line.
"""

from collections.abc import Iterator
from fractions import Fraction
from itertools import islice

import numpy as np

from certify.arithmetic.floats import Array, short
from certify.checker.kinds.rows import within_limits
from certify.problem.errors import OutOfTime, Undecided
from certify.problem.observables import Row, affine_row
from certify.proving.direct import prove_by_cases
from certify.search.invariant.candidates import NEARLY, PROOF, Core, Cost, DepthTarget, Method, ProvedCandidate
from certify.search.invariant.cores.resting.cells import Cells
from certify.search.invariant.cores.resting.shaping import Shape, Shaper
from certify.search.invariant.resting import beyond_polytopes, comes_to_rest
from certify.sets.obstacles import Obstacle
from certify.sets.points import Point, as_columns
from certify.sets.roundings import onto

MOST_ROWS = 12
MARGINS, CURVED_MARGINS = (0.002, 0.01), (0.01, 0.06)  # of a step, tried in turn
MOST_PROOFS = 2  # for each margin
DIGITS = 1e-5  # in the frame, to which a row is written
AT_REST, TIP_DIGITS, SAME_TIP = 5e-3, 1e-3, 3e-3  # of a step's length; and in the frame
INWARD = (0.0, 1e-4, 2e-3)  # in the frame: the rows move so far, if that mends a last leak
PREMIUM = 0.01
BUDGET = PROOF.share(4)


class PolytopeMethod(Method):
    cost = Cost.MODERATE

    def candidates(self, target: DepthTarget) -> Iterator[ProvedCandidate]:
        sample, system = self.sample, self.sample.system
        if (
            target.depth
            or not comes_to_rest(sample)
            or beyond_polytopes(sample)
            or target.secured(NEARLY * target.goal)
        ):
            return
        limits = [row for limit in system.limits if (row := affine_row(system, limit))]
        sample.work.progress("fitting a polytope that is kept with equality")
        try:
            core = self._core(Cells(sample, limits))
        except OutOfTime:
            raise
        except (Undecided, np.linalg.LinAlgError) as failure:
            sample.work.progress(f"no polytope: {failure}")
            return
        if core:
            yield ProvedCandidate(system, core, PREMIUM * bool(system.disturbances))

    def _core(self, cells: Cells) -> Core | None:
        sample, system = self.sample, self.sample.system
        shaper = Shaper(cells, MOST_ROWS if self.aim.max_rows is None else min(self.aim.max_rows, MOST_ROWS))
        for margin in MARGINS if cells.affine else CURVED_MARGINS:
            tight = (rows for shape in shaper.shapes(margin) if (rows := _written(shaper, shape)) is not None)
            for rows in islice(tight, MOST_PROOFS):
                description = within_limits(system, system.limits, 0).cut_by(rows)
                try:
                    evidence = prove_by_cases(system, description, sample.points, BUDGET, sample.work)
                except Obstacle as failure:
                    sample.work.progress(f"not proved: {failure}")
                else:
                    return Core(description, evidence, "polytope, by cases")
        return None


def _written(shaper: Shaper, shape: Shape) -> list[Row] | None:
    """The rows in short numbers, if floats then see no leak. Those near a point of rest go exactly through it."""
    cells = shaper.cells
    for inward in INWARD:
        moved = shape.rows + inward * np.eye(cells.size + 1)[-1]
        for tips in (_tips(shaper, moved), []):
            rows = [_row(cells, row, tips) for row in moved]
            if all(row.terms for row in rows) and cells.probe(cells.in_frame(rows)).excess.max() < 1e-10:
                return rows
    return None


def _row(cells: Cells, row: Array, tips: list[Point]) -> Row:
    centre, scale = cells.frame
    unit = abs(row[:-1] / scale)[abs(row[:-1]).argmax()]  # so that the leading weight is 1 or -1
    weights = np.where(abs(row[:-1]) > 10 * DIGITS, row[:-1], 0) / scale / unit
    entries = [short(weight, DIGITS / unit / size) for weight, size in zip(weights, scale, strict=True)]
    entries.append(short(np.array(entries, float) @ centre - row[-1] / unit, DIGITS / unit))
    near = (tip for tip in tips if abs(row[:-1] @ cells.frame.points(as_columns([tip])) + row[-1]) < SAME_TIP)
    through = [Row({at: value for at, value in enumerate([*tip, Fraction(-1)]) if value}, Fraction(0)) for tip in near]
    *terms, bound = onto(entries, through, [*(1e-6 / scale).tolist(), 1.0])
    return Row({at: weight for at, weight in enumerate(terms) if weight}, bound)


def _tips(shaper: Shaper, rows: Array) -> list[Point]:
    """Exact points of rest, near the vertices of the rows that hardly move."""
    cells, size = shaper.cells, shaper.size
    probe = cells.probe(rows)
    on_rows = (rows[:, :-1] @ probe.points[:size] + rows[:, -1:] > -SAME_TIP).any(0)
    waiting, tips = np.flatnonzero(on_rows & probe.is_vertex & (probe.moves < AT_REST * shaper.pace)), []
    waiting = waiting[np.argsort(probe.moves[waiting])]
    while len(waiting):
        point = probe.nudged[:, [waiting[0]]]
        tips.append(_at_rest(cells, point))
        waiting = waiting[abs(probe.points[:size, waiting] - point[:size]).max(0) > SAME_TIP]
    return tips


def _at_rest(cells: Cells, point: Array) -> Point:
    """The states that may vary along the equilibria are rounded, and the others follow by Newton's method."""
    size, (centre, scale) = cells.size, cells.frame
    change, solved = cells.slopes(point)[0, :, :size] - np.eye(size), list(range(size))
    rank, point = np.linalg.matrix_rank(change, 1e-3 * abs(change).max() + 1e-12), point.copy()
    for at in np.argsort(-abs(point[:size, 0])).tolist():  # one on a bound stays there
        rest = [each for each in solved if each != at]
        if np.linalg.matrix_rank(change[:, rest], 1e-3 * abs(change).max() + 1e-12) == rank if rest else not rank:
            value = short(centre[at] + scale[at] * point[at, 0], TIP_DIGITS * scale[at])
            solved, point[at] = rest, (float(value) - centre[at]) / scale[at]
    for _ in range(8 if solved else 0):
        point[solved] -= np.linalg.pinv(change[:, solved]) @ np.nan_to_num(cells.step(point) - point[:size])
    return [Fraction(value).limit_denominator(10**7) for value in np.nan_to_num(cells.placed(point)[:size, 0])]
