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
    """{z : H·z <= h}, to which rows can be added."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._columns = np.arange(size, dtype=np.int32)
        self._solver = solver = highspy.Highs()
        solver.setOptionValue("output_flag", False)
        solver.setOptionValue("presolve", "off")
        solver.setOptionValue("threads", 1)
        solver.setOptionValue("primal_feasibility_tolerance", 1e-9)
        solver.setOptionValue("dual_feasibility_tolerance", 1e-9)
        solver.setOptionValue("small_matrix_value", 1e-12)
        solver.addVars(size, np.full(size, -np.inf), np.full(size, np.inf))

    def add(self, matrix: Array, bounds: Array) -> None:
        rows, columns = np.nonzero(matrix)
        starts = np.searchsorted(rows, np.arange(len(matrix))).astype(np.int32)
        lows = np.full(len(matrix), -np.inf)
        self._solver.addRows(
            len(matrix), lows, bounds, len(rows), starts, columns.astype(np.int32), matrix[rows, columns]
        )

    def set_bound(self, row: int, bound: float) -> None:
        self._solver.changeRowBounds(row, -np.inf, bound)

    def maximise(self, direction: Array, *, solution: bool = True) -> Optimum | None:
        """The maximum of direction·z, or None if the polyhedron is empty."""
        solver, nothing = self._solver, np.zeros(0)
        solver.changeColsCost(self.size, self._columns, -direction)
        solver.run()
        if solver.getModelStatus() != _STATUS.kOptimal:  # a warm start can mislead the solver
            solver.clearSolver()
            solver.run()
        if solver.getModelStatus() == _STATUS.kInfeasible:
            return None
        if solver.getModelStatus() != _STATUS.kOptimal:
            return Optimum(np.inf, nothing, nothing)
        if not solution:
            return Optimum(-solver.getObjectiveValue(), nothing, nothing)
        found = solver.getSolution()
        return Optimum(-solver.getObjectiveValue(), np.array(found.col_value), np.maximum(-np.array(found.row_dual), 0))
