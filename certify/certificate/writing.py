"""Writes certificates: exact numbers as strings, one row to a line, and the file replaced in one step."""

import json
import os
import secrets
from collections.abc import Mapping
from fractions import Fraction
from pathlib import Path
from typing import Any

from certify.checker.document import FORMAT, VERSION
from certify.problem.errors import InputError
from certify.problem.numbers import write_number
from certify.problem.observables import Description


def written_set(description: Description) -> dict[str, Any]:
    return {
        "kind": "rows",
        "observables": [list(observable) for observable in description.observables],
        "rows": [row._asdict() for row in description.rows],
        "pull_back": description.pull_back,
    }


def certificate_text(problem_text: str, claims: Mapping[str, Any], notes: Mapping[str, str] | None = None) -> str:
    """Fractions become strings; integers stay integers, so they must be counts or positions."""
    top = {"format": FORMAT, "version": VERSION, "problem": problem_text, "notes": dict(notes or {}), "claims": claims}
    return _layout(top, 0) + "\n"


def _layout(value: Any, level: int) -> str:
    """JSON with a line for each key, and for each entry of a long list."""
    if isinstance(value, dict):
        parts, ends = [f"{json.dumps(str(key))}: {_layout(entry, level + 1)}" for key, entry in value.items()], "{}"
    elif isinstance(value, list):
        parts, ends = [json.dumps(entry, default=_exact) for entry in value], "[]"
    else:
        return json.dumps(value, default=_exact)
    if sum(map(len, parts)) < 80:
        return f"{ends[0]}{', '.join(parts)}{ends[1]}"
    indent = "\n" + " " * level
    return f"{ends[0]}{indent} {f',{indent} '.join(parts)}{indent}{ends[1]}"


def _exact(value: Any) -> str:
    if not isinstance(value, Fraction):
        raise TypeError(f"a certificate cannot hold {value!r}")
    return write_number(value)


def require_writable(path: str | os.PathLike[str]) -> None:
    """Fail before the work, not after it."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"{path}: cannot write it: it is a folder")
    if not target.parent.is_dir():
        raise InputError(f"{path}: cannot write it: the folder {target.parent} does not exist")
    if not os.access(target if target.exists() and not target.is_file() else target.parent, os.W_OK):
        raise InputError(f"{path}: cannot write it: permission denied")


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """The file is the old one or the new one at every moment, whenever we are stopped."""
    require_writable(path)
    data = content.encode() if isinstance(content, str) else content
    target = Path(path)
    try:
        if target.exists() and not target.is_file():  # a device or a pipe must be written to, not replaced
            target.write_bytes(data)
            return
        target = target.resolve()
        draft = target.with_name(f".{secrets.token_hex(6)}.part")
        try:
            with open(draft, "xb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}") from None
