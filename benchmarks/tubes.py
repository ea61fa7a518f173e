"""Sets under disturbances that are pulled back, found at the corners of W, or as small as can be."""

import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from measure import table

import certify
from certify import examples
from certify.dynamics.adversary import robust_samples
from certify.dynamics.maximal_set import MaximalSetSample
from certify.problem.reader import read_system
from certify.problem.work import Work

LARGEST = (
    "linear_uncertain",
    "tiny_disturbance",
    "cartpole_disturbed",
    "four_states_disturbed",
    "planar_quadrotor_disturbed",
    "quadrotor_wind",
)
SMALLEST = ("tube_error", "linear_uncertain", "cartpole_disturbed", "planar_quadrotor_disturbed")


def masses(count: int, step: float) -> str:
    """A linear chain of damped masses, of which the first is pushed."""
    lines = ["[states]", *(f"{name}{i} = [-5, 5]" for i in range(count) for name in "pv")]
    lines += ["[disturbances]", "w = [-0.1, 0.1]", "[dynamics]"]
    for i in range(count):
        pulls = "".join(f" + 0.5*p{j}" for j in (i - 1, i + 1) if 0 <= j < count)
        lines += [f'p{i} = "v{i}"', f'v{i} = "-2*p{i} - 2*v{i}{pulls}{" + w" * (i == 0)}"']
    return "\n".join([*lines, "[discretize]", 'method = "euler"', f"step = {step}", ""])


def timed_run(text: str, *, tube: bool = False, smallest: bool = False) -> tuple[certify.Certificate, str]:
    started = time.process_time()
    certificate = certify.run(certify.Problem(text), tube=tube, smallest=smallest, jobs=1)
    return certificate, f"{time.process_time() - started:.1f} s"


def largest(name: str, folder: Path) -> Iterator[Sequence[object]]:
    text = examples.text(name)
    sample = MaximalSetSample(read_system(text), Work(), seed=1)
    points = sample.points[:, np.flatnonzero(robust_samples(sample))].T
    for tube in {"linear_uncertain": [False], "quadrotor_wind": [True]}.get(name, [False, True]):
        certificate, seconds = timed_run(text, tube=tube)
        started = time.process_time()
        share = np.mean(certificate.contains(points))
        rate = len(points) / (time.process_time() - started)
        margins = "" if tube else f"{certificate.export(folder / 'set.json'):,}"
        yield f"`{name}{' --tube' * tube}`", f"{share:.3f}", certificate.depth, margins, seconds, f"{rate:,.0f}"


def smallest(name: str, text: str) -> Sequence[object]:
    certificate, seconds = timed_run(text, smallest=True)
    width = certificate.notes["width"].split()[2]
    return name, len(certificate.problem.states), width, certificate.depth, certificate.rows, seconds


def main(folder: Path) -> None:
    header = ("Problem", "Share of the robust set", "Depth", "Margins", "Run", "Points a second")
    table(header, (row for name in LARGEST for row in largest(name, folder)))
    problems = {f"`{name}`": examples.text(name) for name in SMALLEST}
    problems |= {f"Masses, step {step}": masses(5, step) for step in (0.2, 0.01)}
    table(("`--smallest`", "States", "Width", "Depth", "Rows", "Run"), map(smallest, problems, problems.values()))
