"""Exact points, their floats, and the values of nodes at them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction

import numpy as np
from flint import ctx

from certify.arithmetic.floats import Array, short, to_float
from certify.checker.enclosing import intervals
from certify.checker.enclosing.intervals import Box, Interval, Unknown, exact
from certify.problem.graph import Graph
from certify.problem.numbers import write_number

Point = list[Fraction]  # the states, then any disturbances
Root = Sequence[tuple[Fraction, Fraction]]  # a box, side by side

LAST_BITS = 1e-14  # a computed float that is this near to a short decimal cannot be told from it
MOST_BITS = 20_000  # of working precision: enough for any point that a search proposes, and still quick


class ExactValues:
    """Nodes in the checker's rational intervals, precise enough to keep a long point exact."""

    def __init__(self, graph: Graph, nodes: Sequence[int]) -> None:
        self._run = intervals.evaluator(graph.program(nodes))

    def on(self, box: Box) -> list[Interval] | None:
        """None if a node may be undefined."""
        bits = max((end.height_bits() for side in box for end in side), default=0)
        try:
            with ctx.workprec(max(2 * intervals.PRECISION, min(bits * len(box), MOST_BITS))):
                return self._run(box)
        except Unknown:
            return None

    def at(self, point: Point) -> list[Interval] | None:
        return self.on(as_box(point))


def as_box(point: Iterable[Fraction], radius: Fraction | int = 0) -> Box:
    return [Interval(exact(value - radius), exact(value + radius)) for value in point]


def as_vector(point: Iterable[Fraction]) -> Array:
    return np.array([to_float(value) for value in point])


def as_columns(points: Iterable[Sequence[Fraction]]) -> Array:
    return np.array([as_vector(point) for point in points]).T


def decimals(point: Array, resolution: Array) -> Point:
    return [short(value, step) for value, step in zip(point, resolution, strict=True)]


def point_text(names: Sequence[str], point: Iterable[Fraction | float]) -> str:
    """Exact values in full, and floats to six digits, with ≈ where those are not all."""
    return ", ".join(f"{name} {_equals(value)}" for name, value in zip(names, point, strict=False))


def region_text(region: Mapping[str, tuple[Fraction, Fraction]]) -> str:
    return ", ".join(f"{name} in [{write_number(low)}, {write_number(high)}]" for name, (low, high) in region.items())


def _equals(value: Fraction | float) -> str:
    if isinstance(value, Fraction):
        return f"= {write_number(value)}"
    digits = f"{value + 0.0:.6g}"
    return f"{'=' if math.isclose(float(digits), value, rel_tol=LAST_BITS) else '≈'} {digits}"
