"""Enlarges a set that has margins by tubes: those that land in it or, if they fall short, in cores that return."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, short
from certify.certificate.kinds.tube import TubeWalk
from certify.certificate.membership import Membership
from certify.certificate.set_points import held_parts
from certify.checker.enclosing.stepper import Stepper
from certify.checker.fast.forms import Zonotopes
from certify.checker.fast.zonotopes import NEVER
from certify.checker.kinds.certified_set import MarginSet
from certify.checker.kinds.joined import Joined
from certify.checker.kinds.returning import Returning
from certify.checker.kinds.tube import Tube
from certify.covers.budget import tube_cost
from certify.dynamics.adversary import robust_share
from certify.dynamics.maximal_set import MaximalSetSample
from certify.problem import limits
from certify.problem.errors import OutOfTime, TooLarge, Undecided
from certify.problem.model import System
from certify.problem.numbers import write_number
from certify.search.aim import Aim
from certify.search.invariant.candidates import samples_sought
from certify.search.invariant.choice import Choice
from certify.search.invariant.cores.returning.frames import GENERATORS, Hints, best_hints
from certify.search.invariant.cores.returning.rests import rest_at
from certify.search.invariant.cores.returning.search import PROBING, returning_set

PROBES, FEW_PROBES = 500, 100  # beyond the core: to choose the steps, and to advise a tube
TIME_CONSTANTS = 12  # of the slowest mode, after which a tube that has not landed hardly will
NEARBY = 400  # steps that tell the best frame, where the core is large and tubes land soon
SETTLED = 0.05  # of the scale: so near the equilibrium, a tube may be in a returning core
UNHURRIED = 200  # steps, where no equilibrium tells the rate
WORTH_ADVICE, WORTH_A_TUBE, WORTH_CORES = 0.1, 0.04, 0.02  # of the maximal robust set
LITTLE = 0.5  # of it: a flow's set that holds less gets a tube, even with disturbances of its own

Notes = dict[str, str]


class Missed(NamedTuple):
    """The probes whose tubes did not land, in this frame and within so many steps."""

    points: Array
    frame: Array
    steps: int


def tube_step(sample: MaximalSetSample, choice: Choice, aim: Aim) -> tuple[Choice, Notes]:
    """The choice, enlarged if that is wanted, or else with a note if that would give a much larger set."""
    core, disturbed = choice.description.with_margins, bool(sample.system.disturbances)
    if aim.smallest or core is None or not choice.description.has_margins or not (aim.tube or disturbed):
        return choice, {}
    robust, best = robust_share(sample) * samples_sought(sample), choice
    missed: Missed | None = None
    unasked = not sample.system.own_disturbances or (sample.system.flows and choice.held < LITTLE * robust)
    if unasked and not (aim.tube or aim.max_rows is not None or aim.fixed or aim.observables):
        return _past_the_remainder(sample, choice, core, aim, robust)
    if not aim.tube and choice.held >= (1 - WORTH_ADVICE) * robust:
        return choice, {}
    try:
        if disturbed:
            best, missed = _in_tube(sample, choice, core, aim.max_depth, PROBES if aim.tube else FEW_PROBES)
        # A terminal cost needs every orbit to reach the core.
        if aim.tube and aim.may_return and not sample.system.cost and best.held < (1 - WORTH_CORES) * robust:
            worth = WORTH_CORES / 2 * robust
            if missed is None or _savable(sample, missed) * (sample.count - best.held) > worth:
                joined = _joined(sample, choice, core, aim.max_depth)
                best = joined if joined.held > best.held + worth else best
    except OutOfTime:
        return (best, {"tube": "cut short, as the time limit was reached"}) if aim.tube else (choice, {})
    if aim.tube and best is not choice and sample.system.flows:
        return best, _core_notes(sample.system, core, choice.held / best.held)
    if aim.tube:
        return best, {"tube": "left out, as it would add hardly any of the simulated points"} if best is choice else {}
    gain = f"--tube would give a coverage of about {best.held / max(sample.count, 1):.2f}, but no margins to export"
    return choice, {"tube": gain} if best.held >= choice.held + WORTH_ADVICE * robust else {}


def _past_the_remainder(
    sample: MaximalSetSample, choice: Choice, core: MarginSet, aim: Aim, robust: float
) -> tuple[Choice, Notes]:
    """Its remainder keeps the set of a flow from being pulled back. A tube does that in its place."""
    best, enough = choice, min((1 - WORTH_A_TUBE) * robust, (aim.coverage or 1) * sample.count)
    if choice.held >= enough:
        return choice, {}
    with suppress(OutOfTime):
        # A tube would hold one basin of several, and only the core's own set points.
        if aim.may_return and (sample.system.constant_states or choice.held <= len(sample.fastest) < enough):
            best = _joined(sample, choice, core, aim.max_depth)
        if best is choice:
            best, _ = _in_tube(sample, choice, core, aim.max_depth, _affordable(sample))
    if best.held <= choice.held + WORTH_CORES * robust:
        return choice, {}
    return best, _core_notes(sample.system, core, choice.held / best.held)


def _core_notes(system: System, core: MarginSet, share: float) -> Notes:
    size = f"about {share:.0%}" if share >= 0.01 else "under 1%"
    spans = (
        f"{name} from {write_number(low)} to {write_number(high)}"
        for name, parts in held_parts(system, Membership(system, core)).items()
        for low, high in parts[:1]
    )
    held = f", and holds the set points {text}" if (text := ", ".join(spans)) else ""
    return {"margins": f"`export` writes those of the core, which is {size} of this set{held}"}


def _affordable(sample: MaximalSetSample) -> int:
    """How many probes. The map of a flow may be very dear."""
    try:
        stepper = Stepper.of(sample.system)
    except TooLarge:
        return FEW_PROBES
    return int(np.clip(PROBING / UNHURRIED / tube_cost(stepper, 10 * stepper.size), FEW_PROBES, PROBES))


def _beyond(sample: MaximalSetSample, core: MarginSet) -> Array:
    return sample.points[:, ~Membership(sample.system, core).in_floats()(sample.points)]


def _in_tube(
    sample: MaximalSetSample, choice: Choice, core: MarginSet, max_depth: int | None, probes: int
) -> tuple[Choice, Missed | None]:
    """The choice itself, if no tube lands in it from beyond."""
    beyond, attractor = _beyond(sample, core), sample.attractor
    steps = sample.last_exit + (math.ceil(TIME_CONSTANTS / (1 - attractor.rate)) if attractor else UNHURRIED)
    steps = min(steps, (limits.PULL_BACK if max_depth is None else max_depth) - core.depth)
    if steps < 1 or not beyond.size:
        return choice, None
    sample.work.progress("following tubes from beyond the set")
    try:
        with np.errstate(all="ignore"):
            frame = _frame(sample, NEARBY if 2 * choice.held > sample.count else None)
            weight = tuple(tuple(map(short, row, 1e-4 / abs(frame).sum(1))) for row in np.linalg.inv(frame))
            landings = TubeWalk(sample.system, Tube(core, steps, weight), sample.work).landings(beyond[:, :probes])
    except TooLarge:
        return choice, None
    if (landings == NEVER).all():
        return choice, None
    held = sample.count - math.ceil(beyond.shape[1] * (landings == NEVER).mean())
    tube, tried = Tube(core, int(landings.max()), weight), sample.count * len(landings) // beyond.shape[1]
    return Choice(choice.core._replace(description=tube), 0, held, tried), Missed(
        beyond[:, :probes][:, landings == NEVER], frame, steps
    )


def _frame(sample: MaximalSetSample, most_steps: int | None) -> Array:
    """That in which tubes stay narrow, for so many steps or for ever."""
    frame, stepper = np.diag(sample.scale), Stepper.of(sample.system)
    if sample.attractor and (rest := rest_at(sample, stepper.moving, sample.centre[:, None])):
        rest = rest._replace(start=rest.start._replace(steps=min(rest.start.steps, most_steps or rest.start.steps)))
        frame[np.ix_(stepper.moving, stepper.moving)] = best_hints(sample, stepper, rest, GENERATORS[:1]).frame
    return frame


def _savable(sample: MaximalSetSample, missed: Missed) -> float:
    """About the largest share of those points that a returning core would save: the others' tubes burst first."""
    if not sample.attractor or len(sample.fastest) < sample.count or sample.system.constant_states:
        return 1.0

    def settled(_: int, __: Array, there: Zonotopes) -> Array:
        return np.asarray((abs(there.centre.T - sample.centre) < SETTLED * sample.scale).all(1))

    points = missed.points[:, :FEW_PROBES]
    try:
        tubes = Hints.of(missed.frame, GENERATORS[-1]).tubes(Stepper.of(sample.system), sample.work)
        return float((tubes.follow(Zonotopes.from_boxes(points, points), missed.steps, settled) != NEVER).mean())
    except TooLarge:
        return 1.0


def _joined(sample: MaximalSetSample, choice: Choice, core: MarginSet, max_depth: int | None) -> Choice:
    """The choice itself, if no core returns."""
    try:
        found = returning_set(sample, max_depth, _beyond(sample, core))
    except OutOfTime:
        raise
    except Undecided:
        return choice
    returning = found.description
    assert isinstance(returning, Returning)
    joined = Joined(core, returning, {"set": returning.written(), **found.core.evidence.written()})
    return found._replace(core=choice.core._replace(description=joined, maximal=False))
