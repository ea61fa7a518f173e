"""Enlarges a set that has margins by tubes: those that land in it or, if they fall short, in cores that return."""

import math
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction

import numpy as np

from certify.arithmetic.floats import Array, short
from certify.certificate.kinds.tube import TubeWalk
from certify.certificate.membership import Membership
from certify.checker.enclosing.stepper import Stepper
from certify.checker.fast.zonotopes import NEVER
from certify.checker.kinds.certified_set import MarginSet
from certify.checker.kinds.joined import Joined
from certify.checker.kinds.returning import Returning
from certify.checker.kinds.tube import Tube
from certify.dynamics.adversary import robust_share
from certify.dynamics.maximal_set import MaximalSetSample
from certify.problem import limits
from certify.problem.errors import OutOfTime, TooLarge, Undecided
from certify.search.aim import Aim
from certify.search.invariant.candidates import samples_sought
from certify.search.invariant.choice import Choice, Chooser
from certify.search.invariant.cores.ellipsoid import MOST_STATES, RobustEllipsoidMethod
from certify.search.invariant.cores.fitted.method import RECIPES, FittedMethod
from certify.search.invariant.cores.returning.frames import GENERATORS, best_hints
from certify.search.invariant.cores.returning.rests import rest_at
from certify.search.invariant.cores.returning.search import returning_set
from certify.search.invariant.diagnosis import disturbance_trouble
from certify.search.invariant.search import serving

PROBES, FEW_PROBES = 500, 100  # beyond the core: to choose the steps, and to advise a tube
TIME_CONSTANTS = 12  # of the slowest mode, after which a tube that has not landed hardly will
UNHURRIED = 200  # steps, where no equilibrium tells the rate
WORTH_ADVICE, WORTH_A_TUBE, WORTH_CORES = 0.1, 0.04, 0.02  # of the maximal robust set
CHEAP_DEPTH = 1  # of the designs for a cheap core. A tightened set comes at this one
ENOUGH = 0.96  # of it: tubes that hold so much leave too little for a better core to gain

Notes = dict[str, str]


def with_tubes(sample: MaximalSetSample, choices: Iterator[Choice], aim: Aim) -> Iterator[tuple[Choice, Notes]]:
    """The choices, each enlarged. Under --tube one about a cheap core comes first, if that holds enough, or more."""
    quick = _about_a_cheap_core(sample, aim)
    if quick and quick[0].held >= ENOUGH * robust_share(sample) * samples_sought(sample):
        yield quick
        quick = None
    try:
        for found in choices:
            best = _enlarged(sample, found, aim)
            if quick and quick[0].held > best[0].held:
                yield quick
                quick = None
            yield best
    except Undecided:
        if quick:
            yield quick
        raise


def _about_a_cheap_core(sample: MaximalSetSample, aim: Aim) -> tuple[Choice, Notes] | None:
    """Beyond the plane, the cover of a large curved core takes up to a minute, and tubes seldom need one to land in."""
    if not (aim.tube and aim.may_return and sample.system.disturbances) or sample.system.cost:
        return None
    size, own = len(sample.scale), aim.for_the_core()
    if not 2 < size <= MOST_STATES or disturbance_trouble(sample):
        return None
    cheap = [method for method in serving(aim.purpose) if method not in (FittedMethod, RobustEllipsoidMethod)]
    # Failing those, an ellipsoid still spares a fit.
    for methods in (cheap, [RobustEllipsoidMethod])[: 1 + (size in RECIPES)]:
        chooser = Chooser(sample, own, [method(sample, own) for method in methods])
        if found := next(chooser.choices(CHEAP_DEPTH), None):
            return _enlarged(sample, found, aim)
    return None


