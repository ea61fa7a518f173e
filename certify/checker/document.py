"""The outside of a certificate: its version, its problem, and the set that it is about."""

import json
from typing import Any, NamedTuple, NoReturn

from certify.checker import effort, fields, versions
from certify.checker.kinds import tightening
from certify.problem import limits
from certify.problem.errors import InputError, warn
from certify.problem.model import System, refuse_strict
from certify.problem.observables import Description, Observable, within_limits
from certify.problem.plant import Controller
from certify.problem.reader import close_loop, read_system
from certify.problem.tables import at
from certify.problem.work import Work

FORMAT = "certify-certificate"
_CORES = {"rows": ("observables", "rows", "pull_back"), "tightened": tightening.KEYS}  # what a tube may end in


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
        if version < versions.NEWEST and (word := versions.newest_word(top)).version > version:
            raise InputError(
                f"a certificate of version {version} cannot use {word.text!r}, which needs version {word.version}"
            )
        fields.record(top, "format", "version", "problem", "claims", optional=["notes", "controller"])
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
        warn(system.doubts)
        return Document(source, system, top["claims"], notes)


def _controller(written: Any) -> Controller:
    law, target = (fields.record(written, "law", "target")[key] for key in ("law", "target"))
    if not isinstance(law, dict) or not isinstance(target, dict):
        raise InputError("the law and the target must be objects")
    effort.at_most(
        sum(len(fields.text(each)) for each in law.values()), limits.EXPRESSION_CHARACTERS, "characters in the law"
    )
    return Controller(law, {name: fields.number(value) for name, value in target.items()})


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
        fields.variant(
            written, "kind", **_CORES, maximal=("steps",), audit=("conditions",), tube=("steps", "weight", "core")
        )
        if written["kind"] == "tube":
            fields.variant(written["core"], "kind", **_CORES)
            if not fields.index(written["steps"], limits.PULL_BACK + 1) or not document.system.disturbances:
                raise InputError("a tube needs disturbances, and at least one step")
        if written["kind"] == "audit":
            length = sum(len(fields.text(each)) + 1 for each in fields.items(written["conditions"]))
            effort.at_most(length, limits.EXPRESSION_CHARACTERS, "characters in the conditions")
    return written


def read_set(document: Document, work: Work | None = None) -> Description:
    """The set of the main claim. A maximal or audited set is built here, from the problem alone."""
    system, written = document.system, written_set(document)
    with at("set"):
        if written["kind"] == "tube":
            weight = tightening.read_weight(written, len(system.states))
            return _core(system, written["core"], work or Work())._replace(tube=written["steps"], tube_weight=weight)
        if written["kind"] in _CORES:
            return _core(system, written, work or Work())
        conditions, steps = list(system.limits), 0
        if written["kind"] == "audit":
            conditions += system.conditions(written["conditions"])
        else:
            steps = fields.index(written["steps"], limits.OBSERVABLE_STEP + 1)
        refuse_strict(conditions)
        effort.at_most((steps + 1) * len(conditions), effort.ROWS, "rows")
        terms = sum(len(system.graph.nodes[limit.node].args) for limit in conditions)
        effort.at_most(2 * (steps + 1) * terms, limits.GRAPH_OPERATIONS, "operations in the rows")
        description = within_limits(system, conditions, steps)
        effort.require_liftable(system, description.observables)
        return description


def _core(system: System, written: dict[str, Any], work: Work) -> Description:
    return (
        _from_rows(system, written, work) if written["kind"] == "rows" else tightening.read_tightened(system, written)
    )


def _from_rows(system: System, written: dict[str, Any], work: Work) -> Description:
    with at("pull_back"):
        pull_back = fields.index(written["pull_back"], limits.PULL_BACK + 1)
    with at("observables"):
        effort.at_most(len(fields.items(written["observables"])), limits.OBSERVABLES, "observables")
        pairs = (fields.items(pair, 2) for pair in written["observables"])
        observables = [Observable(fields.index(k, limits.OBSERVABLE_STEP + 1), fields.text(g)) for k, g in pairs]
        if observables[: len(system.states)] != [Observable(0, name) for name in system.state_names]:
            raise InputError("the first must be the states, in order")
        effort.require_readable(system, observables)
        effort.require_liftable(system, observables)
    rows = []
    with at("rows"):
        effort.at_most(len(fields.items(written["rows"])), effort.ROWS, "rows")
        for row in written["rows"]:
            work.tick()
            rows.append(fields.row(row, len(observables)))
    return Description(tuple(observables), tuple(rows), pull_back)
