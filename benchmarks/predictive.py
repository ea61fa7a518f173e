"""A plant in CasADi, read from its file without certify, and a predictive safety filter on it in IPOPT."""

import tomllib
from pathlib import Path
from typing import Any

import casadi
import numpy as np

from certify.arithmetic.floats import Array

HORIZON = 60
SMOOTHING = 1e-4  # the weight of later inputs, without which a plan is not unique
COLD = {"print_level": 0, "sb": "yes", "max_iter": 100, "tol": 1e-4}
WARM = COLD | {"warm_start_init_point": "yes", "mu_init": 1e-5}  # the fastest of the settings tried
WARM |= {f"warm_start_{each}_push": 1e-3 for each in ("bound", "mult_bound", "slack_bound")}


class Plant:
    """It has one input and one range of set points, and rests at 0 in all but that state."""

    def __init__(self, path: Path) -> None:
        spec = tomllib.loads(path.read_text())
        names, pushes = list(spec["states"]), spec.get("disturbances", {})
        self.low, self.high = np.array(list(spec["states"].values()), float).T
        [(self.weakest, self.strongest)] = spec["inputs"].values()
        [(moved, self.range)] = spec["target"].items()
        self.moved = names.index(moved)
        self.pushes = np.array(list(pushes.values()), float).reshape(-1, 2)
        self.noise = np.array([spec.get("noise", {}).get(name, [0, 0]) for name in names], float)
        x, u, w = casadi.SX.sym("x", len(names)), casadi.SX.sym("u"), casadi.SX.sym("w", len(pushes))

        def slope(at: Any) -> Any:
            values = casadi.vertsplit(casadi.vertcat(at, u, w))
            scope = {"sin": casadi.sin, "cos": casadi.cos} | dict(
                zip([*names, *spec["inputs"], *pushes], values, strict=True)
            )
            for name, text in spec["definitions"].items():
                scope[name] = eval(text.replace("^", "**"), scope)
            return casadi.vertcat(*(eval(spec["dynamics"][name].replace("^", "**"), scope) for name in names))

        h, k1 = spec["discretize"]["step"], slope(x)
        k3 = slope(x + h / 2 * (k2 := slope(x + h / 2 * k1)))
        mean = k1 if spec["discretize"]["method"] == "euler" else (k1 + 2 * k2 + 2 * k3 + slope(x + h * k3)) / 6
        self.step = casadi.Function("step", [x, u, w], [casadi.cse(x + h * mean)])


class Predictive:
    """The first input of a plan that ends at rest at any set point, as near to the wanted one as it can be.

    It plans by multiple shooting, with no disturbance, and with the share `spare` of each bound left unused, but by the
    first input. Where IPOPT finds no plan, it goes on with the last one.
    """

    def __init__(self, plant: Plant, spare: float) -> None:
        size, self.plant = len(plant.low), plant
        self.scale = np.append(plant.strongest, plant.high)
        scaled, given = casadi.SX.sym("plan", 1 + size, HORIZON), casadi.SX.sym("given", size + 1)
        plan = casadi.diag(self.scale) @ scaled  # a column for each step: the input, and the state that it leads to
        before = casadi.horzcat(given[:size], plan[1:, :-1])
        gaps = plant.step.map(HORIZON)(before, plan[0, :], plant.pushes.mean(1)) - plan[1:, :]
        cost = (scaled[0, 0] - given[size] / plant.strongest) ** 2 + SMOOTHING * casadi.sumsqr(scaled[0, 1:])
        problem = {"x": casadi.vec(scaled), "p": given, "f": cost, "g": casadi.vec(casadi.diag(1 / plant.high) @ gaps)}
        self._cold, self._warm = (
            casadi.nlpsol("filter", "ipopt", problem, {"ipopt": each, "print_time": False}) for each in (COLD, WARM)
        )
        ends = np.array([np.append(plant.weakest, plant.low), np.append(plant.strongest, plant.high)])
        ends = np.repeat((1 - spare) * ends[:, None], HORIZON, 1)
        ends[:, 0, 0], ends[:, -1, 1:] = (plant.weakest, plant.strongest), 0
        ends[:, -1, 1 + plant.moved] = plant.range
        self._bounds = dict(zip(("lbx", "ubx"), (ends / self.scale).reshape(2, -1), strict=True), lbg=0, ubg=0)
        self._guess: dict[str, Array] = {}

    def start(self, y: Array) -> bool:
        guess = np.outer(np.linspace(1, 0, HORIZON), np.append(0, y) / self.scale)
        return self._solved(self._cold, y, 0, {"x0": guess.ravel()})

    def filter(self, y: Array, wanted: float) -> tuple[float, bool]:
        solved = self._solved(self._warm, y, wanted, self._guess)
        u = float(np.clip(self._guess["x0"][0] * self.scale[0], self.plant.weakest, self.plant.strongest))
        for name, values in self._guess.items():
            steps = values.reshape(HORIZON, -1)
            self._guess[name] = np.vstack([steps[1:], steps[-1:]]).ravel()
        self._guess["x0"][-len(self.scale)] = 0
        return u, solved and abs(u - wanted) <= 1e-3 * (self.plant.strongest - self.plant.weakest)

    def _solved(self, solver: Any, y: Array, wanted: float, guess: dict[str, Array]) -> bool:
        found = solver(p=np.append(y, wanted), **guess, **self._bounds)
        if solved := bool(solver.stats()["success"]):
            self._guess = {f"{name}0": found[name].full().ravel() for name in ("x", "lam_x", "lam_g")}
        return solved
