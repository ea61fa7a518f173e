"""Pictures of a certificate, and its report."""

import math
import warnings
from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from certify.api.problem import FilePath
from certify.certificate.writing import require_writable, write_atomically
from certify.checker.document import Document, read_set
from certify.checker.kinds.certified_set import CertifiedSet
from certify.extras import require_extra
from certify.output.export.doubles import underflow_in
from certify.output.export.redundancy import state_box
from certify.output.orbit import Orbit
from certify.output.report.scene import Sample, Scene
from certify.problem.errors import InputError, ProblemWarning, Undecided
from certify.problem.model import System
from certify.problem.reader import reread
from certify.problem.syntax import composed
from certify.problem.tables import require_keys
from certify.problem.work import Work
from certify.workers.working import searching

if TYPE_CHECKING:
    from matplotlib.axes import Axes

KINDS = {".html": "html", ".htm": "html", ".png": "png", ".svg": "svg", ".pdf": "pdf"}
_SAMPLING = 5e9  # operations for a sample of O_∞. It gives the window and the attractors; a picture can do without

Names = Sequence[str] | None
Values = Mapping[str, float] | None
Slice = tuple[list[int], dict[int, float]]


def chosen_kind(path: FilePath) -> str:
    require_writable(path)
    if (kind := KINDS.get(Path(path).suffix.lower())) is None:
        raise InputError(f"{path}: the name must end in .html for a report, or in .png, .svg or .pdf for a picture")
    return kind


def chosen_slice(system: System, states: Names, at: Values) -> Slice:
    """The positions of the states to show and to hold. A bad request is refused before the check, which may be long."""
    require_extra("matplotlib", "a picture")
    names = system.state_names
    shown = [composed(str(name)) for name in ([states] if isinstance(states, str) else states or ())]
    if not isinstance(at or {}, Mapping):
        raise InputError(f"give the values of held states by name, as in {{{names[-1]!r}: 0.5}}")
    held = {composed(str(name)): value for name, value in (at or {}).items()}
    require_keys([*shown, *held], names, "state")
    if len(shown) > 2 or len(set(shown)) < len(shown):
        raise InputError(f"a picture shows one state or two different ones, not {', '.join(shown)}")
    for name, value in held.items():
        if name in shown or len(held) == len(names):
            raise InputError(f"'{name}' cannot be both shown and held")
        if not isinstance(value, Real) or not math.isfinite(value):
            raise InputError(f"'{name}' must be held at a finite number, not {value!r}")
    return [names.index(name) for name in shown], {names.index(name): float(value) for name, value in held.items()}


def plot(document: Document, chosen: Slice, ax: "Axes | None") -> "Axes":
    """Draw a document that the checker has accepted."""
    from certify.output.report import initial
    from certify.output.report.pictures import draw_view, legend_entries

    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=(6, 5.5), layout="constrained").add_subplot()
    with searching(None, 1, None):
        if "initial" in document.claims:
            initial.draw_plane(ax, subject := initial.proved_subject(document, *chosen))
            entries = initial.legend_entries(subject)
        else:
            scene = _scene(document, _description(document))
            draw_view(ax, scene, scene.views(*chosen)[0])
            entries = legend_entries(scene)
    ax.legend(handles=entries, loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=2, frameon=False)
    return ax


def report(document: Document, text: str, path: FilePath, kind: str, chosen: Slice) -> None:
    """Write the report of a document that the checker has accepted, and that was read from `text`."""
    from certify.output.report.initial import plane_picture, proved_subject
    from certify.output.report.page import page
    from certify.output.report.pictures import main_picture
    from certify.output.report.style import rendered

    with searching(None, 1, None):
        description = _description(document)
        subject = proved_subject(document, *chosen) if "initial" in document.claims else None
        scene = None if subject else _scene(document, description)
        views = scene.views(*chosen) if scene else []
        if kind == "html":
            write_atomically(path, page(document, text, description, scene, views, subject))
        elif subject:
            write_atomically(path, rendered(plane_picture(subject), kind))
        elif scene:
            write_atomically(path, rendered(main_picture(scene, views), kind))


def report_failure(orbit: Orbit, path: FilePath, states: Names) -> None:
    kind, (asked, _) = chosen_kind(path), chosen_slice(orbit.system, states, None)

    from certify.output.report.initial import failed_subject, plane_picture
    from certify.output.report.page import failure_page
    from certify.output.report.style import rendered

    with searching(None, 1, None):
        subject = failed_subject(orbit, asked)
        write_atomically(
            path, failure_page(subject, orbit.facts()) if kind == "html" else rendered(plane_picture(subject), kind)
        )


def _description(document: Document) -> CertifiedSet | None:
    return read_set(document) if "invariant" in document.claims else None


def _scene(document: Document, description: CertifiedSet | None) -> Scene:
    system = reread(document.system)  # a graph of its own, since drawing adds nodes
    scene = Scene(system, description, document.claims.get("invariant", {}), _sample(system))
    if scene.margins and (cause := underflow_in(scene.margins, state_box(system)).cause):
        warnings.warn(f"{cause}, so that the picture shows points far outside the set as in it", ProblemWarning, 4)
    return scene


def _sample(system: System) -> Sample:
    from certify.dynamics.maximal_set import MaximalSetSample

    nothing = np.empty((len(system.states), 0))
    try:
        sample = MaximalSetSample(system, Work(), operations=_SAMPLING)
        attractors = [each.points for each in sample.limit_sets]
    except Undecided:
        return Sample(nothing)
    return Sample(sample.points if sample.bounded else nothing, sample.centre if sample.count else None, attractors)
