"""Warm-started linear programs over a polyhedron. They only propose: the checker verifies their multipliers."""

from typing import NamedTuple

import highspy
import numpy as np

from certify.arithmetic.floats import Array

_STATUS = highspy.HighsModelStatus


class Optimum(NamedTuple):
    value: float  # infinite if there is no maximum
    point: Array
    multipliers: Array


class Polyhedron:
    """{z : H·z <= h}, to which rows can be added.

    The solver holds the dual, min h·λ with Hᵀ·λ = direction and λ >= 0, whose basis stays as small as z.
    """

    def __init__(self, size: int) -> None:
        self.size = size
        self._solver = solver = highspy.Highs()
        solver.setOptionValue("output_flag", False)
        solver.setOptionValue("presolve", "off")
        solver.setOptionValue("threads", 1)
        solver.setOptionValue("simplex_scale_strategy", 0)
        solver.setOptionValue("primal_feasibility_tolerance", 1e-10)
        solver.setOptionValue("dual_feasibility_tolerance", 1e-9)
        solver.setOptionValue("small_matrix_value", 1e-12)
        none = np.zeros(0, np.int32)
        solver.addRows(size, np.zeros(size), np.zeros(size), 0, np.zeros(size, np.int32), none, np.zeros(0))

    def add(self, matrix: Array, bounds: Array) -> None:
        count, (rows, columns) = len(matrix), np.nonzero(matrix)
        starts = np.searchsorted(rows, np.arange(count)).astype(np.int32)
        ends = np.zeros(count), np.full(count, np.inf)
        self._solver.addCols(count, bounds, *ends, len(rows), starts, columns.astype(np.int32), matrix[rows, columns])

    def set_bound(self, row: int, bound: float) -> None:
        """An infinite bound removes the row for good."""
        if bound == np.inf:
            self._solver.changeColBounds(row, 0, 0)
        else:
            self._solver.changeColCost(row, bound)

    def maximise(self, direction: Array, *, solution: bool = True) -> Optimum | None:
        """The maximum of direction·z, or None if the polyhedron is empty."""
        solver, nothing = self._solver, np.zeros(0)
        for index, value in enumerate(direction.tolist()):
            solver.changeRowBounds(index, value, value)
        solver.run()
        if solver.getModelStatus() != _STATUS.kOptimal:  # a warm start can mislead the solver
            solver.clearSolver()
            solver.run()
        if solver.getModelStatus() == _STATUS.kUnbounded:
            return None
        if solver.getModelStatus() != _STATUS.kOptimal:
            return Optimum(np.inf, nothing, nothing)
        if not solution:
            return Optimum(solver.getObjectiveValue(), nothing, nothing)
        found = solver.getSolution()
        return Optimum(solver.getObjectiveValue(), np.array(found.row_dual), np.maximum(found.col_value, 0))