def _enlarged(sample: MaximalSetSample, choice: Choice, aim: Aim) -> tuple[Choice, Notes]:
    """The choice, enlarged if that is wanted, or else with a note if that would give a much larger set."""
    core, disturbed = choice.description.with_margins, bool(sample.system.disturbances)
    if aim.smallest or core is None or not choice.description.has_margins or not (aim.tube or disturbed):
        return choice, {}
    robust, best = robust_share(sample) * samples_sought(sample), choice
    if not (aim.tube or sample.system.own_disturbances or aim.max_rows is not None or aim.fixed or aim.observables):
        return _past_the_remainder(sample, choice, core, aim, robust)
    if not aim.tube and choice.held >= (1 - WORTH_ADVICE) * robust:
        return choice, {}
    try:
        if disturbed:
            best = _in_tube(sample, choice, core, aim.max_depth, PROBES if aim.tube else FEW_PROBES)
        # A terminal cost needs every orbit to reach the core.
        if aim.tube and aim.may_return and not sample.system.cost and best.held < (1 - WORTH_CORES) * robust:
            joined = _joined(sample, choice, core, aim.max_depth)
            best = joined if joined.held > best.held + WORTH_CORES / 2 * robust else best
    except OutOfTime:
        return (best, {"tube": "cut short, as the time limit was reached"}) if aim.tube else (choice, {})
    if aim.tube:
        return best, {"tube": "left out, as it would add hardly any of the simulated points"} if best is choice else {}
    gain = f"--tube would give a coverage of about {best.held / max(sample.count, 1):.2f}, but no margins to export"
    return choice, {"tube": gain} if best.held >= choice.held + WORTH_ADVICE * robust else {}


def _past_the_remainder(
    sample: MaximalSetSample, choice: Choice, core: MarginSet, aim: Aim, robust: float
) -> tuple[Choice, Notes]:
    """Only its remainder keeps the set of an undisturbed flow from being pulled back. A tube does that in its place."""
    if choice.held < min((1 - WORTH_A_TUBE) * robust, (aim.coverage or 1) * sample.count):
        with suppress(OutOfTime):
            best = _in_tube(sample, choice, core, aim.max_depth, PROBES)
            if best.held > choice.held + WORTH_CORES * robust:
                share = choice.held / best.held
                return best, {"margins": f"`export` writes those of the core, which is about {share:.0%} of this set"}
    return choice, {}


def _beyond(sample: MaximalSetSample, core: MarginSet) -> Array:
    return sample.points[:, ~Membership(sample.system, core).in_floats()(sample.points)]


def _in_tube(sample: MaximalSetSample, choice: Choice, core: MarginSet, max_depth: int | None, probes: int) -> Choice:
    """The choice itself, if no tube lands in it from beyond."""
    beyond, attractor = _beyond(sample, core), sample.attractor
    steps = sample.last_exit + (math.ceil(TIME_CONSTANTS / (1 - attractor.rate)) if attractor else UNHURRIED)
    steps = min(steps, (limits.PULL_BACK if max_depth is None else max_depth) - core.depth)
    if steps < 1 or not beyond.size:
        return choice
    sample.work.progress("following tubes from beyond the set")
    try:
        with np.errstate(all="ignore"):
            weight = _weight(sample)
            landings = TubeWalk(sample.system, Tube(core, steps, weight), sample.work).landings(beyond[:, :probes])
    except TooLarge:
        return choice
    if (landings == NEVER).all():
        return choice
    held = sample.count - math.ceil(beyond.shape[1] * (landings == NEVER).mean())
    tube, tried = Tube(core, int(landings.max()), weight), sample.count * len(landings) // beyond.shape[1]
    return Choice(choice.core._replace(description=tube), 0, held, tried)


def _weight(sample: MaximalSetSample) -> tuple[tuple[Fraction, ...], ...]:
    """The inverse of the frame in which tubes stay narrow."""
    frame, stepper = np.diag(sample.scale), Stepper.of(sample.system)
    if sample.attractor and (rest := rest_at(sample, stepper.moving, sample.centre[:, None])):
        frame[np.ix_(stepper.moving, stepper.moving)] = best_hints(sample, stepper, rest, GENERATORS[:1]).frame
    return tuple(tuple(map(short, row, 1e-4 / abs(frame).sum(1))) for row in np.linalg.inv(frame))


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
