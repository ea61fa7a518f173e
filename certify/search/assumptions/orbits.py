"""Orbits that refute an assumption: unstable cycles, and orbits that leave X for good. All in outward rounding."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import product
from typing import NamedTuple

import numpy as np
from flint import arb, arb_mat, ctx, fmpq, fmpq_mat

from certify.arithmetic.floats import Array, Floats
from certify.arithmetic.tape import Tape
from certify.covers.adaptive import NotCovered, find_cover
from certify.covers.budget import Budget, leaf_cost
from certify.problem.derivatives import jacobian, kinks, slope_guards
from certify.problem.errors import TooLarge
from certify.problem.graph import PARTIAL
from certify.problem.polynomials import Expander
from certify.search.assumptions.regions import Region
from certify.search.assumptions.setting import Setting, decimals
from certify.search.assumptions.witnesses import CAUSES, Point, around, boxes_in_limits, exact_text, surely_in_limits

LONGEST_CYCLE = 4
ESCAPE_STEPS = 400
COVER_LEAVES = 3_000


class Cycle(NamedTuple):
    """Near the point, a periodic orbit lies in the interior of X, and has a multiplier outside the unit circle."""

    period: int
    point: Array


def unstable_cycle(region: Region, seeds: Array) -> Cycle | None:
    setting, graph = region.setting, region.setting.graph
    orbit, guards = [setting.system.state_nodes], list[int]()
    for period in range(1, 1 + (LONGEST_CYCLE if setting.size <= 4 else 1)):
        start = dict(enumerate(orbit[-1]))
        guards += graph.substitute(setting.guards, start)
        orbit.append(graph.substitute(setting.successor, start))
        for point in _unstable_fixed_points(region, Floats.of(graph, orbit[-1]), seeds):
            setting.work.tick()
            if any(_confirmed(setting, orbit, guards, point, share * region.scale) for share in (1e-12, 1e-9)):
                return Cycle(period, point)
    return None


def _unstable_fixed_points(region: Region, function: Floats, points: Array) -> Iterator[Array]:
    scale, identity = region.scale[:, None], np.eye(len(points))
    for _ in range(25):
        region.setting.work.tick()
        residual, slopes = function(points) - points, function.jacobian(points) - identity
        usable = np.all(abs(slopes) < 1e100, axis=(1, 2)) & np.all(abs(residual) < 1e100, axis=0)
        usable[usable] = np.linalg.det(slopes[usable]) != 0
        steps = np.linalg.solve(slopes[usable], residual.T[usable, :, None])[:, :, 0].T
        points = points[:, usable] - steps / np.maximum(1, abs(steps / scale).max(0, initial=0))
        if not (abs(steps) > 1e-14 * scale).any():
            break
    settled = (abs(function(points) - points) < 1e-8 * scale).all(0) & region.setting.in_limits(points)
    points = np.where(abs(points) < 1e-14 * scale, 0, points)[:, settled]
    for point in points[:, np.unique((points / scale).round(7), axis=1, return_index=True)[1]].T[:12]:
        slope = function.jacobian(point[:, None])[0]
        if np.isfinite(slope).all() and abs(np.linalg.eigvals(slope)).max() > 1:
            yield point


def _confirmed(setting: Setting, orbit: list[list[int]], guards: Sequence[int], point: Array, radius: Array) -> bool:
    """Krawczyk's test: x - Y·(F(x) - x) maps a box into its interior, so F has a fixed point there."""
    graph, size, mapped = setting.graph, setting.size, orbit[-1]
    centre, half = point[:, None], (radius + 1e-13 * abs(point))[:, None]
    low, high = centre - half, centre + half
    entries = [entry for row in jacobian(graph, mapped, range(size)) for entry in row]

    def enclosed(nodes: Sequence[int], first: Array = low, last: Array = high) -> tuple[Array, Array, bool]:
        found = Tape(graph.program(nodes)).intervals(first, last)
        return found.low, found.high, bool(found.defined.all())

    def matrix(first: Array, last: Array, columns: int) -> arb_mat:
        balls = [arb(a).union(arb(b)) for a, b in zip(first.ravel().tolist(), last.ravel().tolist(), strict=True)]
        return arb_mat(size, columns, balls)

    gap_low, gap_high, _ = enclosed(kinks(graph, mapped))
    smooth = enclosed([*guards, *slope_guards(graph, mapped)])[2] and ((gap_low > 0) | (gap_high < 0)).all()
    if not smooth or not all(boxes_in_limits(setting, *enclosed(each)[:2])[0] for each in orbit[:-1]):
        return False
    slope_low, slope_high, _ = enclosed(entries)
    guess = np.linalg.pinv(np.nan_to_num(slope_low).reshape(size, size) - np.eye(size))
    with ctx.workprec(128):
        identity, inverse = matrix(np.eye(size), np.eye(size), size), matrix(guess, guess, size)
        slopes, middle, box = matrix(slope_low, slope_high, size), matrix(centre, centre, 1), matrix(low, high, 1)
        residual = matrix(*enclosed(mapped, centre, centre)[:2], 1) - middle
        image = middle - inverse * residual + (identity - inverse * (slopes - identity)) * (box - middle)
        inside = all(arb(float(low[i, 0])) < image[i, 0] < arb(float(high[i, 0])) for i in range(size))
        return inside and _expands(slopes)


