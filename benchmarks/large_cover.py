"""Finds or checks one large cover: `large_cover.py search|check FREQUENCY JOBS`.

The cover shows that a wavy way of writing 1 stays near 1. Its leaves grow with the square of the frequency.
"""

import json
import sys
from fractions import Fraction
from functools import partial

import numpy as np
from flint import fmpq
from measure import best_time

from certify.checker.enclosing.cover import Goal, Rows, check_cover, within
from certify.checker.enclosing.intervals import Interval
from certify.covers.adaptive import Cover, find_cover
from certify.covers.budget import Budget
from certify.problem.reader import read_system
from certify.workers.working import searching

PROBLEM = """
[states]
x = [-1, 1]
y = [-1, 1]
[dynamics]
x = "(sin({k}*x)^2 + cos({k}*x)^2)*cos({k}*y)^2 + sin({k}*y)^2"
y = "y"
"""

if __name__ == "__main__":
    task, frequency, jobs = sys.argv[1:]
    system, covers = read_system(PROBLEM.format(k=frequency)), list[Cover]()
    graph, goals = system.graph, system.successor[:1]
    with searching(None, int(jobs), None) as work:
        root, bounds = [(Fraction(-1), Fraction(1))] * 2, (np.array([0.875]), np.array([1.125]))
        seconds = best_time(
            lambda: covers.append(find_cover(graph, root, [], goals, bounds, Budget(most_leaves=10**8), work)), 1
        )
    if task == "check":
        goal = Goal(graph.program(goals), partial(within, [(fmpq(7, 8), fmpq(9, 8))]))
        box, no_rows = [Interval(fmpq(-1), fmpq(1))] * 2, Rows(graph.program([]))
        with searching(None, int(jobs), None) as work:
            seconds = best_time(lambda: check_cover(covers[0].tree.written(), box, no_rows, goal, work, "cover"), 1)
    print(json.dumps({"seconds": seconds, "leaves": covers[0].tree.leaves}))
