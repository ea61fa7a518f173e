"""The search as a whole: sample the problem, offer proved sets in order of merit, and explain if there is none."""

import math
from collections import Counter
from collections.abc import Iterator

from certify.dynamics.maximal_set import MaximalSetSample
from certify.problem.errors import OutOfTime, Undecided
from certify.problem.model import System
from certify.problem.numbers import write_number
from certify.problem.work import Work
from certify.search.invariant import diagnosis
from certify.search.invariant.candidates import Method, Options
from certify.search.invariant.choice import Choice, Chooser
from certify.search.invariant.conserved import ConservedMethod
from certify.search.invariant.ellipsoid import EllipsoidMethod
from certify.search.invariant.exact import ExactMethod
from certify.search.invariant.maximal import MaximalMethod, prove_maximal
from certify.search.invariant.plan import LiftedMethod

METHODS: tuple[type[Method], ...] = (ExactMethod, ConservedMethod, MaximalMethod, EllipsoidMethod, LiftedMethod)
NORMAL_QUANTILE = 1.96  # of a 95% interval


class Search:
    def __init__(self, system: System, options: Options, work: Work) -> None:
        work.progress("simulating, to find the equilibria and to sample the maximal set")
        self.sample, self.options = MaximalSetSample(system, work), options
        self._chooser: Chooser | None = None

    def choices(self) -> Iterator[Choice]:
        """Proved sets, best first. Raises `Undecided`, with the reason, when there is none left."""
        sample, options = self.sample, self.options
        if trouble := diagnosis.disturbance_trouble(sample):
            raise Undecided(trouble)
        # Another kind of covering is a request for the paper's lift with it, so no other core may win.
        methods = METHODS if options.prover is Options().prover else (ExactMethod, LiftedMethod)
        self._chooser = chooser = Chooser(sample, options, methods)
        yield from chooser.choices()
        if chooser.out_of_time:
            raise OutOfTime("the time limit was reached before any set was proved; allow more with --time-limit")
        raise Undecided(diagnosis.explain(sample, chooser.failures, options.max_depth))

    def refused(self, reason: str) -> None:
        """The checker did not accept the last choice."""
        if self._chooser:
            self._chooser.failures[reason] += 1

    def maximal(self) -> Choice:
        if not self.sample.count:
            raise Undecided(diagnosis.explain(self.sample, Counter(), None))
        return Choice(prove_maximal(self.sample, self.options.max_depth), 0, self.sample.count)

    def notes(self, choice: Choice) -> dict[str, str]:
        """What the search can say of a set beyond what is proved."""
        sample, core = self.sample, choice.core
        lifted = f" with M = {core.description.depth}" if core.method == "lifted" else ""
        pulled = f", pulled back {choice.pull_back} step{'s' * (choice.pull_back > 1)}" if choice.pull_back else ""
        notes = {"method": f"{core.method}{lifted}{pulled}"}
        if core.mismatch is not None:
            notes["mismatch bound"] = write_number(core.mismatch)
        notes["leaves"] = str(core.leaves)
        if sample.trap:
            notes["equilibrium"] = diagnosis.point_text(sample.system.state_names, sample.centre)
            if sample.trap.equilibrium is sample.hinted:
                notes["equilibrium"] += " (from the hint)"
            elif len(sample.traps) > 1:
                notes["equilibrium"] += f" (the largest basin of {len(sample.traps)} stable ones)"
        if sample.system.equilibrium_hint and not (sample.trap and sample.trap.equilibrium is sample.hinted):
            notes["hint"] = "not used: it leads to no stable equilibrium inside X"
        if sample.count:
            notes |= self._coverage(choice.held)
        if self._chooser and self._chooser.out_of_time:
            notes["stopped"] = "at the time limit, with the best set proved by then"
        return notes

    def _coverage(self, held: int) -> dict[str, str]:
        sample = self.sample
        # Successive states of a random walk are worth fewer samples than they number.
        low, high = wilson_interval(held / sample.count, sample.count if sample.independent else sample.count / 8)
        notes = {
            "estimated coverage": f"{math.floor(1e4 * held / sample.count) / 1e4:.4f}",
            "coverage interval": f"{low:.4f} to {high:.4f} (95%, from {sample.count:,} simulated points)",
        }
        if not sample.bounded:
            notes["coverage window"] = "O_∞ seems unbounded, so coverage counts only a window about the equilibrium"
        return notes


def wilson_interval(share: float, count: float) -> tuple[float, float]:
    weight = NORMAL_QUANTILE**2 / count
    centre, radius = share + weight / 2, math.sqrt(weight * share * (1 - share) + weight**2 / 4)
    return max(0.0, (centre - radius) / (1 + weight)), min(1.0, (centre + radius) / (1 + weight))
