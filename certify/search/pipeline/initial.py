"""The stages of `reach`: the search from the initial set, with sets to end in from the search for invariant sets."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

from certify.checker.enclosing.stepper import MOST_GENERATORS, MOST_STEPS
from certify.checker.further.initial import Question
from certify.checker.kinds.parallelotopes import Core
from certify.checker.kinds.returning import Returning
from certify.dynamics.maximal_set import MaximalSetSample
from certify.problem.errors import OutOfTime, Rejected, TooLarge, Undecided
from certify.problem.model import System
from certify.problem.work import Work
from certify.search.aim import Aim
from certify.search.initial.diagnosis import Unsettled, unsettled
from certify.search.initial.proof import Plan, claims_of
from certify.search.initial.replay import Violation
from certify.search.initial.saddles import saddles
from certify.search.initial.search import Hints, Refuted, Search
from certify.search.pipeline.stages import Issue, Issued, main_claim

GENERATORS = (10, 40)  # for each state and two more: a first try, and a second
BUDGETS = (2e9, 8e9)  # of each, in coefficients. 1e9 is a second or two
SHORT = 2000  # steps: up to this horizon, tubes first go all the way
FOLLOWED = 60, 400  # orbits whose ends are sought, without constant states and with them
MOST_WANDERING = 6  # limit sets that attract nothing near them by their slopes, beyond which they are a continuum
OVERLAP = Fraction(1, 8)  # of a core's range of a constant state, so that each small leaf is wholly in some core's


class _Staged(NamedTuple):
    plan: Plan
    claims: Mapping[str, Any]  # on which its cores rest


def decide(system: System, question: Question, work: Work, issue: Issue[Issued]) -> Issued | Violation | Unsettled:
    """A certificate that the checker has accepted, a counterexample that is replayed exactly, or what is left open."""
    if system.flows and not system.scheme:
        return _for_the_flow(system, question, work, issue)
    search, interruption = Search(system, question, work), ""
    try:
        search.refute_plainly()
        for plan, premises in _plans(search):
            if (found := search.attempt(plan)).complete:
                rests = any(end >= len(found.plan.traps) for each in found.pavings.values() for _, end in each.legs())
                claims = {**(premises if rests else {}), **claims_of(found, search.orbits, search.starts)}
                try:
                    return issue(system, claims, {"method": "tubes", "leaves": str(found.leaves)}, work)
                except Rejected as failure:
                    work.progress(interruption := f"the checker did not accept the proof ({failure})")
            else:
                search.look(found.test.starts(found.test.centres(found.pavings[0].open)).centre, found.test.steps)
    except Refuted as end:
        return end.violation
    except OutOfTime:
        interruption = "the time limit was reached; allow more with --time-limit"
    except TooLarge as failure:
        with suppress(Undecided):
            try:
                search.look(search.starts.points, SHORT)
            except Refuted as end:
                return end.violation
        interruption = f"the problem is too large for tubes: {failure}"
    return unsettled(search, interruption)


def _for_the_flow(
    system: System, question: Question, work: Work, issue: Issue[Issued]
) -> Issued | Violation | Unsettled:
    from certify.proving.flow.standin import simulated
    from certify.search.initial.flow import maps

    search, unsettled_ones = Search(simulated(system), question, work), list[Unsettled]()
    try:
        search.refute_plainly()
        for each in maps(search):
            if not isinstance(found := decide(each, question, work, issue), Unsettled):
                return found
            unsettled_ones.append(found)
    except Refuted as end:
        return end.violation
    except Undecided:
        if not unsettled_ones:
            raise
    return max(unsettled_ones, key=lambda each: each.share)


def _plans(search: Search) -> Iterator[_Staged]:
    """From the cheapest on. A later one is made only if those before it have failed."""
    horizon, size = search.question.steps, search.stepper.size
    few, many = (min(each * (size + 2), MOST_GENERATORS) for each in GENERATORS)
    if direct := horizon is not None and horizon <= MOST_STEPS:
        assert horizon is not None
        straight = Plan([], [], *search.plain_hints(few), horizon, BUDGETS[0])
        if horizon <= SHORT:
            yield _Staged(straight, {})
            if not search.tries[-1].pavings[0].hopeless or search.system.disturbances:
                yield _Staged(straight._replace(generators=many, budget=BUDGETS[1]), {})
            if not search.survey.settled:  # no tube could end sooner than at the horizon
                return
    traps, hints, steps = _traps(search)
    hints = hints or search.plain_hints(few)
    steps = 2 * (search.survey.steps + steps)
    local = Plan(traps, [], max(hints.generators, few), hints.frame, max(steps, min(horizon or 0, SHORT)), BUDGETS[0])
    if traps or not direct:
        yield _Staged(local, {})
        last = search.tries[-1]
        if not last.pavings[0].hopeless or (search.system.disturbances and traps):
            yield _Staged(local._replace(generators=max(hints.generators, many), budget=BUDGETS[1]), {})
    if direct and straight.steps > SHORT:
        yield _Staged(straight._replace(budget=BUDGETS[1]), {})
    # The bounds are no limits of a flow that may leave them, so no set of its map is invariant in X.
    leaves = search.system.flows and search.question.while_in_box
    if search.survey.survivors.size and not leaves and (not direct or search.survey.settled):
        yield from _invariant_sets(search, search.tries[-1].plan._replace(steps=local.steps, budget=BUDGETS[1]))


def _traps(search: Search) -> tuple[list[Sequence[Core]], Hints | None, int]:
    """Cores that return where the orbits settle, and then those about saddles; their hints, and their steps."""
    from certify.search.invariant.cores.returning.designs import Design
    from certify.search.invariant.cores.returning.search import returning_set

    system, survey, constant = search.system, search.survey, search.stepper.constant
    traps, hints, steps = list[Sequence[Core]](), None, 0
    if survey.survivors.size:
        ends = survey.ends[:, :: -(-survey.ends.shape[1] // FOLLOWED[bool(constant)])]
        try:
            sample = MaximalSetSample(_as_met(search), search.work, given=(ends, search.scale))
            if not constant and sum(each.attractor is None for each in sample.limit_sets) > MOST_WANDERING:
                raise Undecided("the orbits keep apart, as those of a conservative system do")
            found = returning_set(sample, None)
        except OutOfTime:
            raise
        except Undecided as failure:
            search.work.progress(f"no core returns: {failure}")
        else:
            kept = found.description
            assert isinstance(kept, Returning)
            traps += ([_overlapping(search, core)] for core in kept.cores)
            hints, steps = Hints(kept.generators, kept.frame), kept.steps
    if not constant:
        about = saddles(search.orbits, survey, search.scale)
        traps += ([Design(*each, 0).core(system) for each in sizes] for sizes in about)
    return traps, hints, steps


def _as_met(search: Search) -> System:
    """The system as the orbits meet it: with the limits that count, and constant states only as they start."""
    graph, states = search.system.graph, list(search.system.states)
    for index in search.stepper.constant:
        low, high = map(graph.constant, search.starts.root[index])
        states[index] = states[index]._replace(low=low, high=high)
    return replace(search.system, states=tuple(states), limits=tuple(search.orbits.limits))


def _overlapping(search: Search, core: Core) -> Core:
    roots = (search.starts.root[index] for index in search.stepper.constant)
    ranges = [
        [max(low - OVERLAP * (high - low), first), min(high + OVERLAP * (high - low), last)]
        for (low, high), (first, last) in zip(core.ranges, roots, strict=True)
    ]
    return core._replace(ranges=ranges)


def _invariant_sets(search: Search, plan: Plan) -> Iterator[_Staged]:
    """The set that `run` would find, and then a fitted polynomial, which can hold what no orbit settles in."""
    from certify.search.invariant.cores.fitted.method import FittedMethod
    from certify.search.invariant.search import Search as SetSearch

    system, work = search.system, search.work
    work.progress("seeking an invariant set for the tubes to end in")
    sample, methods = MaximalSetSample(system, work), set()
    traps = plan.traps if search.question.while_in_box else []
    for sets in (SetSearch(sample, Aim()), SetSearch(sample, Aim(max_depth=0, coverage=1.0), [FittedMethod])):
        try:
            choice = next(sets.choices(), None)
        except OutOfTime:
            raise
        except Undecided as failure:
            work.progress(f"no such set: {failure}")
            continue
        if choice and choice.core.method not in methods:
            methods.add(choice.core.method)
            kept = choice.description
            own = plan._replace(traps=traps, cores=kept.safe_cores(system), steps=max(plan.steps, 2 * kept.pull_back))
            yield _Staged(own, {"invariant": main_claim(choice)})
