"""Finds or checks the cover of one of the cart-pole's lifts: `large_lift.py search|check DEPTH JOBS`."""

import json
import sys

from measure import best_time

from certify import examples
from certify.api.mismatch import check_bound
from certify.lifting.paper_lift import AdaptiveBound, bound_adaptively, fit_lift
from certify.problem.reader import read_system
from certify.workers.working import searching

if __name__ == "__main__":
    task, depth, jobs = sys.argv[1:]
    bounds: list[AdaptiveBound] = []
    with searching(None, int(jobs), None) as work:
        fit = fit_lift(read_system(examples.text("cartpole")), int(depth), "least-squares", work)
        seconds = best_time(lambda: bounds.append(bound_adaptively(fit, work)), 1)
        if task == "check":
            seconds = best_time(lambda: check_bound(fit, bounds[0], work), 1)
    print(json.dumps({"seconds": seconds, "leaves": bounds[0].tree.leaves}))
