"""Where work runs. The search and the checker see only a `map`, whose results never depend on who computed them."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from typing import TYPE_CHECKING, Any

from certify.problem.errors import InputError, Undecided
from certify.problem.work import Work
from certify.workers.tasks import ordered_results, run_packed

if TYPE_CHECKING:
    from concurrent.futures import Future, ProcessPoolExecutor

WORTH_SHARING = 0.05  # seconds of work done here before any process is started
MOST_EFFORT = 1_000_000  # far beyond it, every budget is at the format's own limits
QUIET_SECONDS = 3.0  # between two reports of a count


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _start_worker(parent: int) -> None:
    """The parent handles Ctrl-C and a hangup; and if it is killed outright, its workers must not linger."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if sys.platform != "win32":
        signal.signal(signal.SIGHUP, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


class LocalWorkers:
    """Processes on this machine, started only once there has been enough work to pay for them."""

    def __init__(self, jobs: int) -> None:
        self.jobs = jobs
        self._spent = 0.0
        self._pool: ProcessPoolExecutor | None = None

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        rest = iter(items)
        for item in rest:
            if self.jobs > 1 and self._spent >= WORTH_SHARING:
                shared = ordered_results(self._submit, lambda future: future.result(), window=4 * self.jobs)
                yield from shared(function, chain([item], rest))
                return
            started = time.perf_counter()
            result = function(item)
            self._spent += time.perf_counter() - started
            yield result

    def _submit(self, function: bytes, item: bytes) -> "Future[bytes]":
        if self._pool is None:
            import multiprocessing
            from concurrent.futures import ProcessPoolExecutor

            context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
            self._pool = ProcessPoolExecutor(self.jobs, context, _start_worker, (os.getpid(),))
        return self._pool.submit(run_packed, function, item)

    def close(self) -> None:
        if self._pool:
            for process in list(self._pool._processes.values()):
                process.kill()
            self._pool.shutdown(cancel_futures=True)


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
    from concurrent.futures import BrokenExecutor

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
    except BrokenExecutor:
        raise Undecided("a worker process died, perhaps for lack of memory; try again with --jobs 1") from None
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
