"""What the commands share."""

import argparse
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TextIO, TypeAlias

from certify.problem.errors import InputError, ProblemWarning
from certify.problem.numbers import write_number

if TYPE_CHECKING:
    from certify.api.certificate import Certificate

    Commands: TypeAlias = argparse._SubParsersAction[argparse.ArgumentParser]
else:
    Commands = Any

PROVED, REFUTED, BAD_INPUT, UNDECIDED = 0, 1, 2, 3
STATUS = {"proved": PROVED, "refuted": REFUTED, "undecided": UNDECIDED}
NOT_KEPT = "checked, but not kept; -o FILE writes it"


def command(commands: Commands, name: str, summary: str, details: str, *examples: str) -> argparse.ArgumentParser:
    return commands.add_parser(
        name,
        help=summary,
        description=f"{summary[0].upper()}{summary[1:]}.\n\n{details}".strip(),
        epilog="\n".join(["example:", *(f"  certify {name} {example}" for example in examples)]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )


def add_work_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--time-limit", type=float, default=600.0, metavar="S", help="seconds, at most (default: 600)")
    parser.add_argument("--jobs", type=int, metavar="N", help="processes to use (default: one for each core)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="send the covers to this Dask cluster, and trust it")


def add_effort_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--effort", type=float, default=1.0, metavar="F", help="multiply every budget by F")


def add_json_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON, with exact numbers as strings")


def add_quiet_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-q", "--quiet", action="store_true", help="show no progress")


def work_options(options: argparse.Namespace) -> dict[str, Any]:
    from certify.workers.working import available_cores

    jobs = available_cores() if options.jobs is None else options.jobs
    return {"time_limit": options.time_limit, "jobs": jobs, "scheduler": options.scheduler}


def say(*lines: str, file: TextIO | None = None) -> None:
    """Print lines, in which a user's text stays text."""
    from certify.output.terminal import harmless

    print("\n".join(map(harmless, lines)), file=file or sys.stdout, flush=True)


def say_json(**members: object) -> None:
    import json

    print(json.dumps(members, indent=1, default=write_number))


def say_failure(options: argparse.Namespace, verdict: str, reason: object, line: str) -> None:
    """The line or, under --json, the verdict with its reason."""
    if getattr(options, "json", False):
        say_json(verdict=verdict, reason=str(reason))
    else:
        say(line)


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Print each warning about a problem once, however often it is read, and whatever Python's filters say."""
    seen, usual = set(), warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if not issubclass(category, ProblemWarning):
            usual(message, category, *place, **more)
        elif str(message) not in seen:
            seen.add(str(message))
            say(f"certify: warning: {message}", file=sys.stderr)

    with warnings.catch_warnings(action="always", category=ProblemWarning):
        warnings.showwarning = show
        yield


def progress() -> Callable[[str], None]:
    started = time.perf_counter()
    return lambda message: say(f"[{time.perf_counter() - started:5.1f} s] {message}", file=sys.stderr)


def saved(certificate: "Certificate | None", path: str | None) -> str | None:
    """The path, if there was a certificate to write to it."""
    if certificate and path:
        certificate.save(path)
    return path if certificate else None


def require_output(output: str, *inputs: str) -> None:
    """Refuse, before any work, an output that cannot be written or that would replace an input."""
    from certify.certificate.writing import require_writable

    require_writable(output)
    for path in inputs:
        if os.path.exists(output) and os.path.exists(path) and os.path.samefile(output, path):
            raise InputError(f"{output}: writing it would replace the input; choose another name with -o")
