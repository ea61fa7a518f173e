"""Measures the tables of docs/explanation/figures.md: `run.py [PART ...]`; by default all of `PARTS`."""

import importlib
import os
import platform
import sys
import tempfile
from pathlib import Path

PARTS = (
    "sets",
    "running",
    "checking",
    "robust",
    "peers",
    "tubes",
    "engine",
    "reach",
    "flow",
    "scale",
    "growth",
    "handover",
    "filters",
    "networks",
    "coq",
)

if __name__ == "__main__":
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"unknown part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    import numpy as np

    np.seterr(all="ignore")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, numpy {np.__version__}\n")
    for part in sys.argv[1:] or PARTS:
        print(f"## {part}\n")
        with tempfile.TemporaryDirectory() as folder:
            importlib.import_module(part).main(Path(folder))
