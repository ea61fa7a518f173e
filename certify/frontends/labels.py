"""The labels of a table's rows and columns. They decide where each number goes, whatever their order."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from certify.problem.errors import InputError

_UNIT = re.compile(r"[(\[][^(\[]*[)\]]$")


def places_of(labels: Sequence[str], names: Sequence[str]) -> list[list[int]]:
    """For each name, the labels that are it: exactly or, failing that, in another case or with a unit."""

    def loose(label: str) -> str:
        return unicodedata.normalize("NFKC", _UNIT.sub("", label[:200]).strip(" '\u200b\ufeff")).casefold()

    places: dict[tuple[bool, str], list[int]] = {}
    for place, label in enumerate(labels):
        places.setdefault((True, label) if label in names else (False, loose(label)), []).append(place)
    return [places.get((True, name)) or places.get((False, loose(name)), []) for name in names]


def order_of(labels: Sequence[str], names: Sequence[str], what: str) -> list[int] | None:
    """The row or column of each name, or None if the labels have none of the names."""
    matches = places_of(labels, names)
    if not any(matches):
        return None
    for name, places in zip(names, matches, strict=True):
        if not places:
            raise InputError(f"no {what} is labelled '{name}'; the labels are {_listed(labels)}")
        if len(places) > 1:
            raise InputError(f"{what}s {places[0] + 1} and {places[1] + 1} are both labelled '{name}'")
        if matches.count(places) > 1:
            raise InputError(f"{what} {places[0] + 1} could be '{name}' or another")
    return [places[0] for places in matches]


def exact_order(labels: Sequence[str], names: Sequence[str], what: str) -> list[int]:
    """The same where every label must be a name, unless they all just count."""
    order = order_of(labels, names, what)
    if order is None and (are_counts(labels) or len(labels) == 1 or not any(labels)):
        return list(range(len(labels)))
    if order is None or len(order) < len(labels):
        unknown = [label for place, label in enumerate(labels) if place not in (order or ())]
        raise InputError(f"the {what}s must be labelled {_listed(names)} or not at all, but found {_listed(unknown)}")
    return order


def are_counts(labels: Sequence[str]) -> bool:
    """As pandas, R and spreadsheets number what has no label."""
    return any(list(labels) == [str(start + place) for place in range(len(labels))] for start in (0, 1))


def _listed(labels: Sequence[str]) -> str:
    return ", ".join(repr(label[:40]) for label in labels[:12]) + ", …" * (len(labels) > 12)


def column_labels(values: Any) -> list[str]:
    """Of a data frame or a record array. A series is one row."""
    if isinstance(values, np.ndarray | np.void):
        return list(values.dtype.names or ())
    return _texts(values.columns if hasattr(values, "columns") else getattr(values, "index", ()))


def row_labels(values: Any) -> list[str]:
    return _texts(getattr(values, "index", ())) if hasattr(values, "columns") else []


def _texts(labels: Any) -> list[str]:
    return [] if callable(labels) else [str(label).strip() for label in labels]  # a list's `index` is a method


def frame_columns(values: Any, order: Sequence[int]) -> Any:
    """These columns as an array, in which each number keeps its type."""
    if fields := getattr(getattr(values, "dtype", None), "names", None):
        columns = [np.asarray(values[fields[place]]) for place in order]
    elif hasattr(values, "columns"):
        columns = [np.asarray(values[list(values.columns)[place]]) for place in order]
    else:
        return np.asarray(values)[list(order)]
    if len({column.dtype for column in columns}) > 1:
        columns = [np.fromiter(column.flat, object, column.size).reshape(column.shape) for column in columns]
    return np.stack(columns, -1)
