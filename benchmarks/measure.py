"""Timing, processes and tables, shared by the benchmarks."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

HERE = Path(__file__).parent


class Finished(NamedTuple):
    status: int
    seconds: float
    megabytes: float  # the peak of the largest process
    out: str


def process(*words: object, keep_output: bool = True) -> Finished:
    """Run Python in a process of its own."""
    with tempfile.TemporaryFile("w+") as out:
        started = time.perf_counter()
        child = subprocess.Popen([sys.executable, *map(str, words)], stdout=out, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - started
        child.returncode = os.waitstatus_to_exitcode(status)
        out.seek(0)
        megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
        return Finished(child.returncode, seconds, megabytes, out.read() if keep_output else "")


def command(*words: object, keep_output: bool = True) -> Finished:
    return process("-m", "certify", *words, keep_output=keep_output)


def contestant(script: str, *words: object) -> dict[str, Any] | None:
    """The JSON that a script prints last, or None if it failed, as it does when its package is missing."""
    finished = process(HERE / script, *words)
    return json.loads(finished.out.splitlines()[-1]) if finished.status == 0 else None


def best_time(action: Callable[[], object], repeats: int = 5) -> float:
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        action()
        times.append(time.perf_counter() - started)
    return min(times)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print Markdown, a row at a time as the rows are measured."""
    print(f"| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
    print()
