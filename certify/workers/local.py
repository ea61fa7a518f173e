"""Workers on this machine.

Each has a pipe of its own, which ends when it dies. Those of `ProcessPoolExecutor` share one, and if a worker is killed
halfway through an answer, as by a time limit or for lack of memory, the pool waits for the rest for ever.
"""

import os
import pickle
import signal
import sys
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import chain
from typing import TYPE_CHECKING, Any

from certify.workers.tasks import WorkersLost, ordered_results, run_packed

if TYPE_CHECKING:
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
        where = traceback.format_exc()
        try:
            fault: Exception = pickle.loads(pickle.dumps(error))
        except Exception:  # it would end this process, which would pass for a lack of memory
            fault = RuntimeError(repr(error))
        fault.add_note(where)
        return fault


@contextmanager
def _signals_deferred() -> Iterator[None]:
    """Python prints and then forgets an interrupt that comes during a fork."""
    heard: list[int] = []
    ending = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
    handled = [each for each in ending if callable(signal.getsignal(each))]
    handlers = {
        each: signal.signal(each, lambda number, _: heard.append(number))
        for each in (handled if threading.current_thread() is threading.main_thread() else ())
    }
    try:
        yield
    finally:
        for each, handler in handlers.items():
            signal.signal(each, handler)
        for number in heard:
            signal.raise_signal(number)


@dataclass
class _Piece:
    question: tuple[bytes, bytes]
    answer: bytes | Exception | None = None


class _Pool:
    """Only an idle worker is written to, so neither end waits for the other. There is no lock to be left held."""

    def __init__(self) -> None:
        self._processes: dict[Connection, Any] = {}
        self._idle: list[Connection] = []
        self._busy: dict[Any, _Piece] = {}
        self._waiting = deque[_Piece]()
        self._broken = False

    def grow_to(self, workers: int) -> int:
        """How many there are. The system may allow fewer, and a worker of the caller's own pool may start none."""
        import multiprocessing

        context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
        with suppress(OSError):
            while len(self._processes) < workers and not multiprocessing.current_process().daemon:
                ours, theirs = context.Pipe()
                with _signals_deferred(), theirs:
                    process = context.Process(target=_serve, args=(theirs, os.getpid()), daemon=True)
                    process.start()
                    self._processes[ours] = process
                self._idle.append(ours)
        return len(self._processes)

    def submit(self, function: bytes, item: bytes) -> _Piece:
        self._waiting.append(piece := _Piece((function, item)))
        self._exchange(0)
        return piece

    def result(self, piece: _Piece) -> bytes:
        while piece.answer is None:
            self._exchange(None)
        if isinstance(piece.answer, Exception):
            raise piece.answer
        return piece.answer

    def _exchange(self, patience: float | None) -> None:
        from multiprocessing.connection import wait

        if not self._broken:
            self._broken = True  # after any failure, what is left in a pipe must not pass for another piece's answer
            with suppress(EOFError, OSError):
                ready: list[Any] = wait(list(self._busy), patience)
                for pipe in ready:
                    self._busy.pop(pipe).answer = pipe.recv()
                self._idle += ready
                while self._idle and self._waiting:
                    pipe, piece = self._idle.pop(), self._waiting.popleft()
                    self._busy[pipe] = piece
                    pipe.send(piece.question)
                self._broken = False
        if self._broken:
            raise WorkersLost("a worker process died, perhaps for lack of memory; try again with --jobs 1")

    def close(self) -> None:
        for pipe, process in self._processes.items():
            process.kill()
            process.join()
            pipe.close()


class LocalWorkers:
    """Processes that are started only once there has been enough work to pay for them."""

    def __init__(self, jobs: int) -> None:
        self.jobs = jobs
        self._spent = 0.0
        self._pool = _Pool()
        self.close = self._pool.close

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        rest = iter(items)
        for item in rest:
            if self.jobs > 1 and self._spent >= WORTH_SHARING:
                self.jobs = self._pool.grow_to(self.jobs)
                if self.jobs > 1:
                    shared = ordered_results(self._pool.submit, self._pool.result, window=4 * self.jobs)
                    yield from shared(function, chain([item], rest))
                    return
            started = time.perf_counter()
            result = function(item)
            self._spent += time.perf_counter() - started
            yield result
