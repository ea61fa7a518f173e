"""Replaying certificates in Coq: `coq.py [CERT ...]`, by default those that `run` finds for the bundled problems."""

import json
import shutil
import sys
import tempfile
from pathlib import Path

from measure import command, process, table

from certify import examples

HEADER = ["Problem", "States", "Rows", "Leaves", "File, kB", "`coqc`, CPU s", "MB"]
# Prints the CPU time of the command that it runs.
TIMED = """
import os, subprocess, sys
status = subprocess.run(sys.argv[1:], timeout=1800).returncode
print(os.times().children_user + os.times().children_system)
sys.exit(status)
"""


def replayed(certificate: Path, folder: Path) -> list[object]:
    shown = json.loads(command("show", certificate, "--json").out)
    claim = json.loads(certificate.read_text())["claims"]["invariant"]
    leaves = sum((len(tree.split()) + 1) // 2 for core in claim.get("cores", [claim]) for tree in core["covers"])
    row = [f"`{certificate.name.partition('.')[0]}`", len(shown["states"]), shown["rows"], f"{leaves:,}"]
    if command("export", certificate, "--jobs", 1, "-o", proof := folder / "replay.v").status:
        return [*row, "–", "refused", "–"]
    finished = process("-c", TIMED, "coqc", "-noglob", proof)
    seconds = "fails" if finished.status else f"{float(finished.out):.0f}"
    return [*row, f"{proof.stat().st_size / 1000:.0f}", seconds, f"{finished.megabytes:.0f}"]


def found(name: str, folder: Path) -> Path | None:
    (problem := folder / f"{name}.toml").write_text(command("example", name).out)
    return None if command("run", problem).status else problem.with_suffix(".cert.json")


def main(folder: Path, *given: str) -> None:
    if not shutil.which("coqc"):
        print("Coq is not installed.\n")
        return
    certificates = map(Path, given) if given else filter(None, (found(name, folder) for name in examples.names()))
    table(HEADER, (replayed(certificate, folder) for certificate in certificates))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), *sys.argv[1:])
