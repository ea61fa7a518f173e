"""Workers on a Dask cluster. They get the same pieces of work as local ones, and their answers are trusted."""

import logging
import time
from typing import Any

from certify import __version__
from certify.extras import require_extra
from certify.problem.errors import InputError
from certify.workers.tasks import WorkersLost, ordered_results, run_packed

CONNECT_SECONDS = 10
PATIENCE = 20  # seconds without any worker, or past the time limit without any result


def _installed_version() -> str:
    import certify

    return certify.__version__


class ClusterWorkers:
    def __init__(self, address: str, deadline: float | None) -> None:
        self._dask = require_extra("distributed", "--scheduler")
        self._deadline = deadline
        try:
            self._client = self._dask.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
        logging.getLogger("distributed").setLevel(logging.CRITICAL)  # its tracebacks would bury our own message
        versions = self._client.run(_installed_version, on_error="return")
        if odd := [worker for worker, version in versions.items() if version != __version__]:
            self.close()
            raise InputError(f"the worker {odd[0]} does not have certify {__version__}; install it on every worker")
        self.map = ordered_results(self._submit, self._result, window=4 * max(len(versions), 2))

    def _submit(self, function: bytes, item: bytes) -> Any:
        try:
            return self._client.submit(run_packed, function, item, pure=False)
        except Exception as error:
            raise WorkersLost(f"the cluster was lost: {error}") from None

    def _result(self, future: Any) -> bytes:
        """The scheduler gives a dead worker's task to another. Where it cannot, the command fails."""
        last_hope = time.time()
        while True:
            try:
                return future.result(timeout=1)
            except TimeoutError:
                in_time = self._deadline is None or time.time() < self._deadline
                if in_time and self._has_workers():
                    last_hope = time.time()
                elif time.time() > last_hope + PATIENCE:
                    raise WorkersLost("the cluster has no workers left, or gave no answer in time") from None
            except Exception as error:
                raise WorkersLost(f"the cluster could not do a piece of the work: {error}") from None

    def _has_workers(self) -> bool:
        try:
            return bool(self._client.nthreads())
        except Exception:
            return False

    def close(self) -> None:
        self._client.close()
