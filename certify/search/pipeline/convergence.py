"""Sets from which every orbit is proved to converge."""

from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any

from certify.covers.budget import more_effort
from certify.problem.errors import OutOfTime, Undecided
from certify.search.convergence.balls import as_core, largest_trap
from certify.search.convergence.search import ConvergenceSearch
from certify.search.invariant.choice import Choice, Chooser
from certify.search.invariant.cores.basins import BallCandidate, BasinMethod
from certify.search.invariant.search import Search
from certify.sets.obstacles import Cause, cause_of

FEW_STATES = 4  # with more, the cover that follows the orbits of an ordinary core seldom closes
USUAL_TRIES = 4  # of the ordinary cores, where no small one can be pulled back in their place


class Converging:
    """Raises `Undecided`, with the reason, if no set can be hoped for."""

    def __init__(self, search: Search) -> None:
        self.search, self.prover = search, ConvergenceSearch(search.sample)
        self._left_out = self.prover.left_out()
        self._reason = "no invariant set was proved about the stable equilibria"
        if search.aim.maximal and self._left_out:
            raise Undecided(f"not every orbit from the maximal set is seen to converge: {self._left_out}")

    def choices(self) -> Iterator[Choice]:
        """The usual sets, if all their orbits may converge. Then, unless their kind is fixed, ones about equilibria."""
        sample, aim, prover, usual = self.search.sample, self.search.aim, self.prover, self.search.choices()
        if aim.fixed or aim.observables or sample.system.disturbances:
            yield from islice(usual, USUAL_TRIES)
            raise Undecided(self._reason)
        capped = aim.max_depth is not None or aim.max_rows is not None
        if not prover.astray and (capped or len(sample.scale) <= FEW_STATES or prover.holds_everything):
            try:
                yield from islice(usual, USUAL_TRIES if capped else 1)
            except OutOfTime:
                raise
            except Undecided as failure:
                sample.work.progress(str(failure))
        balls = [
            BallCandidate(sample, trap.ellipsoid, partial(as_core, sink.contraction, trap))
            for sink in prover.sinks[:1]
            if not sink.attractor.faces and (trap := largest_trap(sink.contraction, within_limits=True))
        ]
        chooser = Chooser(sample, aim, [BasinMethod(sample, aim, [sink.attractor for sink in prover.sinks], balls)])
        yield from chooser.choices()
        if chooser.out_of_time:
            raise OutOfTime("the time limit was reached before convergence was proved; allow more with --time-limit")
        raise Undecided(self._reason)

    def add(self, choice: Choice, claims: dict[str, Any], notes: dict[str, str]) -> bool:
        """Put the claim beside the main one, if it can be proved."""
        work = self.search.sample.work
        try:
            claims["convergence"] = self.prover.prove(choice.description, claims["invariant"])
        except OutOfTime:
            raise
        except Undecided as failure:
            work.progress(f"not proved: {failure}")
            advice = f"; {more_effort(work)}" if cause_of(failure) is Cause.BUDGET else ""
            self._reason = f"an invariant set was proved, but not that its orbits converge: {failure}{advice}"
            return False
        notes |= {"left out": self._left_out} if self._left_out else {}
        return True
