"""Recomputes both examples of the paper: the certificates here, the table and plots of docs/explanation/paper.md."""

import math
import re
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import plots
from numpy.typing import NDArray

import certify

HERE = Path(__file__).resolve().parent
PAGE = HERE.parents[1] / "docs/explanation/paper.md"
PICTURES = PAGE.with_suffix("")
TABLE = re.compile(r"(?<=<!-- make reproduce -->\n).*?(?=<!-- end -->)", re.DOTALL)
DEPTHS = range(9)
PAPER_DEPTH, PAPER_TOLERANCE = 5, Fraction("0.01")
PAPER_STEP = "0.15"  # this grid has about as many points in X as the paper's 13,000
WIENER_WINDOW = np.array([[-2, -5, -1, -1], [2, 5, 1, 1]])
WIENER_DRAWS = 4_000_000

# Each certificate's name starts with that of its bundled problem.
RUNS: dict[str, dict[str, object]] = {
    "wiener": {},
    "building": {"max_depth": PAPER_DEPTH},
    "building.maximal": {"maximal": True},
    "building.grid": {"covering": "grid"},
    "building.random": {"covering": "random"},
    "building_disturbed": {"max_depth": PAPER_DEPTH},
}


def main() -> None:
    building = certify.Problem.example("building")
    sets = {}
    for name, options in RUNS.items():
        print(f"proving {name}", file=sys.stderr)
        sets[name] = certify.run(certify.Problem.example(name.split(".")[0]), **options)
        sets[name].save(HERE / f"{name}.cert.json")
    print("proving the assumptions, and bounding the mismatch", file=sys.stderr)
    assumptions = certify.assumptions(building)
    if assumptions.verdict != "proved":
        sys.exit(f"the assumptions were not all proved: {dict(assumptions.reasons)}")
    assumptions.certificate.save(HERE / "building.assumptions.cert.json")
    adaptive = [certify.mismatch(building, depth, check=True) for depth in DEPTHS]
    grid = [certify.mismatch(building, depth, covering="grid", step=PAPER_STEP) for depth in DEPTHS]
    print("drawing", file=sys.stderr)
    wiener_points = points_inside(sets["wiener"])
    PICTURES.mkdir(exist_ok=True)
    plots.mismatch(adaptive, grid, PAPER_TOLERANCE, PICTURES / "mismatch.png")
    plots.reachable(assumptions.reachable[: assumptions.invariant_step + 1], PICTURES / "reachable.png")
    plots.building(assumptions.reachable[0], sets["building"], sets["building_disturbed"], PICTURES / "building.png")
    plots.wiener(wiener_points, PICTURES / "wiener.png")
    rows = [
        *constant_rows(assumptions),
        *mismatch_rows(adaptive, grid[PAPER_DEPTH]),
        *set_rows(sets, len(wiener_points) / WIENER_DRAWS * np.ptp(WIENER_WINDOW, axis=0).prod()),
    ]
    table = "".join(f"| {' | '.join(row)} |\n" for row in [("Quantity", "Printed", "Certified"), ("---",) * 3, *rows])
    PAGE.write_text(TABLE.sub(lambda _: table, PAGE.read_text("utf-8")), "utf-8")
    print(table, end="")


def points_inside(certificate: certify.Certificate) -> NDArray[np.float64]:
    rng = np.random.default_rng(0)
    batches = (rng.uniform(*WIENER_WINDOW, (WIENER_DRAWS // 20, 4)) for _ in range(20))
    return np.vstack([points[certificate.contains(points)] for points in batches])


def at_most(value: Fraction | None, digits: int = 7) -> str:
    if value is None:
        return "none"
    places = digits - 1 - math.floor(math.log10(value))
    return f"≤ {math.ceil(value * Fraction(10) ** places) / 10**places:.{max(places, 0)}f}"


def constant_rows(found: certify.Assumptions) -> list[tuple[str, str, str]]:
    return [
        ("A1 to A4", "hold", found.verdict),
        ("L_f on X", "1.5401", at_most(found.lipschitz)),
        ("First k with f(R̄_k) ⊆ R̄_k ⊆ X", "5", str(found.invariant_step)),
        ("Decay rate ρ of A3", "0.5822", at_most(found.decay_rate, 6)),
        ("Factor c of A3", "exists", at_most(found.decay_factor)),
        ("Lipschitz constant on R̄_5", "0.6546", at_most(found.lipschitz_on_invariant, 6)),
        ("Constant of A4", "exists", at_most(found.incremental_factor)),
    ]


def mismatch_rows(adaptive: list[certify.Mismatch], grid: certify.Mismatch) -> list[tuple[str, str, str]]:
    first = min(each.depth for each in adaptive if each.certified < PAPER_TOLERANCE)
    return [
        ("First M with a mismatch below 0.01", "5", f"{first}, by the adaptive covering"),
        ("Mismatch at M = 5, adaptive", "below 0.01, sampled", at_most(adaptive[PAPER_DEPTH].certified, 4)),
        (f"… on a grid of {grid.points:,} points", "", at_most(grid.certified, 4)),
        ("… on that grid, by the paper's Lipschitz formula", "", at_most(grid.certified_by_formula, 4)),
    ]


def set_rows(sets: dict[str, certify.Certificate], wiener_volume: float) -> list[tuple[str, str, str]]:
    def described(name: str) -> str:
        found = sets[name]
        return f"depth {found.depth}, {found.rows} rows; estimated coverage {found.estimated_coverage:.4f}"

    return [
        ("O_∞ of the building", "", f"exactly O_{sets['building.maximal'].depth}"),
        ("Nominal set", "a plot, M = 5", described("building")),
        ("… by a grid covering", "", described("building.grid")),
        ("… by a random covering", "", described("building.random")),
        ("Robust set", "a plot, M = 5", described("building_disturbed")),
        ("Example 1's set", "a plot of O_∞", f"{described('wiener')} and volume {wiener_volume:.2f}"),
    ]


if __name__ == "__main__":
    main()
