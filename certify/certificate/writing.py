"""Writes certificates: exact numbers as strings, one row to a line, and the file replaced in one step."""

import json
import os
import secrets
import shutil
import stat
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from fractions import Fraction
from pathlib import Path
from typing import Any

from certify.checker.document import FORMAT
from certify.checker.versions import lowest_version
from certify.problem.errors import InputError
from certify.problem.numbers import write_number
from certify.problem.plant import Controller
from certify.problem.scheme import Scheme


def certificate_text(
    problem_text: str,
    claims: Mapping[str, Any],
    notes: Mapping[str, str] | None = None,
    controller: Controller | None = None,
    least_version: int = 1,
    scheme: Scheme | None = None,
) -> str:
    """Fractions become strings; integers stay integers, so they must be counts or positions."""
    closing: dict[str, Any] = {}
    if controller:
        admitted = {"admitted": list(controller.admitted)} if controller.admitted else {}
        closing["controller"] = {"law": dict(controller.law), "target": dict(controller.target), **admitted}
    rest = {"problem": problem_text, **closing, "notes": dict(notes or {}), "claims": claims}
    if scheme:
        written = scheme._asdict() | {"region": list(scheme.region)}
        limits, proof = [each._asdict() for each in scheme.watches], written.pop("proof")
        del written["watches"]
        rest["flow"] = written | {"limits": limits, "proof": proof}
    return _layout({"format": FORMAT, "version": max(lowest_version(rest), least_version), **rest}, 0) + "\n"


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
    try:
        old = _status(path)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot write it: {getattr(error, 'strerror', error)}") from None
    folder = Path(os.path.realpath(path) if os.path.islink(path) else path).parent
    if os.path.isdir(Path(path)):
        raise InputError(f"{path}: cannot write it: it is a folder")
    if old and not stat.S_ISREG(old.st_mode):
        if not os.access(path, os.W_OK):
            raise InputError(f"{path}: cannot write it: permission denied")
    elif not os.path.isdir(folder):
        raise InputError(f"{path}: cannot write it: the folder {folder} does not exist")
    elif not os.access(folder, os.W_OK):
        raise InputError(f"{path}: cannot write it: permission denied in the folder {folder}")


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """The file is the old one or the new one at every moment. It keeps its permissions, and symbolic links to it."""
    write_together({path: content})


def write_together(files: Mapping[str | os.PathLike[str], str | bytes | None]) -> None:
    """Replace all of the files, or none. One whose content is None is removed."""
    for path in files:
        require_writable(path)
    try:
        with ExitStack() as scratch, ExitStack() as undo:
            moves: list[tuple[str | os.PathLike[str], Path, Path | None]] = []
            for path, content in files.items():
                data, old = content.encode() if isinstance(content, str) else content, _status(path)
                if data is None:
                    moves.append((path, Path(path), None))
                elif old and not stat.S_ISREG(old.st_mode):  # a device or a pipe must be written to, not replaced
                    Path(path).write_bytes(data)
                else:
                    target = Path(os.path.realpath(path))
                    moves.append((path, target, _draft(target, data, old, scratch)))
            for left, (path, target, draft) in enumerate(moves, 1 - len(moves)):  # noqa: B007 - an error names the path
                if (left or not draft) and os.path.lexists(target):  # the last move either fails or completes the whole
                    os.replace(target, aside := _scratch_name(target, scratch))
                    undo.callback(os.replace, aside, target)
                elif left:
                    undo.callback(target.unlink, missing_ok=True)
                if draft:
                    os.replace(draft, target)
            undo.pop_all()
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}") from None


def _scratch_name(target: Path, scratch: ExitStack) -> Path:
    name = target.with_name(f".{secrets.token_hex(6)}.part")
    scratch.callback(name.unlink, missing_ok=True)
    return name


def _draft(target: Path, data: bytes, old: os.stat_result | None, scratch: ExitStack) -> Path:
    draft = _scratch_name(target, scratch)
    # Nobody may open the draft of a private file before it has that file's permissions.
    with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, 0o600 if old else 0o666)) as file:
        if old:
            _inherit(draft, target, old)
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    return draft


def _status(path: str | os.PathLike[str]) -> os.stat_result | None:
    try:
        return os.stat(path)
    except (FileNotFoundError, NotADirectoryError):
        return None


def _inherit(draft: Path, target: Path, old: os.stat_result) -> None:
    """The group, owner, mode and access lists, as far as the user and the file system allow."""
    if hasattr(os, "chown"):
        with suppress(OSError):
            os.chown(draft, -1, old.st_gid)
            os.chown(draft, old.st_uid, -1)
    with suppress(OSError):
        shutil.copystat(target, draft)
