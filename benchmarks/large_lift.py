"""Finds or checks the cover of one of the cart-pole's lifts: `large_lift.py search|check DEPTH JOBS`."""

import json
import sys

from measure import best_time

from certify import examples
from certify.api.check import issue
from certify.problem.reader import read_system
from certify.search.mismatch.bounds import Bound, bound_together
from certify.search.mismatch.fit import fit_lift
from certify.workers.working import searching

if __name__ == "__main__":
    task, depth, jobs = sys.argv[1:]
    bounds: list[Bound] = []
    with searching(None, int(jobs), None) as work:
        fit = fit_lift(read_system(examples.text("cartpole")), int(depth), "least-squares", work)
        seconds = best_time(lambda: bounds.append(bound_together(fit, work)), 1)
        if task == "check":
            claims = {"mismatch": bounds[0].claim.written()}
            seconds = best_time(lambda: issue(fit.lift.system, claims, {}, work), 1)
    print(json.dumps({"seconds": seconds, "leaves": bounds[0].claim.leaves}))
