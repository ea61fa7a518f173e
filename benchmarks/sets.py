"""The size and cost of the sets on the bundled problems, beside the largest ellipsoid that we can prove."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
from measure import command, table

import certify
from certify import examples
from certify.dynamics.attractors import Attractor, find_attractor
from certify.dynamics.maximal_set import MaximalSetSample
from certify.problem.reader import read_system
from certify.problem.work import Work
from certify.search.invariant.cores.ellipsoid import MARGINS, EllipsoidCandidate
from certify.search.invariant.cores.robust_shape import robust_ellipsoid
from certify.sets.ellipsoid import Ellipsoid

DEFAULTS = (
    "building vanderpol vanderpol_obstacle chen_allgower pendulum reactor two_tanks julia cartpole quadrotor "
    "cubic islands logistic shear needle undefined"
)
FIXED_DEPTHS = (
    "building:5 chen_allgower:5 chen_allgower:12 pendulum:5 reactor:12 two_tanks:20 julia:20 vanderpol_obstacle:20 "
    "cartpole:3 quadrotor:3 cartpole_disturbed:5"
)
EASES = (0.1, 0.3, 0.5, 0.7, 0.9)  # from the fastest decay (0) to none (1)
HEADER = ["Problem", "`--max-depth`", "Depth", "Rows", "Coverage", "Ellipsoid", "Run, s", "Check, s", "File, kB"]


@cache
def fresh_sample(text: str) -> MaximalSetSample:
    """A sample of O_∞ that the search has not seen."""
    return MaximalSetSample(read_system(text), Work(), seed=1)


def coverage(certificate: certify.Certificate) -> float:
    return float(certificate.contains(fresh_sample(certificate.problem.text).points.T).mean())


def widest_shapes(sample: MaximalSetSample, attractor: Attractor) -> Iterator[Ellipsoid]:
    """The usual LMI design: the largest ellipsoid within the linearised limits, for each of several decay rates."""
    import cvxpy as cp

    point, jacobian, scale = attractor.equilibrium.point[:, None], attractor.equilibrium.jacobian, sample.scale
    limits = sample.simulator.excess.jacobian(point)[0] * scale / -sample.simulator.excess(point)
    scaled, shape = jacobian * scale / scale[:, None], cp.Variable(jacobian.shape, PSD=True)
    for ease in EASES:
        rate = attractor.equilibrium.rate + ease * (1 - attractor.equilibrium.rate)
        shrinks = rate**2 * shape - scaled @ shape @ scaled.T
        rules = [(shrinks + shrinks.T) / 2 >> 0, *(row @ shape @ row <= 1 for row in limits)]
        with suppress(cp.SolverError, np.linalg.LinAlgError):
            cp.Problem(cp.Maximize(cp.log_det(shape)), rules).solve(solver=cp.CLARABEL)
            yield Ellipsoid(attractor.point, np.linalg.cholesky(np.linalg.inv(shape.value)).T / scale)


@cache
def largest_ellipsoid(text: str) -> Ellipsoid | None:
    """The best of the LMI and the Lyapunov shapes, each at the largest of many sizes that a cover proves."""
    sample, rng = fresh_sample(text), np.random.default_rng(0)
    simulator, own = sample.simulator, sample.attractor
    if own is None:
        return None
    lyapunov = (find_attractor(simulator, own.equilibrium, sample.scale, rng, ease) for ease in EASES)
    shapes = [*widest_shapes(sample, own), *(each.ellipsoid for each in lyapunov if each)]
    if sample.system.disturbances:
        shapes += filter(None, (robust_ellipsoid(sample, own, margin) for margin in MARGINS))
    scaled = [shape.scaled(size) for shape in shapes for size in 0.999 * 0.96 ** np.arange(-2, 80)]
    for ellipsoid in sorted(scaled, key=lambda each: -each.log_volume):
        edge = ellipsoid.points(np.ones(3000), rng)
        later = simulator.disturbed_map(np.vstack([edge, simulator.disturbances(3000, rng)]))
        if simulator.advance(edge)[1].all() and ellipsoid.holds(later).all():
            with suppress(certify.Undecided):
                EllipsoidCandidate(sample, ellipsoid).prove()
                return ellipsoid
    return None


def ellipsoid_coverage(name: str) -> str:
    ellipsoid = largest_ellipsoid(text := examples.text(name))
    return f"{ellipsoid.holds(fresh_sample(text).points).mean():.3f}" if ellipsoid else "none"


def rows(folder: Path, peaks: list[float]) -> Iterator[list[object]]:
    for case in f"{DEFAULTS} {FIXED_DEPTHS}".split():
        name, _, depth = case.partition(":")
        (problem := folder / f"{name}.toml").write_text(examples.text(name))
        path = folder / f"{name}{depth}.cert.json"
        run = command("run", problem, "-o", path, "--jobs", 1, *(["--max-depth", depth] if depth else []))
        if run.status:
            yield [name, depth or "–", "undecided", *["–"] * (len(HEADER) - 3)]
            continue
        peaks.append(run.megabytes)
        check, certificate = command("check", path, "--jobs", 1), certify.Certificate.load(path)
        sizes = [certificate.depth, certificate.rows, f"{coverage(certificate):.3f}", ellipsoid_coverage(name)]
        times = [f"{run.cpu:.1f}", "rejected" if check.status else f"{check.cpu:.1f}"]
        yield [name, depth or "–", *sizes, *times, round(path.stat().st_size / 1e3)]


def main(folder: Path) -> None:
    peaks: list[float] = []
    table(HEADER, rows(folder, peaks))
    print(f"The largest process took {max(peaks):.0f} MB.")
    print(f"`certify --help`: {min(command('--help').cpu for _ in range(5)):.2f} s\n")
