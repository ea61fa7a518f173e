"""Whole runs, in CPU time with one job: `running.py [PROBLEM ...]` adds a summary of the problem files given."""

import sys
import tempfile
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np
from measure import HERE, command, table
from scale import chain

import certify
from certify.arithmetic.simulation import Simulator
from certify.dynamics.orbits import LEAVES, fates
from certify.problem.reader import read_system
from certify.problem.work import Work

DRAWS = 20_000
SECONDS, STEPS = 30, 30_000  # of simulation: in the loop's own time, and where it has none
UNLIMITED = 3600  # the time limit
CHAIN = 50  # states


class Run(NamedTuple):
    seconds: float
    megabytes: float
    certificate: certify.Certificate | None


def run(folder: Path, problem: Path, *options: object) -> Run:
    path = folder / f"{problem.stem}.cert.json"
    done = command("run", problem, "-o", path, "--jobs", 1, "--time-limit", UNLIMITED, *options)
    return Run(done.cpu, done.megabytes, None if done.status else certify.Certificate.load(path))


def coverage(certificate: certify.Certificate | None) -> float:
    """By plain simulation of fresh draws from the state box, which assumes no attractor."""
    if certificate is None:
        return 0.0
    system = read_system(certificate.problem.text)
    simulator = Simulator(system)
    points = np.random.default_rng(1).uniform(simulator.low, simulator.high, (DRAWS, simulator.size))
    inside = certificate.contains(points)
    steps = max(SECONDS / float(Fraction(system.discretization.step)), 2000) if system.discretization else STEPS
    missed = fates(simulator, [], points[~inside].T, Work(), int(steps)).attractor != LEAVES
    return inside.sum() / (inside.sum() + missed.sum())


def row(folder: Path, problem: Path, *options: object) -> list[object]:
    seconds, megabytes, certificate = run(folder, problem, *options)
    depth = certificate.depth if certificate else "undecided"
    return [f"`{problem.stem}`", f"{seconds:.1f}", depth, f"{coverage(certificate):.3f}", round(megabytes)]


def summary(runs: Sequence[Run]) -> list[object]:
    least, times = min(coverage(each.certificate) for each in runs), [each.seconds for each in runs]
    return [len(runs), f"{least:.3f}", f"{np.median(times):.1f}", f"{max(times):.1f}"]


def main(folder: Path, given: Sequence[Path] = ()) -> None:
    (long := folder / f"chain_{CHAIN}.toml").write_text(chain(CHAIN))
    asked = [*([problem] for problem in sorted(HERE.glob("problems/*_fine.toml"))), [long, "--max-depth", 30]]
    table(["Problem", "Run, s", "Depth", "Coverage", "MB"], (row(folder, *words) for words in asked))
    if given:
        runs = [run(folder, problem) for problem in given]
        table(["Problems", "Least coverage", "Median, s", "Slowest, s"], [summary(runs)])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, np.errstate(all="ignore"):
        main(Path(scratch), [Path(word).resolve() for word in sys.argv[1:]])
