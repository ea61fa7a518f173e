"""Finding a set."""

from collections.abc import Callable, Sequence
from typing import Any

from certify.api.certificate import DEFAULT_TIME_LIMIT, Certificate
from certify.api.check import issue
from certify.api.coverings import Step, read_request
from certify.api.idle import without_idle
from certify.api.plant import LAWS, law_options
from certify.api.problem import FilePath, Problem, fresh_plant
from certify.arithmetic.simulation import naming_extreme_bounds
from certify.frontends.observables import read_observables
from certify.lifting.fit import FITS
from certify.search.aim import Aim
from certify.search.pipeline.stages import find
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
    With `tube`, S is all that surely reaches a core, which is larger but has no margins. A run that finds no set with
    margins goes on so by itself.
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
    given = fresh_plant(problem)
    system = without_idle(given)
    if (tube or smallest) and not system.disturbances:  # these ask for a set that is about W
        system = given
    elif system is not given and progress:
        progress("taking each disturbance that cannot act as a parameter")
    aim = Aim(
        max_depth=max_depth,
        max_rows=max_rows,
        coverage=coverage,
        maximal=maximal,
        smallest=smallest,
        tube=tube,
        volume=volume,
        converges=converges,
        fit=fit,
        law=law_options(system, law, gain, saturate, cost_at_most),
        covering=read_request(covering, step, confidence, seed),
        observables=tuple(read_observables(system, observables)),
    ).checked(system)
    with searching(time_limit, jobs, scheduler, progress, effort) as work, naming_extreme_bounds(system):
        return find(system, aim, work, issue)
