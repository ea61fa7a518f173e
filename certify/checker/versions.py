"""Which version of the format a certificate needs, told by the words that it uses."""

from typing import Any

NEWEST = 2

# What version 2 adds. No file of version 1 has one of these keys in any object, or one of these keys with that value.
NEW_KEYS: set[str] = {
    "controller",
}
NEW_VALUES: set[tuple[str, str]] = {
    ("kind", "tightened"),
    ("kind", "tube"),
    ("rule", "corners"),
    ("rule", "factor"),
}


def new_word(top: dict[str, Any]) -> str | None:
    """A word of the certificate that version 1 does not have. The notes may say anything."""
    waiting: list[Any] = [{key: value for key, value in top.items() if key != "notes"}]
    while waiting:
        part = waiting.pop()
        if isinstance(part, dict):
            for key, value in part.items():
                if key in NEW_KEYS:
                    return str(key)
                if isinstance(value, str) and (key, value) in NEW_VALUES:
                    return value
            waiting += part.values()
        elif isinstance(part, list | tuple):
            waiting += part
    return None


def lowest_version(top: dict[str, Any]) -> int:
    return NEWEST if new_word(top) else 1