def _expands(matrix: arb_mat) -> bool:
    """Were every eigenvalue within the unit circle, no power's trace could exceed n in size."""
    for _ in range(90):
        if abs(matrix.trace()) > matrix.nrows():
            return True
        matrix = matrix * matrix
    return False


def is_expanding_affine(region: Region) -> bool:
    """Whether f is affine with an eigenvalue outside the unit circle, and X is bounded and has an interior.

    The states whose orbits are bounded then lie in a hyperplane.
    """
    setting, quadratic = region.setting, region.setting.quadratic
    if quadratic is None or quadratic.products or not region.bounded.all():
        return False
    if not boxes_in_limits(setting, region.samples, region.samples).any():
        return False
    with ctx.workprec(256):
        entries = [[arb(fmpq(each.numerator, each.denominator)) for each in row] for row in quadratic.linear]
        return _expands(arb_mat(entries))


def affine_equilibrium(setting: Setting) -> Point | None:
    """The equilibrium of an affine map, if it has exactly one, and that lies in the interior of X."""
    assert setting.quadratic
    rows = [[*row, offset] for row, offset in zip(setting.quadratic.linear, setting.quadratic.value, strict=True)]
    shifted = [[fmpq(*each.as_integer_ratio()) - (i == j) for j, each in enumerate(row)] for i, row in enumerate(rows)]
    square = fmpq_mat([row[:-1] for row in shifted])
    if not square.det():
        return None
    solution = square.solve(-fmpq_mat([row[-1:] for row in shifted]))
    point = [Fraction(int(each.p), int(each.q)) for each in solution.entries()]
    return point if boxes_in_limits(setting, *around(point))[0] else None


