"""Runs collected tests in forks, under limits of CPU time, which a busy machine does not stretch."""

import json
import os
import resource
import signal
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import partial
from multiprocessing import get_context

from _pytest.runner import runtestprotocol
from mutation.faults import statements
from mutation.targets import PROBES

MEMORY = 4 * 2**30
BLOCKED = 120  # seconds by the clock, for a test that waits and so uses no CPU
SLOW = 1.0  # a test is traced for at most so long. If it takes longer, it counts as ten times that
_TASK = []  # in a worker, which inherits what cannot be pickled


def in_fork(task):
    """All that the task passes to its argument before it ends, crashes or is cut off."""
    with tempfile.TemporaryFile("w+") as told, tempfile.TemporaryDirectory() as scratch:
        if not (child := os.fork()):
            try:
                os.setpgid(0, 0)
                os.environ["PYTEST_DEBUG_TEMPROOT"] = scratch  # forks run side by side
                resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
                for stream in (0, 1, 2):
                    os.dup2(os.open(os.devnull, os.O_RDWR), stream)
                task(lambda value: print(json.dumps(value), file=told, flush=True))
            finally:
                os._exit(0)
        try:
            os.waitid(os.P_PID, child, os.WEXITED | os.WNOWAIT)
        finally:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(child, signal.SIGKILL)  # with any workers that a test has left
            os.waitpid(child, 0)
        told.seek(0)
        return [json.loads(line) for line in told if line.endswith("\n")]


def timed(item, seconds):
    """Whether the test passes, and its CPU time. Past `seconds`, a signal ends the process."""
    signal.setitimer(signal.ITIMER_PROF, seconds)
    signal.alarm(int(BLOCKED + 10 * seconds))
    start = time.process_time()
    passed = not any(report.failed for report in runtestprotocol(item, log=False, nextitem=None))
    signal.setitimer(signal.ITIMER_PROF, 0)
    return passed, time.process_time() - start


def side_by_side(task, pieces, jobs):
    """The task's result for each piece. The workers are forks, so they share the collected tests."""
    with ProcessPoolExecutor(jobs, get_context("fork"), _TASK.append, [task]) as pool:
        yield from pool.map(_work, pieces)


def _work(piece):
    return _TASK[-1](piece)


class Tracer:
    """Finds which statements each test runs. Statement ~i stands for an exception that passes through statement i."""

    def __init__(self, targets):
        self.names, self.codes = [], []
        for target in targets:
            self.codes.append((target.function, target.probed(len(self.names))))
            self.names += [(target.key, each) for at in range(len(statements(target.tree))) for each in (at, ~at)]

    def trace(self, items):
        """For each test: whether it passes, its CPU time, its statements by function, and the modules that it loads."""
        found = []
        while len(found) < len(items):
            found += in_fork(partial(self._trace, items[len(found) :])) or [[False, 0, {}, []]]
        return found

    def _trace(self, items, tell):
        flags, loaded = bytearray(len(self.names)), set(sys.modules)
        for function, code in self.codes:
            function.__code__, function.__globals__[PROBES] = code, flags

        def report(passed, seconds):
            reached, at = {}, -1
            while (at := flags.find(1, at + 1)) >= 0:
                reached.setdefault(self.names[at][0], []).append(self.names[at][1])
            new = [name for name in list(sys.modules) if name not in loaded]
            tell([passed, seconds, reached, new])
            loaded.update(new)
            flags[:] = bytes(len(flags))

        def cut_off(*_):
            report(True, 10 * SLOW)
            os._exit(0)

        signal.signal(signal.SIGPROF, cut_off)
        for item in items:
            report(*timed(item, SLOW))
