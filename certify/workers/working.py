"""Where work runs. The search and the checker see only a `map`, whose results never depend on who computed them."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from certify.problem.errors import InputError, Undecided
from certify.problem.work import Work
from certify.workers.local import LocalWorkers
from certify.workers.tasks import WorkersLost

MOST_EFFORT = 1_000_000  # far beyond it, every budget is at the format's own limits
QUIET_SECONDS = 3.0  # between two reports of a count


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _now_and_then(progress: Callable[[str], None]) -> Callable[[str], None]:
    last = time.monotonic()

    def advance(message: str) -> None:
        nonlocal last
        if time.monotonic() - last >= QUIET_SECONDS:
            last = time.monotonic()
            progress(message)

    return advance


@contextmanager
def working(
    time_limit: float | None, jobs: int | None, scheduler: str | None, progress: Callable[[str], None] | None = None
) -> Iterator[Work]:
    """The clock and the workers of one command."""
    if time_limit is not None and not time_limit > 0:
        raise InputError(f"the time limit must be a positive number of seconds, not {time_limit}")
    if jobs is not None and jobs < 1:
        raise InputError(f"the number of jobs must be at least 1, not {jobs}")
    deadline = None if time_limit is None else time.time() + time_limit
    workers: Any
    if scheduler:
        from certify.workers.cluster import ClusterWorkers

        workers = ClusterWorkers(scheduler, deadline)
    else:
        # Where processes cannot fork, each runs the caller's script again, so that must be asked for.
        workers = LocalWorkers(jobs or (available_cores() if sys.platform == "linux" else 1))
    work = Work(workers.map, deadline)
    try:
        yield work._replace(progress=progress, advance=_now_and_then(progress)) if progress else work
    except WorkersLost as loss:
        raise Undecided(str(loss)) from None
    finally:
        workers.close()


@contextmanager
def _environment_kept() -> Iterator[None]:
    before = set(os.environ)
    yield
    for name in set(os.environ) - before:
        del os.environ[name]


@contextmanager
def searching(
    time_limit: float | None,
    jobs: int | None,
    scheduler: str | None,
    progress: Callable[[str], None] | None = None,
    effort: float = 1.0,
) -> Iterator[Work]:
    """As `working`, for numpy. Orbits overflow by design, and threads only slow down matrices as small as ours."""
    import numpy as np

    with _environment_kept():  # this import sets KMP_DUPLICATE_LIB_OK, which would hide a fault of the caller's
        from threadpoolctl import threadpool_limits

    if not 0 < effort <= MOST_EFFORT:
        raise InputError(f"the effort must be above 0 and at most {MOST_EFFORT:,}, as in 4, not {effort}")
    with working(time_limit, jobs, scheduler, progress) as work, np.errstate(all="ignore"), threadpool_limits(1):
        yield work._replace(effort=effort)
