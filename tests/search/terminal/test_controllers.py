"""From a plant to its law, its set, its terminal cost and their exports."""

import ctypes
import json
import runpy
import subprocess

import numpy as np
import pytest
from commands import certify as command
from exported import STRICT_C, compiler
from scipy.linalg import solve_discrete_are, solve_discrete_lyapunov

import certify
from certify.problem.errors import Rejected

ARM = {
    "states": {"x": [-1, 1.5], "v": [-2, 2]},
    "inputs": {"u": [-1.5, 2]},
    "dynamics": {"x": "x + 0.2*v", "v": "v + 0.2*(sin(x) + u)"},
    "constraints": {"power": "u*v <= 5"},
    "target": {"x": 0.5},
    "cost": {"Q": [[1, 0.2], [0.2, 1]], "R": ["1/pi"]},
}
A, B = np.array([[1, 0.2], [0.2 * np.cos(0.5), 1]]), np.array([[0], [0.2]])
Q, R = np.array(ARM["cost"]["Q"]), np.array([[1 / np.pi]])
BEST = solve_discrete_are(A, B, Q, R)
TARGET, REST = np.array([0.5, 0]), -np.sin(0.5)
POINTS = np.random.default_rng(0).uniform([-1, -2], [1.5, 2], (3000, 2))


def plant(**changes):
    return certify.Problem.from_dict(ARM | changes)


def step(x, u):
    return x + 0.2 * np.column_stack([x[:, 1], np.sin(x[:, 0]) + u[:, 0]])


def stage_cost(x, u):
    return np.einsum("ki,ij,kj->k", x - TARGET, Q, x - TARGET) + (u[:, 0] - REST) ** 2 / np.pi


def module(certificate, folder):
    certificate.export(folder / "arm.py")
    return runpy.run_path(str(folder / "arm.py"))


def gain(exported):
    return (exported["law"](TARGET) - exported["law"](TARGET + 1e-3 * np.eye(2))).T / 1e-3


def require_falling(certificate, exported):
    x = POINTS[certificate.contains(POINTS)]
    u, cost = exported["law"](x), exported["terminal_cost"]
    assert len(x) > 10
    assert ((u >= -1.5) & (u <= 2)).all()
    assert (cost(step(x, u)) - cost(x) + stage_cost(x, u) <= 1e-12).all()


@pytest.fixture(scope="module")
def proved():
    return certify.run(plant(), jobs=1)


def test_the_law_is_lqr_at_the_steady_state(proved, tmp_path):
    exported = module(proved, tmp_path)
    assert proved.target == pytest.approx({"x": 0.5, "v": 0, "u": REST}, abs=1e-11)
    assert gain(exported) == pytest.approx(np.linalg.solve(R + B.T @ BEST @ B, B.T @ BEST @ A), rel=1e-5)
    assert proved.estimated_coverage > 0.98
    require_falling(proved, exported)
    inputs = POINTS[:, :1]
    assert exported["step"](POINTS, inputs) == pytest.approx(step(POINTS, inputs))
    assert exported["stage_cost"](POINTS, inputs) == pytest.approx(stage_cost(POINTS, inputs))
    assert exported["constraints"]([1, 2], [3]) == pytest.approx([1])
    assert [exported[name].tolist() for name in ("X_HIGH", "U_LOW")] == [[1.5, 2], [-1.5]]


def test_show_gives_the_law_and_the_target(proved, tmp_path):
    proved.save(tmp_path / "arm.json")
    shown = json.loads(command("show", tmp_path / "arm.json", "--json").out)
    assert (shown["law"], list(shown["target"])) == (proved.law, ["x", "v", "u"])
    assert shown["depth"] >= shown["terminal_cost"]["steps"] >= shown["pull_back"]
    assert "u in [-1.5, 2]" in command("show", tmp_path / "arm.json").out


def test_c_agrees_with_python(proved, tmp_path):
    exported, x, u, out = module(proved, tmp_path), np.array([0.3, 0.2]), np.array([0.7]), np.zeros(2)
    proved.export(tmp_path / "arm.c", prefix="arm")
    flags = [*STRICT_C, "-shared", "-fPIC"]
    subprocess.run([compiler(), *flags, tmp_path / "arm.c", "-o", tmp_path / "arm.so", "-lm"], check=True)
    library = ctypes.CDLL(str(tmp_path / "arm.so"))
    library.arm_terminal_cost.restype = ctypes.c_double
    library.arm_step(*(ctypes.c_void_p(each.ctypes.data) for each in (x, u, out)))
    assert out == pytest.approx(exported["step"](x, u))
    assert library.arm_terminal_cost(ctypes.c_void_p(x.ctypes.data)) == pytest.approx(exported["terminal_cost"](x))