def lost_orbit(region: Region, starts: Array) -> str | None:
    """In words, a point of X whose orbit becomes undefined, or is outside X again and again for ever."""
    setting = region.setting
    spread = starts[:, :: 1 + starts.shape[1] // 8]
    candidates = [decimals(start, region.scale * grid) for grid in (1e-1, 1e-3, 1e-9) for start in spread.T]
    points = [point for point in candidates if surely_in_limits(setting, point)]
    if not points:
        return None
    low, high = (np.hstack(ends) for ends in zip(*map(around, points), strict=True))
    tape, boxes = Tape(setting.graph.program(setting.successor)), []
    for _ in range(ESCAPE_STEPS):
        setting.work.tick()
        boxes.append((low, high))
        low, high, _ = tape.intervals(low, high)
        if not np.isfinite(high - low).all(0).any():
            break
    # Each box holds its orbit's point, unless that orbit has become undefined, which refutes as much.
    low, high = (np.hstack(ends) for ends in zip(*boxes, strict=True))
    for found, fate in _fates(region, tape, low, high):
        if found.any():
            step, start = divmod(int(found.argmax()), len(points))
            return f"the orbit from {exact_text(setting, points[start])} {fate.format(step=step)}"
    return None


def _fates(region: Region, tape: Tape, low: Array, high: Array) -> Iterator[tuple[Array, str]]:
    setting, graph = region.setting, region.setting.graph
    for guard in sorted(set(graph.needed(setting.successor)).intersection(setting.guards)):
        op, args, *_ = graph.nodes[guard]
        if op in PARTIAL - {"inv", "tan"}:
            negative = Tape(graph.program(args)).intervals(low, high).high[0] < 0
            yield negative, f"ends at step {{step}}, where f is undefined: {CAUSES[op]}"
    limits = Tape(graph.program(setting.limits))
    for period in (1, 2):
        trapped, trap_low, trap_high = _traps(tape, low, high, period)
        outside = (limits.intervals(trap_low, trap_high).low > 0).any(0)
        yield trapped & outside, "is outside X at " + ("every" if period == 1 else "every second") + " step from {step}"
    if region.bounded.all() and (radius := _escape_radius(setting)):
        beyond = np.maximum(low, -high).max(0) >= radius
        yield beyond, f"passes {radius:g} in size by step {{step}}, and from there f at least doubles a state's size"


def _traps(tape: Tape, low: Array, high: Array, period: int) -> tuple[Array, Array, Array]:
    """Widen each box, in the end without bound, in the hope that `period` steps map it into itself."""
    trapped = np.zeros(low.shape[1], bool)
    for round_ in range(8 + 2 * len(low)):
        later_low, later_high = low, high
        for _ in range(period):
            later_low, later_high, _ = tape.intervals(later_low, later_high)
        trapped = np.all((later_low >= low) & (later_high <= high), axis=0)
        spare = 0.5 * np.fmax(later_high - later_low, np.fmax(low - later_low, later_high - high))
        spare = np.minimum(spare, 0.1 * np.maximum(np.minimum(abs(low), abs(high)), 1e-3)) if round_ < 6 else np.inf
        low = np.where(later_low < low, later_low - spare, low)
        high = np.where(later_high > high, later_high + spare, high)
    return trapped, low, high


def _escape_radius(setting: Setting) -> float | None:
    """For a polynomial map, an R such that ‖x‖∞ >= R gives ‖f(x)‖∞ >= 2·‖x‖∞.

    With x = u/s and ‖u‖∞ = 1, that follows from ‖s^d·f(u/s)‖₂² >= 4·n·s^(2d - 2), which covers prove on each face.
    """
    graph, size = setting.graph, setting.size
    try:
        polynomials = [Expander(graph, 20_000).expand([(1, node)]) for node in setting.successor]
    except TooLarge:
        return None
    monomials = [monomial for polynomial in polynomials for monomial in polynomial]
    degree = max((sum(exponent for _, exponent in monomial) for monomial in monomials), default=0)
    if degree < 2 or size > 4 or any(graph.nodes[symbol].op != "var" for each in monomials for symbol, _ in each):
        return None
    s, squares = graph.variable(size), []
    for polynomial in polynomials:
        terms = []
        for monomial, coefficient in polynomial.items():
            node = graph.power(s, degree - sum(exponent for _, exponent in monomial))
            for symbol, exponent in monomial:
                node = graph.multiply(node, graph.power(symbol, exponent))
            terms.append((coefficient, node))
        squares.append((1, graph.power(graph.combine(terms), 2)))
    goal, one = graph.combine([*squares, (-4 * size, graph.power(s, 2 * degree - 2))]), Fraction(1)
    try:
        for face, sign in product(range(size), (-one, one)):
            root = [(sign, sign) if index == face else (-one, one) for index in range(size)]
            bounds = (np.array([1e-300]), np.array([np.inf]))
            find_cover(
                graph,
                [*root, (0 * one, one / 10**6)],
                [],
                [goal],
                bounds,
                Budget(most_leaves=COVER_LEAVES // 10),
                setting.work,
            )
    except NotCovered:
        return None
    return 1e6


def empty_step(region: Region) -> int | None:
    """A k for which O_k is empty, by a cover whose every leaf breaks a limit within k steps."""
    setting, graph, points = region.setting, region.setting.graph, region.samples
    lasting = 0  # the longest that a sample stays in X
    while (points := points[:, setting.in_limits(points)]).size and lasting < 60:
        points, lasting = setting.simulator.map(points), lasting + 1
    if points.size or not region.bounded.all():
        return None
    state, rows = setting.system.state_nodes, list[int]()
    for _ in range(lasting + 1 + bool(lasting)):
        rows += graph.substitute(setting.limits, dict(enumerate(state)))
        state = graph.substitute(setting.successor, dict(enumerate(state)))
    never = (np.ones(1), np.ones(1))
    try:
        most = min(COVER_LEAVES, int(5e6 / leaf_cost(graph, rows)))
        find_cover(graph, region.root, rows, [graph.constant(0)], never, Budget(most_leaves=most), setting.work)
    except NotCovered:
        return None
    return lasting + bool(lasting)
