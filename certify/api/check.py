"""Checking a certificate, whether somebody else's or our own."""

from collections.abc import Callable, Mapping
from typing import Any

from certify.api.certificate import DEFAULT_TIME_LIMIT as DEFAULT_TIME_LIMIT
from certify.api.certificate import Certificate, as_certificate, document_of, mark_checked
from certify.api.problem import FilePath, Problem, as_problem, system_of
from certify.certificate.writing import certificate_text
from certify.checker.claims import check_document
from certify.checker.versions import version_of
from certify.problem.model import System
from certify.problem.work import Work
from certify.workers.working import working


def check(
    certificate: Certificate | FilePath,
    problem: Problem | FilePath | None = None,
    *,
    time_limit: float | None = DEFAULT_TIME_LIMIT,
    jobs: int | None = None,
    scheduler: str | None = None,
    exact: bool = False,
    progress: Callable[[str], None] | None = None,
) -> Certificate:
    """Prove every claim again, and return the certificate. With `problem`, it must be about that problem.

    Raises `Rejected` if a claim is not proved, `InputError` if this is no certificate, and `Undecided` if the check
    could not finish. With `exact`, no hardware float takes part and numpy is not loaded, which is slower. `progress`
    hears from a long check.
    """
    certificate = as_certificate(certificate)
    own = None if problem is None else system_of(as_problem(problem))
    varying = list(own.disturbed_names) if own else []  # the certificate may have an idle one as a constant
    if own and len(own.disturbances) > len(document_of(certificate).system.own_disturbances):
        from certify.api.idle import without_idle

        own = without_idle(own)
    with working(time_limit, jobs, scheduler, progress) as work:
        check_document(document_of(certificate), work._replace(exact=exact), own.text if own else None)
    mark_checked(certificate, own, varying)
    return certificate


def issue(system: System, claims: Mapping[str, Any], notes: Mapping[str, str], work: Work) -> Certificate:
    """The only way in which we make a certificate: the checker reads its very text, and must accept it."""
    work.progress("checking the certificate")
    text = certificate_text(system.text, claims, notes, system.controller, version_of(system).version, system.scheme)
    certificate = Certificate(text)
    # The time limit caps the search. Budgets already bound this check, and a set is worthless without it.
    check_document(document_of(certificate), work._replace(deadline=None))
    mark_checked(certificate)
    return certificate
