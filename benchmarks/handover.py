"""What export and report cost beyond the check, and how many rows export drops."""

import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from measure import best_time, table

import certify

NAMES = ("building", "chen_allgower", "two_tanks", "quadrotor", "chain_20")


def rows(folder: Path) -> Iterator[list[object]]:
    for name in NAMES:
        certificate, margins = certify.run(certify.Problem.example(name), jobs=1), list[int]()
        exporting = best_time(
            lambda own=certificate, margins=margins: margins.append(own.export(folder / "set.c")), 1, time.process_time
        )
        reporting = best_time(partial(certificate.report, folder / "report.html"), 1, time.process_time)
        yield [f"`{name}`", certificate.rows, certificate.depth, margins[0], f"{exporting:.1f}", f"{reporting:.1f}"]


def main(folder: Path) -> None:
    table(["Problem", "Rows of the core", "Depth", "Margins", "Export, s", "Report, s"], rows(folder))
