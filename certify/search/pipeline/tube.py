"""Pulls a set back robustly, by as many steps as the tubes from a sample take to land in it."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from certify.arithmetic.decimals import rounded_up
from certify.certificate.kinds.tube import TubeWalk
from certify.certificate.membership import Membership
from certify.checker.fast.zonotopes import NEVER
from certify.checker.kinds.certified_set import CertifiedSet, MarginSet
from certify.checker.kinds.tube import Tube
from certify.dynamics.adversary import robust_share
from certify.dynamics.maximal_set import MaximalSetSample
from certify.problem import limits
from certify.problem.errors import OutOfTime, TooLarge
from certify.search.aim import Aim
from certify.search.invariant.choice import Choice
from certify.search.invariant.cores.tightened.method import setting_of

PROBES, FEW_PROBES = 1000, 100  # beyond the core: to choose the steps, and to advise a tube
TIME_CONSTANTS = 12  # of the slowest mode, after which a tube that has not landed hardly will
UNHURRIED = 200  # steps, where no equilibrium tells the rate
WORTH_A_TUBE = 0.1  # of the maximal robust set

Notes = dict[str, str]


class Pulled(NamedTuple):
    description: CertifiedSet
    held: int  # samples of the sample, as the probes estimate it


def _in_tube(sample: MaximalSetSample, core: MarginSet, max_depth: int | None, probes: int) -> Pulled:
    """The core itself, if no tube lands in it from beyond."""
    system, setting = sample.system, setting_of(sample)
    beyond = sample.points[:, ~Membership(system, core).in_floats()(sample.points)]
    alone, tried = Pulled(core, sample.count - beyond.shape[1]), beyond[:, :probes]
    steps = sample.last_exit + (math.ceil(TIME_CONSTANTS / setting.gap) if setting else UNHURRIED)
    steps = min(steps, (limits.PULL_BACK if max_depth is None else max_depth) - core.depth)
    if steps < 1 or not tried.size:
        return alone
    units = np.diag([rounded_up(1 / each, 2) for each in sample.scale.tolist()])
    weight = tuple(tuple(map(Fraction, row)) for row in (setting.weight if setting else units))
    try:
        with np.errstate(all="ignore"):
            landings = TubeWalk(system, Tube(core, steps, weight), sample.work).landings(tried)
    except TooLarge:
        return alone
    if (landings == NEVER).all():
        return alone
    gained = int(beyond.shape[1] * (landings != NEVER).mean())
    return Pulled(Tube(core, int(landings.max()), weight), alone.held + gained)


def tube_step(sample: MaximalSetSample, choice: Choice, aim: Aim) -> tuple[Choice, Notes]:
    """The choice in a tube if one is wanted, or else a note if that would give a much larger set."""
    core = choice.description.with_margins
    if aim.smallest or core is None or not choice.description.has_margins:
        return choice, {}
    if aim.tube and not sample.system.disturbances:
        return choice, {"tube": "left out, as the set is pulled back already, and nothing disturbs it"}
    wanted = aim.tube
    robust = robust_share(sample) * sample.count if sample.system.disturbances else 0
    if not wanted and choice.held >= (1 - WORTH_A_TUBE) * robust:
        return choice, {}
    sample.work.progress("following tubes from beyond the set")
    try:
        description, held = _in_tube(sample, core, aim.max_depth, PROBES if wanted else FEW_PROBES)
    except OutOfTime:
        return choice, {"tube": "left out, as the time limit was reached"} if wanted else {}
    if wanted and description is not core:
        return Choice(choice.core._replace(description=description), 0, held), {}
    if wanted:
        return choice, {"tube": "left out, as it would add none of the simulated points"}
    gain = f"--tube would give a coverage of about {held / max(sample.count, 1):.2f}, but no margins to export"
    return choice, {"tube": gain} if held >= choice.held + WORTH_A_TUBE * robust else {}
