"""Adds a proved bound on coverage to the certificate of a set."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from certify.checker.further.volume import state_box
from certify.checker.kinds.certified_set import CertifiedSet
from certify.problem.errors import InputError, Rejected, TooLarge, Undecided
from certify.problem.model import System
from certify.problem.reader import reread
from certify.problem.work import Work
from certify.search.volume.paving import pave

Issued = TypeVar("Issued")


def require_volume(system: System) -> None:
    """Refuse, before any search, a problem for which no volume can be proved."""
    for name, (low, high) in zip(system.state_names, state_box(system), strict=True):
        if low == high:
            raise InputError(f"X has no volume, since {name} is fixed")


def issue_with_volume(
    system: System,
    description: CertifiedSet,
    claims: Mapping[str, Any],
    notes: Mapping[str, str],
    work: Work,
    issue: Callable[..., Issued],
) -> Issued:
    """A set is worth having without the bound, so if that fails, a note says why."""
    work.progress("paving X, to bound the coverage")
    try:
        volume = pave(reread(system), description, work)
        return issue(system, {**claims, "volume": volume}, notes, work)
    except (Undecided, TooLarge, Rejected) as failure:
        return issue(system, claims, {**notes, "volume": f"no bound on the coverage was proved: {failure}"}, work)
