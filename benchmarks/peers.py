"""Our kernels beside other tools, each in a process of its own."""

import runpy
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from evaluate_boxes import CONTESTANTS
from measure import best_time, contestant, table

import certify

LIFTS = (("building", 5), ("vanderpol", 5), ("cartpole", 3))
PATIENCE, LEAST_PATIENCE = 40, 15  # SCIP gets so many times our time with the check, and at least so many seconds
POINTS = 200_000


def mismatch_rows() -> Iterator[list[object]]:
    for name, depth in LIFTS:
        ours = contestant("bound_mismatch.py", "certify", name, depth)
        assert ours is not None
        patience = max(LEAST_PATIENCE, PATIENCE * (ours["seconds"] + ours["check"]))
        scip = contestant("bound_mismatch.py", "scip", name, depth, patience)
        row = [f"{name}, M = {depth}", f"{ours['ratio']:.3f}", ours["leaves"], f"{ours['seconds']:.3f}"]
        row.append(f"{ours['seconds'] + ours['check']:.2f}")
        if scip is None:
            yield [*row, "not installed", "–", "–", "–"]
            continue
        over = "" if scip["finished"] else "over "
        ratios = [scip["seconds"] / own for own in (ours["seconds"], ours["seconds"] + ours["check"])]
        startups = f"{max(ours['startup'], 0):.2f}, {scip['startup']:.2f}"
        yield [*row, f"{over}{scip['seconds']:.1f}", *(f"{over}{ratio:.1f}" for ratio in ratios), startups]


def interval_rows() -> Iterator[list[object]]:
    results = {name: contestant("evaluate_boxes.py", name) for name in CONTESTANTS}
    ours = results["certify"]
    assert ours is not None
    for name, result in results.items():
        if result is None:
            yield [name, "not installed", "–", "–"]
        else:
            yield [name, f"{result['rate']:,.0f}", f"{ours['rate'] / result['rate']:,.2f}", f"{result['startup']:.2f}"]


def membership_rows(folder: Path) -> Iterator[list[object]]:
    """Plain numpy is the exported module, which evaluates the same inequalities without any rounding control."""
    for name, window in (
        ("building", [[-7, -8], [15, 14]]),
        ("pendulum", [[-12] * 2, [12] * 2]),
        ("chen_allgower", [[-1] * 2, [1] * 2]),
    ):
        certificate = certify.run(certify.Problem.example(name))
        certificate.export(folder / "exported.py")
        margins = runpy.run_path(str(folder / "exported.py"))["margins"]
        points = np.random.default_rng(0).uniform(*window, (POINTS, 2))
        blocks = np.array_split(points, POINTS // 2048)  # plain numpy is fastest on blocks that fit the cache
        ours = best_time(lambda: certificate.contains(points), 5, time.process_time)  # noqa: B023
        plain = best_time(lambda: [(margins(block) <= 0).all(1) for block in blocks], 5, time.process_time)  # noqa: B023
        yield [name, f"{1e9 * ours / POINTS:.0f}", f"{1e9 * plain / POINTS:.0f}", f"{ours / plain:.1f}"]


def main(folder: Path) -> None:
    header = ["Lift", "Bound ÷ sampled", "Leaves", "certify, s", "With check, s", "SCIP, s", "Ratio", "With check"]
    table([*header, "Start-up (ours, SCIP), s"], mismatch_rows())
    table(["Arithmetic", "Boxes per second", "certify ÷ this", "Start-up, s"], interval_rows())
    table(["Set", "`contains`, ns a point", "Plain numpy, ns", "Ratio"], membership_rows(folder))