def test_casadi_and_json_agree_with_python(proved, tmp_path):
    casadi = pytest.importorskip("casadi")
    exported, x, u = module(proved, tmp_path), [0.3, 0.2], [0.7]
    proved.export(tmp_path / "arm.casadi")
    parts = ("step", "law", "constraints", "stage_cost", "terminal_cost", "constants")
    *functions, constants = (casadi.Function.load(str(tmp_path / f"arm.{part}.casadi")) for part in parts)
    for each in functions:
        arguments = [x, u][: each.n_in()]
        assert each(*arguments).full().ravel() == pytest.approx(exported[each.name()](*arguments))
    assert constants()["u_high"] == 2
    proved.export(tmp_path / "arm.json")
    data, names = json.loads((tmp_path / "arm.json").read_text())["plant"], {"x": 0.3, "v": 0.2, "u": 0.7}
    for each in data["definitions"]:
        names[each["name"]] = eval(each["expression"].replace("^", "**"), vars(np), names)
    assert [eval(text, vars(np), names) for text in data["step"]] == pytest.approx(exported["step"](x, u))


def test_an_exact_steady_state_needs_no_slack():
    assert any(claim.endswith("with ε = 0.") for claim in certify.run(plant(target=None), max_depth=0, jobs=1).claims)


@pytest.mark.filterwarnings("ignore:.*non-smooth")
def test_a_saturated_law_has_a_larger_set(proved, tmp_path):
    saturated = certify.run(plant(), saturate=True, coverage=0.9, jobs=1)
    assert saturated.contains(POINTS).sum() > 1.3 * proved.contains(POINTS).sum()
    require_falling(saturated, module(saturated, tmp_path))


def test_a_tuned_law_is_larger_within_its_cap_and_its_rows(proved, tmp_path):
    tuned = certify.run(plant(), law="largest", cost_at_most=1.2, max_rows=6, max_depth=0, jobs=1)
    exported = module(tuned, tmp_path)
    cost = solve_discrete_lyapunov((A - B @ gain(exported)).T, Q + gain(exported).T @ R @ gain(exported))
    assert 1.05 < np.trace(np.linalg.solve(BEST, cost)) / 2 <= 1.2
    assert tuned.contains(POINTS).sum() > 1.2 * proved.contains(POINTS).sum()
    assert (tuned.depth, exported["ROWS"] <= 6 + 7) == (0, True)
    require_falling(tuned, exported)


def test_the_users_gain_is_kept_exactly():
    found = certify.run(plant(cost=None, target=None), gain=[[2.5, 2]], coverage=0.1, jobs=1)
    assert found.law == {"u": "-2.5*x - 2*v"}
    assert not any("terminal cost" in claim for claim in found.claims)


def test_a_disturbed_plant_has_a_robust_set_and_a_cost_for_the_undisturbed_one(tmp_path):
    dynamics = {"x": "x + 0.2*v", "v": "v + 0.2*(sin(x) + u + w)"}
    found = certify.run(plant(dynamics=dynamics, disturbances={"w": [-0.02, 0.02]}), coverage=0.5, jobs=1)
    require_falling(found, module(found, tmp_path))


def test_a_core_on_which_no_quadratic_falls_gives_way_to_a_smaller_one():
    """Orbits from near ±0.8 move outward first, though the whole box is invariant."""
    tables = {"states": {"x": [-1, 1]}, "inputs": {"u": [-1, 1]}, "cost": {"Q": [1], "R": [1]}}
    tables["dynamics"] = {"x": "0.3*x + u + 0.95*exp(-30*(x + 0.6)^2)*x^2/0.36"}
    found = certify.run(certify.Problem.from_dict(tables), gain=[[0]], jobs=1)
    assert found.depth > 0
    assert found.estimated_coverage > 0.98


