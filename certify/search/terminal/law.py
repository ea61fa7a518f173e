"""The law that closes a plant's loop: LQR, the user's gain, or one tuned for size."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from certify.arithmetic.decimals import rounded_down, rounded_up, shifted_text, sum_text
from certify.arithmetic.floats import Array
from certify.dynamics.equilibria import MARGINAL
from certify.dynamics.frozen import frozen
from certify.dynamics.lqr import Linearised
from certify.dynamics.steady import OpenPlant, short_value, steady_state
from certify.dynamics.steady_family import Family
from certify.problem.constants import approximate
from certify.problem.errors import InputError, Undecided
from certify.problem.model import System, Variable
from certify.problem.numbers import write_number
from certify.problem.plant import Controller, Target
from certify.problem.reader import close_loop, reread
from certify.problem.work import Work
from certify.problem.writing import text_of
from certify.proving.flow.standin import simulated
from certify.search.aim import Gain, LawOptions
from certify.search.terminal.targets import Targets
from certify.search.terminal.tuning import Tuning
from certify.sets.points import as_columns, as_vector, decimals

GAIN_DIGITS = 1e-6  # of a row's largest entry, in the scale
COST_DIGITS = 3e-5  # the same, in units in which each state costs alike
NOISE = 1e-14  # in the scale: an entry this small is only rounding
CLIP_DIGITS = 12  # of a bound that is irrational


def closed(plant: System, options: LawOptions, work: Work, *, searching: bool = False) -> System:
    """The plant under a linear law about its steady state, which may depend on the constant states.

    For a search, a user's gain must be stable, and set points that cannot be held are kept out. An audit needs neither.
    """
    plant = simulated(plant)
    graph, floats, moving = plant.graph, OpenPlant(plant), _moving(plant)
    given = _given(floats, options.gain)
    targets = Targets(Family(floats, given)) if graph.variables(*given.values()) else None
    if targets:
        point = list(map(Fraction, targets.family.nominal))
        target: dict[str, Fraction | str] = {}
    else:
        steady = steady_state(floats, {name: short_value(plant, node) for name, node in given.items()}).values
        point, target = list(steady.values()), dict(steady)
    design = as_vector([*(point[index] for index in moving), *point[len(plant.states) :]])
    linear = Linearised(OpenPlant(frozen(plant, point)), design)
    if options.gain is None:
        gain = _widened(plant, moving, _written(linear, linear.lqr()))
    else:
        gain = _widened(plant, range(len(plant.own_state_names)), options.gain)
        if searching:
            _require_stable(linear, as_columns(gain).T[:, moving])

    def under(gain: Gain) -> System:
        if not targets:
            return under_gain(plant, target, gain, options.saturate)
        nodes, admitted = targets.complete(as_columns(gain).T)
        written = target_texts(plant, nodes)
        return under_gain(plant, written, gain, options.saturate, admitted if searching else ())

    if options.cost_at_most is None:
        return under(gain)

    def at_nominal(gain: Array) -> System:
        return frozen(under(_widened(plant, moving, _written(linear, gain))), point)

    tuned = Tuning(linear, options.cost_at_most, options.saturate).largest(at_nominal, work)
    return under(_widened(plant, moving, _written(linear, tuned)))


def _moving(plant: System) -> list[int]:
    if not (moving := plant.moving_states):
        raise Undecided("the plant is uncontrollable: every state is constant, so no input has any effect")
    return moving


def _given(floats: OpenPlant, gain: Gain | None) -> dict[str, int]:
    """[target], and the constant states that it leaves open. The target follows those, unless a user's gain does."""
    plant, given = floats.system, dict(floats.system.target)
    for index in plant.constant_states:
        name = plant.state_names[index]
        used = any(row[index : index + 1] not in ([], [0]) for row in map(list, gain or ()))
        if used and index in plant.followed:
            raise InputError(f"K: the column of {name} must be 0, since the target follows that state")
        nearest = Fraction(repr(float(np.clip(0, floats.low[index], floats.high[index]))))
        given.setdefault(name, plant.graph.variable(index) if gain is None else plant.graph.constant(nearest))
    return given


