"""do-mpc's stirred-tank reactor, controlled by do-mpc with a terminal set and a terminal cost that are proved.

It needs do-mpc: `python examples/plant_do_mpc.py`.
"""

import warnings

import casadi
import numpy as np
from plant_casadi import SOLVERS, exported, shortfall

import certify

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # about features of do-mpc that this does not use
    import do_mpc

HORIZON, STEPS = 5, 40


def controller(plant):
    """The model is certify's own step, so it is the very map that the proof is about."""
    model = do_mpc.model.Model("discrete")
    x, u = model.set_variable("_x", "x", len(plant.x_low)), model.set_variable("_u", "u", len(plant.u_low))
    model.set_rhs("x", plant.step(x, u))
    model.setup()

    mpc = do_mpc.controller.MPC(model)
    mpc.set_param(n_horizon=HORIZON, t_step=0.005, nlpsol_opts={**SOLVERS["ipopt"], "print_time": False})
    mpc.set_objective(lterm=plant.stage_cost(model.x["x"], model.u["u"]), mterm=plant.terminal_cost(model.x["x"]))
    mpc.set_rterm(u=np.zeros(len(plant.u_low)))  # the proof knows no cost on the changes of the input
    for kind, name, low, high in (("_x", "x", plant.x_low, plant.x_high), ("_u", "u", plant.u_low, plant.u_high)):
        mpc.bounds["lower", kind, name], mpc.bounds["upper", kind, name] = low, high
        mpc.scaling[kind, name] = (high - low) / 2

    # do-mpc has no setting for a terminal set, so the margins are added to its program.
    mpc.prepare_nlp()
    margins = plant.margins(mpc.opt_x_unscaled["_x", HORIZON, 0, -1])
    mpc.nlp_cons.append(margins)
    mpc.nlp_cons_lb.append(-casadi.DM.inf(margins.shape))
    mpc.nlp_cons_ub.append(casadi.DM.zeros(margins.shape))
    mpc.create_nlp()
    return mpc


def main():
    certificate = certify.run(certify.Problem.example("plant_reactor"), law="largest", max_rows=8, max_depth=0)
    plant = exported(certificate)
    mpc, x, costs = controller(plant), np.array([0.2, 0.2, 138.0, 138.0]), []
    print(f"The start is {certificate.classify(x)} the terminal set.")
    mpc.x0, mpc.u0 = x, plant.u_target
    mpc.set_initial_guess()
    for _ in range(STEPS):
        u = mpc.make_step(x[:, None])
        states, inputs = (mpc.opt_x_num_unscaled[key] for key in (("_x", slice(None), 0, -1), ("_u", slice(None), 0)))
        if not mpc.solver_stats["success"] or not certificate.contains(states[-1].full().ravel()):
            print("A plan does not end in the terminal set.")
            return 1
        optimal = sum(map(plant.stage_cost, states, inputs)) + plant.terminal_cost(states[-1])
        costs.append((float(optimal), float(plant.stage_cost(x, u))))
        x = plant.step(x, u).full().ravel()
    falls = shortfall(np.array(costs)) <= 1e-6
    print(f"The optimal cost goes from {costs[0][0]:.3g} to {costs[-1][0]:.3g} in {STEPS} steps.")
    print("It falls at every step." if falls else "It FAILS to fall at some step.")
    return int(not falls)


if __name__ == "__main__":
    raise SystemExit(main())
