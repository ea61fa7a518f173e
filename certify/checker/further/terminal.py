"""A plant's terminal cost: V(x) = Σ_(k<M) ℓ(x_k, u_k) + ‖x_M − x*‖²_P falls by the stage cost on S, up to ε.

The sum telescopes, so V(f(x)) − V(x) + ℓ is D(x_M), with D(y) = ‖f(y) − x*‖²_P − ‖y − x*‖²_P + ℓ(y, law(y)), and x_M
lies in the core. D vanishes at the target, where no cover could close, so slopes decide on a box about it.
Where x* is a function of set points, the box moves with it, and the slopes are taken on pieces of their ranges.
"""

from collections.abc import Sequence
from fractions import Fraction
from functools import partial
from itertools import pairwise, product
from math import prod
from typing import Any, NamedTuple

from flint import fmpq, fmpq_mat

from certify.checker import effort, fields
from certify.checker.document import Document, read_set
from certify.checker.enclosing import taylor
from certify.checker.enclosing.algebra import exact_matrix, inverse, semidefinite
from certify.checker.enclosing.convex import read_point
from certify.checker.enclosing.cover import Rows, check_cover
from certify.checker.enclosing.goals import Goal, within
from certify.checker.enclosing.intervals import ONE, ZERO, Interval, Unknown, enclose, exact
from certify.checker.enclosing.linear import Polytope, Vector, combination, largest
from certify.checker.kinds.certified_set import CertifiedSet
from certify.checker.plant import at_target, rounded_up
from certify.problem import limits
from certify.problem.derivatives import jacobian, slope_guards
from certify.problem.errors import InputError, Rejected, require
from certify.problem.model import System
from certify.problem.observables import Lift
from certify.problem.stage_cost import StageCost, quadratic_form, weights
from certify.problem.tables import at
from certify.problem.work import Work

KEYS = ("steps", "weight", "slack", "far", "axes", "balance", "root", "cover")
FOLLOWING_KEYS = ("pieces", "drift")  # if the target follows some states
MOST_PIECES = 256
MOST_SLACK = Fraction(1, 10**9)  # of the largest stage cost on S
MOST_VARIABLES = 60  # states and inputs; exact elimination on more would take too long

Matrix = Sequence[Sequence[Fraction]]


class TerminalCost(NamedTuple):
    steps: int  # M
    weight: Matrix  # P, on the steered states
    slack: Fraction  # ε


def read_terminal_cost(document: Document) -> TerminalCost | None:
    if "terminal_cost" not in document.claims:
        return None
    claim = fields.record(
        document.claims["terminal_cost"], *KEYS, *(FOLLOWING_KEYS if document.system.followed else ())
    )
    if not (document.system.plant and document.system.cost):
        raise InputError("only a plant with [cost] has a terminal cost")
    weight = _square(claim["weight"], len(document.system.steered))
    return TerminalCost(fields.index(claim["steps"], limits.PULL_BACK + 1), weight, fields.number(claim["slack"]))


def describe(document: Document) -> list[str]:
    cost = read_terminal_cost(document)
    assert cost is not None
    paid = f"Σ_(k<{cost.steps}) ℓ(x_k, law(x_k)) + ‖x_{cost.steps} − x*‖²_P" if cost.steps else "‖x − x*‖²_P"
    undisturbed = "With w at the centre of W: " * bool(document.system.disturbances)
    start = "With x* and u* those of the set points in x," if document.system.followed else "x* is in S, and"
    return [
        f"{start} the terminal cost V(x) = {paid} is defined and ≥ 0 on S.",
        f"{undisturbed}V(f(x)) − V(x) + ℓ(x, law(x)) ≤ ε on S, with ε = {rounded_up(exact(cost.slack))}.",
    ]


def placed(system: System, axes: Matrix, nodes: Sequence[int]) -> list[int]:
    """The nodes as functions of z, at x = x* + axes·z. z takes the places of the steered states."""
    graph, names, z = system.graph, system.state_names, list(map(system.graph.variable, system.steered))
    point = {
        index: graph.combine([(1, system.target[names[index]]), *zip(row, z, strict=True)])
        for index, row in zip(system.steered, axes, strict=True)
    }
    return graph.substitute(nodes, point)


