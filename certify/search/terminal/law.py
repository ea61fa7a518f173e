"""The law that closes a plant's loop: LQR, the user's gain, or one tuned for size."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from certify.arithmetic.decimals import rounded_down, rounded_up, shifted_text, sum_text
from certify.arithmetic.floats import Array
from certify.dynamics.equilibria import MARGINAL
from certify.dynamics.lqr import Linearised
from certify.dynamics.steady import OpenPlant, steady_state
from certify.problem.constants import approximate
from certify.problem.errors import Undecided
from certify.problem.model import System, Variable
from certify.problem.numbers import write_number
from certify.problem.plant import Controller
from certify.problem.reader import close_loop, reread
from certify.problem.work import Work
from certify.search.aim import Gain, LawOptions
from certify.search.terminal.tuning import Tuning
from certify.sets.points import as_columns, as_vector, decimals

GAIN_DIGITS = 1e-6  # of a row's largest entry, in the scale
CLIP_DIGITS = 12  # of a bound that is irrational


def closed(plant: System, options: LawOptions, work: Work) -> System:
    """The plant under a linear law about its steady state."""
    floats = OpenPlant(plant)
    target = steady_state(floats)
    linear = Linearised(floats, as_vector(target.values()))
    if options.gain is not None:
        return under_gain(plant, target, options.gain, options.saturate)

    def loop(gain: Array) -> System:
        return under_gain(plant, target, _written(linear, gain), options.saturate)

    if options.cost_at_most is None:
        return loop(linear.lqr())
    return loop(Tuning(linear, options.cost_at_most, options.saturate).largest(loop, work))


def require_stable(system: System, gain: Gain) -> None:
    """For a search under the user's gain. An audit needs no stability."""
    assert system.plant is not None
    floats = OpenPlant(system.plant)
    linear = Linearised(floats, np.array(list(map(floats.value, system.target.values()))))
    scaled = as_columns(gain).T / linear.units
    if (rate := linear.rate(scaled)) >= 1 - MARGINAL:
        sign = "; with the opposite sign it would, and K is read as in u = u* − K(x − x*)" * (linear.rate(-scaled) < 1)
        raise Undecided(f"the gain does not stabilise the target: an eigenvalue has the size {rate:.4g}{sign}")


def _written(linear: Linearised, gain: Array) -> Gain:
    resolution = GAIN_DIGITS * abs(gain).max(1, keepdims=True) * linear.units
    return list(map(decimals, gain * linear.units, np.maximum(resolution, 1e-14 * linear.units)))


def under_gain(plant: System, target: dict[str, Fraction], gain: Gain, saturate: bool) -> System:
    errors = [shifted_text(name, target[name]) for name in plant.state_names]
    law = {}
    for each, row in zip(plant.inputs, gain, strict=True):
        text = sum_text(zip((-entry for entry in row), errors, strict=True))
        if rest := target[each.name]:
            text = f"{write_number(rest)} {f'- {text[1:]}' if text.startswith('-') else f'+ {text}'}"
        law[each.name] = _clipped(plant, each, text) if saturate else text
    solved = {name: value for name, value in target.items() if name not in plant.target}
    system = close_loop(reread(plant), Controller(law, solved))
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
