"""Having Coq check a certificate."""

import ctypes
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from certify.checker.document import Document
from certify.coq.theorem import content
from certify.problem.errors import InputError, OutOfTime, Undecided

_INSTALL = (
    "install Coq 8.16 and its Interval library with: apt install coq libcoq-interval (or: opam install coq-interval)"
)
_PR_SET_PDEATHSIG = 1
_NO_LIBRARY = re.compile("Cannot find a physical path|Unable to locate library")


def require_coq() -> str:
    """The path of `coqc`."""
    if not (coqc := shutil.which("coqc")):
        raise InputError(f"--coq needs coqc, which is not on the PATH; {_INSTALL}")
    return coqc


def _ending_with_us() -> Callable[[], object] | None:
    """What a child calls so that it dies with this process, however that ends. Only Linux offers it."""
    if sys.platform != "linux":
        return None
    return partial(ctypes.CDLL(None).prctl, _PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))


def replay(document: Document, time_limit: float | None) -> None:
    """Export the main claim and compile it. Raises `Undecided` unless Coq proves it."""
    coqc, text = require_coq(), content(document)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "replay.v").write_text(text, encoding="utf-8")
        words = [coqc, "-q", "-noglob", "-w", "none", "replay.v"]
        try:
            done = subprocess.run(
                words, cwd=folder, capture_output=True, timeout=time_limit, check=False, preexec_fn=_ending_with_us()
            )
        except subprocess.TimeoutExpired:
            raise OutOfTime("the time limit was reached") from None
        except OSError as error:
            raise InputError(f"{coqc} cannot be run ({error.strerror}); {_INSTALL}") from None
        if done.returncode == 0 and Path(folder, "replay.vo").exists():
            return
    message = " ".join(done.stderr.decode(errors="replace").split())
    if _NO_LIBRARY.search(message):
        raise InputError(f"--coq needs Coq's Interval library, which coqc does not find; {_INSTALL}")
    if "true = true" in message:
        raise Undecided("its checker fails on a step of the evidence, as it can where a bound has almost no margin")
    raise Undecided(f"coqc stopped with status {done.returncode}{f': {message[:300]}' if message else ''}")