def target_parts(system: System) -> list[tuple[dict[int, Fraction], int]]:
    """Each steered entry of x*, as weights on the states and a node for the rest."""
    graph, parts = system.graph, []
    for node in (system.target[system.state_names[index]] for index in system.steered):
        op, args, _, factors, _ = graph.nodes[node]
        terms = zip(args, factors, strict=True) if op == "sum" else [(node, Fraction(1))]
        linear = {arg: factor for arg, factor in terms if graph.nodes[arg].op == "var"}
        rest = graph.combine([(1, node), *((-factor, arg) for arg, factor in linear.items())])
        parts.append(({graph.nodes[arg].index: factor for arg, factor in linear.items()}, rest))
    return parts


def cells(system: System, root: Sequence[Interval], pieces: Sequence[int]) -> list[list[Interval]]:
    """The unit box of z, with each choice of an equal piece of the root for each followed state."""
    sides = [[Interval(-ONE, ONE)] for _ in root]
    for index, count in zip(system.followed, pieces, strict=True):
        low, high = root[index]
        sides[index] = [
            Interval(*ends) for ends in pairwise(low + (high - low) * at / count for at in range(count + 1))
        ]
    return list(map(list, product(*sides)))


def at_rest(system: System, root: Sequence[Interval]) -> list[Interval]:
    """The part of the root with z = 0."""
    followed = system.followed
    return [side if index in followed else Interval(ZERO, ZERO) for index, side in enumerate(root)]


def deviations(system: System) -> list[int]:
    """g = (f(x) − x*, law(x) − u*)."""
    stage = StageCost.of_loop(system)
    later = system.graph.substitute(stage.state_errors, dict(enumerate(system.undisturbed(system.successor))))
    return [*later, *stage.input_errors]


def rise(system: System, weight: Matrix) -> int:
    """D."""
    graph, stage = system.graph, StageCost.of_loop(system)
    matrix = [list(map(graph.constant, row)) for row in weight]
    now, later = (
        quadratic_form(graph, matrix, each) for each in (stage.state_errors, deviations(system)[: len(weight)])
    )
    return graph.combine([(1, later), (-1, now), (1, stage.node)])


def exclusions(system: System, axes: Matrix, rows: Sequence[int]) -> list[int]:
    """In z. The cover may leave out where one of these is positive: inside the unit box, or outside X or the core."""
    graph, size = system.graph, system.graph.constant(0)
    for node in map(graph.variable, system.steered):
        size = graph.apply("max", size, graph.apply("abs", node))
    return [
        graph.combine([(-1, size)], 1),
        *placed(system, axes, [*system.undisturbed([limit.node for limit in system.limits]), *rows]),
    ]


def check(document: Document, work: Work) -> None:
    cost, system, claim = read_terminal_cost(document), document.system, document.claims["terminal_cost"]
    assert cost is not None
    if len(system.target) > MOST_VARIABLES:
        raise InputError(f"more states and inputs than the limit of {MOST_VARIABLES}")
    require(system.fair_noise, "noise", "the noise of a sensor is not centred on 0")
    description = read_set(document, work)
    require(description.keeps_core, "terminal cost", "it needs a core that is invariant")
    require(cost.steps >= description.pull_back, "steps", "x_M need not be in the core yet")
    lift, axes = Lift(system, description.observables, work.tick), _square(claim["axes"], len(system.steered))
    rows = [lift.excess(row) for row in description.rows]
    forms = inverse(exact_matrix(axes).tolist(), "root", "the axes are singular")  # first: it bounds their length too
    try:
        _check_points(system, cost.slack, claim["far"], rows, list(lift.now_guards))
        with at("root"):
            root = _root(document, description, forms, claim["root"], work)
        _check_near(system, cost, axes, root, claim, work)
    except Unknown:
        raise Rejected("definedness", "the terminal cost needs a value that may be undefined") from None
    goal = Goal(
        system.graph.program(placed(system, axes, [rise(system, cost.weight)])),
        partial(within, [(None, exact(cost.slack))]),
    )
    domain = Rows(system.graph.program(exclusions(system, axes, rows)))
    with at("cover"):
        check_cover(fields.text(claim["cover"]), root, domain, goal, work, "decrease")


