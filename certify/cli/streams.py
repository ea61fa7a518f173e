"""Standard output and standard error, when they cannot be written to."""

import errno
import io
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO, cast


class OutputLost(Exception):
    """The answer could not be written. It is no OSError, which argparse would swallow."""

    def __init__(self, error: OSError) -> None:
        super().__init__(f"standard output: cannot write it: {error.strerror or error}")
        self.reader_left = isinstance(error, BrokenPipeError)


class _Guarded:
    """A stream, which is None if it was closed at the start. Only the loss of an `essential` one ends the command."""

    def __init__(self, stream: TextIO | None, *, essential: bool) -> None:
        self._stream, self._essential = stream, essential

    def write(self, text: str) -> int:
        self._attempt(lambda stream: stream.write(text))
        return len(text)

    def flush(self) -> None:
        if self._stream:
            self._attempt(lambda stream: stream.flush())

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def _attempt(self, action: Callable[[TextIO], object]) -> None:
        try:
            if self._stream is None:
                raise OSError(errno.EBADF, "it is closed")
            action(self._stream)
        except OSError as error:
            if self._essential:
                raise OutputLost(error) from None


@contextmanager
def guarded_streams() -> Iterator[None]:
    """Lost output raises `OutputLost`. Lost progress and warnings are no reason to give up a proof."""
    output, errors = _Guarded(sys.stdout, essential=True), _Guarded(sys.stderr, essential=False)
    with redirect_stdout(cast(TextIO, output)), redirect_stderr(cast(TextIO, errors)):
        yield


@contextmanager
def own_streams() -> Iterator[None]:
    """Set up the streams of a process that is ours, and leave nothing in them for Python to fail on at its exit."""
    if isinstance(sys.stdout, io.TextIOWrapper) and isinstance(sys.stdout.buffer, io.FileIO):
        # Under PYTHONUNBUFFERED, the rest of a write that fits only in part is dropped without an error.
        sys.stdout = open(sys.stdout.fileno(), "w", 1, sys.stdout.encoding, closefd=False)  # noqa: SIM115
    streams = [stream for stream in (sys.stdout, sys.stderr) if isinstance(stream, io.TextIOWrapper)]
    for stream in streams:
        stream.reconfigure(errors="backslashreplace")
    try:
        yield
    finally:
        for stream in streams:
            try:
                stream.flush()
            except OSError:
                with suppress(OSError):
                    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
