"""Runs the command line in this process, for tests."""

import contextlib
import io
from typing import NamedTuple

from certify.cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


def certify(*words):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main([str(word) for word in words])
    return Outcome(status, out.getvalue(), err.getvalue())
