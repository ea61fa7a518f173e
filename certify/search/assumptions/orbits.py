"""Orbits that refute an assumption: unstable cycles, and orbits that leave X for good. All in outward rounding."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import islice, product

import numpy as np
from flint import arb, arb_mat, ctx, fmpq_mat

from certify.arithmetic.floats import Array, Floats
from certify.arithmetic.rounding import above, below
from certify.arithmetic.tape import Tape
from certify.checker.enclosing.intervals import exact, fraction
from certify.covers.adaptive import NotCovered, find_cover
from certify.covers.budget import Budget, leaf_cost
from certify.dynamics.newton import fixed_points
from certify.dynamics.orbits import LEAVES, fates
from certify.problem.derivatives import kinks, slope_guards
from certify.problem.graph import ONE, ZERO
from certify.proving.subject import prove_empty
from certify.proving.undefined_points import FAULTS
from certify.proving.undisturbed import Dynamics, root_of
from certify.proving.verdict import Refuted
from certify.search.assumptions.cones import in_trapping_cone
from certify.search.assumptions.hull import Hull
from certify.sets.forms import degree
from certify.sets.points import Point, as_box, decimals, point_text

LONGEST_CYCLE = 4  # the expression for f^p grows with p
FEW_STATES = 4  # with more, only equilibria are sought, and no radius of escape
MOST_ROOTS, MOST_TRIED = 100, 12  # fixed points of f^p that are told apart, and unstable ones put to the test
CYCLE_BOXES = (1e-12, 1e-9)  # of X's size: the first suits a sharp map, the second an ill-conditioned one
SQUARINGS = 90  # they show an eigenvalue that is outside the unit circle by 1e-26
LOST_STARTS, START_GRIDS = 8, (1e-1, 1e-3, 1e-9)  # each start is rounded to these shares of X, shortest first
ESCAPE_STEPS = 400  # enclosures of an orbit rarely last longer
ESCAPE_RADIUS = 10**6  # so far out, the terms of highest degree rule
ESCAPE_BUDGET = Budget(most_leaves=300)
EMPTY_STEPS, EMPTY_BUDGET = 60, Budget(5e6, 3_000)  # a cover of more steps would not fit the budget


def unstable_cycle(hull: Hull, seeds: Array) -> Refuted | None:
    """A periodic orbit in the interior of X, with a multiplier outside the unit circle."""
    dynamics, scale, orbit = hull.dynamics, hull.region.scale, [hull.dynamics.system.state_nodes]
    for state, _, guards in islice(dynamics.iterates(), LONGEST_CYCLE if dynamics.size <= FEW_STATES else 1):
        orbit.append(state)
        function = Floats.of(dynamics.graph, state)
        points = np.reshape(fixed_points(function, seeds, scale, MOST_ROOTS), (-1, dynamics.size)).T
        rates = abs(np.linalg.eigvals(np.nan_to_num(function.jacobian(points), posinf=0, neginf=0))).max(1)
        for point in points.T[(rates > 1) & dynamics.in_limits(points)][:MOST_TRIED]:
            dynamics.work.tick()
            if any(_confirmed(dynamics, orbit, guards, point, share * scale) for share in CYCLE_BOXES):
                what = "equilibrium" if len(orbit) == 2 else f"orbit of period {len(orbit) - 1}"
                return Refuted(f"an unstable {what} near {dynamics.place(point)} lies in the interior of every O_k")
    return None


def _confirmed(dynamics: Dynamics, orbit: list[list[int]], guards: Sequence[int], point: Array, radius: Array) -> bool:
    """Krawczyk's test: x - Y·(F(x) - x) maps a box into its interior, so F has a fixed point there."""
    graph, size, mapped = dynamics.graph, dynamics.size, orbit[-1]
    centre, half = point[:, None], (radius + 1e-13 * abs(point))[:, None]
    low, high = centre - half, centre + half

    def enclosed(nodes: Sequence[int], first: Array = low, last: Array = high) -> tuple[Array, Array, bool]:
        found = Tape(graph.program(nodes)).intervals(first, last)
        return found.low, found.high, bool(found.defined.all())

    def matrix(first: Array, last: Array, columns: int) -> arb_mat:
        balls = [arb(a).union(arb(b)) for a, b in zip(first.ravel().tolist(), last.ravel().tolist(), strict=True)]
        return arb_mat(size, columns, balls)

    gap_low, gap_high, _ = enclosed(kinks(graph, mapped))
    smooth = enclosed([*guards, *slope_guards(graph, mapped)])[2] and ((gap_low > 0) | (gap_high < 0)).all()
    if not smooth or not all(dynamics.surely_interior(*enclosed(each)[:2])[0] for each in orbit[:-1]):
        return False
    slope_low, slope_high, _ = enclosed(dynamics.slope_nodes(mapped))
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
    for _ in range(SQUARINGS):
        if abs(matrix.trace()) > matrix.nrows():
            return True
        matrix = matrix * matrix
    return False


