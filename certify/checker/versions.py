"""Which version of the format a certificate needs, told by the words that it uses."""

from collections.abc import Iterator
from contextlib import suppress
from operator import attrgetter
from typing import Any, NamedTuple

from certify.checker.kinds import KINDS
from certify.checker.rules import RULES
from certify.problem import limits
from certify.problem.errors import InputError
from certify.problem.files import parse_toml
from certify.problem.model import System
from certify.problem.numbers import is_number
from certify.problem.plant import ranges_in
from certify.problem.syntax import names_in, new_syntax
from certify.problem.tables import leaves, split_tables

NEWEST = 3
FIRST_PULL_BACK = 10_000  # the longest of version 1

# The version that adds each. No older file has one of these keys in any object, or one of these keys with that value.
NEW_KEYS: dict[str, int] = {
    "admitted": 3,
    "controller": 2,
    "convergence": 2,
    "initial": 3,
    "mismatch": 3,
    "terminal_cost": 2,
    "tube_decay": 3,
}
NEW_VALUES: dict[tuple[str, str], int] = {
    **{("kind", kind.name): kind.version for kind in KINDS},
    **{("rule", rule.name): rule.version for rule in RULES},
}


class Word(NamedTuple):
    version: int
    text: str


def newest_word(top: dict[str, Any]) -> Word:
    """The word of the certificate that came last into the format. The notes may say anything."""
    return max(_new_words(top), key=attrgetter("version"), default=Word(1, "format"))


def lowest_version(top: dict[str, Any]) -> int:
    return newest_word(top).version


def version_of(system: System) -> Word:
    """What only the problem as read can tell."""
    if system.flows:
        return Word(3, 'the method "exact"')
    return Word(3, "a constraint with a disturbance") if system.worst_cases else Word(1, "format")


def _new_words(top: dict[str, Any]) -> Iterator[Word]:
    waiting: list[Any] = [{key: value for key, value in top.items() if key not in ("notes", "problem")}]
    while waiting:
        part = waiting.pop()
        if isinstance(part, dict):
            for key, value in part.items():
                if key in NEW_KEYS:
                    yield Word(NEW_KEYS[key], key)
                if key == "offsets" and isinstance(value, list):  # a grid of version 1 has that key too, for a text
                    yield Word(3, key)
                if key == "pull_back" and isinstance(value, int) and value > FIRST_PULL_BACK:
                    yield Word(2, f"a pull_back above {FIRST_PULL_BACK:,}")
                if isinstance(value, str) and (key, value) in NEW_VALUES:
                    yield Word(NEW_VALUES[key, value], value)
            waiting += (_unnamed(value) if key == "controller" else value for key, value in part.items())
        elif isinstance(part, list | tuple):
            waiting += part
        elif isinstance(part, str) and (word := new_syntax(part)):
            yield Word(2, word)
    yield from _new_in_problem(top.get("problem"))
    target = top["controller"].get("target") if isinstance(top.get("controller"), dict) else None
    if isinstance(target, dict) and any(isinstance(each, str) and not is_number(each) for each in target.values()):
        yield Word(3, "a target that is no number")


def _unnamed(controller: Any) -> Any:
    """The keys of a law and a target are the user's names, and no words of the format."""
    if not isinstance(controller, dict):
        return controller
    return {key: list(part.values()) if isinstance(part, dict) else part for key, part in controller.items()}


def _new_in_problem(text: Any) -> Iterator[Word]:
    if isinstance(text, str) and len(text) <= limits.PROBLEM_BYTES:
        with suppress(InputError):  # the reader will say what is wrong
            tables = split_tables(parse_toml(text))
            if any(
                isinstance(value, list) for name in ("parameters", "definitions") for value in tables[name].values()
            ):
                yield Word(2, "[")
            elif word := next(
                filter(None, (new_syntax(each) for each in leaves(tables) if isinstance(each, str))), None
            ):
                yield Word(2, word)
            yield from (Word(3, f"[{name}]") for name in ("noise", "initial") if tables[name])
            if ranges_in(tables):
                yield Word(3, "a range in [target]")
            elif any(name in tables["states"] for each in tables["target"].values() for name in names_in(str(each))):
                yield Word(3, "a state in [target]")