def _widened(plant: System, columns: Sequence[int], gain: Gain) -> Gain:
    """With 0 for every other state."""
    rows = (dict(zip(columns, row, strict=True)) for row in gain)
    return [[row.get(index, Fraction(0)) for index in range(len(plant.states))] for row in rows]


def _require_stable(linear: Linearised, gain: Array) -> None:
    scaled = gain / linear.units
    if (rate := linear.rate(scaled)) >= 1 - MARGINAL:
        sign = "; with the opposite sign it would, and K is read as in u = u* − K(x − x*)" * (linear.rate(-scaled) < 1)
        raise Undecided(f"the gain does not stabilise the target: an eigenvalue has a size of about {rate:.4g}{sign}")


def _written(linear: Linearised, gain: Array) -> Gain:
    """A bound may be far wider than the set, so the digits must also suffice on a level set of the cost."""
    largest, sizes = abs(gain).max(1, keepdims=True), np.sqrt(abs(np.diag(linear.cost_to_go(gain))))
    felt = (sizes > 0) & np.isfinite(sizes)
    by_cost = COST_DIGITS * abs(gain[:, felt] / sizes[felt]).max(1, keepdims=True, initial=0) * sizes
    by_cost = np.where(felt & (largest > NOISE) & (by_cost > 0), by_cost, np.inf)
    resolution = np.minimum(np.maximum(GAIN_DIGITS * largest, NOISE), by_cost)
    return list(map(decimals, gain * linear.units, resolution * linear.units))


def target_texts(system: System, nodes: Target) -> dict[str, Fraction | str]:
    """Each as a number, or else as an expression in the states."""
    values = {name: system.graph.value(node) for name, node in nodes.items()}
    return {
        name: text_of(system.graph, nodes[name], system.state_names) if value is None else value
        for name, value in values.items()
    }


def error_text(name: str, target: Fraction | str) -> str:
    """name - target, as a factor."""
    if isinstance(target, Fraction):
        return shifted_text(name, target)
    return f"({name} - {target if target.isidentifier() else f'({target})'})"


def under_gain(
    plant: System, target: Mapping[str, Fraction | str], gain: Gain, saturate: bool, admitted: Sequence[str] = ()
) -> System:
    errors = [error_text(name, target[name]) for name in plant.state_names]
    law = {}
    for each, row in zip(plant.inputs, gain, strict=True):
        text = sum_text(zip((-entry for entry in row), errors, strict=True))
        if rest := target[each.name]:
            rest = rest if isinstance(rest, str) else write_number(rest)
            text = f"{rest} {f'- {text[1:]}' if text.startswith('-') else f'+ {text}'}"
        law[each.name] = _clipped(plant, each, text) if saturate else text
    solved = {name: target[name] for name in (*plant.state_names, *plant.input_names) if name not in plant.target}
    system = close_loop(reread(plant), Controller(law, solved, tuple(admitted)))
    if plant.constant_states:
        return replace(system, equilibrium_hint=None)
    # The loop may have other attractors. The hint makes the search aim at the target's basin.
    return replace(system, equilibrium_hint=tuple(system.target[name] for name in system.state_names))


def _clipped(plant: System, each: Variable, text: str) -> str:
    ends = []
    for node, inward in ((each.low, rounded_up), (each.high, rounded_down)):
        exact = None if node is None else plant.graph.value(node)
        if node is not None and exact is None:
            exact = inward(approximate(plant.graph, node), CLIP_DIGITS)
        ends.append(None if exact is None else write_number(exact))
    low, high = ends
    if low and high:
        return f"clip({text}, {low}, {high})"
    return f"max({text}, {low})" if low else f"min({text}, {high})" if high else text
