"""NMPC with certified terminal ingredients, against a largest LMI ellipse with its own gain and a longer horizon.

The ellipse gets the shortest horizon at which it is feasible from 95% as many starts. It needs casadi and cvxpy.
"""

import argparse
from pathlib import Path
from types import SimpleNamespace

import casadi
import cvxpy
import numpy as np
from plant_casadi import TOLERANCE, Controller, exported, shortfall
from scipy.linalg import solve_discrete_lyapunov

import certify

SHORT = {"law": "largest", "max_rows": 8, "max_depth": 0}
# For each plant: how to run certify, the solver, the share of the state box that starts are drawn from, and horizons.
PLANTS = {
    "plant_reactor": (SHORT, "ipopt", 1.0, [2, 5]),
    "plant_tanks": (SHORT, "fatrop", 1.0, [1, 2, 5]),
    "plant_pendulum": ({}, "ipopt", 0.4, [5]),
    "plant_quadcopter": ({}, "ipopt", 1.0, [5]),
}
CONTRACTIONS = (0.999, 0.99, 0.97, 0.93, 0.85)  # each gives an ellipse; the largest that the true plant keeps is taken
MATCHED, LONGEST = 0.95, 80
SAMPLES, REPEATS = 20_000, 3


def largest_ellipse(plant):
    """The plant with other terminal ingredients. They are fitted to samples of the nonlinear plant, and not proved."""
    size, inputs = len(plant.x_low), len(plant.u_low)
    x_room = np.minimum(plant.x_high - plant.x_target, plant.x_target - plant.x_low)
    u_room = np.minimum(plant.u_high - plant.u_target, plant.u_target - plant.u_low)
    z, v = casadi.SX.sym("z", size), casadi.SX.sym("v", inputs)  # deviations, as shares of those rooms
    x, u = plant.x_target + x_room * z, plant.u_target + u_room * v
    later, stage, both = (plant.step(x, u) - plant.x_target) / x_room, plant.stage_cost(x, u), casadi.vertcat(z, v)
    slopes = casadi.Function("slopes", [both], [casadi.jacobian(later, both), casadi.hessian(stage, both)[0] / 2])
    slope, weights = (each.full() for each in slopes(0))
    advance = casadi.Function("advance", [z, v], [later, stage]).map(SAMPLES)
    rng = np.random.default_rng(0)
    ball = rng.normal(size=(size, SAMPLES))
    ball *= np.minimum(rng.uniform(0.05, 2, SAMPLES), 1) / np.linalg.norm(ball, axis=0)

    def designed(contraction):
        shape, moved = cvxpy.Variable((size, size), PSD=True), cvxpy.Variable((inputs, size))
        image, most = slope @ cvxpy.vstack([shape, moved]), cvxpy.Variable((inputs, inputs), symmetric=True)
        limits = [cvxpy.bmat([[contraction * shape, image.T], [image, contraction * shape]]) >> 0]
        limits += [cvxpy.bmat([[most, moved], [moved.T, shape]]) >> 0, cvxpy.diag(most) <= 1, cvxpy.diag(shape) <= 1]
        cvxpy.Problem(cvxpy.Maximize(cvxpy.log_det(shape)), limits).solve(solver="CLARABEL")
        root, gain = np.linalg.cholesky(shape.value), moved.value @ np.linalg.inv(shape.value)
        while True:
            points = root @ ball
            images, paid = (each.full() for each in advance(points, gain @ points))
            if (np.linalg.norm(np.linalg.solve(root, images), axis=0) < np.linalg.norm(ball, axis=0)).all():
                return np.linalg.slogdet(root)[1], root, gain, points, images, paid[0]
            root = 0.98 * root

    _, root, gain, points, images, paid = max(map(designed, CONTRACTIONS), key=lambda design: design[0])
    feedback, level = np.vstack([np.eye(size), gain]), np.linalg.inv(root @ root.T)
    costs = []
    own = solve_discrete_lyapunov((slope @ feedback).T, feedback.T @ weights @ feedback)
    for share in (0, 0.01, 0.1, 1, 1e3):  # the law's own cost, with enough of the ellipse's for it to fall
        cost = own + share * np.trace(own @ root @ root.T) * level
        falls = (points * (cost @ points)).sum(0) - (images * (cost @ images)).sum(0)
        costs += [1.02 * (paid / falls).max() * cost] if (falls > 0).all() else []
    cost = min(costs, key=lambda each: np.trace(each @ root @ root.T))
    x = casadi.SX.sym("x", size)
    z = (x - plant.x_target) / x_room
    parts = {
        "law": plant.u_target + u_room * (gain @ z),
        "margins": casadi.bilin(level, z, z) - 1 + TOLERANCE,
        "terminal_cost": casadi.bilin(cost, z, z),
    }
    return SimpleNamespace(**vars(plant) | {name: casadi.Function(name, [x], [part]) for name, part in parts.items()})


