"""Commit 3814b00 beside the working tree, for the benchmarks that compare their CPU times."""

import compileall
import os
import resource
import shutil
import subprocess
import sys
from pathlib import Path

from measure import HERE

BASELINE = "3814b00"


def copies(folder: Path) -> tuple[Path, Path]:
    """The old package and the new one, each in a folder of its own."""
    old, new = folder / "old", folder / "new"
    old.mkdir()
    archive = subprocess.run(["git", "archive", BASELINE, "certify"], cwd=HERE.parent, capture_output=True, check=True)
    subprocess.run(["tar", "-x"], cwd=old, input=archive.stdout, check=True)
    shutil.copytree(HERE.parent / "certify", new / "certify")
    compileall.compile_dir(folder, quiet=1)  # as pip would
    return old, new


def python(source: Path, *words: object) -> tuple[subprocess.CompletedProcess[str], float]:
    """Runs on that copy of the package, and gives the CPU time too."""
    environment = os.environ | {"PYTHONPATH": str(source), "OPENBLAS_NUM_THREADS": "1"}
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    command = [sys.executable, *map(str, words)]
    finished = subprocess.run(command, cwd=source, env=environment, capture_output=True, text=True, check=False)
    return finished, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
