"""A pendulum under a tanh network, which is trained here from a seed. It needs onnx."""

import json
from pathlib import Path

import numpy as np
import onnx
from measure import command, table
from onnx import helper, numpy_helper

WIDTHS = (128,)
STEPS, BATCH, RATE = 1500, 128, 0.3  # of training; the rate is divided by the width
PLANT = """\
[states]
angle = [-1, 1]
rate = [-4, 4]

[dynamics]
angle = "rate"
rate = "19.62*sin(angle) + u"

[discretize]
method = "euler"
step = 0.05
"""
BY_HAND = """
[definitions]
h1 = "tanh(W1 @ [angle, rate] + b1)"
h2 = "tanh(W2 @ h1 + b2)"
u = "15*(W3 @ h2 + b3)[0]"

[parameters]
"""


def trained(width: int) -> dict[str, np.ndarray]:
    """Adam, on the squared distance from a saturated linear law."""
    rng, sizes = np.random.default_rng(0), (2, width, width, 1)
    weights = {f"W{k}": rng.normal(size=(sizes[k], sizes[k - 1])) / np.sqrt(sizes[k - 1]) for k in (1, 2, 3)}
    weights |= {f"b{k}": np.zeros(sizes[k]) for k in (1, 2, 3)}
    means, squares = dict.fromkeys(weights, 0.0), dict.fromkeys(weights, 0.0)
    for step in range(1, STEPS + 1):
        layers = [rng.uniform([-1.1, -4.4], [1.1, 4.4], (BATCH, 2))]
        for k in (1, 2):
            layers.append(np.tanh(layers[-1] @ weights[f"W{k}"].T + weights[f"b{k}"]))
        wanted = np.clip(layers[0] @ [[-2.6], [-0.58]], -1, 1)
        error, slopes = (layers[2] @ weights["W3"].T + weights["b3"] - wanted) / BATCH, {}
        for k in (3, 2, 1):
            slopes |= {f"W{k}": error.T @ layers[k - 1], f"b{k}": error.sum(0)}
            error = error @ weights[f"W{k}"] * (1 - layers[k - 1] ** 2)
        for name, slope in slopes.items():
            means[name], squares[name] = 0.9 * means[name] + 0.1 * slope, 0.99 * squares[name] + 0.01 * slope**2
            weights[name] -= RATE / width * (1 - step / STEPS) * means[name] / (np.sqrt(squares[name]) + 1e-8)
    return weights


def save_onnx(weights: dict[str, np.ndarray], path: Path) -> None:
    nodes = []
    for k in (1, 2, 3):
        nodes.append(helper.make_node("Gemm", [f"h{k - 1}", f"W{k}", f"b{k}"], [f"z{k}"], transB=1))
        nodes.append(helper.make_node(*(("Tanh", [f"z{k}"]) if k < 3 else ("Mul", ["limit", "z3"])), [f"h{k}"]))
    ends = [[helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, [1, n])] for name, n in (("h0", 2), ("h3", 1))]
    tensors = [numpy_helper.from_array(np.array(a, np.float32), name) for name, a in (weights | {"limit": 15}).items()]
    onnx.save(helper.make_model(helper.make_graph(nodes, "policy", *ends, tensors)), path)


def write_problems(width: int, folder: Path) -> dict[str, Path]:
    weights, paths = trained(width), {source: folder / f"{source}{width}.toml" for source in ("file", "ONNX")}
    lines = (f"{name} = {json.dumps(array.round(6).tolist())}\n" for name, array in weights.items())
    paths["file"].write_text(PLANT + BY_HAND + "".join(lines))
    save_onnx(weights, folder / "policy.onnx")
    paths["ONNX"].write_text(PLANT + command("network", folder / "policy.onnx", "--input=angle", "--input=rate").out)
    return paths


def row(width: int, source: str, problem: Path) -> list[object]:
    certificate = problem.with_suffix(".json")
    run = command("run", problem, "-o", certificate, "--jobs", 1)
    if run.status:
        return [f"2-{width}-{width}-1", source, f"exit {run.status}", f"{run.seconds:.0f}", f"{run.megabytes:.0f}", ""]
    coverage = json.loads(certificate.read_text())["notes"]["estimated coverage"]
    check = command("check", certificate, "--jobs", 1)
    figures = (f"{each:.0f}" for each in (run.seconds, run.megabytes, check.seconds))
    return [f"2-{width}-{width}-1", source, coverage, *figures]


def main(folder: Path) -> None:
    header = ["Network", "From", "Estimated coverage", "`run`, s", "MB", "`check`, s"]
    table(header, (row(width, *each) for width in WIDTHS for each in write_problems(width, folder).items()))
