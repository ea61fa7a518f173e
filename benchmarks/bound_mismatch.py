"""One contestant bounds the mismatch of one lift: `bound_mismatch.py certify|scip PROBLEM DEPTH [PATIENCE]`.

Both get the same model, domain and sampled maximum, on one core. Neither the fit nor the start-up is in `seconds`.
"""

import json
import sys
import time
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from measure import best_time
from threadpoolctl import threadpool_limits

from certify import examples
from certify.api.check import issue
from certify.problem.graph import Program
from certify.problem.reader import read_system
from certify.problem.work import Work
from certify.search.mismatch.bounds import bound_together
from certify.search.mismatch.fit import Fit, fit_lift

PATIENCE = float(sys.argv[4]) if sys.argv[4:] else 60  # CPU seconds for each of SCIP's formulations
cpu_time = partial(best_time, clock=time.process_time)


def ours(fit: Fit) -> dict[str, Any]:
    first = cpu_time(lambda: bound_together(fit, Work()), 1)
    seconds, bound = cpu_time(lambda: bound_together(fit, Work()), 3), bound_together(fit, Work())
    checking = cpu_time(lambda: issue(fit.lift.system, {"mismatch": bound.claim.written()}, {}, Work()), 1)
    ratio = float(bound.claim.largest) / bound.sampled
    return {
        "seconds": seconds,
        "startup": first - seconds,
        "check": checking,
        "ratio": ratio,
        "leaves": bound.claim.leaves,
    }


def scip_values(program: Program, inputs: list[Any]) -> list[Any]:
    import pyscipopt as scip

    values: list[Any] = []
    for op, args, index, weights, offset in program.steps:
        own = [values[arg] for arg in args]
        if op == "sum":
            values.append(scip.quicksum(float(w) * each for w, each in zip(weights, own, strict=True)) + float(offset))
        elif op in ("var", "mul"):
            values.append(inputs[index] if op == "var" else own[0] * own[1])
        else:
            values.append(
                own[0] ** (index if op == "pow" else -1) if op in ("pow", "inv") else getattr(scip, op)(own[0])
            )
    return [values[output] for output in program.outputs]


def scip_model(fit: Fit) -> tuple[Any, list[Any]]:
    """A variable for each state at each step, within the limits, so that every residual is linear in the variables."""
    import pyscipopt as scip

    system, model = fit.lift.system, scip.Model()
    model.hideOutput()
    step, limits = (system.graph.program(nodes) for nodes in (system.successor, [each.node for each in system.limits]))
    orbit = [[model.addVar(lb=float(low), ub=float(high)) for low, high in fit.root] for _ in range(fit.depth + 1)]
    for point in orbit:
        for excess in scip_values(limits, point):
            model.addCons(excess <= 0)
    orbit.append([model.addVar(lb=None) for _ in fit.root])
    for point, successor in pairwise(orbit):
        for variable, value in zip(successor, scip_values(step, point), strict=True):
            model.addCons(variable == value)
    now, later = (
        [orbit[own_step + shift][system.state_names.index(name)] for own_step, name in fit.lift.observables]
        for shift in (0, 1)
    )
    residuals = []
    for index in fit.inexact:
        terms, _, offset = fit.model[index]
        residuals.append(later[index] - scip.quicksum(float(w) * now[j] for j, w in terms.items()) - float(offset))
    return model, residuals


def scip_seconds(fit: Fit, cutoff: bool, patience: float) -> float:
    """With `cutoff`, SCIP shows that nothing exceeds 1.1 times the sampled maximum; without, it closes a 10% gap."""
    spent = 0.0
    for component in range(len(fit.residuals)):
        for sign in (1, -1):
            model, residuals = scip_model(fit)
            model.setObjective(sign * residuals[component] / fit.sampled, "maximize")
            model.setParam("timing/clocktype", 1)  # CPU time
            model.setParam("limits/time", patience - spent)
            model.setParam("limits/gap", 0.1)
            if cutoff:
                model.setObjlimit(1.1)
            else:
                model.setParam("limits/dual", 1.1)
            started = time.process_time()
            model.optimize()
            spent += time.process_time() - started
            if model.getStatus() == "timelimit" or spent >= patience:
                return np.inf
    return spent


def scip_result(fit: Fit) -> dict[str, Any]:
    startup = cpu_time(lambda: scip_model(fit), 1)
    first = scip_seconds(fit, True, PATIENCE)
    seconds = min(first, scip_seconds(fit, False, min(first, PATIENCE)))
    return {"seconds": min(seconds, PATIENCE), "finished": bool(seconds < np.inf), "startup": startup}


if __name__ == "__main__":
    with np.errstate(all="ignore"), threadpool_limits(1):
        lift = fit_lift(read_system(examples.text(sys.argv[2])), int(sys.argv[3]), "least-squares", Work())
        print(json.dumps({"certify": ours, "scip": scip_result}[sys.argv[1]](lift)))
