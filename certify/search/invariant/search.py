"""The search as a whole: sample the maximal set, offer proved sets in order of merit, and explain if there is none."""

from collections import Counter
from collections.abc import Iterator, Sequence

from certify.covers.budget import more_effort
from certify.dynamics.maximal_set import MaximalSetSample
from certify.problem.errors import OutOfTime, Undecided
from certify.search.aim import Aim, Purpose
from certify.search.invariant import diagnosis
from certify.search.invariant.candidates import Method
from certify.search.invariant.choice import Choice, Chooser
from certify.search.invariant.cores.box import BoxMethod
from certify.search.invariant.cores.conserved import ConservedMethod
from certify.search.invariant.cores.corners import CornersMethod
from certify.search.invariant.cores.ellipsoid import EllipsoidMethod, RobustEllipsoidMethod
from certify.search.invariant.cores.exact import ExactMethod
from certify.search.invariant.cores.fitted.method import FittedMethod
from certify.search.invariant.cores.lifted.observed import ObservedMethod
from certify.search.invariant.cores.lifted.plan import LiftedMethod
from certify.search.invariant.cores.maximal import MaximalMethod, prove_maximal
from certify.search.invariant.cores.resting.flat import FlatMethod
from certify.search.invariant.cores.resting.polytope import PolytopeMethod
from certify.search.invariant.cores.smallest import Smallest
from certify.search.invariant.cores.tightened.method import TightenedMethod
from certify.search.invariant.cores.union import UnionMethod
from certify.search.invariant.length import require_short
from certify.search.invariant.notes import proof_notes, set_notes

METHODS: tuple[type[Method], ...] = (
    ExactMethod,
    CornersMethod,
    ConservedMethod,
    MaximalMethod,
    EllipsoidMethod,
    UnionMethod,
    BoxMethod,
    FlatMethod,
    PolytopeMethod,
    LiftedMethod,
    ObservedMethod,
    FittedMethod,
    RobustEllipsoidMethod,
    TightenedMethod,
)
WORTH_EFFORT = 0.02  # of the sample: a set that is so much larger, but passed its budget, gets a note
NO_MARGINS = "no set with margins was found"
EXPORTS = ". `contains` tests this one, and `export` has no margins to write"


def serving(purpose: Purpose) -> list[type[Method]]:
    return [method for method in METHODS if purpose in method.serves]


class Search:
    """By default it asks every method that serves the aim's purpose."""

    def __init__(
        self, sample: MaximalSetSample, aim: Aim, methods: Sequence[type[Method]] | None = None, kept: float = 1.0
    ) -> None:
        """`kept` is the share of the problem's maximal set that is sampled. The map of a flow gives up a little."""
        self._kept = kept
        self.sample, self.aim, self._methods = sample, aim, serving(aim.purpose) if methods is None else methods
        self._chooser: Chooser | None = None
        self._smallest: Smallest | None = None
        self._no_return = ""  # why no core returns, if any was sought

    def choices(self) -> Iterator[Choice]:
        """Proved sets, best first. Raises `Undecided`, with the reason, when there is none left."""
        if trouble := diagnosis.disturbance_trouble(self.sample):
            raise Undecided(trouble)
        if self.aim.maximal:
            yield self._maximal()
        elif self.aim.smallest:
            self._smallest = Smallest(self.sample, self.aim)
            yield from (Choice(core, 0, 0) for core in self._smallest.cores())
        else:
            yield from self._largest()

    def _largest(self) -> Iterator[Choice]:
        sample, aim = self.sample, self.aim.for_the_core()
        self._chooser = chooser = Chooser(sample, aim, [method(sample, aim) for method in self._methods])
        yield from chooser.choices()
        if chooser.out_of_time:
            raise OutOfTime("the time limit was reached before any set was proved; allow more with --time-limit")
        if self.aim.may_return and sample.count:
            yield from self._returning()
        advice = f"; or {more_effort(sample.work)}" if chooser.unaffordable else ""
        advice += "" if aim.max_rows is None else "; or allow more rows with --max-rows"
        advice += "; or leave out --observable, which rules out every other kind of set" * bool(aim.observables)
        raise Undecided(diagnosis.explain(sample, chooser.failures, aim.max_depth, self._no_return) + advice)

    def _returning(self) -> Iterator[Choice]:
        """It comes last, as a set that has margins can be exported, and a tube about that holds as much."""
        from certify.search.invariant.cores.returning.search import returning_set

        self.sample.work.progress("no set with margins was found, so going on to cores that return")
        try:
            yield returning_set(self.sample, self.aim.max_depth)
        except OutOfTime:
            raise
        except Undecided as failure:
            self._no_return = str(failure)

    def refused(self, reason: str) -> None:
        """The checker did not accept the last choice."""
        if self._chooser:
            self._chooser.failures[reason] += 1

    def _maximal(self) -> Choice:
        if not self.sample.count:
            raise Undecided(diagnosis.explain(self.sample, Counter(), None))
        core = prove_maximal(self.sample, self.aim.max_depth)
        if self.aim.max_rows is not None:
            try:
                require_short(self.sample.system, core.description, self.aim.max_rows)
            except Undecided as failure:
                raise Undecided(f"the maximal set is O_{core.description.depth}, but {failure}") from None
        return Choice(core, 0, self.sample.count)

    def notes(self, choice: Choice) -> dict[str, str]:
        if self._smallest:
            return self._smallest.notes() | proof_notes(self.sample, choice)
        notes = set_notes(self.sample, choice, self._kept)
        if not choice.description.with_margins:
            notes["margins"] = NO_MARGINS + ("" if self.aim.tube else ", so the run went on as with --tube") + EXPORTS
        elif self._chooser and self._chooser.out_of_time:
            notes["stopped"] = "at the time limit, with the best set proved by then"
        elif self._chooser and self._chooser.unaffordable > choice.held + WORTH_EFFORT * self.sample.count:
            share = self._chooser.unaffordable / self.sample.count
            notes["budget"] = f"a set of coverage ≈ {share:.2f} was not proved; {more_effort(self.sample.work)}"
        return notes
