"""Finding a set."""

from collections.abc import Callable, Sequence
from numbers import Integral
from typing import Any

from certify.api.certificate import DEFAULT_TIME_LIMIT, Certificate
from certify.api.check import issue
from certify.api.convergence import Converging
from certify.api.coverings import Step, covering_notes, read_request, with_covering
from certify.api.plant import LAWS, closed_for_search, law_options, with_terminal_cost
from certify.api.problem import FilePath, Problem, fresh_plant
from certify.api.tube import require_alone, tube_step
from certify.api.volume import issue_with_volume, require_volume
from certify.arithmetic.simulation import naming_extreme_bounds
from certify.certificate.writing import written_set
from certify.frontends.observables import read_observables
from certify.lifting.fit import FITS, require_fit
from certify.problem import limits
from certify.problem.errors import InputError, Rejected, TooLarge, Undecided
from certify.problem.model import refuse_strict
from certify.search.invariant.candidates import Options
from certify.search.invariant.choice import Choice
from certify.search.invariant.search import Search
from certify.workers.working import searching


def run(
    problem: Problem | FilePath,
    *,
    max_depth: int | None = None,
    max_rows: int | None = None,
    coverage: float | None = None,
    maximal: bool = False,
    tube: bool = False,
    smallest: bool = False,
    volume: bool = False,
    converges: bool = False,
    observables: str | Sequence[str] = (),
    law: str = LAWS[0],
    gain: Any = None,
    saturate: bool = False,
    cost_at_most: float | None = None,
    fit: str = FITS[0],
    covering: str = "adaptive",
    step: Step | None = None,
    confidence: float | None = None,
    seed: int | None = None,
    effort: float = 1.0,
    time_limit: float | None = DEFAULT_TIME_LIMIT,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[str], None] | None = None,
) -> Certificate:
    """Find an invariant set, and return its certificate, which the checker has accepted.

    By default this seeks coverage 0.99 at the least depth; with `max_depth`, the largest set within that depth.
    `max_rows` bounds the exported margins, beyond X's own limits at step 0.
    With `maximal`, the set is exactly O_∞. Raises `Undecided`, with the reason, if no set is proved.
    With `tube`, a set for disturbances is pulled back robustly, which gives a larger one that has no margins.
    With `smallest`, it is the error set of tube MPC: as small as can be proved.
    With `volume`, a lower bound on the coverage is proved too, for up to three states.
    With `observables`, the core is a polytope in the states followed by these.
    With `converges`, the set is one from which every undisturbed orbit is proved to converge.
    A `covering` of "grid" or "random" asks for the paper's lift, with its mismatch bounded by samples.
    `effort` multiplies every budget.

    A plant's loop is closed by LQR at its target, by the matrix `gain`, or with `law="largest"` by the gain with the
    largest set that costs at most `cost_at_most` times what LQR does. `saturate` clips the law to the inputs' bounds.
    If the plant has weights, a terminal cost is proved too.
    """
    system = fresh_plant(problem)
    if max_depth is not None and not 0 <= max_depth <= limits.PULL_BACK:
        raise InputError(f"the largest depth must be from 0 to the limit of {limits.PULL_BACK:,}, not {max_depth}")
    if max_rows is not None and (isinstance(max_rows, bool) or not isinstance(max_rows, Integral) or max_rows < 0):
        raise InputError(f"the largest number of rows must be a whole number, 0 or more, not {max_rows!r}")
    if coverage is not None and not 0 < coverage <= 1:
        raise InputError(f"the coverage must be above 0 and at most 1, as in 0.95, not {coverage}")
    require_fit(fit)
    closing = law_options(system, law, gain, saturate, cost_at_most)
    request = read_request(covering, step, confidence, seed)
    options = with_covering(Options(max_depth, coverage, fit, max_rows=max_rows), system, request)
    options = options._replace(observables=tuple(read_observables(system, observables)))
    if maximal:
        if options.observables:
            raise InputError("the maximal set is described by the limits, so it takes no observables")
        if request:
            raise InputError(f"the maximal set is proved without a mismatch, so it takes no {covering} covering")
        if system.disturbances:
            raise InputError("the maximal set can be proved only for a problem without disturbances")
        refuse_strict(system.limits)
    if tube or smallest:
        others: dict[str, object] = {"volume": volume, "coverage": smallest and coverage, "smallest": tube and smallest}
        others |= {"observable": smallest and options.observables, "covering": smallest and request}
        require_alone(system, "tube" if tube else "smallest", [name for name, given in others.items() if given])
    if tube and max_depth:  # the tube gets at least half
        options = options._replace(max_depth=max_depth // 2)
    if volume:
        require_volume(system)
    with searching(time_limit, jobs, scheduler, progress, effort) as work, naming_extreme_bounds(system):
        system = closed_for_search(system, closing, work)
        search = Search(system, options, work)
        converging = Converging(search, maximal) if converges else None
        choices = [search.maximal()] if maximal else search.smallest() if smallest else search.choices()
        fixed = maximal or smallest or bool(request)
        for found in converging.choices(choices, fixed or bool(options.observables)) if converging else choices:
            try:
                choice, remarks = (found, {}) if smallest else tube_step(search.sample, found, max_depth, wanted=tube)
                choice, cost, cost_notes = with_terminal_cost(search, choice, fixed=fixed)
                notes = search.notes(choice) | covering_notes(choice.core.evidence) | remarks | cost_notes
                claims = {"invariant": _main_claim(choice), **cost}
                if converging and not converging.add(choice, claims, notes):
                    continue
                if volume:
                    return issue_with_volume(system, choice.description, claims, notes, work)
                return issue(system, claims, notes, work)
            except (Rejected, TooLarge) as failure:
                work.progress(f"the checker did not accept it: {failure}")
                search.refused(f"the checker did not accept it ({failure})")
    raise Undecided("the checker did not accept the proof that O_k is invariant")


def _main_claim(choice: Choice) -> dict[str, Any]:
    description = choice.description
    named = {"kind": "maximal", "steps": description.depth} if choice.core.maximal else written_set(description)
    return {"set": named, **choice.core.evidence.written()}
