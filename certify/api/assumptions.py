"""The paper's assumptions A1 to A4, for any problem."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from certify.api.certificate import DEFAULT_TIME_LIMIT, Certificate, document_of
from certify.api.check import issue
from certify.api.lipschitz import dynamics_of
from certify.api.problem import FilePath, Problem, as_problem, fresh_system
from certify.arithmetic.floats import Array
from certify.arithmetic.simulation import naming_extreme_bounds
from certify.problem.errors import Rejected, TooLarge, Undecided
from certify.problem.model import System, refuse_strict
from certify.problem.work import Work
from certify.proving.evidence import Evidence
from certify.proving.verdict import Open, Proved, Word
from certify.search.assumptions.search import NAMES, AssumptionSearch
from certify.sets.convex import ConvexSet
from certify.sets.obstacles import Cause
from certify.sets.points import as_vector
from certify.workers.working import searching

SET_DEPTH = 12  # of the general search that A2 falls back on. Any set will do, and depth mostly adds size
ANY_COVERAGE = 1e-6
# The assumptions that rest on a claim.
RESTING = {"lipschitz": ["A1"], "interior": ["A2"], "decay": ["A3", "A4"], "tube_decay": ["A3", "A4"]}


@dataclass(frozen=True, kw_only=True, eq=False)
class Assumptions:
    """The answer of `certify.assumptions`. Constants are exact upper bounds, and None unless they are proved."""

    verdicts: Mapping[str, Word]  # of "A1" to "A4"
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
    def verdict(self) -> Word:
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
    with searching(time_limit, jobs, scheduler, progress) as work:
        search = None
        try:
            with naming_extreme_bounds(system):
                search = AssumptionSearch(dynamics_of(system, work), partial(_find_set, problem, work))
                search.run()
        except Undecided as obstacle:
            if search is None:
                return Assumptions(
                    verdicts=dict.fromkeys(NAMES, "undecided"), reasons=dict.fromkeys(NAMES, str(obstacle))
                )
            search.verdicts = {name: search.verdicts.get(name, Open.at(obstacle)) for name in NAMES}
        return _answer(search, _issue_what_holds(system, search, work))


def _find_set(problem: Problem, work: Work) -> Mapping[str, Any]:
    """The main claim for any invariant set, however small."""
    from certify.api.run import run

    left = None if work.deadline is None else work.deadline - time.time()
    if left is not None and left <= 0:
        raise Undecided("the time limit was reached")
    found = run(problem, max_depth=SET_DEPTH, coverage=ANY_COVERAGE, time_limit=left, jobs=1)
    return document_of(found).claims["invariant"]


def _issue_what_holds(system: System, search: AssumptionSearch, work: Work) -> Certificate | None:
    """Should the checker refuse a claim, it is dropped, and what rests on it becomes undecided."""
    found = {kind: claim for kind, claim in vars(search.claims).items() if claim}
    claims = {kind: claim.written() if isinstance(claim, Evidence) else claim for kind, claim in found.items()}
    try:
        return issue(system, claims, {}, work) if claims else None
    except (Rejected, TooLarge):
        certificate, kept = None, dict[str, Any]()
    for kind, claim in claims.items():
        try:
            certificate = issue(system, {**kept, kind: claim}, {}, work)
            kept[kind] = claim
        except (Rejected, TooLarge) as failure:
            work.progress(f"the checker did not accept the claim '{kind}': {failure}")
            setattr(search.claims, kind, None)
            for name in RESTING.get(kind, []):
                if isinstance(search.verdicts[name], Proved):
                    search.verdicts[name] = Open(f"the checker did not accept the proof ({failure})", Cause.REFUSED)
    return certificate


def _answer(search: AssumptionSearch, certificate: Certificate | None) -> Assumptions:
    claims, proved = search.claims, dict[str, Any]()
    if claims.lipschitz:
        proved["lipschitz"] = claims.lipschitz.slope.bound
    if claims.equilibrium:
        centre = as_vector(claims.equilibrium.centre).tolist()
        proved["equilibrium"] = dict(zip(search.dynamics.system.state_names, centre, strict=True))
    if claims.reachable and search.reachable:
        proved["reachable"] = [_outline(region) for region in search.reachable]
        proved["invariant_step"] = claims.reachable.invariant and claims.reachable.invariant.step
    if decay := claims.decay or claims.tube_decay:
        proved["weight"], proved["lipschitz_on_invariant"] = decay.weight, decay.slope.bound
        proved["incremental_factor"], proved["decay_factor"] = decay.spread, decay.overshoot
        proved["decay_rate"] = decay.overshoot and decay.rate
    return Assumptions(
        verdicts={name: search.verdicts[name].word for name in NAMES},
        reasons={name: search.verdicts[name].reason for name in NAMES},
        certificate=certificate,
        **proved,
    )


def _outline(region: ConvexSet) -> Array | None:
    """The vertices as rows; with two states, in order around the polygon. None if they are too many to list."""
    vertices = region.vertices
    if vertices is None:
        return None
    if len(vertices) == 2:
        x, y = (vertices - vertices.mean(1, keepdims=True)) / region.scale[:, None]
        vertices = vertices[:, np.argsort(np.arctan2(y, x))]
    return vertices.T
