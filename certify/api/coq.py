"""Having Coq check a certificate."""

import ctypes
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import BinaryIO

from certify.checker.document import Document
from certify.coq import estimate
from certify.coq.theorem import Parts, parts
from certify.problem.errors import InputError, OutOfTime, Undecided

_INSTALL = (
    "install Coq 8.16 and its Interval library with: apt install coq libcoq-interval (or: opam install coq-interval)"
)
_PR_SET_PDEATHSIG = 1
_LOOK, _REMIND = 0.5, 10  # seconds between looks at coqc, and between reports on one stage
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


def _started(coqc: str, folder: str, output: BinaryIO) -> "subprocess.Popen[bytes]":
    """With -time, it reports each sentence that it has checked."""
    words = [coqc, "-q", "-noglob", "-w", "none", "-time", "replay.v"]
    try:
        return subprocess.Popen(words, cwd=folder, stdout=output, stderr=subprocess.PIPE, preexec_fn=_ending_with_us())  # noqa: PLW1509
    except OSError as error:
        raise InputError(f"{coqc} cannot be run ({error.strerror}); {_INSTALL}") from None


def _errors_within(process: "subprocess.Popen[bytes]", seconds: float) -> bytes | None:
    """None if it has not ended by then."""
    try:
        return process.communicate(timeout=seconds)[1]
    except subprocess.TimeoutExpired:
        return None


def replay(document: Document, time_limit: float | None, progress: Callable[[str], None]) -> Parts:
    """Export the certificate and compile it. Raises `Undecided` unless Coq proves each theorem of the file."""
    coqc, exported = require_coq(), parts(document)
    text, started = str(exported), time.monotonic()
    expected, stages = estimate.seconds(document, exported, text), estimate.Stages(text)
    progress(f"replaying in Coq, which should take about {estimate.in_words(expected)}")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "replay.v").write_text(text, encoding="utf-8")
        log, shown, stage = Path(folder, "log"), started, ""
        with log.open("wb") as output, _started(coqc, folder, output) as process:
            try:
                while (errors := _errors_within(process, _LOOK)) is None:
                    if time_limit is not None and time.monotonic() - started > time_limit:
                        raise OutOfTime("the time limit was reached")
                    now, share = stages.reached(log.read_bytes())
                    if now != stage or time.monotonic() - shown > _REMIND:
                        stage, shown = now, time.monotonic()
                        progress(f"Coq is {stage}{share}")
            finally:
                process.kill()
        if process.returncode == 0 and Path(folder, "replay.vo").exists():
            return exported
        stage, _ = stages.reached(log.read_bytes())
    message = " ".join(errors.decode(errors="replace").split())
    if _NO_LIBRARY.search(message):
        raise InputError(f"--coq needs Coq's Interval library, which coqc does not find; {_INSTALL}")
    if "true = true" in message:
        raise Undecided(f"{stage}, it fails on a step of the evidence, as it can where a bound has almost no margin")
    raise Undecided(f"coqc stopped with status {process.returncode}{f': {message[:300]}' if message else ''}")
