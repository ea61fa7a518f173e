"""One piece of work, packed for another process, and the order in which results come back."""

import pickle
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from typing import Any

from certify.problem.errors import CertifyError
from certify.problem.work import Map

_ONE_AT_A_TIME = threading.Lock()  # flint's working precision is shared by all threads of a process


class WorkersLost(Exception):
    """It ends the command as undecided. A search would take an `Undecided` for one method's failure, and go on."""


@lru_cache(maxsize=2)
def _unpacked(function: bytes) -> Callable[[Any], Any]:
    return pickle.loads(function)


def run_packed(function: bytes, item: bytes) -> bytes:
    """Our own errors come back as values, so that they are not mistaken for a failure of the worker."""
    with _ONE_AT_A_TIME:
        try:
            return pickle.dumps((None, _unpacked(function)(pickle.loads(item))))
        except CertifyError as error:
            return pickle.dumps((error, None))


def ordered_results(submit: Callable[[bytes, bytes], Any], wait: Callable[[Any], bytes], window: int) -> Map:
    """A `map` with at most `window` pieces under way, so that memory does not grow with their number."""

    def collect(future: Any) -> Any:
        error, result = pickle.loads(wait(future))
        if error:
            raise error
        return result

    def mapped(function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        packed, waiting = pickle.dumps(function), deque[Any]()
        for item in items:
            waiting.append(submit(packed, pickle.dumps(item)))
            if len(waiting) >= window:
                yield collect(waiting.popleft())
        while waiting:
            yield collect(waiting.popleft())

    return mapped
