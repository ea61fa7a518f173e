"""Strict readers for the JSON values of a certificate. Anything unexpected is bad input."""

import re
from collections.abc import Collection
from fractions import Fraction
from typing import Any

from certify.problem.errors import InputError
from certify.problem.numbers import read_number
from certify.problem.observables import Row

_POSITION = re.compile("0|[1-9][0-9]{0,8}")
_SURROGATE = re.compile("[\ud800-\udfff]")


def shown(value: Any) -> str:
    """A value for a message. A list or an object may be too deep to print."""
    if isinstance(value, list | dict):
        return "[…]" if isinstance(value, list) else "{…}"
    return repr(value[:40]) if isinstance(value, str) else str(value)[:40]


def record(value: Any, *keys: str, optional: Collection[str] = ()) -> dict[str, Any]:
    """An object with all of `keys`, and nothing else but the optional ones."""
    if not isinstance(value, dict):
        raise InputError("expected an object")
    for key in value:
        if key not in keys and key not in optional:
            raise InputError(f"unknown key {key[:40]!r}")
    for key in keys:
        if key not in value:
            raise InputError(f"the key {key!r} is missing")
    return value


def variant(value: Any, tag: str, **shapes: tuple[str, ...]) -> str:
    """Which of the shapes an object has, by its tag."""
    kind = value.get(tag) if isinstance(value, dict) else None
    if not isinstance(kind, str) or kind not in shapes:
        raise InputError(f"unknown {tag} {shown(kind)}; here it must be one of: {', '.join(shapes)}")
    record(value, tag, *shapes[kind])
    return kind


def items(value: Any, length: int | None = None) -> list[Any]:
    if not isinstance(value, list):
        raise InputError("expected a list")
    if length is not None and len(value) != length:
        raise InputError(f"expected {length} entries, but found {len(value)}")
    return value


def text(value: Any) -> str:
    if not isinstance(value, str):
        raise InputError("expected a string")
    if not value.isascii() and _SURROGATE.search(value):
        raise InputError("a string holds half of a surrogate pair, which is no character")
    return value


def number(value: Any) -> Fraction:
    if not isinstance(value, str):
        raise InputError("expected an exact number, written as a string")
    return read_number(value)


def index(value: Any, count: int) -> int:
    """An integer from 0 to count - 1."""
    if type(value) is not int or not 0 <= value < count:
        raise InputError(f"expected an integer from 0 to the limit of {count - 1}, but found {shown(value)}")
    return value


def sparse(value: Any, count: int) -> dict[int, Fraction]:
    """A vector of `count` numbers, written as an object from position to number."""
    if not isinstance(value, dict) or not all(map(_POSITION.fullmatch, value)):
        raise InputError("expected an object from positions to numbers")
    return {index(int(key), count): number(entry) for key, entry in value.items()}


def row(value: Any, count: int, *more_keys: str) -> Row:
    record(value, "terms", "bound", *more_keys)
    return Row(sparse(value["terms"], count), number(value["bound"]))
