"""Handing a set to a controller."""

import math
from functools import lru_cache
from importlib import import_module
from numbers import Real
from pathlib import Path
from typing import NamedTuple

from certify.api.certificate import Certificate
from certify.api.problem import FilePath, fresh_system
from certify.api.workers import searching
from certify.certificate.writing import require_writable, write_atomically
from certify.extras import require_extra
from certify.output.export.redundancy import shortened
from certify.output.export.tolerance import tightened
from certify.output.margins import Margins, margins_of
from certify.output.outline import Outline, outline_of
from certify.problem.errors import InputError

FORMATS = ("python", "c", "casadi", "json")  # each has a module `certify.output.export.to_FORMAT`
ENDINGS = {".py": "python", ".c": "c", ".h": "c", ".casadi": "casadi", ".json": "json"}
NOT_SMOOTH = "abs, min, max or clip makes the margins non-smooth, and a gradient-based solver may stall on a kink"


class Exported(NamedTuple):
    rows: int
    described: int  # the rows before any were left out
    depth: int
    smooth: bool


def chosen_format(certificate: Certificate, path: FilePath, to: str | None, tolerance: float) -> str:
    """Refuse a bad request before the check, which may be long."""
    require_writable(path)
    if not (to := to or ENDINGS.get(Path(path).suffix.lower())):
        raise InputError(f"{path}: its ending names no format; choose one of {', '.join(FORMATS)}")
    if to not in FORMATS:
        raise InputError(f"the format must be one of {', '.join(FORMATS)}, not {to!r}")
    if not isinstance(tolerance, Real) or not 0 <= float(tolerance) < math.inf:
        raise InputError(f"the tolerance must be a number of 0 or more, as in 1e-6, not {tolerance!r}")
    if to == "casadi":
        require_extra("casadi", "export to CasADi")
    if "invariant" not in certificate._document.claims:
        raise InputError(f"{certificate._document.source}: this certificate holds no invariant set")
    return to


def export(certificate: Certificate, path: FilePath, to: str | None, tolerance: float) -> Exported:
    to = chosen_format(certificate, path, to, tolerance)
    certificate._require_checked()
    with searching(None, 1, None):
        margins, outline, described = _shortened(certificate)
        margins = tightened(margins, float(tolerance), outline)
    writer = import_module(f"certify.output.export.to_{to}")
    write_atomically(path, writer.content(margins, float(tolerance)))
    return Exported(margins.count, described, margins.depth, margins.smooth)


@lru_cache(maxsize=1)  # one set often goes to several formats
def _shortened(certificate: Certificate) -> tuple[Margins, Outline, int]:
    claim = certificate._document.claims["invariant"]
    whole = margins_of(fresh_system(certificate.problem), certificate._set)
    outline = outline_of(whole, claim)
    return shortened(whole, claim, outline), outline, whole.count
