"""Proved invariant sets of discrete-time nonlinear systems. The names in `__all__` are the whole public API.

Each name is imported on first use, so that checking a certificate loads none of the search.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from certify.api.assumptions import Assumptions, assumptions
    from certify.api.audit import Audit, audit
    from certify.api.certificate import Certificate
    from certify.api.check import check
    from certify.api.lipschitz import audit_lipschitz
    from certify.api.mismatch import Mismatch, mismatch
    from certify.api.network import network
    from certify.api.problem import Problem
    from certify.api.reach import Reach, reach
    from certify.api.run import run
    from certify.problem.errors import CertifyError, InputError, Rejected, Undecided

__version__ = "0.1.0"
__all__ = [
    "Assumptions",
    "Audit",
    "Certificate",
    "CertifyError",
    "InputError",
    "Mismatch",
    "Problem",
    "Reach",
    "Rejected",
    "Undecided",
    "assumptions",
    "audit",
    "audit_lipschitz",
    "check",
    "mismatch",
    "network",
    "reach",
    "run",
]

_HOMES = {
    "Assumptions": "api.assumptions",
    "assumptions": "api.assumptions",
    "Audit": "api.audit",
    "audit": "api.audit",
    "audit_lipschitz": "api.lipschitz",
    "Certificate": "api.certificate",
    "Problem": "api.problem",
    "check": "api.check",
    "Mismatch": "api.mismatch",
    "mismatch": "api.mismatch",
    "network": "api.network",
    "Reach": "api.reach",
    "reach": "api.reach",
    "run": "api.run",
    **dict.fromkeys(["CertifyError", "InputError", "Rejected", "Undecided"], "problem.errors"),
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'certify' has no attribute {name!r}")
    return getattr(import_module(f"certify.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
