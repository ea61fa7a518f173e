"""Whole runs beside those of commit 3814b00, in CPU time with one job: `running.py [PROBLEM ...]`.

Problem files that are given are run too, and the slowest of them also by the old commit.
"""

import sys
import tempfile
from collections.abc import Iterator, Sequence
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np
from baseline import BASELINE, copies, python
from measure import HERE, LAUNCHER, table
from scale import chain

import certify
from certify.arithmetic.simulation import Simulator
from certify.dynamics.orbits import LEAVES, fates
from certify.problem.reader import read_system
from certify.problem.work import Work

BUNDLED = ("cartpole", "quadrotor", "chain_20")
HEADER = ["Problem", f"At {BASELINE}, s", "Depth", "Coverage", "Now, s", "Depth", "Coverage", "Gain"]
DRAWS = 20_000
SECONDS, STEPS = 30, 30_000  # of simulation: in the loop's own time, and where it has none
UNLIMITED, PATIENCE = 3600, 400  # time limits: the usual one, and the old commit's on the slowest given problem


class Run(NamedTuple):
    seconds: float
    megabytes: float
    certificate: certify.Certificate | None


def run(source: Path, problem: Path, *options: object) -> Run:
    path = source / f"{problem.stem}.cert.json"
    words = ["-m", "certify", "run", problem, "-o", path, "--jobs", 1, "--time-limit", UNLIMITED, *options]
    finished, seconds = python(source, "-S", "-c", LAUNCHER, sys.executable, *words)
    status, _, peak = finished.stderr.split()
    megabytes = int(peak) / (1e6 if sys.platform == "darwin" else 1e3)
    return Run(seconds, megabytes, None if int(status) else certify.Certificate.load(path))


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


def cells(done: Run) -> list[object]:
    depth = done.certificate.depth if done.certificate else "undecided"
    return [f"{done.seconds:.1f}", depth, f"{coverage(done.certificate):.3f}"]


def compared(old: Path, problem: Path, now: Run, *options: object) -> list[object]:
    before = run(old, problem, *options)
    return [f"`{problem.stem}`", *cells(before), *cells(now), f"{before.seconds / now.seconds:.1f}"]


def chain_rows(old: Path, new: Path) -> Iterator[list[object]]:
    for source, size in ((old, 30), (new, 50)):
        (problem := source / f"chain_{size}.toml").write_text(chain(size))
        done = run(source, problem, "--max-depth", 30)
        yield [BASELINE if source is old else "now", size, *cells(done), round(done.megabytes)]


def given_tables(old: Path, new: Path, given: Sequence[Path]) -> None:
    runs = {problem: run(new, problem) for problem in given}
    order = sorted(runs, key=lambda problem: -runs[problem].seconds)
    least = min(coverage(done.certificate) for done in runs.values())
    times = (f"{runs[problem].seconds:.1f}" for problem in (order[len(order) // 2], order[0]))
    table(["Problems", "Least coverage", "Median, s", "Slowest, s"], [[len(runs), f"{least:.3f}", *times]])
    table(HEADER, [compared(old, order[0], runs[order[0]], "--time-limit", PATIENCE)])


def main(folder: Path, given: Sequence[Path] = ()) -> None:
    old, new = copies(folder)
    problems = [
        *(new / f"certify/examples/{name}.toml" for name in BUNDLED),
        *sorted(HERE.glob("problems/*_fine.toml")),
    ]
    table(HEADER, (compared(old, problem, run(new, problem)) for problem in problems))
    table(["Commit", "States", "Run, s", "Depth", "Coverage", "MB"], chain_rows(old, new))
    if given:
        given_tables(old, new, given)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, np.errstate(all="ignore"):
        main(Path(scratch), [Path(word).resolve() for word in sys.argv[1:]])
