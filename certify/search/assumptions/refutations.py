"""Points and rays of X that refute something. Floats propose them; exact or outward-rounded arithmetic confirms."""

from collections.abc import Iterator
from fractions import Fraction
from math import isqrt

import numpy as np

from certify.arithmetic.floats import Array
from certify.arithmetic.tape import Tape
from certify.checker.enclosing.intervals import fraction
from certify.problem.graph import ONE, ZERO
from certify.problem.numbers import write_number
from certify.problem.observables import Row
from certify.problem.polynomials import linear_form
from certify.proving.undefined_points import UndefinedPointSearch
from certify.proving.verdict import Refuted
from certify.search.assumptions.hull import Hull
from certify.sets.forms import degree
from certify.sets.points import Point, as_box, decimals, point_text
from certify.sets.roundings import roundings

PAIR_GRIDS = (1e-2, 1e-4, 1e-9)  # of a pair's distance, to which it is rounded; the shortest that works is shown
RAY_GRIDS = (1e-1, 1e-6)  # of X's size, likewise for the start of a ray
INWARD = 20  # samples towards which a steep point is moved, since it may lie just outside X


class Undefined(Refuted):
    """f is undefined at a point of X, which refutes A3 as well as A1."""


def undefined_point(hull: Hull, starts: Array) -> Undefined | None:
    dynamics = hull.dynamics
    if not dynamics.graph.variables(*dynamics.guards) or not hull.limits.points.size:
        return None
    search = UndefinedPointSearch(hull.limits, hull.forms, dynamics.guards, "f", dynamics.work)
    exact = search.search(np.hstack([starts, hull.limits.points]))
    if not (found := exact or search.irrational):
        return None
    place = point_text(dynamics.system.state_names, found.point)
    return Undefined(f"X holds the point {place}, and {found.reason}", exact.point if exact else ())


def equilibrium_on_edge(hull: Hull, near: Array) -> Refuted | None:
    """A rational equilibrium in X at which an affine limit holds with equality."""
    dynamics = hull.dynamics
    planes = [row for node in dynamics.limits if (row := hull.forms.affine(node)) and row.terms]
    for point in roundings(hull.limits, list(map(Fraction, near)), planes):
        on_edge = any(sum(weight * point[at] for at, weight in terms.items()) == bound for terms, bound in planes)
        if on_edge and dynamics.fixes(point) and hull.limits.surely_holds(as_box(point)):
            return Refuted(f"the equilibrium at {dynamics.place(point)} stays on the edge of X for ever", point)
    return None


def steep_pair(hull: Hull, steepest: Array, constant: Fraction) -> Refuted | None:
    """Two points of X between which f is steeper than the constant."""
    for first, second in _pairs(hull, steepest, float(min(constant, Fraction(10) ** 300))):
        hull.dynamics.work.tick()
        here, there = map(hull.dynamics.image, (first, second))
        if first == second or not (here and there):
            continue
        gaps = (max(ZERO, fraction(max(a.low - b.high, b.low - a.high))) for a, b in zip(here, there, strict=True))
        squared = sum((gap**2 for gap in gaps), ZERO) / sum((a - b) ** 2 for a, b in zip(first, second, strict=True))
        if squared > constant**2 and all(hull.limits.surely_holds(as_box(each)) for each in (first, second)):
            unit, slope = 10**5, ZERO
            while slope <= constant:  # round down, with as many digits as it takes to stay above the constant
                unit *= 10
                slope = Fraction(isqrt(int(squared * unit**2)), unit)
            reason = f"between two points of X, the slope of f is at least {write_number(slope)}"
            return Refuted(reason, first, slope - constant, second)
    return None


