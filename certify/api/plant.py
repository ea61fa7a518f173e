"""What `run` and `audit` do for a plant: close its loop, and add a terminal cost to its set."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from certify.arithmetic.floats import Array
from certify.checker.enclosing.algebra import semidefinite
from certify.checker.enclosing.intervals import exact
from certify.checker.further.terminal import MOST_VARIABLES
from certify.frontends.matrices import Matrix, read_matrix
from certify.problem import limits
from certify.problem.errors import InputError, OutOfTime, TooLarge, Undecided
from certify.problem.model import System
from certify.problem.numbers import write_number
from certify.problem.tables import at
from certify.problem.work import Work
from certify.proving.evidence import Invariance
from certify.search.invariant.candidates import Core, Options, membership
from certify.search.invariant.choice import Choice
from certify.search.invariant.length import steps_within
from certify.search.invariant.search import Search
from certify.search.terminal.cost import CoreCost, Decrease
from certify.search.terminal.law import LawOptions, closed, require_stable
from certify.search.terminal.near import Loop
from certify.search.terminal.steps import chosen_steps
from certify.sets.points import as_columns, decimals

LAWS = ("lqr", "largest")
COST_AT_MOST = 1.5
SIZES = (0.7, 0.4, 0.15, 0.04, 0.005)  # of a core on which no cost was proved: boxes in which to seek a smaller one


def law_options(system: System, law: str, gain: Any, saturate: bool, cost_at_most: float | None) -> LawOptions:
    if law not in LAWS:
        raise InputError(f"the law must be one of {', '.join(LAWS)}, not {law!r}")
    if not system.inputs and (law != LAWS[0] or gain is not None or saturate or cost_at_most is not None):
        raise InputError(f"only a plant takes a law, a gain or saturation, and {system.name} has no [inputs]")
    if law == "largest" and gain is not None:
        raise InputError("give either a gain or the law 'largest', which finds its own")
    if cost_at_most is not None and law != "largest":
        raise InputError("a cap on the cost is for the law 'largest' alone")
    if cost_at_most is not None and not (isinstance(cost_at_most, Real) and 1 <= float(cost_at_most) < np.inf):
        raise InputError(f"the cap on the cost is a factor on LQR's, 1 or more, not {cost_at_most!r}")
    matrix = None if gain is None else _sized_matrix(gain, "K", system.input_names, system.state_names)
    return LawOptions(bool(saturate), matrix, float(cost_at_most or COST_AT_MOST) if law == "largest" else None)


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


def given_weight(system: System, source: Any) -> Matrix | None:
    """The P of the user's terminal cost. Only its symmetric part counts."""
    if source is None:
        return None
    if not system.cost:
        raise InputError(f"a terminal cost must fall by the stage cost, but {system.name} is no plant with [cost]")
    matrix = _sized_matrix(source, "P", system.state_names, system.state_names)
    matrix = [[(entry + matrix[j][i]) / 2 for j, entry in enumerate(row)] for i, row in enumerate(matrix)]
    if not semidefinite([list(map(exact, row)) for row in matrix]):
        raise InputError("the terminal cost's P is not positive semidefinite, so the cost could be negative")
    return matrix


def _sized_matrix(source: Any, name: str, rows: list[str], states: list[str]) -> Matrix:
    with at(f"the matrix {name}"):
        matrix = read_matrix(source, [name], [states])
    if (len(matrix), len(matrix[0])) != (len(rows), len(states)):
        raise InputError(
            f"{name} must be {len(rows)} × {len(states)}, with a row for each of {', '.join(rows)} "
            f"and a column for each of {', '.join(states)}, not {len(matrix)} × {len(matrix[0])}"
        )
    return matrix


class Costed(NamedTuple):
    choice: Choice
    claims: dict[str, Any]
    notes: dict[str, str]


def with_terminal_cost(search: Search, choice: Choice, *, fixed: bool) -> Costed:
    """The choice or, if no cost is proved on its core, a smaller core that is pulled back to hold as much.

    A choice that is `fixed` is never replaced.
    """
    sample, reason = search.sample, ""
    if not sample.system.cost:
        return Costed(choice, {}, {})
    # Budgets bound this proof, and a set that was saved at the time limit would be lost without it.
    work = sample.work._replace(deadline=None)
    for each in chain([choice], () if fixed else _smaller_cores(search, choice)):
        sample.work.progress("proving a terminal cost")
        try:
            decrease = CoreCost(sample.system, each.description, each.core.evidence, work).prove()
            return _costed(search, each, decrease)
        except (Undecided, np.linalg.LinAlgError) as obstacle:
            sample.work.progress(f"not proved: {obstacle}")
            reason = str(obstacle)
    raise Undecided(f"a set was proved, but no terminal cost on it: {reason}. Without [cost], only the set is sought")


def _costed(search: Search, choice: Choice, decrease: Decrease) -> Costed:
    sample, description = search.sample, choice.description
    inside = membership(sample.system, description)(sample.at(description.tube + description.pull_back))
    most = limits.PULL_BACK if search.options.max_depth is None else search.options.max_depth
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
    sample, options = search.sample, search.options
    target, later = Loop(sample.system).target, sample.at(choice.description.tube + choice.description.pull_back)
    errors = later[:, membership(sample.system, choice.core.description)(later)] - target[:, None]
    reach = abs(errors).max(1) if errors.shape[1] > 1 else sample.scale
    for size in SIZES:
        sample.work.progress(f"seeking a core of {size:g} times the size")
        confined = _confined(sample.system, target - size * reach, target + size * reach)
        try:
            core = next(Search(confined, Options(0, max_rows=options.max_rows), sample.work).choices()).core
        except OutOfTime:
            raise
        except Undecided:
            continue
        if isinstance(core.evidence, Invariance):
            evidence = replace(core.evidence, limits=core.evidence.limits[: len(sample.system.limits)])
            yield _pulled_back(search, core._replace(evidence=evidence, maximal=False), choice.held)


def _pulled_back(search: Search, core: Core, wanted: int) -> Choice:
    """By the fewest steps that hold so many samples, or as many as the options allow."""
    sample, options = search.sample, search.options
    most = min(limits.PULL_BACK, sample.horizon if options.max_depth is None else options.max_depth)
    if options.max_rows is not None:
        most = min(most, steps_within(sample.system, options.max_rows, len(core.description.rows)))
    holds, points, best = membership(sample.system, core.description), sample.points, Choice(core, 0, -1)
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
