"""One contestant bounds the mismatch of one lift: `bound_mismatch.py certify|scip PROBLEM DEPTH`.

Both get the same model, domain and sampled maximum, on one core. Neither the fit nor the start-up is in `seconds`.
"""

import json
import sys
import time
from typing import Any

import numpy as np
from measure import best_time
from threadpoolctl import threadpool_limits

from certify import examples
from certify.api.mismatch import check_bound
from certify.lifting.paper_lift import Fit, bound_adaptively, fit_lift
from certify.problem.reader import read_system
from certify.problem.work import Work

PATIENCE = 120  # seconds for each of SCIP's formulations


def ours(fit: Fit) -> dict[str, Any]:
    first = best_time(lambda: bound_adaptively(fit, Work()), 1)
    seconds, bound = best_time(lambda: bound_adaptively(fit, Work()), 3), bound_adaptively(fit, Work())
    checking = best_time(lambda: check_bound(fit, bound, Work()), 1)
    ratio = float(bound.certified) / bound.sampled
    return {"seconds": seconds, "startup": first - seconds, "check": checking, "ratio": ratio, "leaves": bound.leaves}


def scip_model(fit: Fit) -> tuple[Any, list[Any]]:
    """Every sum gets a variable, so that the limits bound the iterates directly, and each term is relaxed once."""
    import pyscipopt as scip

    model = scip.Model()
    model.hideOutput()
    steps, outputs = fit.basis.system.graph.program([*fit.residuals, *fit.rows])
    values: list[Any] = []
    for place, (op, args, index, weights, offset) in enumerate(steps):
        inputs = [values[arg] for arg in args]
        if op == "var":
            values.append(model.addVar(lb=float(fit.root[index][0]), ub=float(fit.root[index][1])))
            continue
        if op == "sum":
            value = scip.quicksum(float(weight) * each for weight, each in zip(weights, inputs, strict=True))
            value += float(offset)
        elif op in ("mul", "pow", "inv"):
            value = inputs[0] * inputs[1] if op == "mul" else inputs[0] ** (index if op == "pow" else -1)
        else:
            value = getattr(scip, op)(inputs[0])
        if place not in outputs:
            model.addCons((variable := model.addVar(lb=None)) == value)
            value = variable
        values.append(value)
    for row in outputs[len(fit.residuals) :]:
        model.addCons(values[row] <= 0)
    return model, [values[output] for output in outputs[: len(fit.residuals)]]


def scip_seconds(fit: Fit, cutoff: bool, patience: float) -> float:
    """With `cutoff`, SCIP shows that nothing exceeds 1.1 times the sampled maximum; without, it closes a 10% gap."""
    spent = 0.0
    for component in range(len(fit.residuals)):
        for sign in (1, -1):
            model, residuals = scip_model(fit)
            model.setObjective(sign * residuals[component] / fit.sampled, "maximize")
            model.setParam("limits/time", patience - spent)
            model.setParam("limits/gap", 0.1)
            if cutoff:
                model.setObjlimit(1.1)
            else:
                model.setParam("limits/dual", 1.1)
            started = time.perf_counter()
            model.optimize()
            spent += time.perf_counter() - started
            if model.getStatus() == "timelimit" or spent >= patience:
                return np.inf
    return spent


def scip_result(fit: Fit) -> dict[str, Any]:
    startup = best_time(lambda: scip_model(fit), 1)
    first = scip_seconds(fit, True, PATIENCE)
    seconds = min(first, scip_seconds(fit, False, min(first, PATIENCE)))
    return {"seconds": min(seconds, PATIENCE), "finished": bool(seconds < np.inf), "startup": startup}


if __name__ == "__main__":
    with np.errstate(all="ignore"), threadpool_limits(1):
        lift = fit_lift(read_system(examples.text(sys.argv[2])), int(sys.argv[3]), "least-squares", Work())
        print(json.dumps({"certify": ours, "scip": scip_result}[sys.argv[1]](lift)))