def test_a_weight_that_is_not_semidefinite_is_rejected(proved):
    forged = json.loads(proved.text)
    forged["problem"] = plant(cost={"Q": [[0, 0.01], [0.01, 0]], "R": ["1/pi"]}).text
    with pytest.raises(Rejected, match="Q or R is not semidefinite"):
        certify.check(certify.Certificate(json.dumps(forged)), jobs=1)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"dynamics": {"x": "1.1*x - 0.05", "v": "v + u"}, "target": {"v": 0}}, {}, "uncontrollable.* of x, .* 1.1"),
        ({"target": {"x": 3}}, {}, "x = 3 lies outside the bounds of x"),
        ({"inputs": {"u": [-0.2, 2]}}, {}, r"cannot be held within the limits: .* breaks u >= -0\.2"),
        ({"target": {"v": 0}}, {}, "fixes too little.* move in x, u; give 1 more"),
        ({"target": {"x": 0, "v": 1}}, {}, "fixes too much.* x would keep moving"),
        ({"target": {"u": 1.5}}, {}, "no steady state was found at the target u = 1.5"),
        ({"cost": {"Q": [[1, 2], [2, 1]], "R": [1]}}, {}, r"\[cost\] Q: .* not positive semidefinite"),
        ({"dynamics": {"x": "x + v", "v": "v + u"}, "cost": {"Q": [0, 1], "R": [1]}}, {}, "would not steer x to"),
        ({}, {"gain": [[-2.5, -2]]}, "does not stabilise.* opposite sign"),
        ({}, {"gain": [[1, 2, 3]]}, "K must be 1 × 2"),
        ({}, {"gain": [[1, 2]], "law": "largest"}, "either a gain or"),
        ({}, {"law": "largest", "cost_at_most": 0.5}, "1 or more"),
        ({}, {"cost_at_most": 2}, "for the law 'largest' alone"),
    ],
)
def test_what_cannot_be_controlled_is_named(changes, options, message):
    with pytest.raises((certify.InputError, certify.Undecided), match=message):
        certify.run(plant(**changes), jobs=1, **options)


def test_a_closed_loop_takes_no_law():
    with pytest.raises(certify.InputError, match=r"no \[inputs\]"):
        certify.run(certify.Problem.example("henon"), saturate=True)


LQR = np.linalg.solve(R + B.T @ BEST @ B, B.T @ BEST @ A).round(4)


def test_a_published_gain_ellipsoid_and_cost_are_proved_together(tmp_path):
    plant().save(tmp_path / "arm.toml")
    np.savez(tmp_path / "design.npz", K=LQR, P=1.3 * BEST.round(3))
    design = [tmp_path / "design.npz" if each is None else each for each in ("--gain", None, "--terminal-cost", None)]
    shape = ["--ellipsoid", tmp_path / "design.npz", "--level", "1", "-o", tmp_path / "arm.json", "--jobs", "1"]
    status, out, _ = command("audit", tmp_path / "arm.toml", *design, *shape)
    assert (status, "terminal cost falls" in out) == (0, True)
    certificate = certify.check(tmp_path / "arm.json", plant(), jobs=1)
    assert certificate.contains(TARGET)
    require_falling(certificate, module(certificate, tmp_path))


def test_the_riccati_matrix_itself_does_not_fall_enough():
    answer = certify.audit(plant(), ellipsoid=BEST.round(6), level=1, gain=LQR, terminal_cost=BEST.round(6), jobs=1)
    x = np.array([list(answer.point.values())], float)
    u = REST - (x - TARGET) @ LQR.T
    now, later = ((each - TARGET) @ BEST.round(6) @ (each - TARGET).T for each in (x, step(x, u)))
    assert (answer.verdict, now.item() <= 1 + 1e-9) == ("refuted", True)
    assert (later - now + stage_cost(x, u)).item() == pytest.approx(float(answer.excess), rel=1e-3)


def test_an_audit_refutes_a_gain_that_does_not_stabilise():
    assert certify.audit(plant(), ellipsoid=BEST.round(6), level=0.1, gain=-LQR, jobs=1).verdict == "refuted"


def test_the_report_shows_the_law_and_the_cost(proved, tmp_path):
    pytest.importorskip("matplotlib")
    proved.report(tmp_path / "arm.html")
    page = (tmp_path / "arm.html").read_text()
    assert f"u = {proved.law['u']}" in page
    assert 'alt="The law and the terminal cost"' in page
