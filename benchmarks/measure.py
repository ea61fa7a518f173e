"""Timing, processes and tables, shared by the benchmarks."""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

HERE = Path(__file__).parent
# A child's peak memory starts from its parent's, so a small process in between does the measuring.
LAUNCHER = """
import resource, subprocess, sys, time
started = time.perf_counter()
status = subprocess.run(sys.argv[1:], stderr=subprocess.DEVNULL).returncode
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(status, time.perf_counter() - started, used.ru_maxrss, used.ru_utime + used.ru_stime, file=sys.stderr)
"""


class Finished(NamedTuple):
    status: int
    seconds: float
    megabytes: float  # the peak of the largest process
    out: str
    cpu: float  # seconds


def process(*words: object, keep_output: bool = True) -> Finished:
    """Run Python in a process of its own."""
    with tempfile.TemporaryFile("w+") as out:
        launcher = [sys.executable, "-S", "-c", LAUNCHER, sys.executable, *map(str, words)]
        report = subprocess.run(launcher, stdout=out, stderr=subprocess.PIPE, text=True, check=True).stderr
        status, seconds, peak, cpu = report.split()
        out.seek(0)
        megabytes = int(peak) / (1e6 if sys.platform == "darwin" else 1e3)
        return Finished(int(status), float(seconds), megabytes, out.read() if keep_output else "", float(cpu))


def command(*words: object, keep_output: bool = True) -> Finished:
    return process("-m", "certify", *words, keep_output=keep_output)


def python(*words: object) -> tuple[subprocess.CompletedProcess[str], float]:
    """Runs on the working tree, and gives the CPU time too."""
    environment = os.environ | {"PYTHONPATH": str(HERE.parent), "OPENBLAS_NUM_THREADS": "1"}
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    line = [sys.executable, *map(str, words)]
    finished = subprocess.run(line, env=environment, capture_output=True, text=True, check=False)
    return finished, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def contestant(script: str, *words: object) -> dict[str, Any] | None:
    """The JSON that a script prints last, or None if it failed, as it does when its package is missing."""
    finished = process(HERE / script, *words)
    return json.loads(finished.out.splitlines()[-1]) if finished.status == 0 else None


def best_time(action: Callable[[], object], repeats: int = 5, clock: Callable[[], float] = time.perf_counter) -> float:
    times = []
    for _ in range(repeats):
        started = clock()
        action()
        times.append(clock() - started)
    return min(times)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print Markdown, a row at a time as the rows are measured."""
    print(f"| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
    print()
