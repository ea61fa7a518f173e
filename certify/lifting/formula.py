"""The paper's Lipschitz constant of the residual, L^(M+1) + Σ‖γ_l‖·L^l, for comparison with the one that we prove."""

from fractions import Fraction
from typing import NamedTuple

from certify.lifting.paper_lift import Fit
from certify.problem.work import Work


class Formula(NamedTuple):
    lipschitz: Fraction  # of f on X + ρB
    rho: Fraction
    residuals: list[Fraction]


def formula_constants(fit: Fit, depth: int, radius: Fraction, work: Work) -> Formula | None:
    return None
