"""Default runs of bundled differential equations under `method = "exact"`."""

import re
from collections.abc import Sequence
from pathlib import Path

from measure import command, table

import certify
from certify import examples

NAMES = ("two_tanks", "vanderpol_obstacle", "pendulum", "cartpole", "plant_pendulum", "plant_tanks", "plant_reactor")


def row(name: str, folder: Path) -> Sequence[object]:
    problem, output = folder / f"{name}.toml", folder / f"{name}.cert.json"
    problem.write_text(re.sub(r'method = "\w+"', 'method = "exact"', examples.text(name)))
    run = command("run", problem, "-o", output, "--jobs", 1)
    notes = certify.Certificate.load(output).notes
    coverage = f"{float(notes['estimated coverage']):.3f}"
    core = re.search(r"which is (.*) of this set", notes.get("margins", ""))
    exported = core[1] if core else "none" if "margins" in notes else "all"
    return f"`{name}`", coverage, notes["method"], exported, f"{run.cpu:.1f} s", f"{run.megabytes:.0f} MB"


def main(folder: Path) -> None:
    table(
        ("Problem", "Estimated coverage", "Set", "With margins", "Run", "Memory"), (row(name, folder) for name in NAMES)
    )
