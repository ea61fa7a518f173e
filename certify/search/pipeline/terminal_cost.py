"""For a plant: closes its loop, and adds a terminal cost to its set."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from certify.arithmetic.floats import Array
from certify.certificate.kinds.walk import Holds
from certify.certificate.membership import Membership
from certify.checker.further.terminal import MOST_VARIABLES
from certify.dynamics.maximal_set import MaximalSetSample
from certify.problem import limits
from certify.problem.errors import OutOfTime, TooLarge, Undecided
from certify.problem.model import System
from certify.problem.numbers import write_number
from certify.problem.work import Work
from certify.proving.evidence import Invariance
from certify.search.aim import Aim, LawOptions
from certify.search.invariant.candidates import Core
from certify.search.invariant.choice import Choice
from certify.search.invariant.length import steps_within
from certify.search.invariant.search import Search
from certify.search.terminal.cost import CoreCost, Decrease
from certify.search.terminal.law import closed, require_stable
from certify.search.terminal.near import Loop
from certify.search.terminal.steps import chosen_steps
from certify.sets.points import as_columns, decimals

SIZES = (0.7, 0.4, 0.15, 0.04, 0.005)  # of a core on which no cost was proved: boxes in which to seek a smaller one


def closed_for_search(system: System, options: LawOptions, work: Work) -> System:
    """The system itself, unless it is a plant."""
    if not system.inputs:
        return system
    if system.cost and len(system.states) + len(system.inputs) > MOST_VARIABLES:
        raise TooLarge(
            f"a terminal cost takes at most {MOST_VARIABLES} states and inputs; without [cost], a set is sought"
        )
    loop = closed(system, options, work)
    if options.gain is not None:
        require_stable(loop, options.gain)
    return loop


class Costed(NamedTuple):
    choice: Choice
    claims: dict[str, Any]
    notes: dict[str, str]


def with_terminal_cost(search: Search, choice: Choice) -> Costed:
    """The choice or, if no cost is proved on its core, a smaller core that is pulled back to hold as much.

    A kind of set that was asked for is never replaced.
    """
    sample, reason = search.sample, ""
    if not sample.system.cost:
        return Costed(choice, {}, {})
    # Budgets bound this proof, and a set that was saved at the time limit would be lost without it.
    work = sample.work._replace(deadline=None)
    for each in chain([choice], () if search.aim.fixed else _smaller_cores(search, choice)):
        sample.work.progress("proving a terminal cost")
        try:
            decrease = CoreCost(sample.system, each.description, each.core.evidence, work).prove()
            return _costed(search, each, decrease)
        except (Undecided, np.linalg.LinAlgError) as obstacle:
            sample.work.progress(f"not proved: {obstacle}")
            reason = str(obstacle)
    raise Undecided(f"a set was proved, but no terminal cost on it: {reason}. Without [cost], only the set is sought")


def _holds(system: System, core: Core) -> Holds:
    """Leaves out a tube, which is dear to follow."""
    return Membership(system, core.description.with_margins or core.description).in_floats()


def _costed(search: Search, choice: Choice, decrease: Decrease) -> Costed:
    sample, description = search.sample, choice.description
    inside = _holds(sample.system, choice.core)(sample.at(description.pull_back))
    most = limits.PULL_BACK if search.aim.max_depth is None else search.aim.max_depth
    steps, ratio = chosen_steps(
        Loop(sample.system),
        as_columns(decrease.weight),
        sample.points[:, inside],
        description.depth,
        most,
        sample.horizon,
    )
    note = f"{ratio:.2f} times what the law pays, at the median of the set"
    return Costed(choice, {"terminal_cost": {"steps": steps, **decrease.written()}}, {"terminal cost": note})


def _smaller_cores(search: Search, choice: Choice) -> Iterator[Choice]:
    sample, aim = search.sample, search.aim
    target, later = Loop(sample.system).target, sample.at(choice.description.pull_back)
    errors = later[:, _holds(sample.system, choice.core)(later)] - target[:, None]
    reach = abs(errors).max(1) if errors.shape[1] > 1 else sample.scale
    for size in SIZES:
        sample.work.progress(f"seeking a core of {size:g} times the size")
        confined = _confined(sample.system, target - size * reach, target + size * reach)
        try:
            core = next(Search(MaximalSetSample(confined, sample.work), Aim(0, aim.max_rows)).choices()).core
        except OutOfTime:
            raise
        except Undecided:
            continue
        if isinstance(core.evidence, Invariance):
            evidence = replace(core.evidence, limits=core.evidence.limits[: len(sample.system.limits)])
            yield _pulled_back(search, core._replace(evidence=evidence, maximal=False), choice.held)


def _pulled_back(search: Search, core: Core, wanted: int) -> Choice:
    """By the fewest steps that hold so many samples, or as many as the options allow."""
    sample, aim = search.sample, search.aim
    most = min(limits.PULL_BACK, sample.horizon if aim.max_depth is None else aim.max_depth)
    if aim.max_rows is not None:
        most = min(most, steps_within(sample.system, aim.max_rows, len(core.description.rows)))
    holds, points, best = _holds(sample.system, core), sample.points, Choice(core, 0, -1)
    for steps in range(1 if sample.system.disturbances else most + 1):
        if best.held < (held := int(holds(points).sum())):
            best = Choice(core, steps, held)
        if held >= min(wanted, len(sample.fastest)):
            break
        sample.work.tick()
        points = sample.simulator.map(points)
    return best


def _confined(system: System, low: Array, high: Array) -> System:
    """The system with a box among its limits, after the others. What is invariant in it is so in the system."""
    texts, states, graph = [], [], system.graph
    for state, *ends in zip(system.states, *(decimals(end, 1e-3 * (high - low)) for end in (low, high)), strict=True):
        texts.append(f"{write_number(ends[0])} <= {state.name} <= {write_number(ends[1])}")
        states.append(state._replace(low=graph.constant(ends[0]), high=graph.constant(ends[1])))
    return replace(system, states=tuple(states), limits=(*system.limits, *system.conditions(texts)))