def _square(written: Any, size: int) -> Matrix:
    return [read_point(row, size) for row in fields.items(written, size)]


def _constants(system: System, nodes: Sequence[int]) -> list[Interval]:
    return enclose(system.graph.program(nodes), [])


def _check_points(system: System, slack: Fraction, far: Any, rows: Sequence[int], guards: Sequence[int]) -> None:
    """The core, which is part of S, holds a fixed target, and a point at which the stage cost dwarfs ε."""
    if not system.followed:
        values = _constants(system, at_target(system, [*rows, *guards]))
        require(all(value.high <= 0 for value in values[: len(rows)]), "target", "the target may lie outside the core")
    require(slack >= 0, "slack", "ε is negative")
    if far is None:
        require(not slack, "slack", "ε is not 0, and no point shows that it is small")
        return
    point = [Interval(exact(each), exact(each)) for each in read_point(far, len(system.states))]
    paid, *values = enclose(system.graph.program([StageCost.of_loop(system).node, *rows, *guards]), point)
    require(all(value.high <= 0 for value in values[: len(rows)]), "slack", "its point may lie outside the core")
    require(exact(slack / MOST_SLACK) <= paid.low, "slack", "ε is above a billionth of the stage cost at its point")


def _weight_above(system: System, nodes: Sequence[Sequence[int]], work: Work) -> fmpq_mat:
    """A rational matrix ⪰ a weight of the stage cost, once that is proved ⪰ 0."""
    rows = [_constants(system, row) for row in nodes]
    rational = all(low == high or i == j for i, row in enumerate(rows) for j, (low, high) in enumerate(row))
    require(rational, "weights", "a weight off the diagonal is not rational")
    require(semidefinite([[low for low, _ in row] for row in rows], work.tick), "weights", "Q or R is not semidefinite")
    return fmpq_mat([[high for _, high in row] for row in rows])


def _drift(system: System, root: Sequence[Interval], written: Any, work: Work) -> list[fmpq]:
    """Bounds on each entry of |g(0)|, for all the set points in the root."""
    program, box = system.graph.program(at_target(system, deviations(system))), at_rest(system, root)
    if written is None:
        return [each.magnitude().high for each in enclose(program, box)]
    with at("drift"):
        bounds = list(map(exact, read_point(fields.record(written, "bounds", "cover")["bounds"], len(program.outputs))))
        goal = Goal(program, partial(within, [(-bound, bound) for bound in bounds]))
        check_cover(fields.text(written["cover"]), box, Rows(system.graph.program([])), goal, work, "drift")
    return bounds


def _check_near(
    system: System, cost: TerminalCost, axes: Matrix, root: Sequence[Interval], claim: Any, work: Work
) -> None:
    """D <= ε on the unit box of z, where D = ‖g‖²_H − ‖z‖²_G and g = g(0) + J·z for a mean slope J.

    If ‖g(0)‖²_H <= r < ε, then ‖g‖²_H <= ε + ‖J·z‖²_H/(1 − r/ε). So it suffices that
    ‖z‖²_G + 2·vᵀ·H·J·z + (1 − r/ε)·‖v‖²_H >= 0 for all z and v, and each J in the enclosure.
    """
    graph, size, count = system.graph, len(axes), len(system.target) - len(system.followed)
    p, frame = exact_matrix(cost.weight), exact_matrix(axes)
    require(
        p == p.transpose() and semidefinite(p.tolist(), work.tick), "weights", "P is not symmetric and semidefinite"
    )
    q, r = (_weight_above(system, weight, work) for weight in weights(system))
    h = _blocks(p, fmpq_mat(size, count - size), r)
    residual = fmpq_mat(count, 1, _drift(system, root, claim.get("drift"), work))
    offset = (residual.transpose() * fmpq_mat(count, count, list(map(abs, h.entries()))) * residual)[0, 0]
    require(not offset or offset < exact(cost.slack), "target", "the target is too far from steady for this ε")
    kept = 1 - offset / exact(cost.slack) if offset else ONE

    g = placed(system, axes, deviations(system))
    entries = [entry for row in jacobian(graph, g, system.steered) for entry in row]
    slopes_on = taylor.evaluator(graph.program([*entries, *slope_guards(graph, g)]), work.tick)
    with at("pieces"):
        pieces = [
            fields.index(each, MOST_PIECES + 1) for each in fields.items(claim.get("pieces", []), len(root) - size)
        ]
        require(1 <= prod(pieces) <= MOST_PIECES, "near the target", f"there must be from 1 to {MOST_PIECES} pieces")
    balances = fields.items(claim["balance"], prod(pieces)) if pieces else [claim["balance"]]
    own = frame.transpose() * (p - q) * frame
    for cell, balance in zip(cells(system, root, pieces), balances, strict=True):
        _check_slopes(slopes_on(cell)[: len(entries)], balance, own, h, kept, work)


