"""For a plant: closes its loop, and adds a terminal cost to its set."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from certify.arithmetic.floats import Array
from certify.certificate.kinds.walk import Holds
from certify.certificate.membership import Membership
from certify.checker.enclosing.intervals import enclose
from certify.checker.further.terminal import MOST_VARIABLES
from certify.dynamics.maximal_set import MaximalSetSample
from certify.problem import limits
from certify.problem.errors import OutOfTime, TooLarge, Undecided
from certify.problem.model import System
from certify.problem.numbers import write_number
from certify.problem.stage_cost import weights
from certify.problem.work import Work
from certify.proving.evidence import Invariance
from certify.search.aim import Aim, LawOptions
from certify.search.invariant.candidates import Core
from certify.search.invariant.choice import Choice
from certify.search.invariant.length import steps_within
from certify.search.invariant.search import Search
from certify.search.terminal.cost import CoreCost, Decrease
from certify.search.terminal.law import closed, error_text, target_texts
from certify.search.terminal.near import Loop
from certify.search.terminal.slack import is_steady
from certify.search.terminal.steps import chosen_steps
from certify.sets.points import as_columns, decimals

SIZES = (0.7, 0.4, 0.15, 0.04, 0.005)  # of a core on which no cost was proved: boxes in which to seek a smaller one
FOLLOWING_SIZES = (0.4, 0.1)
KEPT = 0.99  # of a set: where a cost is optional, it is not worth a smaller one


def closed_for_search(system: System, options: LawOptions, work: Work) -> System:
    if system.cost and len(system.states) + len(system.inputs) > MOST_VARIABLES:
        raise TooLarge(
            f"a terminal cost takes at most {MOST_VARIABLES} states and inputs; without [cost], a set is sought"
        )
    return closed(system, options, work, searching=True)


class Costed(NamedTuple):
    choice: Choice
    claims: dict[str, Any]
    notes: dict[str, str]


def with_terminal_cost(search: Search, choice: Choice) -> Costed:
    """The choice or, if no cost is proved on its core, a smaller core that is pulled back to hold as much.

    A kind of set that was asked for is never replaced. With set points, constant states or noise, the set is of use
    without a cost, as in a filter. It is then kept, and a note says why it has none.
    """
    sample, system, reason = search.sample, search.sample.system, ""
    if not system.cost:
        return Costed(choice, {}, {})
    if hindrance := _hindrance(system, choice, sample.points):
        return Costed(choice, {}, {"terminal cost": f"none, since {hindrance}"})
    optional = bool(system.followed or system.noise)
    smaller = _smaller_cores(search, choice, FOLLOWING_SIZES if optional else SIZES)
    if optional:
        smaller = (each for each in (() if system.disturbances else smaller) if each.held >= KEPT * choice.held)
    # Budgets bound this proof, and a set that was saved at the time limit would be lost without it.
    work = sample.work._replace(deadline=None)
    for each in chain([choice], () if search.aim.fixed else smaller):
        sample.work.progress("proving a terminal cost")
        try:
            decrease = CoreCost(sample.system, each.description, each.core.evidence, work).prove()
            return _costed(search, each, decrease)
        except (Undecided, np.linalg.LinAlgError) as obstacle:
            sample.work.progress(f"not proved: {obstacle}")
            reason = str(obstacle)
    if optional:
        return Costed(choice, {}, {"terminal cost": f"none was proved: {reason}"})
    raise Undecided(f"a set was proved, but no terminal cost on it: {reason}. Without [cost], only the set is sought")


def _hindrance(system: System, choice: Choice, points: Array) -> str | None:
    """Why no cost is worth seeking."""
    if system.flows:
        return "it is not proved for the exact flow"
    across = [node for weight in weights(system) for place, row in enumerate(weight) for node in row[:place]]
    if any(low != high for low, high in enclose(system.graph.program(across), [])):
        return "a weight off the diagonal of Q or R is not rational; write it as a decimal"
    if not choice.description.keeps_core:
        return "it needs a core that is invariant"
    if not system.fair_noise:
        return "the noise is not centred on 0, so the loop does not rest at its target"
    if pinned := [system.state_names[index] for index in system.constant_states if index not in system.followed]:
        return f"the constant {', '.join(pinned)} never moves towards its target; leave it out of [target] and of K"
    if system.followed and not is_steady(Loop(system), points):
        return "no closed form was found for the steady states, and fitted ones are not quite steady"
    return None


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
    note = f"about {ratio:.2f} times what the law pays, at the median of the set"
    return Costed(choice, {"terminal_cost": {"steps": steps, **decrease.written()}}, {"terminal cost": note})


def _smaller_cores(search: Search, choice: Choice, sizes: Sequence[float]) -> Iterator[Choice]:
    sample, aim = search.sample, search.aim
    loop, later = Loop(sample.system), sample.at(choice.description.pull_back)
    errors = loop.errors(later[:, _holds(sample.system, choice.core)(later)])
    reach = abs(errors).max(1) if errors.shape[1] > 1 else sample.scale[loop.steered]
    for size in sizes:
        sample.work.progress(f"seeking a core of {size:g} times the size")
        if sample.system.followed:
            confined = _sleeved(sample.system, size * reach)
        else:
            confined = _confined(sample.system, loop.target - size * reach, loop.target + size * reach)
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


def _sleeved(system: System, widths: Array) -> System:
    """As `_confined`, for a box that moves with the target."""
    target, names = target_texts(system, system.target), [system.state_names[index] for index in system.steered]
    ends = map(write_number, decimals(widths, 1e-3 * widths))
    texts = [f"-{end} <= {error_text(name, target[name])} <= {end}" for name, end in zip(names, ends, strict=True)]
    return replace(system, limits=(*system.limits, *system.conditions(texts)))


def _confined(system: System, low: Array, high: Array) -> System:
    """The system with a box among its limits, after the others. What is invariant in it is so in the system."""
    texts, states, graph = [], [], system.graph
    for state, *ends in zip(system.states, *(decimals(end, 1e-3 * (high - low)) for end in (low, high)), strict=True):
        texts.append(f"{write_number(ends[0])} <= {state.name} <= {write_number(ends[1])}")
        states.append(state._replace(low=graph.constant(ends[0]), high=graph.constant(ends[1])))
    return replace(system, states=tuple(states), limits=(*system.limits, *system.conditions(texts)))
