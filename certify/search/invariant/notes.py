"""What the search can say of a set beyond what is proved."""

import math

import numpy as np

from certify.checker.kinds.certified_set import CertifiedSet
from certify.dynamics.adversary import robust_share
from certify.dynamics.census import EQUILIBRIUM, PERIODIC, LimitSet
from certify.dynamics.maximal_set import MaximalSetSample
from certify.problem.model import System
from certify.problem.numbers import write_number
from certify.search.invariant.choice import Choice
from certify.sets.points import point_text

NORMAL_QUANTILE = 1.96  # of a 95% interval
WALK_CORRELATION = 8  # successive states of a random walk are worth about so many times fewer samples
SMALL = 0.05  # a coverage below this is easily overlooked, and seldom what the user wants
SHOWN_ATTRACTORS = 4
TOUCHING = 0.02  # of a limit's range on the sample: this near, the limit is part of the set's edge


def set_notes(sample: MaximalSetSample, choice: Choice, kept: float = 1.0) -> dict[str, str]:
    notes = proof_notes(sample, choice)
    return notes | _coverage_notes(sample, choice, kept) | _input_notes(sample) if sample.count else notes


def proof_notes(sample: MaximalSetSample, choice: Choice) -> dict[str, str]:
    core = choice.core
    lifted = f" with M = {core.description.core.depth}" if core.method == "lifted" else ""
    pulled = f", pulled back {choice.pull_back} step{'s' * (choice.pull_back > 1)}" if choice.pull_back else ""
    tube = _tube_text(core.description)
    notes = {"method": f"{core.method}{lifted}{pulled}{tube}"}
    if core.mismatch is not None:
        notes["mismatch bound"] = write_number(core.mismatch)
    notes["leaves"] = str(core.evidence.leaves)
    if coverings := core.evidence.coverings:
        kind = "grid" if coverings[0].offsets is None else "random"
        notes["covering"] = f"{kind}, with ε = {write_number(max(covering.radius for covering in coverings))}"
    return notes | _equilibrium_notes(sample)


def _tube_text(description: CertifiedSet) -> str:
    part = description.with_margins
    if part is None:
        return f", reached within {description.pull_back} steps"
    if not description.keeps_core:
        return ", joined with all that reaches a returning core"
    return "" if description.has_margins else f", in a tube of {description.pull_back - part.pull_back} steps"


def _equilibrium_notes(sample: MaximalSetSample) -> dict[str, str]:
    notes, hinted = {}, sample.attractor and sample.attractor.equilibrium is sample.hinted
    if sample.attractor:
        notes["equilibrium"] = point_text(sample.system.state_names, sample.centre)
        if hinted and sample.system.plant:
            del notes["equilibrium"]  # the claims give the target
        elif hinted:
            notes["equilibrium"] += " (from the hint)"
        elif len(sample.attractors) > 1:
            notes["equilibrium"] += f" (the largest basin of {len(sample.attractors)} stable ones)"
    if any(each.attractor is None or each.attractor is not sample.attractor for each in sample.limit_sets):
        notes["attractors"] = attractors_text(sample)
    if sample.system.equilibrium_hint and not hinted and not sample.system.plant:
        notes["hint"] = "not used: it leads to no stable equilibrium inside X"
    return notes


def attractors_text(sample: MaximalSetSample) -> str:
    """Where the simulated orbits end."""

    def text(found: LimitSet) -> str:
        count = found.points.shape[1]
        where = f" at {point_text(sample.system.state_names, found.points[:, 0])}" if count == 1 else ""
        period = f" of period {count}" if found.kind == PERIODIC else ""
        return f"{'an' if found.kind == EQUILIBRIUM else 'a'} {found.kind}{where}{period} (about {found.share:.0%})"

    more = len(sample.limit_sets) - SHOWN_ATTRACTORS
    return "; ".join(map(text, sample.limit_sets[:SHOWN_ATTRACTORS])) + f"; and {more} more" * (more > 0)


def _coverage_notes(sample: MaximalSetSample, choice: Choice, kept: float) -> dict[str, str]:
    held, tried = kept * choice.held, choice.tried or sample.count
    share = held / sample.count
    low, high = wilson_interval(share, tried if sample.independent else tried / WALK_CORRELATION)
    notes, of_robust = {}, min(share / (robust_share(sample) or share or 1), 1)
    if sample.system.own_disturbances:
        notes["estimated robust coverage"] = f"{math.floor(1e4 * of_robust) / 1e4:.4f}"
    notes |= {
        "estimated coverage": f"{math.floor(1e4 * held / sample.count) / 1e4:.4f}",
        "coverage interval": f"{low:.4f} to {high:.4f} (95%, from {tried:,} simulated points)",
    }
    if not sample.bounded:
        notes["coverage window"] = "O_∞ seems unbounded, so coverage counts only a window about the equilibrium"
    if of_robust < SMALL:
        notes["warning"] = f"this set is small: it holds under {SMALL:.0%} of the states whose orbits stay in X"
    return notes


def _input_notes(sample: MaximalSetSample) -> dict[str, str]:
    system, excess = sample.system, sample.simulator.excess(sample.points)
    inputs = _unclipped_inputs(system)
    for limit, values in zip(system.limits, excess, strict=True):
        if limit.function in inputs and values.max() > -TOUCHING * np.ptp(values):
            clipped = "a law clipped by clip(…) in place of that limit"
            cure = "--saturate or --law largest" if system.plant else f"if the actuator saturates, {clipped}"
            return {"advice": f"the limit {limit} cuts the set; {cure} may give a far larger one"}
    return {}


def _unclipped_inputs(system: System) -> set[str]:
    """The definitions that drive the dynamics, and do not saturate already."""
    used = {name for tree in system.dynamics.values() for name in tree.names()}
    for name in reversed(list(system.definitions)):
        used.update(system.definitions[name].names() if name in used else ())
    laws = {name: tree for name, tree in system.definitions.items() if name in used}
    return {name for name, tree in laws.items() if not {"clip", "min", "max"} & {part.word for part in tree.walk()}}


def wilson_interval(share: float, count: float) -> tuple[float, float]:
    weight = NORMAL_QUANTILE**2 / count
    centre, radius = share + weight / 2, math.sqrt(weight * share * (1 - share) + weight**2 / 4)
    return max(0.0, (centre - radius) / (1 + weight)), min(1.0, (centre + radius) / (1 + weight))
