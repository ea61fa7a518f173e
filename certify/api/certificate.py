"""A certificate, as the API hands it about."""

import warnings
from collections.abc import Collection, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

from certify.api.problem import FilePath, Problem
from certify.certificate.writing import write_atomically
from certify.checker.claims import check_document, statements
from certify.checker.document import Document, read_document, read_set
from certify.checker.kinds.certified_set import CertifiedSet
from certify.problem import limits
from certify.problem.constants import approximate
from certify.problem.errors import InputError
from certify.problem.files import read_text
from certify.problem.model import System
from certify.problem.tables import at
from certify.problem.writing import text_of
from certify.workers.working import working

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike, NDArray

    from certify.api.core import Core
    from certify.api.export import Exporter
    from certify.api.filtering import Decision, Guard
    from certify.certificate.membership import Membership

DEFAULT_TIME_LIMIT = 600.0
VERDICTS = ("outside", "inside", "unknown")  # by the codes 0, 1 and -1 of `Membership`


class Certificate:
    """Claims about a problem, with their evidence. Loading one proves nothing; `certify.check` does."""

    def __init__(self, text: str, *, source: str = "certificate") -> None:
        self._text = text
        self._document = read_document(text, source)
        self._checked = False
        self._own: System | None = None
        self._foreign: Collection[str] = ()

    @classmethod
    def load(cls, path: FilePath) -> "Certificate":
        return cls(read_text(path, limits.CERTIFICATE_BYTES), source=str(path))

    def save(self, path: FilePath) -> None:
        """Write the file. An older one stays whole if this is interrupted."""
        write_atomically(path, self._text)

    @property
    def text(self) -> str:
        return self._text

    @property
    def checked(self) -> bool:
        """Whether the checker has accepted this very object."""
        return self._checked

    @property
    def problem(self) -> Problem:
        return Problem(self._document.system.text)

    @property
    def claims(self) -> list[str]:
        """What is claimed, in words. After a check against a problem, they use that problem's names."""
        with at(self._document.source):
            return statements(self._document, self._own, self._foreign)

    @property
    def notes(self) -> dict[str, str]:
        """Remarks of the search, such as the estimated coverage. They are not proved."""
        return dict(self._document.notes)

    @property
    def depth(self) -> int:
        """How many times a membership test applies f, or the terminal cost if that does so more often."""
        if "terminal_cost" not in self._document.claims:
            return self._set.depth
        from certify.checker.further.terminal import read_terminal_cost

        with at(self._document.source):
            cost = read_terminal_cost(self._document)
        return max(self._set.depth, cost.steps if cost else 0)

    @property
    def law(self) -> dict[str, str]:
        """For each input of a plant, its expression in the states."""
        controller = self._document.system.controller
        return dict(controller.law) if controller else {}

    @property
    def target(self) -> dict[str, Any]:
        """The steady state of a plant, its states and then its inputs: floats, or expressions in the set points."""
        system = self._document.system
        graph, names = system.graph, system.state_names
        return {
            name: text_of(graph, node, names) if graph.variables(node) else float(approximate(graph, node))
            for name, node in system.target.items()
        }

    @property
    def set_points(self) -> dict[str, tuple[float, float] | None]:
        """For each range in [target], its longest part in which the plant at rest is in S, as tested on a grid."""
        parts = held_set_points(self).items()
        return {name: (float(own[0][0]), float(own[0][1])) if own else None for name, own in parts}

    @property
    def rows(self) -> int:
        """The number of inequalities of the core."""
        return len(self._set.rows)

    @property
    def estimated_coverage(self) -> float | None:
        """vol(S)/vol(O_∞) as simulation estimated it, if the search did."""
        try:
            return float(self._document.notes["estimated coverage"])
        except (KeyError, ValueError):
            return None

    def contains(self, points: "ArrayLike") -> Any:
        """Whether a point, or each row of an array, is surely in S. Each number is taken at its exact value."""
        inside = self._codes(points) == 1
        return inside if inside.ndim else bool(inside)

    def classify(self, points: "ArrayLike") -> Any:
        """One of "inside", "outside" and "unknown", for a point or for each row of an array."""
        import numpy as np

        words = np.array(VERDICTS)[self._codes(points)]
        return words if words.ndim else str(words)

    def sample(self, count: int, *, edge: float = 0.5, seed: int = 0) -> "NDArray[Any]":
        """Points that are surely in S, one in each row. The last, the share `edge`, lie just within its edge."""
        from certify.api.points import samples

        return samples(self._document, self._set, self._membership, count, edge, seed)

    def strategy(self) -> Any:
        """A hypothesis strategy for points of S, which favours its edge."""
        from certify.api.points import strategy

        return strategy(self.sample, self.contains)

    @property
    def core(self) -> "Core":
        """The core's rows, observables and linear model, as arrays of doubles."""
        from certify.api.core import core_of

        with at(self._document.source):
            return core_of(self._document, self._set)

    def export(
        self, path: FilePath, to: str | None = None, *, tolerance: float = 0.0, prefix: str | None = None
    ) -> int:
        """Write S as margins g(x) <= 0 that stand alone, and return how many. The certificate is checked first.

        `to` is "python", "c", "casadi" or "json"; by default the path's ending decides. With `tolerance`, the margins
        are tightened, so that g(x) <= tolerance means that x is in S. With `prefix`, the C function is
        PREFIX_margins, so that several sets can be linked. `to="coq"` writes a proof for Coq instead, and `to="filter"`
        a plant's safety filter in C. These return the number of rows in the core.
        """
        from certify.api.export import requested

        request = requested(self._document, path, to, tolerance, prefix)
        self._require_checked()
        exported = self._exporter.write(request)
        for warning in exported.warnings:
            warnings.warn(warning, stacklevel=2)
        return exported.rows

    def start(self, state: "ArrayLike", set_points: "ArrayLike | None" = None) -> "NDArray[Any] | None":
        """Set points with which a plant's measured state is proved safe, or None. Any that are given are tried first.

        From then on no limit is broken, if each input comes from `filter` or `govern`, and each call gets the set
        points that the last one gave. The certificate is checked first.
        """
        return self._guard.start(state, set_points)

    def filter(self, state: "ArrayLike", set_points: "ArrayLike", wanted: "ArrayLike") -> "Decision":
        """The wanted inputs if they are proved safe, or else the nearest that are, on the way to the law's.

        Returns (inputs, set_points, granted).
        """
        return self._guard.filter(state, set_points, wanted)

    def govern(self, state: "ArrayLike", set_points: "ArrayLike", wanted: "ArrayLike") -> "Decision":
        """Moves the set points as far towards the wanted ones as is proved safe, and gives the law's inputs.

        Returns (inputs, set_points, granted).
        """
        return self._guard.govern(state, set_points, wanted)

    def plot(
        self, states: Sequence[str] | None = None, *, at: Mapping[str, float] | None = None, ax: "Axes | None" = None
    ) -> "Axes":
        """Draw S in the plane of two states, on matplotlib axes. The certificate is checked first.

        Any other states are held at their values in `at`, or else at those of a point in S.
        """
        from certify.api.report import chosen_slice, plot

        chosen = chosen_slice(self._document.system, states, at)
        self._require_checked()
        return plot(self._document, chosen, ax)

    def report(
        self, path: FilePath, states: Sequence[str] | None = None, *, at: Mapping[str, float] | None = None
    ) -> None:
        """Write a report (.html) or its main picture (.png, .svg, .pdf). The certificate is checked first."""
        from certify.api.report import chosen_kind, chosen_slice, report

        kind, chosen = chosen_kind(path), chosen_slice(self._document.system, states, at)
        self._require_checked()
        report(self._document, self._text, path, kind, chosen)

    def _require_checked(self) -> None:
        if not self._checked:
            with working(DEFAULT_TIME_LIMIT, None, None) as work:
                check_document(self._document, work)
            self._checked = True

    def _codes(self, points: "ArrayLike") -> "NDArray[Any]":
        from certify.frontends.point_arrays import read_point_array

        values, exact, shape = read_point_array(points, self._document.system.state_names)
        return self._membership.classify(values, exact).reshape(shape)

    @cached_property
    def _set(self) -> CertifiedSet:
        with at(self._document.source):
            return read_set(self._document)

    @cached_property
    def _membership(self) -> "Membership":
        from certify.certificate.membership import Membership

        return Membership(self._document.system, self._set)

    @cached_property
    def _exporter(self) -> "Exporter":
        from certify.api.export import Exporter

        return Exporter(self._document)

    @cached_property
    def _guard(self) -> "Guard":
        from certify.api.export import require_filterable
        from certify.api.filtering import Guard

        require_filterable(self._document)
        self._require_checked()
        return Guard(self._document.system, self._set)

    def __repr__(self) -> str:
        parts = ["checked" if self._checked else "not checked"]
        if "invariant" in self._document.claims:
            parts.append(f"invariant set of depth {self.depth} with {self.rows} row{'s' * (self.rows != 1)}")
        parts += [kind for kind in self._document.claims if kind != "invariant"]
        if self.estimated_coverage is not None:
            parts.append(f"estimated coverage {self.estimated_coverage:.3f}")
        return f"<Certificate of {self._document.system.name!r}: {', '.join(parts)}>"


def as_certificate(certificate: Certificate | FilePath) -> Certificate:
    if not isinstance(certificate, Certificate | str | PathLike):
        raise InputError(f"expected a Certificate or the path of one, but got a {type(certificate).__name__}")
    return certificate if isinstance(certificate, Certificate) else Certificate.load(certificate)


def document_of(certificate: Certificate) -> Document:
    """The certificate as read. These functions are for certify's own modules, and no part of the public API."""
    return certificate._document


def held_set_points(certificate: Certificate) -> dict[str, list[tuple[Fraction, Fraction]]]:
    if not certificate._document.system.set_points or "invariant" not in certificate._document.claims:
        return {}
    from certify.certificate.set_points import held_parts

    return held_parts(certificate._document.system, certificate._membership)


def description_of(certificate: Certificate) -> CertifiedSet:
    return certificate._set


def mark_checked(certificate: Certificate, own: System | None = None, foreign: Collection[str] = ()) -> None:
    """Record that `check_document` has accepted its document, perhaps as one about the user's own problem."""
    certificate._checked, certificate._own, certificate._foreign = True, own, foreign
