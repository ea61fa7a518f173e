"""The tables of a problem whose expressions are terms."""

from collections.abc import Mapping
from typing import Any

from certify.frontends.terms import Term, written
from certify.problem.errors import InputError
from certify.problem.tables import at, require_name

_ORDER = (
    "name",
    "parameters",
    "states",
    "inputs",
    "disturbances",
    "definitions",
    "dynamics",
    "discretize",
    "constraints",
    "target",
    "cost",
    "noise",
    "initial",
    "hints",
)


def require_mapping(value: Any, what: str, example: str) -> Mapping[Any, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{what}: expected a dict, as in {example}, but got a {type(value).__name__}")
    return value


def variable_names(table: Any, what: str) -> list[str]:
    names = [str(name) for name in require_mapping(table, what, '{"x": (-1, 1)}')]
    for name in names:
        with at(f"[{what}] {name}"):
            require_name(name)
    return names


def named_constraints(constraints: Any) -> dict[Any, Any]:
    """A dict stays as it is. The entries of a list, or a single one, get names."""
    if isinstance(constraints, Mapping):
        return dict(constraints)
    entries = constraints if isinstance(constraints, list | tuple) else [] if constraints is None else [constraints]
    return {f"c{number}": entry for number, entry in enumerate(entries, 1)}


def assembled(
    tables: Mapping[str, Any], terms: Mapping[str, Mapping[str, Term]], *, stored: bool = False
) -> dict[str, Any]:
    """The plain tables, joined by the texts of the terms and by definitions for what those share."""
    places = [(title, key) for title, table in terms.items() for key in table]
    taken = [str(key) for table in (*tables.values(), *terms.values()) if isinstance(table, Mapping) for key in table]
    texts, shared, arrays = written([terms[title][key] for title, key in places], taken, stored=stored)
    result = {**tables, "definitions": shared, "parameters": {**(tables.get("parameters") or {}), **arrays}}
    for (title, key), text in zip(places, texts, strict=True):
        result.setdefault(title, {})[key] = text
    return {title: result[title] for title in _ORDER if result.get(title) not in (None, {})}
