"""Warm-started linear programs over a polyhedron. They only propose: the checker verifies their multipliers."""

from typing import NamedTuple

import highspy
import numpy as np

from certify.arithmetic.floats import Array
from certify.sets.obstacles import Cause, Obstacle

_STATUS = highspy.HighsModelStatus
_ANSWERS = (_STATUS.kOptimal, _STATUS.kUnbounded, _STATUS.kInfeasible)
# HiGHS has one pool of threads for a process, and refuses to run with another size than the first user chose.
# Size 0 takes the pool as it is. Scaling and the primal method rescue an ill-conditioned program.
_REMEDIES = (("threads", 0), ("simplex_scale_strategy", 2), ("simplex_strategy", 4))


class SolverFailed(Obstacle):
    def __init__(self, how: str) -> None:
        super().__init__(Cause.SOLVER, f"the solver of linear programs failed ({how})")


class Optimum(NamedTuple):
    value: float  # infinite if there is no maximum
    point: Array
    multipliers: Array


class Polyhedron:
    """{z : H·z <= h}, to which rows can be added.

    The solver holds the dual, min h·λ with Hᵀ·λ = direction and λ >= 0, whose basis stays as small as z.
    """

    def __init__(self, size: int) -> None:
        self.size, self.count, self._sound = size, 0, True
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
        self.count += count
        ends = np.zeros(count), np.full(count, np.inf)
        entries = len(rows), starts, columns.astype(np.int32), matrix[rows, columns]
        self._sound &= self._solver.addCols(count, bounds, *ends, *entries) != highspy.HighsStatus.kError

    def set_bound(self, row: int, bound: float) -> None:
        """An infinite bound removes the row for good."""
        if bound == np.inf:
            self._solver.changeColBounds(row, 0, 0)
        else:
            self._solver.changeColCost(row, bound)

    def maximise(self, direction: Array, *, solution: bool = True) -> Optimum | None:
        """The maximum of direction·z, or None if the polyhedron is empty. Raises `SolverFailed` if it cannot tell."""
        solver, nothing = self._solver, np.zeros(0)
        if not self.count:
            return Optimum(np.inf, nothing, nothing) if direction.any() else Optimum(0, np.zeros(self.size), nothing)
        if not (self._sound and np.isfinite(direction).all()):
            raise SolverFailed("it was given a number that is too large")
        for index, value in enumerate(direction.tolist()):
            solver.changeRowBounds(index, value, value)
        status = self._solved()
        if status != _STATUS.kOptimal:
            return None if status == _STATUS.kUnbounded else Optimum(np.inf, nothing, nothing)
        if not solution:
            return Optimum(solver.getObjectiveValue(), nothing, nothing)
        found = solver.getSolution()
        return Optimum(solver.getObjectiveValue(), np.array(found.row_dual), np.maximum(found.col_value, 0))

    def _solved(self) -> highspy.HighsModelStatus:
        solver = self._solver
        if solver.run() != highspy.HighsStatus.kError and solver.getModelStatus() == _STATUS.kOptimal:
            return _STATUS.kOptimal
        for option, value in _REMEDIES:
            solver.setOptionValue(option, value)
            solver.clearSolver()  # a warm start can mislead it, so only a cold one may say that there is no optimum
            if solver.run() != highspy.HighsStatus.kError and solver.getModelStatus() in _ANSWERS:
                return solver.getModelStatus()
        raise SolverFailed(solver.modelStatusToString(solver.getModelStatus()))
