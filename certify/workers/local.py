"""Workers on this machine.

Each has a pipe of its own, which ends when it dies. Those of `ProcessPoolExecutor` share one, and if a worker is killed
halfway through an answer, as by a time limit or for lack of memory, the pool waits for the rest for ever.
"""

import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import chain
from typing import TYPE_CHECKING, Any

from certify.problem.errors import Undecided
from certify.workers.tasks import ordered_results, run_packed

if TYPE_CHECKING:
    from concurrent.futures import Future
    from multiprocessing.connection import Connection

WORTH_SHARING = 0.05  # seconds of work done here before any process is started


def _serve(pipe: "Connection", parent: int) -> None:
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
    with suppress(EOFError, ConnectionError):
        while True:
            pipe.send(_answer(*pipe.recv()))


def _answer(function: bytes, item: bytes) -> bytes | Exception:
    try:
        return run_packed(function, item)
    except Exception as error:
        error.add_note(traceback.format_exc())
        return error


class _Pool:
    def __init__(self, jobs: int) -> None:
        import multiprocessing
        from concurrent.futures import ThreadPoolExecutor
        from queue import SimpleQueue

        self._context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
        self._couriers = ThreadPoolExecutor(jobs)  # its threads start later, so no process is forked from among them
        self._idle: SimpleQueue[Connection] = SimpleQueue()
        self._processes: list[Any] = []

    def add_worker(self) -> None:
        ours, theirs = self._context.Pipe()
        with theirs:
            process = self._context.Process(target=_serve, args=(theirs, os.getpid()), daemon=True)
            process.start()
        self._processes.append(process)
        self._idle.put(ours)

    def submit(self, function: bytes, item: bytes) -> "Future[bytes]":
        return self._couriers.submit(self._ask, function, item)

    def _ask(self, function: bytes, item: bytes) -> bytes:
        pipe = self._idle.get()
        try:
            pipe.send((function, item))
            answer = pipe.recv()
        except Exception:
            pipe.close()  # what is left in it must never pass for the answer to another piece
            raise Undecided("a worker process died, perhaps for lack of memory; try again with --jobs 1") from None
        finally:
            self._idle.put(pipe)
        if isinstance(answer, Exception):
            raise answer
        return answer

    def close(self) -> None:
        for process in self._processes:
            process.kill()
        self._couriers.shutdown(cancel_futures=True)
        for process in self._processes:
            process.join()
        while not self._idle.empty():
            self._idle.get().close()


class LocalWorkers:
    """Processes that are started only once there has been enough work to pay for them."""

    def __init__(self, jobs: int) -> None:
        self.jobs = jobs
        self._spent = 0.0
        self._pool: _Pool | None = None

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
            self._pool = _Pool(self.jobs)
            for _ in range(self.jobs):
                self._pool.add_worker()
        return self._pool.submit(function, item)

    def close(self) -> None:
        if self._pool:
            self._pool.close()
