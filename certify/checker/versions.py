"""Which version of the format a certificate needs, told by the words that it uses."""

from contextlib import suppress
from typing import Any

from certify.problem import limits
from certify.problem.errors import InputError
from certify.problem.files import parse_toml
from certify.problem.syntax import new_syntax
from certify.problem.tables import leaves, split_tables

NEWEST = 2
FIRST_PULL_BACK = 10_000  # the longest of version 1

# What version 2 adds. No file of version 1 has one of these keys in any object, or one of these keys with that value.
NEW_KEYS: set[str] = {
    "controller",
    "convergence",
    "terminal_cost",
}
NEW_VALUES: set[tuple[str, str]] = {
    ("kind", "tightened"),
    ("kind", "tube"),
    ("rule", "contraction"),
    ("rule", "corners"),
    ("rule", "factor"),
    ("rule", "norm"),
}


def new_word(top: dict[str, Any]) -> str | None:
    """A word of the certificate that version 1 does not have. The notes may say anything."""
    waiting: list[Any] = [{key: value for key, value in top.items() if key not in ("notes", "problem")}]
    while waiting:
        part = waiting.pop()
        if isinstance(part, dict):
            for key, value in part.items():
                if key in NEW_KEYS:
                    return str(key)
                if key == "pull_back" and isinstance(value, int) and value > FIRST_PULL_BACK:
                    return f"a pull_back above {FIRST_PULL_BACK:,}"
                if isinstance(value, str) and (key, value) in NEW_VALUES:
                    return value
            waiting += part.values()
        elif isinstance(part, list | tuple):
            waiting += part
        elif isinstance(part, str) and (word := new_syntax(part)):
            return word
    return _new_in_problem(top.get("problem"))


def _new_in_problem(text: Any) -> str | None:
    if isinstance(text, str) and len(text) <= limits.PROBLEM_BYTES:
        with suppress(InputError):  # the reader will say what is wrong
            tables = split_tables(parse_toml(text))
            if any(
                isinstance(value, list) for name in ("parameters", "definitions") for value in tables[name].values()
            ):
                return "["
            return next(filter(None, (new_syntax(each) for each in leaves(tables) if isinstance(each, str))), None)
    return None


def lowest_version(top: dict[str, Any]) -> int:
    return NEWEST if new_word(top) else 1
