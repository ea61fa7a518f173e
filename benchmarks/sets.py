"""The size and cost of the sets on the bundled problems, beside the largest ellipsoid that we can prove."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np
from measure import command, table

import certify
from certify import examples
from certify.arithmetic.floats import Array
from certify.invariant.ellipsoid import EllipsoidCandidate
from certify.invariant.equilibria import find_trap
from certify.invariant.survey import Survey
from certify.problem.reader import read_system
from certify.problem.work import Work

DEFAULTS = (
    "building vanderpol vanderpol_obstacle chen_allgower pendulum reactor two_tanks julia cartpole quadrotor "
    "cubic islands logistic shear needle undefined"
)
FIXED_DEPTHS = (
    "building:5 chen_allgower:5 chen_allgower:12 pendulum:5 reactor:12 two_tanks:20 julia:20 vanderpol_obstacle:20 "
    "cartpole:3 quadrotor:3 cartpole_disturbed:5"
)
HEADER = ["Problem", "`--max-depth`", "Depth", "Rows", "Coverage", "Ellipsoid", "Run, s", "Check, s", "MB", "File, kB"]


@cache
def fresh_survey(text: str) -> Survey:
    """A sample of O_∞ that the search has not seen."""
    return Survey(read_system(text), Work(), seed=1)


def coverage(certificate: certify.Certificate) -> float:
    return float(certificate.contains(fresh_survey(certificate.problem.text).points.T).mean())


@cache
def ellipsoid_coverage(name: str) -> str:
    """The best of several Lyapunov matrices, each at the largest level that a cover proves, to within 2%."""
    survey, rng = fresh_survey(examples.text(name)), np.random.default_rng(0)
    if survey.trap is None or survey.system.disturbances:
        return "–"
    eases = (0.05, 0.2, 0.4, 0.6, 0.8, 0.95)
    traps = filter(None, (find_trap(survey.simulator, survey.trap.equilibrium, survey.scale, rng, e) for e in eases))
    sizes = (1.07, 1.05, 1.03, 1.01, 0.99, 0.97, 0.95, 0.9, 0.8, 0.6, 0.45, 0.3, 0.1)
    scaled = [EllipsoidCandidate(survey, trap._replace(factor=trap.factor / size)) for trap in traps for size in sizes]

    def volume(candidate: EllipsoidCandidate) -> float:
        return -float(np.linalg.slogdet(candidate.trap.factor)[1])

    for candidate in sorted(scaled, key=volume, reverse=True):
        try:
            candidate.prove()
        except certify.Undecided:
            continue
        held: Array = candidate.holds(survey.points)
        return f"{held.mean():.3f}"
    return "none"


def rows(folder: Path) -> Iterator[list[object]]:
    for case in f"{DEFAULTS} {FIXED_DEPTHS}".split():
        name, _, depth = case.partition(":")
        (problem := folder / f"{name}.toml").write_text(examples.text(name))
        path = folder / f"{name}{depth}.cert.json"
        run = command("run", problem, "-o", path, *(["--max-depth", depth] if depth else []))
        if run.status:
            yield [name, depth or "–", "undecided", *["–"] * (len(HEADER) - 3)]
            continue
        check, certificate = command("check", path), certify.Certificate.load(path)
        sizes = [certificate.depth, certificate.rows, f"{coverage(certificate):.3f}", ellipsoid_coverage(name)]
        times = [f"{run.seconds:.1f}", "rejected" if check.status else f"{check.seconds:.1f}"]
        yield [name, depth or "–", *sizes, *times, round(run.megabytes), round(path.stat().st_size / 1e3)]


def main(folder: Path) -> None:
    table(HEADER, rows(folder))
    print(f"`certify --help`: {min(command('--help').seconds for _ in range(5)):.2f} s\n")
