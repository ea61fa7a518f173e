"""Plain floating point over arrays of points. It proposes, and proves nothing."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from certify.problem.graph import Graph, Node, Program

Array = NDArray[Any]
_REGISTER_BYTES = 1 << 20  # of one block of points, so that it stays in the cache
_UFUNCS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("sqrt", "exp", "log", "sin", "cos", "tan", "tanh")},
    "atan": np.arctan,
    "inv": np.reciprocal,
    "mul": np.multiply,
    "min": np.minimum,
    "max": np.maximum,
    "sign": lambda x, out: np.add(np.sign(x.real), 0 * x, out=out),
    "where": lambda gap, a, b, out: np.add(np.where(gap.real >= 0, a, b), 0 * gap, out=out),
    "abs": lambda x, out: np.multiply(x, np.sign(x.real), out=out),  # unlike np.abs, it carries a complex step
}


def to_float(value: Fraction | int) -> float:
    try:
        return value.numerator / value.denominator
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def short(value: float | Fraction, resolution: float, rounding: Callable[[Fraction], int] = round) -> Fraction:
    """A decimal near the value, with no digits finer than the resolution needs."""
    place = max(math.floor(math.log10(min(max(resolution, 1e-280), 1e300))), -280)
    top, bottom = Fraction(value).as_integer_ratio()
    up, down = 10 ** max(place, 0), 10 ** max(-place, 0)
    return Fraction(rounding(Fraction(top * down, bottom * up)) * up, down)


class Floats:
    """Evaluates a program on points, one in each column.

    Like operations at the same depth run as one array operation, so a value that is undefined or infinite may turn
    the other outputs of that same point into NaN.
    """

    def __init__(self, program: Program) -> None:
        steps = program.steps
        depth: list[int] = []
        for step in steps:
            depth.append(1 + max((depth[arg] for arg in step.args), default=-1))

        def kind(place: int) -> tuple[int, str, int]:
            return depth[place], steps[place].op, steps[place].index if steps[place].op == "pow" else 0

        order = sorted(range(len(steps)), key=kind)
        register = {place: row for row, place in enumerate(order)}
        self._size = len(steps)
        self._outputs = [register[output] for output in program.outputs]
        self._groups: list[tuple[str, slice, Any]] = []
        for (_, op, _), members in groupby(order, key=kind):
            places = list(members)
            rows = slice(register[places[0]], register[places[-1]] + 1)
            self._groups.append((op, rows, _operands(op, [steps[place] for place in places], register)))

    @classmethod
    def of(cls, graph: Graph, outputs: Sequence[int]) -> "Floats":
        return cls(graph.program(outputs))

    def __call__(self, points: Array) -> Array:
        count = points.shape[1]
        block = max(512, _REGISTER_BYTES // (8 * max(self._size, 1)))
        with np.errstate(all="ignore"):
            if count <= 2 * block:
                return self._run(points)
            return np.hstack([self._run(points[:, start : start + block]) for start in range(0, count, block)])

    def _run(self, points: Array) -> Array:
        values = np.empty((self._size, points.shape[1]), np.result_type(points.dtype, float))
        for op, rows, operands in self._groups:
            out = values[rows]
            if op == "sum":
                sources, weights, offsets = operands
                np.matmul(weights, values[sources], out=out)
                out += offsets
            elif op == "var":
                out[:] = points[operands]
            elif op == "pi":
                out[:] = np.pi
            elif op == "pow":
                _power(values[operands[0]], operands[1], out)
            else:
                _UFUNCS[op](*(values[sources] for sources in operands), out=out)
        return values[self._outputs]

    def jacobian(self, points: Array, variables: int | None = None) -> Array:
        """Derivatives by the first `variables` inputs, shaped (points, outputs, variables), by a complex step."""
        size, count = points.shape
        variables = size if variables is None else variables
        step = 1e-100
        nudged = points[:, :, None] + 1j * step * np.eye(size, variables)[:, None, :]
        slopes = self(nudged.reshape(size, -1)).imag / step
        return slopes.reshape(len(slopes), count, variables).transpose(1, 0, 2)


def _operands(op: str, steps: list[Node], register: dict[int, int]) -> Any:
    if op == "var":
        return _rows([step.index for step in steps])
    if op == "sum":
        sources = sorted({register[arg] for step in steps for arg in step.args})
        column = {source: place for place, source in enumerate(sources)}
        weights = np.zeros((len(steps), len(sources)))
        for row, step in enumerate(steps):
            weights[row, [column[register[arg]] for arg in step.args]] = [to_float(each) for each in step.weights]
        return _rows(sources), weights, np.array([[to_float(step.offset)] for step in steps])
    arguments = [_rows([register[arg] for arg in args]) for args in zip(*(step.args for step in steps), strict=True)]
    return (arguments[0], steps[0].index) if op == "pow" else arguments


def _rows(indices: list[int]) -> slice | Array:
    """A slice where possible, since it copies nothing."""
    if indices and indices == list(range(indices[0], indices[0] + len(indices))):
        return slice(indices[0], indices[-1] + 1)
    return np.array(indices, int)


def _power(base: Array, exponent: int, out: Array) -> None:
    # np.power calls the slow general routine for any exponent but 2.
    out[:] = base
    for bit in bin(exponent)[3:]:
        out *= out
        if bit == "1":
            out *= base
