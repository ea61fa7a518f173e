"""Sets from which every orbit is proved to converge."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from itertools import islice
from typing import Any

from certify.covers.budget import more_effort
from certify.problem.errors import OutOfTime, TooLarge, Undecided
from certify.search.convergence.balls import as_core, largest_trap
from certify.search.convergence.search import ConvergenceSearch
from certify.search.invariant.basins import BallCandidate, BasinMethod
from certify.search.invariant.candidates import Options
from certify.search.invariant.choice import Choice, Chooser
from certify.search.invariant.search import Search
from certify.sets.obstacles import Cause, cause_of

FEW_STATES = 4  # with more, the cover that follows the orbits of an ordinary core seldom closes
USUAL_TRIES = 4  # of the ordinary cores, where no small one can be pulled back in their place

Offer = tuple[Choice, dict[str, Any], dict[str, str]]  # a set, with further claims and notes


def converging(search: Search, maximal: bool, main_claim: Callable[[Choice], Mapping[str, Any]]) -> Iterator[Offer]:
    """Sets whose orbits converge, best first. Raises `Undecided`, with the reason, when there is none left."""
    prover, work = ConvergenceSearch(search.sample), search.sample.work
    left_out, reason = prover.left_out(), "no invariant set was proved about the stable equilibria"
    if maximal and left_out:
        raise Undecided(f"not every orbit from the maximal set is seen to converge: {left_out}")
    for choice in [search.maximal()] if maximal else _choices(search, prover):
        try:
            claim = prover.prove(choice.core.description, main_claim(choice))
        except OutOfTime:
            raise
        except (Undecided, TooLarge) as failure:
            work.progress(f"not proved: {failure}")
            advice = f"; {more_effort(work)}" if cause_of(failure) is Cause.BUDGET else ""
            reason = f"an invariant set was proved, but not that its orbits converge: {failure}{advice}"
        else:
            yield choice, {"convergence": claim}, {"left out": left_out} if left_out else {}
    raise Undecided(reason)


def _choices(search: Search, prover: ConvergenceSearch) -> Iterable[Choice]:
    """The set that `run` would give anyway, if all its orbits may converge, and then those about the equilibria."""
    sample, options = search.sample, search.options
    if sample.system.disturbances or options.prover is not Options().prover:
        yield from islice(search.choices(), USUAL_TRIES)
        return
    capped = options.max_depth is not None or options.max_rows is not None
    if not prover.astray and (capped or len(sample.scale) <= FEW_STATES or prover.holds_everything):
        try:
            yield from islice(search.choices(), USUAL_TRIES if capped else 1)
        except OutOfTime:
            raise
        except Undecided as failure:
            sample.work.progress(str(failure))
    balls = [
        BallCandidate(sample, trap.ellipsoid, partial(as_core, sink.contraction, trap))
        for sink in prover.sinks[:1]
        if not sink.attractor.faces and (trap := largest_trap(sink.contraction, within_limits=True))
    ]
    chooser = Chooser(sample, options, ())
    chooser.methods.append(BasinMethod(sample, [sink.attractor for sink in prover.sinks], balls))
    yield from chooser.choices()
    if chooser.out_of_time:
        raise OutOfTime("the time limit was reached before any set was proved; allow more with --time-limit")
