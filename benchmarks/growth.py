"""How time and memory grow with the number of leaves and of points, and shrink with the number of cores."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from measure import HERE, command, process, table

import certify

COVERS = (
    ("large_lift.py", "search", 5),
    ("large_lift.py", "check", 3),
    ("large_cover.py", "search", 90),
    ("large_cover.py", "search", 300),
    ("large_cover.py", "check", 22),
    ("large_cover.py", "check", 72),
)


def cover_rows() -> Iterator[list[object]]:
    for script, task, size in COVERS:
        one, two = (process(HERE / script, task, size, jobs) for jobs in (1, 2))
        alone, shared = json.loads(one.out), json.loads(two.out)
        per_leaf, gain = 1e3 * alone["seconds"] / alone["leaves"], alone["seconds"] / shared["seconds"]
        times = [f"{alone['seconds']:.1f}", f"{per_leaf:.3f}", f"{shared['seconds']:.1f}", f"{gain:.2f}"]
        yield [
            f"cart-pole, M = {size}" if script == "large_lift.py" else "wavy",
            task,
            f"{alone['leaves']:,}",
            *times,
            round(one.megabytes),
        ]


def point_rows(folder: Path) -> Iterator[list[object]]:
    certify.run(certify.Problem.example("building")).save(certificate := folder / "building.cert.json")
    block = "".join(f"{x:.6f},{y:.6f}\n" for x, y in np.random.default_rng(0).uniform(-8, 15, (100_000, 2)))
    for count in (1_000_000, 10_000_000):
        with open(points := folder / "points.csv", "w") as file:
            file.writelines(["x1,x2\n", *[block] * (count // 100_000)])
        finished = command("contains", certificate, points, keep_output=False)
        yield [f"{count:,}", f"{finished.seconds:.1f}", round(finished.megabytes)]


def main(folder: Path) -> None:
    table(["Cover", "Task", "Leaves", "One core, s", "ms a leaf", "Two cores, s", "Speed-up", "MB"], cover_rows())
    table(["Rows through `certify contains`", "Time, s", "MB"], point_rows(folder))