def feasible(controller, starts):
    return np.array([controller.solve(x) is not None for x in starts], bool)


def matching(ellipse, solver, starts, wanted, shortest):
    """The shortest horizon with so many feasible starts, or else the longest tried, and those starts."""
    found = {0: np.zeros(len(starts), bool)}

    def enough(horizon):
        # A start that is feasible at some horizon is so at every longer one, since the ellipse is invariant.
        known = found[max(each for each in found if each < horizon)]
        hopeless = ~found[min(longer)] if (longer := [each for each in found if each > horizon]) else False
        found[horizon], open_ = known.copy(), ~(known | hopeless)
        found[horizon][open_] = feasible(Controller(ellipse, horizon, solver), starts[open_])
        return found[horizon].sum() >= wanted

    low, high = 0, shortest
    while not enough(high) and high < LONGEST:
        low, high = high, min(2 * high, LONGEST)
    while high - low > 1 and found[high].sum() >= wanted:
        middle = (low + high) // 2
        low, high = (low, middle) if enough(middle) else (middle, high)
    return Controller(ellipse, high, solver), found[high]


def compare(name, options):
    settings, _, share, horizons = PLANTS[name]
    certificate = certify.run(certify.Problem.example(name), jobs=options.jobs, **settings)
    certificate.save(options.folder / f"{name}.cert.json")
    plant = exported(certificate)
    draws = np.random.default_rng(1).uniform(plant.x_low, plant.x_high, (options.starts, len(plant.x_low)))
    starts = plant.x_target + share * (draws - plant.x_target)
    ellipse = largest_ellipse(plant)
    results = [compare_at(name, plant, ellipse, horizon, starts, options) for horizon in options.horizons or horizons]
    return all(results)


def compare_at(name, plant, ellipse, horizon, starts, options):
    """Prints two rows. Returns whether our closed loops stayed feasible, with a cost that fell at every step."""
    solver = PLANTS[name][1]
    ours = Controller(plant, horizon, solver)
    solved = feasible(ours, starts)
    theirs, also = matching(ellipse, solver, starts, MATCHED * solved.sum(), horizon)
    common, sound = starts[solved & also], True
    timed = [
        getattr(each.solve(x), "seconds", np.nan) for _ in range(REPEATS) for x in common for each in (ours, theirs)
    ]
    times = 1000 * np.nanmedian(np.reshape(timed, (REPEATS, -1, 2)).min(0), axis=0)
    for label, each, count, time in zip(("certified", "ellipse"), (ours, theirs), (solved, also), times, strict=True):
        loops = [each.closed_loop(x, options.steps) for x in common[: options.loops]]
        lasting, worst = sum(len(costs) == options.steps for costs in loops), max(map(shortfall, loops))
        paid = np.mean([costs[:-1, 1].sum() + costs[-1, 0] for costs in loops if len(costs)])
        cells = [name, solver, label, each.plant.margins.numel_out(), each.horizon, count.sum(), f"{time:.2f}"]
        cells += [f"{times[1] / time:.2f}", f"{paid:.4g}", f"{lasting} of {len(loops)}", f"{worst:.0e}"]
        print("|", " | ".join(map(str, cells)), "|", flush=True)
        sound &= each is theirs or (lasting == len(loops) and worst <= 1e-6)
    return sound


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("plants", nargs="*", default=list(PLANTS), help=f"some of: {', '.join(PLANTS)}")
    parser.add_argument("--horizons", type=int, nargs="+", help="with the certified set (default: some for each plant)")
    parser.add_argument("--starts", type=int, default=60, help="drawn uniformly (default: 60)")
    parser.add_argument("--loops", type=int, default=4, help="closed loops (default: 4)")
    parser.add_argument("--steps", type=int, default=40, help="of each closed loop (default: 40)")
    parser.add_argument("--jobs", type=int, help="cores for certify (default: all)")
    parser.add_argument("--folder", type=Path, default=Path("build"), help="for the certificates")
    options = parser.parse_args(arguments)
    options.folder.mkdir(parents=True, exist_ok=True)
    print("| Plant | Solver | Terminal set | Margins | Horizon | Feasible starts | Median solve, ms | Speed ", end="")
    print("| Closed-loop cost | Stay feasible | Worst shortfall |\n" + "|---" * 11 + "|")
    results = [compare(name, options) for name in options.plants]
    return int(not all(results))


if __name__ == "__main__":
    raise SystemExit(main())