def _pairs(hull: Hull, steepest: Array, constant: float) -> Iterator[tuple[Point, Point]]:
    """Short steps in the steepest direction, a little way into X, longest first; then pairs of samples."""
    dynamics, region, samples, f = hull.dynamics, hull.region, hull.inside, hull.dynamics.simulator.map

    def quotients(first: Array, second: Array) -> Array:
        return np.linalg.norm(f(first) - f(second), axis=0) / np.linalg.norm(first - second, axis=0)

    if not samples.size:
        return
    slopes = np.nan_to_num(dynamics.jacobians(samples), posinf=0, neginf=0)
    peaks = [steepest, samples[:, np.linalg.norm(slopes, axis=(1, 2)).argmax()]]
    inward = np.hstack([samples.mean(1, keepdims=True), samples[:, :: 1 + samples.shape[1] // INWARD]])
    for share in 10.0 ** -np.arange(1, 15):
        for peak in peaks:
            starts = np.hstack([peak[:, None], peak[:, None] + share * (inward - peak[:, None])])
            free = np.nan_to_num(dynamics.jacobians(starts), posinf=0, neginf=0) * (region.low < region.high)
            directions = np.linalg.svd(free)[2][:, 0].T
            steps = share * directions / (abs(directions) / region.scale[:, None]).max(0)
            starts = np.tile(starts, 4)
            ends = starts + np.hstack([steps, -steps, steps / 30, -steps / 30])
            steep = quotients(starts, ends) > constant * (1 - 1e-15 / share)
            for best in np.flatnonzero(steep & dynamics.in_limits(starts) & dynamics.in_limits(ends))[:2]:
                for grid in np.outer(PAIR_GRIDS, share * region.scale):
                    yield decimals(starts[:, best], grid), decimals(ends[:, best], grid)
    others, grid = dynamics.rng.permutation(samples, axis=1), PAIR_GRIDS[-1] * region.scale
    for best in np.argsort(-np.nan_to_num(quotients(samples, others)))[:3]:
        yield decimals(samples[:, best], grid), decimals(others[:, best], grid)


def not_compact(hull: Hull) -> Refuted | None:
    return next((Refuted(f"X is not compact: it holds the ray {text}") for text, _ in _rays(hull)), None)


def faster_than_linear(hull: Hull) -> Refuted | None:
    """A ray in X along which some component of f is a polynomial of degree 2 or more."""
    graph = hull.dynamics.graph
    for text, ray in _rays(hull):
        for polynomial in filter(None, map(hull.forms.polynomial, graph.substitute(hull.dynamics.successor, ray))):
            if degree(polynomial) > 1 and all(graph.nodes[base].op == "var" for each in polynomial for base, _ in each):
                return Refuted(f"f grows faster than linearly on the ray {text}, which lies in X")
    return None


def _rays(hull: Hull) -> Iterator[tuple[str, dict[int, int]]]:
    """Rays start + t·direction that are in X for every t >= 0: in words, and as a node in t for each state."""
    dynamics, region, graph = hull.dynamics, hull.region, hull.dynamics.graph
    if region.bounded.all() or not hull.inside.size:
        return
    order = np.argsort(np.linalg.norm(hull.inside - region.middle[:, None], axis=0))
    nearest = hull.inside.T[order[[0, len(order) // 2]]]
    for direction in _recessions(hull):
        for start in (decimals(near, region.scale * grid) for near in nearest for grid in RAY_GRIDS):
            dynamics.work.tick()
            ray = {at: graph.combine([(step, graph.variable(0))], start[at]) for at, step in enumerate(direction)}
            forms = (linear_form(graph, [(1, node)]) for node in graph.substitute(dynamics.limits, ray))
            limits = [graph.combine([(weight, node) for node, weight in form.items()], rest) for form, rest in forms]
            tape = Tape(graph.program([*limits, *graph.substitute(dynamics.limit_guards, ray)]))
            found = tape.intervals([[0.0]], [[np.inf]])
            if found.defined.all() and (found.high[: len(limits)] <= 0).all():
                place = point_text(dynamics.system.state_names, start)
                yield f"from {place} in the direction ({', '.join(map(write_number, direction))})", ray
                break


def _recessions(hull: Hull) -> Iterator[tuple[Fraction, ...]]:
    """Directions in which the rows let a point go on for ever."""
    size, free = hull.dynamics.size, np.eye(hull.dynamics.size)[~hull.region.bounded]
    cube = [Row({index: sign}, ONE) for index in range(size) for sign in (-ONE, ONE)]
    cone = hull.dynamics.convex([*(Row(row.terms, ZERO) for row in hull.region.rows), *cube])
    tried = np.hstack([each for axis in (*free, *-free) for each in (axis[:, None], cone.farthest(axis[None]))])
    exact = (tuple(Fraction(each).limit_denominator(10**6) for each in point) for point in tried.T[cone.holds(tried)])
    return filter(any, dict.fromkeys(exact))
