"""From a CasADi model of a plant to a running NMPC whose terminal set, law and cost are proved.

It needs casadi: `python examples/plant_casadi.py`.
"""

import tempfile
import time
from pathlib import Path
from types import SimpleNamespace

import casadi
import numpy as np

import certify

TOLERANCE = 1e-7  # the violation that we let the solver have; the terminal set is tightened by as much
PARTS = ("step", "law", "stage_cost", "terminal_cost")
SOLVERS = {
    "ipopt": {"ipopt": {"print_level": 0, "sb": "yes", "max_iter": 200, "constr_viol_tol": 1e-9}},
    "fatrop": {"fatrop": {"print_level": 0, "max_iter": 200}, "structure_detection": "auto"},
}


def two_tanks():
    """A pump fills the upper tank, which drains into the lower one. That is to stay at 1 m."""
    x, pump = casadi.SX.sym("x", 2), casadi.SX.sym("pump")
    upper, lower = casadi.vertsplit(0.5 * casadi.sqrt(x))
    return certify.Problem.from_casadi(
        casadi.Function("tanks", [x, pump], [casadi.vertcat(pump - upper, upper - lower)]),
        states={"upper": (0.1, 1.5), "lower": (0.1, 1.5)},
        inputs={"pump": (0, 0.8)},
        discretize={"method": "rk4", "step": 0.5},
        target={"lower": 1},
        cost={"Q": [1, 10], "R": [1]},
    )


def exported(certificate):
    """The model, the costs and the terminal set, as CasADi functions, with the bounds and the target as arrays."""
    with tempfile.TemporaryDirectory() as folder:
        certificate.export(Path(folder, "plant.casadi"), tolerance=TOLERANCE)
        found = {part: casadi.Function.load(f"{folder}/plant.{part}.casadi") for part in (*PARTS, "constants")}
        found["margins"] = casadi.Function.load(f"{folder}/plant.casadi")
    return SimpleNamespace(**found, **{name: value.full().ravel() for name, value in found["constants"]().items()})


class Controller:
    """Multiple shooting. A plan has a row for each step: the input, and the state that it leads to."""

    def __init__(self, plant, horizon, solver="ipopt"):
        self.plant, self.horizon, self.inputs = plant, horizon, len(plant.u_low)
        low, high = np.append(plant.u_low, plant.x_low), np.append(plant.u_high, plant.x_high)
        self.scale = (high - low) / 2  # solvers work best on variables of about the same size
        size, rows = self.scale[self.inputs :], casadi.SX.sym("plan", len(low), horizon)
        start, first = casadi.SX.sym("start", len(size)), casadi.SX.sym("first", len(size))
        x, cost, gaps = first * size, 0, []
        for row in casadi.horzsplit(rows):
            u, later = casadi.vertsplit(row * self.scale, [0, self.inputs, len(low)])
            gaps.append(row[self.inputs :] - plant.step(x, u) / size)
            x, cost = later, cost + plant.stage_cost(x, u)
        margins = plant.margins(x)
        g = casadi.vertcat(gaps[0], first - start / size, *gaps[1:], margins)  # stage by stage, as fatrop needs
        equality = np.arange(g.numel()) < g.numel() - margins.numel()
        program = {"x": casadi.vertcat(first, casadi.vec(rows)), "p": start, "f": cost + plant.terminal_cost(x), "g": g}
        options = {**SOLVERS[solver], "equality": equality.tolist(), "print_time": False, "show_eval_warnings": False}
        self.solver = casadi.nlpsol("mpc", solver, program, options)
        self.bounds = {"lbg": np.where(equality, 0, -np.inf), "ubg": 0}
        for key, ends, free in (("lbx", low, -np.inf), ("ubx", high, np.inf)):
            # The first state is given, and the margins hold the limits of the last.
            between = np.tile(ends / self.scale, horizon)[: -len(size)]
            self.bounds[key] = np.concatenate([[free] * len(size), between, [free] * len(size)])

    def continued(self, plan, x):
        """The plan, filled up to the horizon by the law."""
        plant, plan = self.plant, list(plan)
        while len(plan) < self.horizon:
            x = plan[-1][self.inputs :] if plan else x
            u = np.clip(plant.law(x).full().ravel(), plant.u_low, plant.u_high)
            plan.append(
                np.append(u, np.clip(np.nan_to_num(plant.step(x, u).full().ravel()), plant.x_low, plant.x_high))
            )
        return np.array(plan)

    def solve(self, x, guess=()):
        """The plan, its cost and the solver's CPU time; or None. Its inputs must really reach the terminal set."""
        plant, size = self.plant, self.scale[self.inputs :]
        guess, started = np.append(x / size, self.continued(guess, x) / self.scale), time.process_time()
        found = self.solver(x0=guess, p=x, **self.bounds)
        seconds = time.process_time() - started
        plan = found["x"].full().ravel()[len(x) :].reshape(self.horizon, -1) * self.scale
        for u in plan[:, : self.inputs]:
            x = plant.step(x, u).full().ravel()
            if not (np.maximum(plant.x_low - x, x - plant.x_high) <= 10 * TOLERANCE * size).all():
                return None
        if not plant.margins(x).full().max() <= 10 * TOLERANCE:
            return None
        return SimpleNamespace(plan=plan, cost=float(found["f"]), seconds=seconds)

    def closed_loop(self, x, steps):
        """For each step that has a plan: the optimal cost, and the stage cost that is then paid."""
        costs, guess = [], ()
        while len(costs) < steps and (found := self.solve(x, guess)):
            u, guess = found.plan[0, : self.inputs], found.plan[1:]
            costs.append((found.cost, float(self.plant.stage_cost(x, u))))
            x = self.plant.step(x, u).full().ravel()
        return np.reshape(costs, (-1, 2))


def shortfall(costs):
    """By how much the optimal cost fails to fall by the stage cost at worst, relative to 1 + its value."""
    optimal, paid = costs.T
    return ((np.diff(optimal) + paid[:-1]) / (1 + optimal[:-1])).max(initial=-np.inf)


def main():
    certificate = certify.run(two_tanks(), law="largest", max_rows=4, max_depth=0)
    print(*certificate.claims, sep="\n")
    controller, steps, status = Controller(exported(certificate), horizon=5), 30, 0
    for start in ([0.2, 0.2], [1.4, 0.3], [0.3, 1.4]):
        costs = controller.closed_loop(np.array(start), steps)
        falls = len(costs) == steps and shortfall(costs) <= 1e-6
        print(f"From {start}: the optimal cost {'falls at every step' if falls else 'FAILS to fall'}")
        status |= not falls
    return status


if __name__ == "__main__":
    raise SystemExit(main())
