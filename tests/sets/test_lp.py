import subprocess
import sys

import numpy as np
import pytest

from certify.sets.lp import Polyhedron, SolverFailed

AFTER_THREADS = """
import highspy
import numpy as np
from certify.sets.lp import Polyhedron

solver = highspy.Highs()
solver.setOptionValue("output_flag", False)
solver.setOptionValue("threads", 2)
solver.maximize(solver.addVariable(lb=0, ub=1))
square = Polyhedron(1)
square.add(np.array([[1.0], [-1.0]]), np.array([3.0, 1.0]))
print(square.maximise(np.ones(1)).value)
"""


def test_it_solves_after_the_caller_has_used_the_solver_with_threads():
    done = subprocess.run([sys.executable, "-c", AFTER_THREADS], capture_output=True, text=True, check=True)
    assert float(done.stdout) == 3


def test_empty_and_unbounded_are_told_apart():
    program = Polyhedron(1)
    assert program.maximise(np.ones(1)).value == np.inf
    program.add(np.array([[-1.0]]), np.array([-2.0]))
    assert program.maximise(np.ones(1)).value == np.inf
    program.add(np.array([[1.0]]), np.array([1.0]))
    assert program.maximise(np.ones(1)) is None


def test_an_error_of_the_solver_is_no_answer():
    program = Polyhedron(1)
    program.add(np.array([[1e30]]), np.ones(1))
    with pytest.raises(SolverFailed):
        program.maximise(np.ones(1))
