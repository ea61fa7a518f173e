"""The engine of tubes beside plain floats and two peers. PEERS_PYTHON may name the Python that has those."""

import json
import math
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from measure import HERE, table

# A problem, the tubes in a batch, and the generators for each state that we try.
PROBLEMS = (
    (HERE / "problems/pendulum_hanging.toml", 2000, (7, 12, 30)),
    (HERE.parent / "certify/examples/quadrotor_wind.toml", 200, (10, 20)),
)


def measured(name: str, problem: Path, count: int, *settings: object) -> list[str]:
    python = os.environ.get("PEERS_PYTHON", sys.executable) if name in ("immrax", "codac") else sys.executable
    words = [python, HERE / "follow_tubes.py", name, problem, count, *settings]
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, check=False)
    if done.returncode:
        return ["failed", ""]
    result = json.loads(done.stdout.splitlines()[-1])
    width = f"{result['width']:,.2f}" if math.isfinite(result["width"]) else "unbounded"
    return [f"{result['rate']:,.0f}", width if result["width"] else ""]


def rows(problem: Path, count: int, generators: tuple[int, ...]) -> Iterator[list[str]]:
    yield ["Plain floats, one orbit each", *measured("floats", problem, count)]
    for each in generators:
        yield [f"certify, {each} generators a state", *measured("certify", problem, count, each)]
    yield ["The same, one tube at a time", *measured("certify", problem, 1, generators[-1])]
    yield ["codac's ellipsoids", *measured("codac", problem, 3)]
    yield ["immrax's boxes", *measured("immrax", problem, count, "boxes")]
    yield ["Lohner's method on immrax's Jacobian", *measured("immrax", problem, count, "lohner")]


def main(folder: Path) -> None:
    for problem, count, generators in PROBLEMS:
        table((f"`{problem.stem}`", "Tube steps a second", "Width"), rows(problem, count, generators))
