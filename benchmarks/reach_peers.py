"""Two peers on one problem with [initial]: `reach_peers.py codac|sos FILE [STEPS]`. It prints JSON.

Both take the differential equation itself, where the file has one. Only box-shaped initial sets are read.
"""

import json
import sys
import time
import tomllib
from pathlib import Path
from typing import Any

PATIENCE = 20  # CPU seconds
SLICES = 5  # of Lohner's method in one step of the file
DEGREES = (2, 4, 6)
# What PRoTECT's own files call unsafe. A barrier needs it as a box.
UNSAFE = {"reach_jet_engine": (0.7, 1), "reach_two_rooms": (22, 23)}


def value(text: str, names: dict[str, Any]) -> Any:
    return eval(text.replace("^", "**"), {"__builtins__": {}}, names)  # the benchmark's own files


def lohner(spec: dict[str, Any], steps: int) -> dict[str, Any]:
    """codac's validated integrator, on halves of the initial box until each tube keeps the one constraint."""
    import codac

    names, step = list(spec["states"]), spec["discretize"]["step"]
    x = codac.VectorVar(len(names))
    scope = {name: x[index] for index, name in enumerate(names)}
    field = codac.AnalyticFunction([x], [value(spec["dynamics"][name], scope) for name in names])
    name, _, bound = next(iter(spec["constraints"].values())).split()
    waiting, leaves = [codac.IntervalVector([spec["initial"][name] for name in names])], 0
    while waiting and time.process_time() < PATIENCE:
        box = waiting.pop()
        tube = codac.SlicedTube(
            codac.create_tdomain([0, steps * step], step / SLICES, True), codac.IntervalVector(len(names))
        )
        tube.set(box, 0.0)
        codac.CtcLohner(field).contract(tube, codac.TimePropag.FWD)
        if tube.codomain()[names.index(name)].ub() <= float(bound):
            leaves += 1
        else:
            waiting += box.bisect_largest()
    return {"proved": not waiting, "leaves": leaves}


def barrier(spec: dict[str, Any]) -> dict[str, Any]:
    """A sum-of-squares barrier of the least degree that CVXOPT finds. Nothing checks its rounding."""
    import sympy
    from SumOfSquares import SOSProblem, poly_variable

    x = sympy.symbols(list(spec["states"]))
    scope = spec.get("parameters", {}) | dict(zip(spec["states"], x, strict=True))
    f = [value(text, scope) for text in spec["dynamics"].values()]
    boxes = [list(spec["initial"].values()), [UNSAFE[spec["name"]]] * len(x), list(spec["states"].values())]
    for degree in DEGREES:
        program, b = SOSProblem(), poly_variable("b", x, degree)
        if "discretize" in spec:
            rise = sum(b.diff(each) * slope for each, slope in zip(x, f, strict=True))
        else:
            rise = b.subs(dict(zip(x, f, strict=True)), simultaneous=True) - b
        for number, (goal, box) in enumerate(zip([-b, b - 1, -rise], boxes, strict=True)):
            for each, (low, high) in zip(x, box, strict=True):
                multiplier = poly_variable(f"m{number}{each}", x, degree)
                program.add_sos_constraint(multiplier, x)
                goal -= multiplier * (each - low) * (high - each)
            program.add_sos_constraint(sympy.expand(goal), x)
        try:
            program.solve(solver="cvxopt")
        except Exception:  # PICOS and CVXOPT each have their own
            continue
        return {"proved": True, "degree": degree}
    return {"proved": False}


if __name__ == "__main__":
    tables = tomllib.loads(Path(sys.argv[2]).read_text(encoding="utf-8"))
    found = lohner(tables, int(sys.argv[3])) if sys.argv[1] == "codac" else barrier(tables)
    print(json.dumps(found | {"cpu": time.process_time()}))
