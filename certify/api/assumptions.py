"""The paper's assumptions A1 to A4, for any problem."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial
from typing import Any, Literal

import numpy as np

from certify.api.certificate import Certificate
from certify.api.check import DEFAULT_TIME_LIMIT, issue
from certify.api.lipschitz import setting_for
from certify.api.problem import FilePath, Problem, as_problem, fresh_system
from certify.api.workers import searching
from certify.arithmetic.floats import Array
from certify.arithmetic.simulation import naming_extreme_bounds
from certify.checker.reachable import is_confined
from certify.dynamics.equilibria import find_equilibria, hinted_equilibrium
from certify.problem.errors import Rejected, TooLarge, Undecided
from certify.problem.model import System, refuse_strict
from certify.problem.work import Work
from certify.search.assumptions.regions import Region
from certify.search.assumptions.search import NAMES, AssumptionSearch, Finding, decay_rate
from certify.search.assumptions.setting import Claims, as_floats

Verdict = Literal["proved", "refuted", "undecided"]
SET_SECONDS = 20.0  # at most, for the general search that A2 falls back on
# Each claim comes after those that it may rest on, and with the assumptions that rest on it.
PROVES = {
    "lipschitz": ["A1"],
    "invariant": [],
    "equilibrium": [],
    "reachable": [],
    "interior": ["A2"],
    "decay": ["A3", "A4"],
}


@dataclass(frozen=True, kw_only=True, eq=False)
class Assumptions:
    """The answer of `certify.assumptions`. Constants are exact upper bounds, and None unless they are proved."""

    verdicts: Mapping[str, Verdict]  # of "A1" to "A4"
    reasons: Mapping[str, str]
    certificate: Certificate | None = None  # of all that is proved; the checker has accepted it
    lipschitz: Fraction | None = None  # L_f
    invariant_step: int | None = None  # the first k found with f(R̄_k) ⊆ R̄_k ⊆ X
    decay_rate: Fraction | None = None  # ρ in A3's β(s, t) = c·ρ^t·s
    decay_factor: Fraction | None = None  # c there
    lipschitz_on_invariant: Fraction | None = None  # on the set in which orbits end, in the norm ‖weight·x‖
    incremental_factor: Fraction | None = None  # A4: ‖f^t(x) - f^t(y)‖ is at most this times ‖x - y‖
    weight: Sequence[Sequence[Fraction]] | None = None  # None for the Euclidean norm
    equilibrium: Mapping[str, float] = field(default_factory=dict)
    reachable: Sequence[Array | None] = field(default=(), repr=False)  # for plots: each R̄_k's vertices, as rows

    @property
    def verdict(self) -> Verdict:
        """Proved if all four are, refuted if any is, and otherwise undecided."""
        found = set(self.verdicts.values())
        return "refuted" if "refuted" in found else "undecided" if "undecided" in found else "proved"

    def __bool__(self) -> bool:
        return self.verdict == "proved"


def assumptions(
    problem: Problem | FilePath,
    *,
    time_limit: float | None = DEFAULT_TIME_LIMIT,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[str], None] | None = None,
) -> Assumptions:
    """Decide A1 to A4 for the undisturbed map. Only bad input raises; every verdict is returned, with its reason."""
    problem = as_problem(problem)
    system = fresh_system(problem)
    refuse_strict(system.limits)
    with searching(time_limit, jobs, scheduler, progress) as work, naming_extreme_bounds(system):
        setting = setting_for(system, work)
        hinted = hinted_equilibrium(setting.simulator) if system.equilibrium_hint else None
        found = [*([hinted] if hinted else []), *find_equilibria(setting.simulator, np.random.default_rng(0))]
        inquiry = AssumptionSearch(setting, [each.point for each in found], partial(_find_set, problem, work))
        inquiry.run()
        certificate, claims = _issue_what_holds(system, inquiry, work)
        return _answer(inquiry, certificate, claims)


def _find_set(problem: Problem, work: Work) -> dict[str, Any]:
    """The main claim for any invariant set, however small."""
    from certify.api.run import run

    seconds = SET_SECONDS if work.deadline is None else min(SET_SECONDS, work.deadline - time.time())
    if seconds <= 0:
        raise Undecided("the time limit was reached")
    return run(problem, coverage=1e-6, time_limit=seconds, jobs=1)._document.claims["invariant"]


def _issue_what_holds(system: System, inquiry: AssumptionSearch, work: Work) -> tuple[Certificate | None, Claims]:
    """Should the checker refuse a claim, the others are kept, and what rests on that one becomes undecided."""
    claims = {kind: inquiry.claims[kind] for kind in PROVES if kind in inquiry.claims}
    try:
        return issue(system, claims, {}, work) if claims else None, claims
    except (Rejected, TooLarge):
        certificate, kept = None, Claims()
    for kind, claim in claims.items():
        try:
            certificate = issue(system, {**kept, kind: claim}, {}, work)
            kept[kind] = claim
        except (Rejected, TooLarge) as failure:
            work.progress(f"the checker did not accept the claim '{kind}': {failure}")
            for name in PROVES[kind]:
                if inquiry.findings[name].verdict == "proved":
                    inquiry.findings[name] = Finding("undecided", f"the checker did not accept the proof ({failure})")
    return certificate, kept


def _answer(inquiry: AssumptionSearch, certificate: Certificate | None, claims: Claims) -> Assumptions:
    proved: dict[str, Any] = {}
    if "lipschitz" in claims:
        proved["lipschitz"] = claims["lipschitz"]["slope"]["bound"]
    if "equilibrium" in claims:
        centre = as_floats(claims["equilibrium"]["centre"]).tolist()
        proved["equilibrium"] = dict(zip(inquiry.setting.system.state_names, centre, strict=True))
    if (chain := claims.get("reachable")) and not is_confined(chain):
        proved["reachable"] = [_outline(region) for region in inquiry.reachable]
        proved["invariant_step"] = chain["invariant"] and chain["invariant"]["step"]
    if decay := claims.get("decay"):
        proved["weight"], proved["lipschitz_on_invariant"] = decay["weight"], decay["slopes"][-1]["bound"]
        proved["incremental_factor"], proved["decay_factor"] = decay["spread"], decay["overshoot"]
        proved["decay_rate"] = decay["overshoot"] and decay_rate(decay)
    return Assumptions(
        verdicts={name: inquiry.findings[name].verdict for name in NAMES},
        reasons={name: inquiry.findings[name].reason for name in NAMES},
        certificate=certificate,
        **proved,
    )


def _outline(region: Region) -> Array | None:
    """The vertices as rows; with two states, in order around the polygon. None if they are too many to list."""
    vertices = region.vertices
    if vertices is None:
        return None
    if len(vertices) == 2:
        x, y = (vertices - vertices.mean(1, keepdims=True)) / region.scale[:, None]
        vertices = vertices[:, np.argsort(np.arctan2(y, x))]
    return vertices.T
