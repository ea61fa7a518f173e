"""What every part of this search shares."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from certify.arithmetic.floats import Array, Floats, short, to_float
from certify.arithmetic.simulation import Simulator
from certify.problem.derivatives import jacobian
from certify.problem.model import System
from certify.problem.quadratic import Quadratic, as_quadratic
from certify.problem.work import Work

Claims = dict[str, Any]
DIGITS = 7  # of a stated constant
ROUNDING = 1e-10  # a relative error that covers this search's own arithmetic; the checker has the last word


class Solver(Protocol):
    """Linear programs over one polyhedron. An optimum has a `value`, a `point` and `multipliers`."""

    def add(self, matrix: Array, bounds: Array) -> None: ...
    def maximise(self, direction: Array) -> Any: ...


class Tools(NamedTuple):
    """What the caller lends from other layers."""

    solver: Callable[[int], Solver]
    lyapunov: Callable[[Array, float], Array]  # of a matrix, for a rate above its spectral radius
    accepts: Callable[[Claims], bool]  # the checker, which settles ties that floats cannot


class Setting:
    """The undisturbed map."""

    def __init__(self, system: System, work: Work, tools: Tools) -> None:
        self.system, self.graph, self.work = system, system.graph, work
        self.solver, self.lyapunov, self.accepts = tools
        self.size, self.simulator = len(system.states), Simulator(system)
        self.successor, self.guards = system.undisturbed(system.successor), system.undisturbed(system.guards)
        self.limits = [limit.node for limit in system.limits]
        self.limit_guards = sorted({guard for limit in system.limits for guard in limit.value.guards})
        self.rng = np.random.default_rng(0)
        self.spent = 0.0  # microseconds that the covers found so far would cost the checker

    @cached_property
    def quadratic(self) -> Quadratic | None:
        """f about the origin, if it is quadratic and defined everywhere."""
        if self.graph.variables(*self.guards):
            return None
        return as_quadratic(self.graph, self.successor, [Fraction(0)] * self.size)

    @cached_property
    def _slopes(self) -> Floats:
        return Floats.of(
            self.graph, [each for row in jacobian(self.graph, self.successor, range(self.size)) for each in row]
        )

    def jacobians(self, points: Array) -> Array:
        return self._slopes(points).T.reshape(-1, self.size, self.size)

    def in_limits(self, points: Array) -> Array:
        return np.all(self.simulator.excess(points) <= 0, axis=0)

    def place(self, point: Iterable[float | Fraction], digits: int = 6) -> str:
        """A point for a message."""
        values = (f"{to_float(each) if isinstance(each, Fraction) else each + 0.0:.{digits}g}" for each in point)
        pairs = list(zip(self.system.state_names, values, strict=True))
        if len(pairs) > 2 and all(value == "0" for _, value in pairs):
            return "the origin"
        return ", ".join(f"{name} = {value}" for name, value in pairs)


def rounded_up(value: float | Fraction, digits: int = DIGITS) -> Fraction:
    """A short decimal at or above a value that is not negative."""
    exact = Fraction(value)
    if not exact:
        return exact
    unit = Fraction(10) ** (math.floor(math.log10(exact.numerator) - math.log10(exact.denominator)) + 1 - digits)
    return math.ceil(exact / unit) * unit


def decimals(point: Array, resolution: Array) -> list[Fraction]:
    return [short(value, step) for value, step in zip(point, resolution, strict=True)]


def as_floats(values: Sequence[Fraction]) -> Array:
    return np.array([to_float(value) for value in values])


def as_matrix(rows: Sequence[Mapping[int, Fraction]], size: int) -> Array:
    return np.array([[to_float(row.get(index, 0)) for index in range(size)] for row in rows]).reshape(-1, size)
