"""The command line. Each command is a module with `add` and `execute`, which imports what it needs when it runs."""

import argparse
import os
import signal
import sys
import threading
from collections.abc import Sequence
from contextlib import nullcontext

from certify import __version__
from certify.cli import (
    assumptions,
    audit,
    check,
    contains,
    example,
    export,
    mismatch,
    network,
    reach,
    report,
    run,
    show,
)
from certify.cli.common import BAD_INPUT, REFUTED, UNDECIDED, plain_warnings, say, say_failure
from certify.cli.streams import OutputLost, guarded_streams, own_streams
from certify.problem.errors import InputError, Rejected, Undecided

COMMANDS = (example, run, check, show, contains, report, export, audit, reach, assumptions, mismatch, network)
INTERRUPTED, READER_LEFT = 130, 141  # as a shell reports SIGINT and SIGPIPE
EPILOG = """\
example:
  certify example building > building.toml
  certify run building.toml
  certify check building.cert.json

exit status: 0 proved or answered, 1 refuted or rejected, 2 bad input or cannot write, 3 undecided
"""


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="certify",
        description="Find and prove invariant sets of discrete-time nonlinear systems.",
        epilog=EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    top.add_argument("--version", action="version", version=f"certify {__version__}")
    commands = top.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in COMMANDS:
        command.add(commands).set_defaults(execute=command.execute)
    return top


def main(argv: Sequence[str] | None = None) -> int:
    if argv is None:
        _own_the_process()
    with own_streams() if argv is None else nullcontext(), guarded_streams():
        try:
            status = _status(argv)
            sys.stdout.flush()
        except OutputLost as loss:
            if loss.reader_left:
                return READER_LEFT
            say(f"certify: error: {loss}", file=sys.stderr)
            return BAD_INPUT
        return status


def _status(argv: Sequence[str] | None) -> int:
    try:
        options = parser().parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    try:
        with plain_warnings():
            status: int = options.execute(options)
    except InputError as error:
        say(f"certify: error: {error}", file=sys.stderr)
        return BAD_INPUT
    except Rejected as failure:
        say_failure(options, "rejected", failure, f"Rejected: {failure}.")
        return REFUTED
    except Undecided as obstacle:
        say_failure(options, "undecided", obstacle, f"Undecided: {obstacle}.")
        return UNDECIDED
    except KeyboardInterrupt:
        say("certify: interrupted", file=sys.stderr)
        return INTERRUPTED
    except OutputLost:
        raise
    except Exception as error:
        # Python's own exit status would be 1, which here means "refuted".
        if os.environ.get("CERTIFY_DEBUG"):
            raise
        say(f"certify: could not finish: {error!r}; CERTIFY_DEBUG=1 shows where", file=sys.stderr)
        return UNDECIDED
    return status


def _own_the_process() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that workers and drafts are cleared away
        if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) is signal.SIG_DFL:  # nohup has it ignored
            signal.signal(signal.SIGHUP, signal.default_int_handler)
