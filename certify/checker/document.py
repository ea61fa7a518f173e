"""The outside of a certificate: its version, its problem, and the set that it is about."""

import json
from typing import Any, NamedTuple, NoReturn

from certify.checker import effort, fields, versions
from certify.checker.kinds import kind_of
from certify.checker.kinds.certified_set import CertifiedSet
from certify.problem import limits
from certify.problem.errors import InputError, warn
from certify.problem.model import System
from certify.problem.numbers import is_number
from certify.problem.plant import Controller
from certify.problem.reader import close_loop, read_system, reduced
from certify.problem.tables import at
from certify.problem.work import Work

FORMAT = "certify-certificate"


class Document(NamedTuple):
    """A certificate as read, of which nothing is proved yet. `notes` are remarks, and never are."""

    source: str
    system: System
    claims: dict[str, Any]
    notes: dict[str, str]


def read_document(text: str, source: str = "certificate") -> Document:
    with at(source):
        effort.at_most(len(text), limits.CERTIFICATE_BYTES, "characters")
        effort.at_most(sum(map(text.count, ",[{")), effort.JSON_VALUES, "values")
        try:
            top = json.loads(text, object_pairs_hook=_no_repeats, parse_float=_inexact, parse_constant=_inexact)
        except (ValueError, RecursionError) as error:
            raise InputError(f"not a certificate: it is not valid JSON for one ({error})") from None
        if not isinstance(top, dict) or top.get("format") != FORMAT:
            raise InputError(f'not a certificate: it has no "format": "{FORMAT}"')
        version = top.get("version")
        if type(version) is not int or not 1 <= version <= versions.NEWEST:
            raise InputError(f"unknown version {fields.shown(version)}; this release reads 1 to {versions.NEWEST}")
        if version < versions.NEWEST:
            _require_known(versions.newest_word(top), version)
        fields.record(top, "format", "version", "problem", "claims", optional=["notes", "controller", "flow"])
        if not isinstance(top["claims"], dict) or not top["claims"]:
            raise InputError("claims: expected an object with at least one claim")
        notes = top.get("notes", {})
        if not isinstance(notes, dict) or not all(isinstance(note, str) for note in notes.values()):
            raise InputError("notes: expected an object of strings")
        with at("notes"):
            fields.text("".join([*notes, *notes.values()]))
        system = read_system(fields.text(top["problem"]))
        if system.inputs or "controller" in top:
            with at("controller"):
                system = close_loop(system, _controller(top.get("controller")))
        if system.flows or "flow" in top:
            with at("flow"):
                system = _as_map(system, top.get("flow"))
        _require_known(versions.version_of(system), version)
        warn(system.doubts)
        return Document(source, system, top["claims"], notes)


def _as_map(system: System, written: Any) -> System:
    from certify.checker.flow import read_scheme

    if not system.flows:
        raise InputError('only a problem with the method "exact" has this key')
    return reduced(system, read_scheme(system, written))


def _require_known(word: versions.Word, version: int) -> None:
    if word.version > version:
        raise InputError(
            f"a certificate of version {version} cannot use {word.text!r}, which needs version {word.version}"
        )


def _controller(written: Any) -> Controller:
    law, target = (fields.record(written, "law", "target", optional=["admitted"])[key] for key in ("law", "target"))
    if not isinstance(law, dict) or not isinstance(target, dict):
        raise InputError("the law and the target must be objects")
    admitted = fields.items(written.get("admitted", []))
    effort.at_most(len(admitted), 2 * limits.VARIABLES, "admitted inequalities")
    solved = {name: fields.number(text) if is_number(fields.text(text)) else text for name, text in target.items()}
    texts = [*law.values(), *admitted, *(each for each in solved.values() if isinstance(each, str))]
    effort.at_most(sum(len(fields.text(each)) for each in texts), limits.EXPRESSION_CHARACTERS, "characters in the law")
    return Controller(law, solved, tuple(admitted))


def _no_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    # JSON readers disagree on which of two equal keys counts.
    result = dict(pairs)
    if len(result) < len(pairs):
        raise ValueError("an object has the same key twice")
    return result


def _inexact(written: str) -> NoReturn:
    raise ValueError(f"the number {written[:40]} is not written as a string")


def written_set(document: Document) -> dict[str, Any]:
    """The main claim's "set", which has the keys of its kind."""
    claim = document.claims.get("invariant")
    if not isinstance(claim, dict):
        raise InputError("this certificate holds no invariant set")
    with at("set"):
        written: dict[str, Any] = claim.get("set", {})
        kind_of(written)
    return written


def read_set(document: Document, work: Work | None = None) -> CertifiedSet:
    """The set of the main claim."""
    written = written_set(document)
    with at("set"):
        found: CertifiedSet = kind_of(written).read(document.system, written, work or Work())
    return found
