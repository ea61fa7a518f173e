"""The appendix's semidefinite program for L_f. It only proposes: an exact test at exact vertices decides."""

import numpy as np

from certify.arithmetic.floats import Array

MOST_ENTRIES = 3_000  # of all the matrix inequalities; the solver is slow beyond


def least_gamma(jacobians: Array) -> float | None:
    """The least γ with [[γ·I, Jᵀ], [J, γ·I]] ⪰ 0 for each J. None if cvxpy is not installed, or gives no answer."""
    scale = abs(jacobians).max()
    if 4 * jacobians.size > MOST_ENTRIES or not scale:
        return None
    try:
        import cvxpy
    except ImportError:
        return None
    gamma, zero = cvxpy.Variable(), np.zeros(jacobians.shape[1:])
    blocks = [np.block([[zero, each.T], [each, zero]]) / scale for each in jacobians]
    program = cvxpy.Problem(cvxpy.Minimize(gamma), [gamma * np.eye(len(block)) + block >> 0 for block in blocks])
    try:
        program.solve(solver="CLARABEL")
    except cvxpy.SolverError:
        return None
    return float(gamma.value) * scale if program.status == "optimal" else None
