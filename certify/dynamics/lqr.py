"""A plant linearised at its target, with its weights, and the linear laws u = u* - K(x - x*) on it."""

import numpy as np

from certify.arithmetic.floats import Array
from certify.dynamics.attractors import lyapunov_matrix
from certify.dynamics.equilibria import MARGINAL
from certify.dynamics.steady import SINGULAR, OpenPlant, involved
from certify.problem.errors import InputError, Undecided

REPEATED = 1e-5  # rounding moves a repeated eigenvalue by about this much


class Linearised:
    """Everything here is in the plant's scale. Without [cost], each state and input weighs 1 in that."""

    def __init__(self, plant: OpenPlant, target: Array) -> None:
        self.plant, self.target, size = plant, target, plant.size
        self.a, self.b = np.hsplit(plant.slopes(target[:, None])[0], [size])
        if not np.isfinite(self.a).all() or not np.isfinite(self.b).all():
            raise Undecided("the dynamics have no finite slope at the target, so they cannot be linearised there")
        self.q, self.r = np.eye(size), np.eye(len(target) - size)
        if cost := plant.system.cost:
            self.q, self.r = (
                np.array([list(map(plant.value, row)) for row in weight]) * scale * scale[:, None]
                for weight, scale in zip(cost, np.split(plant.scale, [size]), strict=True)
            )
        for name, weight in (("Q", self.q), ("R", self.r)):
            if np.linalg.eigvalsh(weight)[0] < -1e-14 * abs(weight).max():
                raise InputError(f"[cost] {name}: the matrix is not positive semidefinite, so a cost could be negative")

    @property
    def units(self) -> Array:
        """A gain times this is in the problem's units."""
        return self.plant.scale[self.plant.size :, None] / self.plant.scale[: self.plant.size]

    def rate(self, gain: Array) -> float:
        return float(abs(np.linalg.eigvals(self.a - self.b @ gain)).max())

    def cost_to_go(self, gain: Array) -> Array:
        """P of a law that is stable."""
        return lyapunov_matrix(self.a - self.b @ gain, 1.0, self.q + gain.T @ self.r @ gain)

    def optimal(self, q: Array, r: Array) -> Array | None:
        """The LQR gain for these weights, if it is stable."""
        from scipy.linalg import solve_discrete_are

        a, b = self.a, self.b
        try:
            p = solve_discrete_are(a, b, q, r)
            gain = np.linalg.solve(r + b.T @ p @ b, b.T @ p @ a)
            return gain if self.rate(gain) < 1 - MARGINAL else None
        except (np.linalg.LinAlgError, ValueError):
            return None

    def lqr(self) -> Array:
        """The gain for the plant's own weights. Raises `Undecided`, with the cause, if there is none."""
        names = self.plant.system.state_names
        # A very wide bound can make a mode look hidden in the scale, so it must look so in the problem's units too.
        sides = self.plant.scale[: self.plant.size]
        a, b, q = self.a * sides[:, None] / sides, self.b * sides[:, None], self.q / sides[:, None] / sides
        if (stuck := _hidden_mode(self.a, self.b, only_marginal=False)) and _hidden_mode(a, b, only_marginal=False):
            raise Undecided(
                f"the plant is uncontrollable at its target: no input reaches a mode of {involved(names, stuck[1])}, "
                f"whose eigenvalue has a size of about {stuck[0]:.4g}, so that no linear law can stabilise it"
            )
        if (unseen := _hidden_mode(self.a.T, self.q, only_marginal=True)) and _hidden_mode(a.T, q, only_marginal=True):
            raise Undecided(
                f"LQR would not steer {involved(names, unseen[1])} to the target, "
                "since Q gives that mode no weight and it does not decay by itself; give it a positive weight"
            )
        if (gain := self.optimal(self.q, self.r)) is None:
            cure = (
                "make each weight in R positive, and no weight tiny against the others"
                if self.plant.system.cost
                else "the ranges, which stand in for weights, are too unlike; narrow them, or give weights under [cost]"
            )
            raise Undecided(f"the Riccati equation has no stable solution in doubles; {cure}")
        return gain


def _hidden_mode(a: Array, b: Array, only_marginal: bool) -> tuple[float, Array] | None:
    """Hautus' test: the size of an eigenvalue that does not decay and that b misses, with its left eigenvectors."""
    sizes = np.linalg.norm(b, axis=0)
    b = b / np.where(sizes > 0, sizes, 1)
    for value in np.linalg.eigvals(a):
        if abs(value) >= 1 - MARGINAL and not (only_marginal and abs(value) > 1 + REPEATED):
            directions, values, _ = np.linalg.svd(np.hstack([a - value * np.eye(len(a)), b]))
            if values[-1] <= SINGULAR:
                return float(abs(value)), directions.T[values <= SINGULAR]
    return None
