"""The engine of tubes beside plain floats and two peers, and `contains` on it.

PEERS_PYTHON may name the Python that has the peers.
"""

import json
import math
import os
import re
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from measure import HERE, best_time, table

import certify
from certify import examples
from certify.arithmetic.simulation import Simulator
from certify.problem.reader import read_system

# A problem, the sizes of batch of which each contestant gets its best, and the generators for each state that we try.
PROBLEMS = (
    (HERE / "problems/pendulum_hanging.toml", (250, 4000), (7, 12, 30)),
    (HERE.parent / "certify/examples/quadrotor_wind.toml", (200,), (10, 20)),
)
IN_BOX, AT_EDGE = 2000, 400  # points


def measured(name: str, problem: Path, counts: Sequence[int], *settings: object) -> list[str]:
    python = os.environ.get("PEERS_PYTHON", sys.executable) if name in ("immrax", "codac") else sys.executable
    results = []
    for count in counts:
        words = [python, HERE / "follow_tubes.py", name, problem, count, *settings]
        done = subprocess.run(list(map(str, words)), capture_output=True, text=True, check=False)
        if done.returncode:
            return ["crashes" if done.returncode < 0 else done.stderr.splitlines()[-1], ""]
        results.append(json.loads(done.stdout.splitlines()[-1]))
    result = max(results, key=lambda each: each["rate"])
    width = f"{result['width']:,.2f}" if math.isfinite(result["width"]) else "unbounded"
    return [f"{result['rate']:,.0f}", width if result["width"] else ""]


def rows(problem: Path, counts: Sequence[int], generators: Sequence[int]) -> Iterator[list[str]]:
    yield ["Plain floats, one orbit each", *measured("floats", problem, counts)]
    for each in generators:
        yield [f"certify, {each} generators a state", *measured("certify", problem, counts, each)]
    yield ["The same, one tube at a time", *measured("certify", problem, [1], generators[-1])]
    yield ["codac's ellipsoids", *measured("codac", problem, [3])]
    yield ["immrax's boxes", *measured("immrax", problem, counts, "boxes")]
    yield ["Lohner's method on immrax's Jacobian", *measured("immrax", problem, counts, "lohner")]


def membership(name: str, text: str, *, tube: bool = False) -> list[object]:
    certificate, box = certify.run(certify.Problem(text), tube=tube, jobs=1), Simulator(read_system(text))

    def rate(points: np.ndarray) -> str:
        return f"{len(points) / best_time(lambda: certificate.classify(points), 2, time.process_time):,.0f}"

    uniform = np.random.default_rng(0).uniform(box.low, box.high, (IN_BOX, len(box.low)))
    unknown = np.count_nonzero(certificate.classify(uniform) == "unknown")
    return [name, certificate.notes["method"], rate(uniform), unknown, rate(certificate.sample(AT_EDGE, edge=1))]


def membership_rows() -> Iterator[list[object]]:
    yield membership("`quadrotor_wind`", examples.text("quadrotor_wind"))
    for name in ("four_states_disturbed", "planar_quadrotor_disturbed"):
        yield membership(f"`{name} --tube`", examples.text(name), tube=True)
    yield membership("`cartpole`, exact", re.sub(r'method = "\w+"', 'method = "exact"', examples.text("cartpole")))


def main(folder: Path) -> None:
    for problem, counts, generators in PROBLEMS:
        table((f"`{problem.stem}`", "Tube steps a second", "Width"), rows(problem, counts, generators))
    table(("`contains`", "Set", "From the box, a second", "Unknown", "At the edge, a second"), membership_rows())
