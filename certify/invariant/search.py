"""The search as a whole: survey the problem, offer proved sets in order of merit, and explain if there is none."""

import math
from collections import Counter
from collections.abc import Iterator

from certify.invariant import diagnosis
from certify.invariant.candidates import Method, Options
from certify.invariant.choice import Choice, Chooser
from certify.invariant.conserved import ConservedMethod
from certify.invariant.ellipsoid import EllipsoidMethod
from certify.invariant.exact import ExactMethod
from certify.invariant.maximal import MaximalMethod, prove_maximal
from certify.invariant.plan import LiftedMethod
from certify.invariant.survey import Survey
from certify.problem.errors import OutOfTime, Undecided
from certify.problem.model import System
from certify.problem.numbers import write_number
from certify.problem.work import Work

METHODS: tuple[type[Method], ...] = (ExactMethod, ConservedMethod, MaximalMethod, EllipsoidMethod, LiftedMethod)
NORMAL_QUANTILE = 1.96  # of a 95% interval


class Search:
    def __init__(self, system: System, options: Options, work: Work) -> None:
        work.progress("simulating, to find the equilibria and to sample the maximal set")
        self.survey, self.options = Survey(system, work), options
        self._chooser: Chooser | None = None

    def choices(self) -> Iterator[Choice]:
        """Proved sets, best first. Raises `Undecided`, with the reason, when there is none left."""
        survey, options = self.survey, self.options
        if trouble := diagnosis.disturbance_trouble(survey):
            raise Undecided(trouble)
        # Another kind of covering is a request for the paper's lift with it, so no other core may win.
        methods = METHODS if options.prover is Options().prover else (ExactMethod, LiftedMethod)
        self._chooser = chooser = Chooser(survey, options, methods)
        yield from chooser.choices()
        if chooser.out_of_time:
            raise OutOfTime("the time limit was reached before any set was proved; allow more with --time-limit")
        raise Undecided(diagnosis.explain(survey, chooser.failures, options.max_depth))

    def refused(self, reason: str) -> None:
        """The checker did not accept the last choice."""
        if self._chooser:
            self._chooser.failures[reason] += 1

    def maximal(self) -> Choice:
        if not self.survey.count:
            raise Undecided(diagnosis.explain(self.survey, Counter(), None))
        return Choice(prove_maximal(self.survey, self.options.max_depth), 0, self.survey.count)

    def notes(self, choice: Choice) -> dict[str, str]:
        """What the search can say of a set beyond what is proved."""
        survey, core = self.survey, choice.core
        lifted = f" with M = {core.description.depth}" if core.method == "lifted" else ""
        pulled = f", pulled back {choice.pull_back} step{'s' * (choice.pull_back > 1)}" if choice.pull_back else ""
        notes = {"method": f"{core.method}{lifted}{pulled}"}
        if core.mismatch is not None:
            notes["mismatch bound"] = write_number(core.mismatch)
        notes["leaves"] = str(core.leaves)
        if survey.trap:
            notes["equilibrium"] = diagnosis.point_text(survey.system.state_names, survey.centre)
            if survey.trap.equilibrium is survey.hinted:
                notes["equilibrium"] += " (from the hint)"
            elif len(survey.traps) > 1:
                notes["equilibrium"] += f" (the largest basin of {len(survey.traps)} stable ones)"
        if survey.system.equilibrium_hint and not (survey.trap and survey.trap.equilibrium is survey.hinted):
            notes["hint"] = "not used: it leads to no stable equilibrium inside X"
        if survey.count:
            notes |= self._coverage(choice.held)
        if self._chooser and self._chooser.out_of_time:
            notes["stopped"] = "at the time limit, with the best set proved by then"
        return notes

    def _coverage(self, held: int) -> dict[str, str]:
        survey = self.survey
        # Successive states of a random walk are worth fewer samples than they number.
        low, high = wilson_interval(held / survey.count, survey.count if survey.independent else survey.count / 8)
        notes = {
            "estimated coverage": f"{math.floor(1e4 * held / survey.count) / 1e4:.4f}",
            "coverage interval": f"{low:.4f} to {high:.4f} (95%, from {survey.count:,} simulated points)",
        }
        if not survey.bounded:
            notes["coverage window"] = "O_∞ seems unbounded, so coverage counts only a window about the equilibrium"
        return notes


def wilson_interval(share: float, count: float) -> tuple[float, float]:
    weight = NORMAL_QUANTILE**2 / count
    centre, radius = share + weight / 2, math.sqrt(weight * share * (1 - share) + weight**2 / 4)
    return max(0.0, (centre - radius) / (1 + weight)), min(1.0, (centre + radius) / (1 + weight))
