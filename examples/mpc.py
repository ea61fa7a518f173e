"""Nonlinear MPC on Chen and Allgöwer's benchmark, with a certified set as the terminal constraint.

It counts the starting states from which the controller is feasible, against the published terminal ellipse, and runs
the closed loop. It needs casadi and matplotlib: `make mpc`, or `python examples/mpc.py --help`.
"""

import argparse
import time
from pathlib import Path

import casadi
import numpy as np
from matplotlib import pyplot

import certify

STEP, MU, GAIN, MOST_INPUT = 0.1, 0.5, 2.118, 2.0
P, LEVEL = np.array([[16.5926, 11.5926], [11.5926, 16.5926]]), 0.7  # the published ellipse is x'Px <= LEVEL
TOLERANCE = 1e-6  # the violation that we let the solver have; terminal constraints are tightened by as much


def plant():
    """One Runge–Kutta step with the input held, as in the bundled problem."""
    x, u = casadi.SX.sym("x", 2), casadi.SX.sym("u")

    def slope(x):
        return casadi.vertcat(x[1] + u * (MU + (1 - MU) * x[0]), x[0] + u * (MU - 4 * (1 - MU) * x[1]))

    k1 = slope(x)
    k2 = slope(x + STEP / 2 * k1)
    k3 = slope(x + STEP / 2 * k2)
    k4 = slope(x + STEP * k3)
    return casadi.Function("plant", [x, u], [x + STEP / 6 * (k1 + 2 * k2 + 2 * k3 + k4)])


PLANT = plant()


def advance(x, u):
    return PLANT(x, u).full().ravel()


def local_input(x):
    """The feedback under which the terminal sets are invariant."""
    return float(np.clip(-GAIN * x.sum(), -MOST_INPUT, MOST_INPUT))


def ellipse(x):
    return casadi.bilin(P, x, x) / LEVEL - 1 + TOLERANCE


class Controller:
    """Multiple shooting. A plan has a row for each step: the input, and the state that it leads to."""

    def __init__(self, label, horizon, terminal):
        self.label, self.horizon, self.terminal, self.seconds = label, horizon, terminal, []
        start, plan = casadi.SX.sym("start", 2), casadi.SX.sym("plan", 3, horizon)
        inputs, states = plan[0, :], casadi.horzcat(start, plan[1:, :])
        cost = STEP * (0.5 * casadi.sumsqr(states[:, :-1]) + casadi.sumsqr(inputs))
        cost += casadi.bilin(P, states[:, -1], states[:, -1])
        gaps = casadi.vec(PLANT.map(horizon)(states[:, :-1], inputs) - states[:, 1:])
        margins = terminal(states[:, -1])
        program = {"x": casadi.vec(plan), "p": start, "f": cost, "g": casadi.vertcat(gaps, margins)}
        ipopt = {"print_level": 0, "sb": "yes", "max_iter": 200, "constr_viol_tol": 1e-9, "bound_relax_factor": 0}
        quiet = {"print_time": False, "show_eval_warnings": False}  # far from S, the orbits in the margins overflow
        self.solver = casadi.nlpsol("mpc", "ipopt", program, {"ipopt": ipopt, **quiet})
        largest, lowest = np.tile([MOST_INPUT, 1, 1], horizon), [0] * gaps.numel() + [-np.inf] * margins.numel()
        self.bounds = {"lbx": -largest, "ubx": largest, "lbg": lowest, "ubg": 0}

    def continued(self, plan, x):
        """The plan, filled up to the horizon by the local feedback."""
        plan = list(plan)
        while len(plan) < self.horizon:
            x = plan[-1][1:] if plan else x
            plan.append(np.array([local_input(x), *np.clip(advance(x, local_input(x)), -1, 1)]))
        return np.array(plan)

    def solve(self, x, guess=()):
        """A plan, or None. We believe the plant, not the solver: its inputs must really reach the terminal set."""
        guess, started = self.continued(guess, x), time.process_time()
        plan = self.solver(x0=guess.ravel(), p=x, **self.bounds)["x"].full().reshape(-1, 3)
        seconds = time.process_time() - started
        for u in plan[:, 0]:
            x = advance(x, u)
            if not abs(x).max() <= 1 + TOLERANCE:
                return None
        if not self.terminal(casadi.DM(x)).full().max() <= TOLERANCE:
            return None
        self.seconds.append(seconds)
        return plan


