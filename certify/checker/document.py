"""The outside of a certificate: its version, its problem, and the set that it is about."""

import json
from os import PathLike
from typing import Any, NamedTuple, NoReturn

from certify.checker import fields
from certify.problem import limits
from certify.problem.errors import InputError, TooLarge
from certify.problem.files import read_text
from certify.problem.model import System, refuse_strict
from certify.problem.observables import Description, Observable, within_limits
from certify.problem.reader import read_system
from certify.problem.tables import at

FORMAT = "certify-certificate"
VERSION = 1


class Document(NamedTuple):
    """A certificate as read, of which nothing is proved yet. `notes` are remarks, and never are."""

    source: str
    system: System
    claims: dict[str, Any]
    notes: dict[str, str]


def load_document(path: str | PathLike[str]) -> Document:
    return read_document(read_text(path, limits.CERTIFICATE_BYTES), str(path))


def read_document(text: str, source: str = "certificate") -> Document:
    with at(source):
        try:
            top = json.loads(text, object_pairs_hook=_no_repeats, parse_float=_inexact, parse_constant=_inexact)
        except (ValueError, RecursionError) as error:
            raise InputError(f"not a certificate: it is not valid JSON for one ({error})") from None
        if not isinstance(top, dict) or top.get("format") != FORMAT:
            raise InputError(f'not a certificate: it has no "format": "{FORMAT}"')
        if type(top.get("version")) is not int or top["version"] != VERSION:
            raise InputError(f"unknown version {str(top.get('version'))[:40]}; this release reads version {VERSION}")
        fields.record(top, "format", "version", "problem", "claims", optional=["notes"])
        if not isinstance(top["claims"], dict) or not top["claims"]:
            raise InputError("claims: expected an object with at least one claim")
        notes = top.get("notes", {})
        if not isinstance(notes, dict) or not all(isinstance(note, str) for note in notes.values()):
            raise InputError("notes: expected an object of strings")
        return Document(source, read_system(fields.text(top["problem"])), top["claims"], notes)


def _no_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    # JSON readers disagree on which of two equal keys counts.
    result = dict(pairs)
    if len(result) < len(pairs):
        raise ValueError("an object has the same key twice")
    return result


def _inexact(written: str) -> NoReturn:
    raise ValueError(f"the number {written[:40]} is not written as a string")


def read_set(document: Document) -> Description:
    """The set of the main claim. A maximal or audited set is built here, from the problem alone."""
    system, claim = document.system, document.claims.get("invariant")
    if not isinstance(claim, dict):
        raise InputError("this certificate holds no invariant set")
    with at("set"):
        written = claim.get("set", {})
        kind = fields.variant(
            written, "kind", rows=("observables", "rows", "pull_back"), maximal=("steps",), audit=("conditions",)
        )
        if kind == "rows":
            return _written_set(system, written)
        conditions, steps = list(system.limits), 0
        if kind == "audit":
            conditions += system.conditions([fields.text(each) for each in fields.items(written["conditions"])])
        else:
            steps = fields.index(written["steps"], limits.OBSERVABLE_STEP + 1)
        refuse_strict(conditions)
        return within_limits(system, conditions, steps)


def _written_set(system: System, written: dict[str, Any]) -> Description:
    with at("observables"):
        if len(fields.items(written["observables"])) > limits.OBSERVABLES:
            raise TooLarge(f"there are more than the limit of {limits.OBSERVABLES}")
        pairs = (fields.items(pair, 2) for pair in written["observables"])
        observables = [Observable(fields.index(k, limits.OBSERVABLE_STEP + 1), fields.text(g)) for k, g in pairs]
        if observables[: len(system.states)] != [Observable(0, name) for name in system.state_names]:
            raise InputError("the first must be the states, in order")
        for observable in observables:
            system.function(observable.expression)
    with at("rows"):
        rows = [fields.row(row, len(observables)) for row in fields.items(written["rows"])]
    with at("pull_back"):
        return Description(tuple(observables), tuple(rows), fields.index(written["pull_back"], limits.PULL_BACK + 1))
