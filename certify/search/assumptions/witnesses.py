"""Exact points of X that refute something. Floats propose them; exact or outward-rounded arithmetic confirms them."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from certify.arithmetic.floats import Array, Floats
from certify.arithmetic.rounding import above, below
from certify.arithmetic.tape import Tape
from certify.problem.errors import TooLarge, Undecided
from certify.problem.graph import PARTIAL, ZERO
from certify.problem.numbers import write_number
from certify.problem.polynomials import Expander, linear_form
from certify.search.assumptions.regions import Region
from certify.search.assumptions.setting import Setting, as_floats, decimals
from certify.sets.constants import constant_bounds

Point = list[Fraction]
Ends = tuple[Fraction, Fraction]
CAUSES = {
    "inv": "it divides by zero",
    "log": "it takes the logarithm of a number that is not positive",
    "sqrt": "it takes the square root of a negative number",
    "tan": "it takes the tangent at a pole",
}


class Refuted(NamedTuple):
    """Why f has no Lipschitz constant on X."""

    reason: str
    undefined: bool = False  # somewhere in X
    point: Sequence[Fraction] = ()  # there, if that point is rational


class SteepPair(NamedTuple):
    """Two points of X with ‖f(first) - f(second)‖² >= squared_slope·‖first - second‖²."""

    first: Point
    second: Point
    squared_slope: Fraction


def exact_text(setting: Setting, point: Point) -> str:
    pairs = zip(setting.system.state_names, point, strict=True)
    return ", ".join(f"{name} = {write_number(value)}" for name, value in pairs)


def values_at(setting: Setting, nodes: Sequence[int], point: Point) -> list[Ends] | None:
    """Enclosures at an exact point, which are exact where the value is rational. None if one may be undefined."""
    graph = setting.graph
    try:
        placed = graph.substitute(nodes, dict(enumerate(map(graph.constant, point))))
        return [constant_bounds(graph, node) for node in placed]
    except (Undecided, TooLarge):
        return None


def surely_in_limits(setting: Setting, point: Point) -> bool:
    values = values_at(setting, [*setting.limits, *setting.limit_guards], point)
    return values is not None and all(high <= 0 for _, high in values[: len(setting.limits)])


def roundings(point: Array, scale: Array) -> Iterator[Point]:
    """Exact points ever nearer to a float one."""
    for digits in (0, 1, 2, 3, 4, 6, 8, 11, 15):
        yield decimals(point, scale * 10.0**-digits)
    yield [Fraction(each).limit_denominator(1_000) for each in point]


def equilibrium_on_edge(region: Region, near: Array) -> Point | None:
    """A rational equilibrium in X at which an affine limit holds with equality."""
    setting, graph = region.setting, region.setting.graph
    forms = {node: linear_form(graph, [(1, node)])[0] for node in setting.limits}
    planes = [node for node, form in forms.items() if {graph.nodes[each].op for each in form} == {"var"}]
    for point in roundings(near, region.scale):
        values = values_at(setting, [*setting.successor, *setting.guards], point) or []
        fixed = values[: setting.size] == [(each, each) for each in point]
        if fixed and (ZERO, ZERO) in (values_at(setting, planes, point) or []) and surely_in_limits(setting, point):
            return point
    return None


def undefined_point(region: Region, suspects: Array) -> Refuted | None:
    """Where in X the map is surely undefined."""
    setting, graph = region.setting, region.setting.graph
    for guard in setting.guards:
        op, args, *_ = graph.nodes[guard]
        if op not in PARTIAL or not graph.variables(guard):
            continue
        critical = graph.apply("cos", args[0]) if op == "tan" else args[0]
        function = Floats.of(graph, [critical])
        points = region.samples[:, setting.in_limits(region.samples)]
        values = function(points)[0]
        worst = np.argsort(abs(values) if op in ("inv", "tan") else values)[:2]
        for near in np.hstack([suspects, points[:, worst]]).T:
            for point in roundings(near, region.scale):
                setting.work.tick()
                for low, high in values_at(setting, [critical], point) or []:
                    fails = {"sqrt": high < 0, "log": high <= 0}.get(op, low == high == 0)
                    if fails and surely_in_limits(setting, point):
                        reason = f"f is undefined at {exact_text(setting, point)}, a point of X: {CAUSES[op]}"
                        return Refuted(reason, undefined=True, point=point)
        if op in ("inv", "tan") and (pole := _sign_change(region, critical, points, values)) is not None:
            return Refuted(f"f is undefined at a point of X near {setting.place(pole)}: {CAUSES[op]}", undefined=True)
    return None


def _sign_change(region: Region, node: int, points: Array, values: Array) -> Array | None:
    """A small box of X at two corners of which the node has opposite signs. It is zero or undefined in between."""
    setting = region.setting
    count = min((values < 0).sum(), (values > 0).sum(), 50)
    negative, positive = points[:, values < 0][:, :count], points[:, values > 0][:, ::-1][:, :count]
    function, tape = Floats.of(setting.graph, [node]), Tape(setting.graph.program([node]))
    for _ in range(24):
        between = 0.49 * negative + 0.51 * positive  # a midpoint would too often be the zero itself
        below_zero = function(between)[0] < 0
        negative, positive = np.where(below_zero, between, negative), np.where(below_zero, positive, between)
    sure = (tape.intervals(negative, negative).high[0] < 0) & (tape.intervals(positive, positive).low[0] > 0)
    sure &= boxes_in_limits(setting, np.minimum(negative, positive), np.maximum(negative, positive))
    return negative[:, sure.argmax()] if sure.any() else None


def boxes_in_limits(setting: Setting, low: Array, high: Array) -> Array:
    """Whether each box lies in the interior of X."""
    found = Tape(setting.graph.program([*setting.limits, *setting.limit_guards])).intervals(low, high)
    return np.all(found.defined, axis=0) & np.all(found.high[: len(setting.limits)] < 0, axis=0)


def around(point: Point) -> tuple[Array, Array]:
    """A box of floats, as two columns, that holds an exact point."""
    return np.array([[below(each)] for each in point]), np.array([[above(each)] for each in point])


def steep_pair(region: Region, steepest: Array, constant: Fraction) -> SteepPair | None:
    """Two points of X between which f is steeper than the constant."""
    setting = region.setting
    for first, second in _pairs(region, steepest, float(min(constant, Fraction(10) ** 300))):
        setting.work.tick()
        squared = sum((a - b) ** 2 for a, b in zip(first, second, strict=True))
        here, there = (values_at(setting, [*setting.successor, *setting.guards], each) for each in (first, second))
        if not (squared and here and there):
            continue
        gaps = [max(a[0] - b[1], b[0] - a[1], Fraction(0)) for a, b in zip(here[: setting.size], there, strict=False)]
        slope = Fraction(sum(gap**2 for gap in gaps)) / squared
        if slope > constant**2 and surely_in_limits(setting, first) and surely_in_limits(setting, second):
            return SteepPair(first, second, slope)
    return None


def _pairs(region: Region, steepest: Array, constant: float) -> Iterator[tuple[Point, Point]]:
    """Short steps in the steepest direction, a little way into X, longest first; then pairs of samples."""
    setting, f = region.setting, region.setting.simulator.map
    samples = region.samples[:, setting.in_limits(region.samples)]
    if not samples.size:
        return
    slopes = np.nan_to_num(setting.jacobians(samples), posinf=0, neginf=0)
    peaks = [steepest, samples[:, np.linalg.norm(slopes, axis=(1, 2)).argmax()]]
    inward = np.hstack([samples.mean(1, keepdims=True), samples[:, :: 1 + samples.shape[1] // 20]])
    for share in 10.0 ** -np.arange(1, 15):
        for peak in peaks:
            starts = np.hstack([peak[:, None], peak[:, None] + share * (inward - peak[:, None])])
            free = np.nan_to_num(setting.jacobians(starts), posinf=0, neginf=0) * (region.low < region.high)
            directions = np.linalg.svd(free)[2][:, 0].T
            steps = share * directions / (abs(directions) / region.scale[:, None]).max(0)
            starts, steps = np.tile(starts, 4), np.hstack([steps, -steps, steps / 30, -steps / 30])
            quotients = np.linalg.norm(f(starts + steps) - f(starts), axis=0) / np.linalg.norm(steps, axis=0)
            usable = setting.in_limits(starts) & setting.in_limits(starts + steps)
            for best in np.flatnonzero(usable & (quotients > constant * (1 - 1e-15 / share)))[:2]:
                for fineness in (1e-2, 1e-4, 1e-9):
                    grid = region.scale * share * fineness
                    yield decimals(starts[:, best], grid), decimals(starts[:, best] + steps[:, best], grid)
    others = samples[:, setting.rng.permutation(samples.shape[1])]
    quotients = np.linalg.norm(f(samples) - f(others), axis=0) / np.linalg.norm(samples - others, axis=0)
    for best in np.argsort(-np.nan_to_num(quotients))[:3]:
        yield decimals(samples[:, best], 1e-9 * region.scale), decimals(others[:, best], 1e-9 * region.scale)


class Ray(NamedTuple):
    """start + t·direction is in X for every t >= 0."""

    text: str
    superlinear: bool  # along it, some component of f is a polynomial of degree 2 or more


def rays(region: Region) -> Iterator[Ray]:
    setting, graph = region.setting, region.setting.graph
    inside = region.samples[:, setting.in_limits(region.samples)]
    if region.bounded.all() or not inside.size:
        return
    nearest = inside[:, np.argsort(np.linalg.norm(inside - region.middle[:, None], axis=0))[[0, inside.shape[1] // 2]]]
    along = graph.variable(0)
    for direction in _recessions(region):
        for start in (decimals(near, region.scale * grid) for near in nearest.T for grid in (1e-1, 1e-6)):
            setting.work.tick()
            ray = {
                index: graph.combine([(step, along)], each)
                for index, (each, step) in enumerate(zip(start, direction, strict=True))
            }
            forms = (linear_form(graph, [(1, node)]) for node in graph.substitute(setting.limits, ray))
            limits = [graph.combine([(weight, node) for node, weight in form.items()], rest) for form, rest in forms]
            tape = Tape(graph.program([*limits, *graph.substitute(setting.limit_guards, ray)]))
            found = tape.intervals([[0.0]], [[np.inf]])
            if found.defined.all() and (found.high[: len(limits)] <= 0).all():
                text = f"from {exact_text(setting, start)} in the direction ({', '.join(map(write_number, direction))})"
                yield Ray(text, any(_superlinear(setting, node) for node in graph.substitute(setting.successor, ray)))
                break


def _recessions(region: Region) -> list[Point]:
    """Directions in which the rows let a point go on for ever."""
    size = region.setting.size
    solver = region.setting.solver(size)
    solver.add(region.matrix, np.zeros(len(region.matrix)))
    solver.add(np.vstack([np.eye(size), -np.eye(size)]), np.ones(2 * size))
    found: list[Point] = []
    for axis in np.vstack([np.eye(size)[~region.bounded], -np.eye(size)[~region.bounded]]):
        best = solver.maximise(axis)
        for direction in [axis, *([best.point] if best and best.point.size else [])]:
            exact = [Fraction(each).limit_denominator(10**6) for each in direction]
            if any(exact) and exact not in found and (region.matrix @ as_floats(exact) <= 1e-9).all():
                found.append(exact)
    return found


def _superlinear(setting: Setting, node: int) -> bool:
    try:
        polynomial = Expander(setting.graph).expand([(1, node)])
    except TooLarge:
        return False
    factors = [factor for monomial in polynomial for factor in monomial]
    plain = all(setting.graph.nodes[symbol].op == "var" for symbol, _ in factors)
    return plain and any(exponent > 1 for _, exponent in factors)