def closed_loop(controller, certificate, x, steps):
    """The orbit, for as long as there is a plan. Each plan must end in S, by the rigorous test."""
    orbit, plan = [x], controller.solve(x)
    while plan is not None and certificate.contains(plan[-1, 1:]) and len(orbit) <= steps:
        orbit.append(advance(orbit[-1], plan[0, 0]))
        plan = controller.solve(orbit[-1], plan[1:])
    return np.array(orbit)


def draw(path, certificate, controllers, starts, feasible, orbits):
    figure, panels = pyplot.subplots(1, 3, figsize=(13, 4.8), layout="constrained", sharex=True, sharey=True)
    across, up = mesh = np.meshgrid(*[np.linspace(-1, 1, 301)] * 2)
    points = np.stack(mesh, axis=-1)
    in_ellipse = np.einsum("...i,ij,...j", points, P, points) <= LEVEL
    regions = (certificate.contains(points), in_ellipse, in_ellipse)
    for ax, controller, solved, region in zip(panels, controllers, feasible, regions, strict=True):
        ax.contourf(across, up, region, [0.5, 1.5], colors="#9cc4e8")
        ax.plot(*starts[solved].T, "o", color="#14518c", markersize=3, label="feasible")
        ax.plot(*starts[~solved].T, "x", color="grey", markersize=3, label="no plan found")
        ax.set(title=f"{controller.label}, horizon {controller.horizon}: {solved.sum()} feasible", xlabel="x1")
    for number, orbit in enumerate(orbits):
        panels[0].plot(*orbit.T, color="#c4540a", label=None if number else "closed loop")
    panels[0].set(ylabel="x2", xlim=(-1, 1), ylim=(-1, 1), xticks=[-1, -0.5, 0, 0.5, 1])
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(path, dpi=110)
    pyplot.close(figure)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--horizon", type=int, default=5, help="steps of 0.1 s (default: 5)")
    parser.add_argument("--grid", type=int, default=20, help="starting states along each axis (default: 20)")
    parser.add_argument("--max-depth", type=int, default=12, help="of the certified set (default: 12)")
    parser.add_argument("--steps", type=int, default=80, help="of the closed loop (default: 80)")
    parser.add_argument("--folder", type=Path, default=Path("build"), help="for the set and the picture")
    options = parser.parse_args(arguments)
    options.folder.mkdir(parents=True, exist_ok=True)

    # The whole hand-over: prove, export, load.
    certificate = certify.run(certify.Problem.example("chen_allgower"), max_depth=options.max_depth)
    rows = certificate.export(options.folder / "terminal.casadi", tolerance=TOLERANCE)
    margins = casadi.Function.load(str(options.folder / "terminal.casadi"))
    print(f"Certified set: depth {certificate.depth}, {rows} rows, coverage about {certificate.estimated_coverage:.2f}")

    controllers = [
        Controller("certified set", options.horizon, margins),
        Controller("ellipse", options.horizon, ellipse),
        Controller("ellipse", options.horizon + certificate.depth, ellipse),  # it looks as far ahead as ours
    ]
    ticks = (2 * np.arange(options.grid) + 1) / options.grid - 1
    starts = np.array(np.meshgrid(ticks, ticks)).reshape(2, -1).T
    feasible = [np.array([each.solve(x) is not None for x in starts]) for each in controllers]
    print(f"\nterminal set   horizon  feasible of {len(starts):<4}  median ms  worst ms")
    for each, solved in zip(controllers, feasible, strict=True):
        median, worst = 1000 * np.percentile(each.seconds or [np.nan], [50, 100])
        print(f"{each.label:13}  {each.horizon:7}  {solved.sum():16}  {median:9.1f}  {worst:8.1f}")

    # The hardest starts: the feasible ones that lie farthest in each of eight directions.
    ours, angles = starts[feasible[0]], np.arange(8) * np.pi / 4 + 0.1
    hardest = ours[np.unique((ours @ [np.cos(angles), np.sin(angles)]).argmax(0))]
    orbits = [closed_loop(controllers[0], certificate, x, options.steps) for x in hardest]
    lasting = sum(len(orbit) > options.steps for orbit in orbits)
    print(f"\nClosed loop: {lasting} of {len(orbits)} stay feasible for {options.steps} steps", end="")
    print(f", and end within {max(np.linalg.norm(orbit[-1]) for orbit in orbits):.1g} of the origin")
    draw(options.folder / "mpc.png", certificate, controllers, starts, feasible, orbits)
    print(f"Picture: {options.folder / 'mpc.png'}")
    return 0 if lasting == len(orbits) else 1


if __name__ == "__main__":
    raise SystemExit(main())