def expanding_affine(hull: Hull) -> Refuted | None:
    """For a bounded X with an interior. The states whose orbits are bounded then lie in a hyperplane."""
    dynamics, affine = hull.dynamics, hull.dynamics.quadratic
    if not affine or affine.products or not hull.region.bounded.all():
        return None
    with ctx.workprec(256):
        expands = _expands(arb_mat([[arb(exact(each)) for each in row] for row in affine.linear]))
    if not expands or not dynamics.surely_interior(hull.inside, hull.inside).any():
        return None
    return Refuted("f is affine with an eigenvalue outside the unit circle, so almost every orbit is unbounded")


def affine_equilibrium(dynamics: Dynamics) -> Refuted | None:
    """The equilibrium of an expanding affine map, if it has exactly one, and that lies in the interior of X."""
    affine = dynamics.quadratic
    assert affine
    square = fmpq_mat([[exact((i == j) - each) for j, each in enumerate(row)] for i, row in enumerate(affine.linear)])
    if not square.det():
        return None
    point = list(map(fraction, square.solve(fmpq_mat([[exact(each)] for each in affine.value])).entries()))
    reason = f"the unstable equilibrium at {dynamics.place(point)} lies in the interior of every O_k"
    return Refuted(reason, point) if dynamics.surely_interior(*_around([point]))[0] else None


def _around(points: Sequence[Point]) -> tuple[Array, Array]:
    """Boxes of floats that hold exact points."""
    low, high = (np.array([list(map(rounded, point)) for point in points]).T for rounded in (below, above))
    return low, high


