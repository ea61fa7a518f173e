"""One contestant encloses f⁶ of the building on random boxes: `evaluate_boxes.py NAME`.

Importing codac changes how the whole process rounds, so each contestant needs a process of its own.
"""

import json
import sys
import time
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from measure import best_time

STEPS = 6
Race = Callable[[Any, Any], object]


def sixth_iterate(
    x: Any, y: Any, square: Callable[[Any], Any], number: Callable[[str], Any] = float
) -> tuple[Any, Any]:
    a, b, c, d, e, f, g, h = _constants(number)
    for _ in range(STEPS):
        product = x * y
        x, y = a * square(x) + b * product + c * x + d * y, e * square(y) + f * product + g * x + h * y
    return x, y


@cache
def _constants(number: Callable[[str], Any]) -> list[Any]:
    return [number(text) for text in ("-0.0279", "0.0334", "0.0086", "0.5246", "-0.0413", "0.0339", "0.5624", "0.0097")]


def ours() -> tuple[int, list[Race]]:
    from certify import examples
    from certify.arithmetic.tape import Tape
    from certify.problem.observables import Orbit
    from certify.problem.reader import read_system

    system = read_system(examples.text("building"))
    return 1_000_000, [Tape(system.graph.program(Orbit(system, system.state_nodes).point(STEPS))).intervals]


def floats() -> tuple[int, list[Race]]:
    def race(low: Any, high: Any) -> object:
        return [sixth_iterate(*low[:, start : start + 8192], np.square) for start in range(0, low.shape[1], 8192)]

    return 1_000_000, [race]


def one_by_one(enclose: Callable[[float, float, float, float], object]) -> Race:
    return lambda low, high: [enclose(*box) for box in np.stack([low[0], high[0], low[1], high[1]], 1).tolist()]


def codac() -> tuple[int, list[Race]]:
    import codac as peer

    point = peer.VectorVar(2)
    whole = peer.AnalyticFunction([point], peer.vec(*sixth_iterate(point[0], point[1], peer.sqr)))
    natural, interval = peer.EvalMode.NATURAL, peer.Interval
    return 300, [
        one_by_one(lambda a, b, c, d: sixth_iterate(interval(a, b), interval(c, d), peer.sqr, _codac_number)),
        one_by_one(lambda a, b, c, d: whole.eval(natural, peer.IntervalVector([[a, b], [c, d]]))),
    ]


def _codac_number(text: str) -> Any:
    return sys.modules["codac"].Interval(float(text))


def mpmath() -> tuple[int, list[Race]]:
    from mpmath import iv

    return 500, [one_by_one(lambda a, b, c, d: sixth_iterate(iv.mpf([a, b]), iv.mpf([c, d]), lambda x: x**2, iv.mpf))]


def pyinterval() -> tuple[int, list[Race]]:
    from interval import interval

    return 200, [one_by_one(lambda a, b, c, d: sixth_iterate(interval[a, b], interval[c, d], lambda x: x**2))]


CONTESTANTS = {"certify": ours, "floats": floats, "codac": codac, "mpmath.iv": mpmath, "pyinterval": pyinterval}

if __name__ == "__main__":
    started = time.perf_counter()
    count, formulations = CONTESTANTS[sys.argv[1]]()
    startup = time.perf_counter() - started
    corners = np.random.default_rng(0).uniform(-5, 5, (2, count))
    tops = corners + 0.01
    seconds = min(best_time(lambda race=race: race(corners, tops)) for race in formulations)
    print(json.dumps({"rate": count / seconds, "startup": startup}))
