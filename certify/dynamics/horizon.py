"""How far to follow orbits. That goes by the rate of decay, so that a small step changes nothing but the count."""

from collections.abc import Sequence

from certify.dynamics.equilibria import Equilibrium
from certify.dynamics.orbits import HORIZON
from certify.problem import limits

TIME_CONSTANTS = 10
KEPT_BITS = 6  # orbits are kept at the steps with so many leading bits: all up to 64, and then about every 2%


def horizon_of(equilibria: Sequence[Equilibrium]) -> int:
    """Steps in which orbits settle at the stable equilibria in X, and leave the others."""
    rates = [abs(value) for each in equilibria if each.admissible for value in each.eigenvalues]
    # A mode that is too slow for any pull-back to follow would only cost time.
    slowest = min((gap for rate in rates if (gap := abs(1 - rate)) > 1 / limits.PULL_BACK), default=1)
    return int(min(max(HORIZON, TIME_CONSTANTS / slowest), limits.PULL_BACK))


def kept_step(step: int) -> int:
    """The latest step, up to this one, at which orbits are kept."""
    spare = max(step.bit_length() - KEPT_BITS, 0)
    return step >> spare << spare