def lost_orbit(hull: Hull, starts: Array) -> Refuted | None:
    """A point of X whose orbit becomes undefined, or is outside X again and again for ever."""
    dynamics, spread = hull.dynamics, starts[:, :: 1 + starts.shape[1] // LOST_STARTS]
    candidates = [decimals(start, hull.region.scale * grid) for grid in START_GRIDS for start in spread.T]
    if not (points := [point for point in candidates if hull.limits.surely_holds(as_box(point))]):
        return None
    tape, boxes = Tape(dynamics.graph.program(dynamics.successor)), [_around(points)]
    while len(boxes) < ESCAPE_STEPS and np.isfinite(boxes[-1][1] - boxes[-1][0]).all(0).any():
        dynamics.work.tick()
        boxes.append(tape.intervals(*boxes[-1])[:2])
    # Each box holds its orbit's point, unless that orbit has become undefined, which refutes as much.
    low, high = (np.hstack(ends) for ends in zip(*boxes, strict=True))
    for found, fate in _endings(hull, tape, low, high):
        if found.any():
            step, start = divmod(int(found.argmax()), len(points))
            place = point_text(dynamics.system.state_names, points[start])
            return Refuted(f"the orbit from {place} {fate.format(step=step)}", points[start])
    return None


def _endings(hull: Hull, tape: Tape, low: Array, high: Array) -> Iterator[tuple[Array, str]]:
    dynamics, graph = hull.dynamics, hull.dynamics.graph
    for guard in sorted(set(graph.needed(dynamics.successor)).intersection(dynamics.guards)):
        op, args, *_ = graph.nodes[guard]
        if op in ("sqrt", "log"):
            negative = Tape(graph.program(args)).intervals(low, high).high[0] < 0
            yield negative, f"ends at step {{step}}, where f is undefined: {FAULTS[op]}"
    for period, steps in ((1, "every step"), (2, "every second step")):
        trapped, *trap = _traps(tape, low, high, period)
        outside = (Tape(graph.program(dynamics.limits)).intervals(*trap).low > 0).any(0)
        yield trapped & outside, f"is outside X at {steps} from {{step}}"
    if hull.region.bounded.all() and _doubles_far_out(hull):
        fate = f"passes {ESCAPE_RADIUS:g} in size by step {{step}}, and from there f at least doubles a state's size"
        yield np.maximum(low, -high).max(0) >= ESCAPE_RADIUS, fate
    if dynamics.size <= FEW_STATES and (np.maximum(-hull.region.low, hull.region.high) < ESCAPE_RADIUS / 2).all():
        fate = f"passes {ESCAPE_RADIUS:g} in size by step {{step}}, in a cone that f or f² maps into itself"
        yield in_trapping_cone(dynamics, low, high, ESCAPE_RADIUS), fate


def _traps(tape: Tape, low: Array, high: Array, period: int) -> tuple[Array, Array, Array]:
    """Widen each box, in the end without bound, in the hope that `period` steps map it into itself."""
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


def _doubles_far_out(hull: Hull) -> bool:
    """Whether f is a polynomial map for which ‖x‖∞ >= ESCAPE_RADIUS gives ‖f(x)‖∞ >= 2·‖x‖∞.

    With x = u/s and ‖u‖∞ = 1, that follows from ‖s^d·f(u/s)‖₂² > 4·n·s^(2d - 2), which covers prove on each face.
    """
    dynamics, graph, size = hull.dynamics, hull.dynamics.graph, hull.dynamics.size
    polynomials = [each for each in map(hull.forms.polynomial, dynamics.successor) if each is not None]
    plain = all(graph.nodes[base].op == "var" for each in polynomials for monomial in each for base, _ in monomial)
    if size > FEW_STATES or len(polynomials) < size or not plain or (most := max(map(degree, polynomials))) < 2:
        return False
    s, squares = graph.variable(size), []
    for polynomial in polynomials:
        terms = []
        for monomial, coefficient in polynomial.items():
            node = graph.power(s, most - sum(exponent for _, exponent in monomial))
            for symbol, exponent in monomial:
                node = graph.multiply(node, graph.power(symbol, exponent))
            terms.append((coefficient, node))
        squares.append((1, graph.power(graph.combine(terms), 2)))
    gain, near = graph.combine([*squares, (-4 * size, graph.power(s, 2 * most - 2))]), Fraction(1, ESCAPE_RADIUS)
    try:
        for face, sign in product(range(size), (-ONE, ONE)):
            root = [(sign, sign) if index == face else (-ONE, ONE) for index in range(size)]
            bounds = (np.array([1e-300]), np.array([np.inf]))
            find_cover(graph, [*root, (ZERO, near)], [], [gain], bounds, ESCAPE_BUDGET, dynamics.work)
    except NotCovered:
        return False
    return True


def empty_step(hull: Hull) -> int | None:
    """A k for which O_k is empty, by a cover of R̄_0 whose every leaf breaks a limit within k steps."""
    dynamics = hull.dynamics
    sampled = fates(dynamics.simulator, [], hull.inside, dynamics.work, EMPTY_STEPS)
    if (sampled.attractor != LEAVES).any() or not hull.region.bounded.all():
        return None
    step = int(sampled.time.max(initial=-1)) + 1  # one to spare, as samples miss the orbits that last longest
    _, rows, _ = next(islice(dynamics.iterates(), step, None))
    budget = Budget(most_leaves=EMPTY_BUDGET.leaves(leaf_cost(dynamics.graph, rows)))
    try:
        prove_empty(dynamics.system, root_of(hull.region), rows, budget, dynamics.work)
    except NotCovered:
        return None
    return step