def _check_slopes(slopes: list[Interval], balance: Any, own: fmpq_mat, h: fmpq_mat, kept: fmpq, work: Work) -> None:
    """`own` is G, and `kept` is 1 − r/ε."""
    size, count = own.nrows(), h.nrows()
    middle = fmpq_mat(count, size, [(low + high) / 2 for low, high in slopes])
    with at("balance"):
        sizes = list(map(exact, read_point(balance, count + size)))
        # Their ratios are summed, and then go through products of matrices, with no look at the clock.
        effort.at_most(sum(each.height_bits() for each in sizes), limits.NUMBER_BITS, "bits in all")
    require(all(each > 0 for each in sizes), "near the target", "a balance is not positive")
    # Each entry's radius moves onto two diagonals, as 2·|a·b| <= t·a² + b²/t.
    by_output, by_variable = fmpq_mat(count, count), fmpq_mat(size, size)
    for place, (low, high) in enumerate(slopes):
        i, j = divmod(place, size)
        by_output[i, i] += (high - low) / 2 * sizes[count + j] / sizes[i]
        by_variable[j, j] += (high - low) / 2 * sizes[i] / sizes[count + j]
    first, last = own - by_variable, h * kept - h * by_output * h
    holds = semidefinite(_blocks(first, middle.transpose() * h, last).tolist(), work.tick)
    require(holds, "near the target", "the slopes there do not show that the terminal cost falls")


def _blocks(first: fmpq_mat, across: fmpq_mat, last: fmpq_mat) -> fmpq_mat:
    """[[first, across], [acrossᵀ, last]]."""
    bands = ((first, across), (across.transpose(), last))
    return fmpq_mat([[*a, *b] for left, right in bands for a, b in zip(left.tolist(), right.tolist(), strict=True)])


def _root(
    document: Document, description: CertifiedSet, forms: list[list[fmpq]], written: Any, work: Work
) -> list[Interval]:
    """A box of z = forms·(x − x*) and of the followed states that holds the core, by its rows and its proved box."""
    system, entries = document.system, fields.items(written, len(document.system.states))
    core = Polytope(description.rows, description.box(system, document.claims["invariant"]), work.tick)
    root, parts = list(map(_side, entries)), target_parts(system)

    def require_side(index: int, terms: Vector, shift: Interval) -> None:
        """That the side holds terms·x − s, for each s in `shift`."""
        low, high = root[index]
        for end, sign, bound in (("low", -1, -low - shift.high), ("high", 1, high + shift.low)):
            proof, signed = entries[index][f"{end}_proof"], combination([(fmpq(sign), terms)])
            core.require_bound(signed, bound, proof, "root", "a side of the terminal cost's root")

    for index in system.followed:
        require_side(index, {index: ONE}, Interval(ZERO, ZERO))
    rests = enclose(system.graph.program([rest for _, rest in parts]), root)
    errors = [
        {index: ONE} | {at: -exact(each) for at, each in linear.items()}
        for index, (linear, _) in zip(system.steered, parts, strict=True)
    ]
    for index, form in zip(system.steered, forms, strict=True):
        least, most = (sign * largest({at: sign * each for at, each in enumerate(form)}, rests) for sign in (-1, 1))
        require_side(index, combination(zip(form, errors, strict=True)), Interval(least, most))
    return root


def _side(written: Any) -> Interval:
    fields.record(written, "low", "high", "low_proof", "high_proof")
    return Interval(exact(fields.number(written["low"])), exact(fields.number(written["high"])))
