"""Default runs with disturbances, and runs with --max-rows: `robust.py [PROBLEM ...]` adds disturbed problem files."""

import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from measure import HERE, python, table
from sets import fresh_sample, largest_ellipsoid

import certify
from certify import examples
from certify.dynamics.adversary import robust_samples

DISTURBED = ("pendulum_disturbed", "obstacle_disturbed", "three_states_disturbed")
SHORT = ("chen_allgower", "two_tanks", "reactor", "pendulum")
HEADER = ["Problem", "Core", "Depth", "Margins", "Share", "Ellipsoid", "Run, s", "Check, s"]


def row(problem: Path, folder: Path, *options: object) -> list[object]:
    name, path = " ".join(map(str, [problem.stem, *options])), folder / "set.cert.json"
    finished, seconds = python("-m", "certify", "run", problem, "-o", path, "--jobs", 1, *options)
    if finished.returncode:
        return [f"`{name}`", "undecided", *["–"] * (len(HEADER) - 2)]
    _, checking = python("-m", "certify", "check", path, "--jobs", 1)
    certificate, sample = certify.Certificate.load(path), fresh_sample(problem.read_text())
    robust = robust_samples(sample)
    points, ellipsoid = sample.points[:, : len(robust)][:, robust], largest_ellipsoid(problem.read_text())
    return [
        f"`{name}`",
        certificate.notes["method"].replace("fitted polynomial of ", ""),
        certificate.depth,
        certificate.export(folder / "set.py"),
        f"{certificate.contains(points.T).mean():.3f}",
        f"{ellipsoid.holds(points).mean():.3f}" if ellipsoid else "none",
        f"{seconds:.1f}",
        f"{checking:.1f}",
    ]


def main(folder: Path, given: Sequence[Path] = ()) -> None:
    for name in SHORT:
        (folder / f"{name}.toml").write_text(examples.text(name))
    disturbed = [*(HERE / "problems" / f"{name}.toml" for name in DISTURBED), *given]
    table(HEADER, (row(problem, folder) for problem in disturbed))
    table(HEADER, (row(folder / f"{name}.toml", folder, "--max-rows", 4) for name in SHORT))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, np.errstate(all="ignore"):
        main(Path(scratch), [Path(word).resolve() for word in sys.argv[1:]])
