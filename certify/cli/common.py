"""What the commands share."""

import argparse
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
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


def verdict_lines(
    name: str, verdict: str, reason: str, claims: Sequence[str], facts: Mapping[str, object]
) -> list[str]:
    from certify.output.terminal import indented, table

    return [f"{verdict.capitalize()} for {name}: {reason}.", *indented(claims), *(["", *table(facts)] if facts else [])]


def saved(certificate: "Certificate | None", path: str | None) -> str | None:
    """The path, if there was a certificate to write to it."""
    if certificate and path:
        certificate.save(path)
    return path if certificate else None


def require_output(output: str, *inputs: str | None) -> None:
    """Refuse, before any work, an output that cannot be written or that would replace an input."""
    from certify.certificate.writing import require_writable

    require_writable(output)
    for path in filter(None, inputs):
        if os.path.exists(output) and os.path.exists(path) and os.path.samefile(output, path):
            raise InputError(f"{output}: writing it would replace the input; choose another name with -o")
