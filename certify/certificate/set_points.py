"""The set points at which the plant at rest is in S. Each point of a grid is decided, and nothing between them."""

import math
from fractions import Fraction

import numpy as np

from certify.arithmetic.floats import Array, Floats, short
from certify.arithmetic.simulation import finite_range
from certify.certificate.membership import INSIDE, OUTSIDE, Membership
from certify.problem.model import System
from certify.problem.plant import set_point_of

ON_A_LINE, IN_A_BOX = 1001, 4000
GAP = 0.03  # of a range: a shorter stretch without a point in S does not part it, unless it is proved outside S
DIGITS = 1e-4  # of a range

Part = tuple[Fraction, Fraction]


def held_parts(system: System, membership: Membership) -> dict[str, list[Part]]:
    """For each name, the parts of its range that S holds for some value of the others. The longest comes first."""
    if not system.set_points:
        return {}
    ends = np.array([finite_range(system, index) for index in system.followed])
    # Draws beyond the ends land on them.
    draws = np.random.default_rng(0).uniform(-0.05, 1.05, (len(ends), IN_A_BOX)).clip(0, 1)
    shares = draws if len(ends) > 1 else np.linspace(0, 1, ON_A_LINE)[None]
    points = np.zeros((len(system.states), shares.shape[1]))
    points[system.followed] = ends[:, :1] * (1 - shares) + ends[:, 1:] * shares
    points = Floats.of(system.graph, [system.target[name] for name in system.state_names])(points)
    codes = membership.classify(points)
    # With several ranges, a set point that fails with one choice of the others may be held with another.
    inside, outside = points[:, codes == INSIDE], points[:, (codes == OUTSIDE) & (len(ends) == 1)]
    places = {name: system.state_names.index(set_point_of(name)) for name in system.set_points}
    return {
        name: _parts(np.sort(inside[index]), np.sort(outside[index]), float(np.ptp(finite_range(system, index))))
        for name, index in places.items()
    }


def _parts(values: Array, outside: Array, width: float) -> list[Part]:
    parted = (np.diff(values) > GAP * width) | (np.diff(np.searchsorted(outside, values)) > 0)
    runs = [run.tolist() for run in np.split(values, np.flatnonzero(parted) + 1) if len(run)]
    return [
        (
            short(Fraction(f"{run[0]:.14g}"), DIGITS * width, math.ceil),
            short(Fraction(f"{run[-1]:.14g}"), DIGITS * width, math.floor),
        )
        for run in sorted(runs, key=lambda run: run[0] - run[-1])
    ]
