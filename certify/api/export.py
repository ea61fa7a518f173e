"""Handing a set to a controller."""

import math
import re
from functools import cached_property
from importlib import import_module
from numbers import Real
from pathlib import Path
from typing import NamedTuple

from certify.api.problem import FilePath
from certify.certificate.membership import Membership
from certify.certificate.writing import require_writable, write_atomically, write_together
from certify.checker.document import Document, read_set
from certify.checker.further.terminal import read_terminal_cost
from certify.extras import require_extra
from certify.output.export.controller import ControllerCode
from certify.output.export.doubles import rounding_warnings, underflow_in, underflow_warnings
from certify.output.export.redundancy import shortened, state_box
from certify.output.export.tolerance import tightened
from certify.output.export.underflow import guarded
from certify.output.margins import Margins, margins_of
from certify.output.outline import Outline, outline_of, site_of
from certify.problem.errors import InputError
from certify.problem.reader import reread
from certify.workers.working import searching

FORMATS = ("python", "c", "casadi", "json", "coq", "filter")  # margins have a module `output.export.to_FORMAT`
ENDINGS = {".py": "python", ".c": "c", ".h": "c", ".casadi": "casadi", ".json": "json", ".v": "coq"}
NOT_SMOOTH = "abs, min, max or clip, or a jump, makes the margins non-smooth, and a gradient-based solver may stall"
ONLY_CORE = "the set of a tube has no margins, so this is its core, which is invariant too but smaller"
NO_MARGINS = (
    "this set has no margins, and its cores are not invariant, so there are none to export. Test points with "
    "`certify contains`, or export the safety filter of a plant with --to filter"
)
ODD_MODULE = "coqc compiles only a file named like my_set.v, with a letter and then letters, digits or _ before .v"


class Request(NamedTuple):
    path: FilePath
    to: str
    tolerance: float
    prefix: str | None


class Exported(NamedTuple):
    rows: int
    described: int  # the rows before any were left out
    depth: int
    warnings: list[str]
    beside: tuple[Path, ...] = ()  # further files
    removed: tuple[Path, ...] = ()  # those of an older export
    theorems: str = ""  # of a Coq file, in words


def requested(document: Document, path: FilePath, to: str | None, tolerance: float, prefix: str | None) -> Request:
    """Refuse a bad request before the check, which may be long."""
    require_writable(path)
    if not (to := to or ENDINGS.get(Path(path).suffix.lower())):
        raise InputError(f"{path}: its ending names no format; choose one of {', '.join(FORMATS)}")
    if to not in FORMATS:
        raise InputError(f"the format must be one of {', '.join(FORMATS)}, not {to!r}")
    if not isinstance(tolerance, Real) or not 0 <= float(tolerance) < math.inf:
        raise InputError(f"the tolerance must be a number of 0 or more, as in 1e-6, not {tolerance!r}")
    if prefix is not None and to not in ("c", "filter"):
        raise InputError(f"a prefix is for C alone, but the format is {to}")
    if prefix is not None and not (isinstance(prefix, str) and re.fullmatch(r"[A-Za-z]\w*", prefix, re.ASCII)):
        raise InputError(f"the prefix must be an ASCII letter and then letters, digits or _, not {prefix!r}")
    if to == "coq" and tolerance:
        raise InputError("a tolerance is for margins, but a Coq file states the set exactly")
    if to == "filter" and tolerance:
        raise InputError("a tolerance is for margins, but a filter accounts for its own rounding")
    if to == "filter":
        require_filterable(document)
    if to == "casadi":
        require_extra("casadi", "export to CasADi")
    if "invariant" not in document.claims and not (to == "coq" and "initial" in document.claims):
        raise InputError(f"{document.source}: this certificate holds no invariant set")
    return Request(path, to, float(tolerance), prefix)


def require_filterable(document: Document) -> None:
    if document.system.plant is None:
        raise InputError(f"{document.source}: a filter decides a plant's inputs, but this problem has no [inputs]")
    if "invariant" not in document.claims:
        raise InputError(f"{document.source}: this certificate holds no invariant set")


class Exporter:
    """Writes the set of a document that the checker has accepted. It is shortened once, for any number of files."""

    def __init__(self, document: Document) -> None:
        self._document = document

    def write(self, request: Request) -> Exported:
        if request.to == "coq":
            return self._theorem(request.path)
        if request.to == "filter":
            return self._filter(request)
        with searching(None, 1, None):
            margins, outline, described, warnings = self._shortened
            margins = tightened(margins, request.tolerance, outline)
            underflow = underflow_in(margins, state_box(margins.system))
        writer = import_module(f"certify.output.export.to_{request.to}")
        naming = {"prefix": request.prefix} if request.prefix else {}
        plant = ControllerCode(margins.system, read_terminal_cost(self._document)) if margins.system.plant else None
        exact, path = request.to == "json", Path(request.path)
        written = margins if exact else guarded(margins, underflow)
        beside = writer.companions(path, plant) if request.to == "casadi" else {}
        write_together(beside | {request.path: writer.content(written, request.tolerance, plant, **naming)})
        kept = tuple(file for file, content in beside.items() if content)
        warnings = underflow_warnings(underflow, exact) + warnings
        return Exported(margins.count, described, margins.depth, warnings, kept, tuple(sorted(beside.keys() - kept)))

    def _theorem(self, path: FilePath) -> Exported:
        from certify.coq.theorem import parts

        exported = parts(self._document)
        write_atomically(path, str(exported))
        warnings = [f"the file leaves out the claim {name!r}: {reason}" for name, reason in exported.left_out.items()]
        warnings += [] if re.fullmatch(r"[^\W\d]\w*\.v", Path(path).name) else [ODD_MODULE]
        description = read_set(self._document) if "invariant" in self._document.claims else None
        rows, depth = (len(description.rows), description.depth) if description else (0, 0)
        return Exported(rows, rows, depth, warnings, theorems=exported.named)

    def _filter(self, request: Request) -> Exported:
        from certify.output.export.filter.source import source_of

        description = read_set(self._document)
        source = source_of(reread(self._document.system), description, request.prefix)
        write_atomically(request.path, source.text)
        return Exported(len(description.rows), len(description.rows), source.steps, source.warnings)

    @cached_property
    def _shortened(self) -> tuple[Margins, Outline, int, list[str]]:
        system = reread(self._document.system)  # a graph of its own, since the proofs add nodes
        stated = read_set(self._document)
        if (description := stated.with_margins) is None:
            raise InputError(NO_MARGINS)
        site = site_of(system, description, self._document.claims["invariant"])
        whole = margins_of(system, description)
        outline = outline_of(whole, site)
        margins = shortened(whole, site, outline)
        doubted = underflow_in(margins, state_box(system)).labels  # such margins are not written as they are
        warnings = (
            [] if doubted else rounding_warnings(margins, outline, Membership(self._document.system, description))
        )
        return (
            margins,
            outline,
            whole.count,
            warnings + [NOT_SMOOTH] * (not margins.smooth) + [ONLY_CORE] * (not stated.has_margins),
        )
