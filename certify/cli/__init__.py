"""The command line. Each command is a module with `add` and `execute`, which imports what it needs when it runs."""

import argparse
import io
import os
import signal
import sys
import threading
from collections.abc import Sequence

from certify import __version__
from certify.cli import assumptions, audit, check, contains, example, export, mismatch, report, run, show
from certify.cli.common import BAD_INPUT, REFUTED, UNDECIDED, say
from certify.problem.errors import InputError, Rejected, Undecided

COMMANDS = (example, run, check, show, contains, report, export, audit, assumptions, mismatch)
INTERRUPTED = 130
EPILOG = """\
example:
  certify example building > building.toml
  certify run building.toml
  certify check building.cert.json

exit status: 0 proved or answered, 1 refuted or rejected, 2 bad input, 3 undecided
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
    try:
        options = parser().parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    try:
        status: int = options.execute(options)
        sys.stdout.flush()
    except InputError as error:
        say(f"certify: error: {error}", file=sys.stderr)
        return BAD_INPUT
    except Rejected as failure:
        say(f"Rejected: {failure}.")
        return REFUTED
    except Undecided as obstacle:
        say(f"Undecided: {obstacle}.")
        return UNDECIDED
    except KeyboardInterrupt:
        say("certify: interrupted", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + 13
    except Exception as error:
        # Python's own exit status would be 1, which here means "refuted".
        if os.environ.get("CERTIFY_DEBUG"):
            raise
        say(f"certify: could not finish: {error!r}; CERTIFY_DEBUG=1 shows where", file=sys.stderr)
        return UNDECIDED
    return status


def _own_the_process() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that workers and drafts are cleared away
