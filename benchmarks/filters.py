"""The exported safety filter beside a warm-started predictive filter, on the same plants and the same wanted inputs."""

import ctypes
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from measure import HERE, command, table
from predictive import Plant, Predictive

import certify
from certify.arithmetic.floats import Array

CASES = {"filter_pendulum": ["--saturate"], "filter_cartpole": ["--saturate", "--tube"]}
EPISODE = 500  # steps, from a state at rest
EPISODES, FEW_EPISODES = 200, 2  # IPOPT is too slow for more. Inputs passed are counted on the few
POINTS = 200  # of the box
LONGEST_WISH = 25  # steps
SPARES = (0.001, 0.05)  # of each bound: for the solver's tolerance, and against noise too


class Compiled:
    def __init__(self, source: Path, *flags: str) -> None:
        library = source.with_name(f"{source.stem}{len(flags)}.so")
        subprocess.run(["cc", "-std=c99", *flags, "-shared", "-fPIC", source, "-o", library, "-lm"], check=True)
        self._library, self._y, self._wanted, self._u = (
            ctypes.CDLL(str(library)),
            *((ctypes.c_double * size)() for size in (5, 1, 1)),
        )

    def start(self, y: Array) -> bool:
        self._y[:] = [*y, 0]
        return bool(self._library.certify_start(self._y))

    def filter(self, y: Array, wanted: float) -> tuple[float, bool]:
        self._y[:4], self._wanted[0] = y.tolist(), wanted
        passed = self._library.certify_filter(self._y, self._wanted, self._u)
        return self._u[0], bool(passed)


def corners(box: Array, rng: np.random.Generator) -> Array:
    return np.where(rng.random(len(box)) < 0.5, *box.T)


def episode(plant: Plant, guard: Compiled | Predictive, seed: int) -> Iterator[tuple[float, bool, bool]]:
    """For each step: the CPU time of the call, whether the input passed, and whether a limit was then broken.

    After a broken limit the plant is put back at rest.
    """
    rng, x, until, wanted = np.random.default_rng(seed), None, 0, 0.0
    for step in range(EPISODE):
        if step == until:
            wanted, until = rng.uniform(plant.weakest, plant.strongest), step + int(rng.integers(LONGEST_WISH)) + 1
        noise, push = corners(plant.noise, rng), corners(plant.pushes, rng)
        if x is None:
            x, started = np.zeros(len(plant.low)), guard.start(noise)
            assert started
        before = time.thread_time()
        u, passed = guard.filter(x + noise, wanted)
        seconds = time.thread_time() - before
        x = plant.step(x, u, push).full().ravel()
        broken = not (plant.weakest <= u <= plant.strongest and (plant.low <= x).all() and (x <= plant.high).all())
        yield seconds, passed, broken
        x = None if broken else x


def row(plant: Plant, guard: Compiled | Predictive, episodes: int) -> list[str]:
    points = np.random.default_rng(0).uniform(plant.low, plant.high, (POINTS, len(plant.low)))
    kept = np.mean([guard.start(point) for point in points])
    seconds, passed, broken = np.array([step for seed in range(episodes) for step in episode(plant, guard, seed)]).T
    times = (f"{1e3 * each:.3g}" for each in (seconds.mean(), np.quantile(seconds, 0.999), seconds.max()))
    return [
        *times,
        f"{kept:.2f}",
        f"{passed[: FEW_EPISODES * EPISODE].mean():.2f}",
        f"{broken.sum():,.0f} in {len(broken):,}",
    ]


def rows(name: str, certificate: Path) -> Iterator[list[str]]:
    plant, source = Plant(HERE / "problems" / f"{name}.toml"), certificate.with_suffix(".c")
    certify.Certificate.load(certificate).export(source, "filter")
    for flags, episodes in ((["-O2"], EPISODES), (["-O3", "-march=native", "-ffp-contract=fast"], EPISODES // 10)):
        yield [f"`{name}`", f"certify, `{' '.join(flags[:2])}`", *row(plant, Compiled(source, *flags), episodes)]
    for spare in SPARES[: 1 + plant.noise.any()]:
        label = f"IPOPT, {100 * spare:g}% to spare"
        yield [f"`{name}`", label, *row(plant, Predictive(plant, spare), FEW_EPISODES)]


def main(folder: Path) -> None:
    runs = {
        name: command("run", HERE / "problems" / f"{name}.toml", *options, "--jobs", 1, "-o", folder / f"{name}.json")
        for name, options in CASES.items()
    }
    table(["Plant", "Run, s", "MB"], ([f"`{n}`", f"{run.cpu:.0f}", f"{run.megabytes:.0f}"] for n, run in runs.items()))
    header = ["Plant", "Filter", "Mean, ms", "99.9%, ms", "Worst, ms", "Box kept", "Inputs passed", "Violations"]
    table(header, (each for name in CASES for each in rows(name, folder / f"{name}.json")))
