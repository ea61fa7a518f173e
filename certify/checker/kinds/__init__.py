"""The kinds of set that the main claim can be about. Only those that a certificate names are loaded.

Each is a file of its name, with `read(system, written, work)`, which gives a `CertifiedSet`, and `describe(written)`,
which gives what the kind adds to the words of the main claim.
"""

from importlib import import_module
from types import ModuleType
from typing import Any, NamedTuple

from certify.checker import fields


class Kind(NamedTuple):
    name: str
    version: int  # of the format, from which on it may be used
    keys: tuple[str, ...]


KINDS = (
    Kind("rows", 1, ("observables", "rows", "pull_back")),
    Kind("tightened", 2, ("phases", "centre", "weight")),
    Kind("maximal", 1, ("steps",)),
    Kind("audit", 1, ("conditions",)),
    Kind("tube", 2, ("steps", "weight", "core")),
    Kind("returning", 3, ("steps", "generators", "frame", "cores")),
    Kind("joined", 3, ("core", "beside")),
)


def kind_of(written: Any, *among: str) -> ModuleType:
    """The file for a set as it is written, which must have the keys of its kind."""
    name = fields.variant(
        written, "kind", **{each.name: each.keys for each in KINDS if each.name in among or not among}
    )
    return import_module(f"{__name__}.{name}")
