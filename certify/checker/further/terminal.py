"""A plant's terminal cost: V(x) = Σ_(k<M) ℓ(x_k, u_k) + ‖x_M − x*‖²_P falls by the stage cost on S, up to ε.

The sum telescopes, so V(f(x)) − V(x) + ℓ is D(x_M), with D(y) = ‖f(y) − x*‖²_P − ‖y − x*‖²_P + ℓ(y, law(y)), and x_M
lies in the core. D vanishes at the target, where no cover could close, so slopes decide on a box about it.
"""

from collections.abc import Sequence
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

from flint import fmpq, fmpq_mat

from certify.checker import effort, fields
from certify.checker.document import Document, read_set
from certify.checker.enclosing import taylor
from certify.checker.enclosing.algebra import inverse, semidefinite
from certify.checker.enclosing.convex import read_point
from certify.checker.enclosing.cover import Rows, check_cover
from certify.checker.enclosing.goals import Goal, within
from certify.checker.enclosing.intervals import ONE, Interval, Unknown, enclose, exact
from certify.checker.enclosing.linear import Polytope, largest
from certify.checker.kinds.certified_set import CertifiedSet
from certify.checker.plant import at_target, rounded_up
from certify.problem import limits
from certify.problem.derivatives import jacobian, slope_guards
from certify.problem.errors import InputError, Rejected, require
from certify.problem.model import System
from certify.problem.observables import Lift
from certify.problem.stage_cost import StageCost, quadratic_form
from certify.problem.tables import at
from certify.problem.work import Work

KEYS = ("steps", "weight", "slack", "far", "axes", "balance", "root", "cover")
MOST_SLACK = Fraction(1, 10**9)  # of the largest stage cost on S
MOST_VARIABLES = 60  # states and inputs; exact elimination on more would take too long

Matrix = Sequence[Sequence[Fraction]]


class TerminalCost(NamedTuple):
    steps: int  # M
    weight: Matrix  # P
    slack: Fraction  # ε


def read_terminal_cost(document: Document) -> TerminalCost | None:
    if "terminal_cost" not in document.claims:
        return None
    claim = fields.record(document.claims["terminal_cost"], *KEYS)
    if not (document.system.plant and document.system.cost):
        raise InputError("only a plant with [cost] has a terminal cost")
    weight = _square(claim["weight"], len(document.system.states))
    return TerminalCost(fields.index(claim["steps"], limits.PULL_BACK + 1), weight, fields.number(claim["slack"]))


def describe(document: Document) -> list[str]:
    cost = read_terminal_cost(document)
    assert cost is not None
    paid = f"Σ_(k<{cost.steps}) ℓ(x_k, law(x_k)) + ‖x_{cost.steps} − x*‖²_P" if cost.steps else "‖x − x*‖²_P"
    undisturbed = "With w at the centre of W: " * bool(document.system.disturbances)
    return [
        f"x* is in S, and the terminal cost V(x) = {paid} is defined and ≥ 0 on S.",
        f"{undisturbed}V(f(x)) − V(x) + ℓ(x, law(x)) ≤ ε on S, with ε = {rounded_up(exact(cost.slack))}.",
    ]


def placed(system: System, axes: Matrix, nodes: Sequence[int]) -> list[int]:
    """The nodes as functions of z, at x = x* + axes·z."""
    graph, centre = system.graph, (system.target[name] for name in system.state_names)
    point = (
        graph.combine([(1, at), *zip(row, system.state_nodes, strict=True)])
        for at, row in zip(centre, axes, strict=True)
    )
    return graph.substitute(nodes, dict(enumerate(point)))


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
    for node in system.state_nodes:
        size = graph.apply("max", size, graph.apply("abs", node))
    return [graph.combine([(-1, size)], 1), *placed(system, axes, [*(limit.node for limit in system.limits), *rows])]


def check(document: Document, work: Work) -> None:
    cost, system, claim = read_terminal_cost(document), document.system, document.claims["terminal_cost"]
    assert cost is not None
    if len(system.target) > MOST_VARIABLES:
        raise InputError(f"more states and inputs than the limit of {MOST_VARIABLES}")
    description = read_set(document, work)
    require(description.keeps_core, "terminal cost", "it needs a core that is invariant")
    require(cost.steps >= description.pull_back, "steps", "x_M need not be in the core yet")
    lift, axes = Lift(system, description.observables, work.tick), _square(claim["axes"], len(system.states))
    rows = [lift.excess(row) for row in description.rows]
    forms = inverse(_matrix(axes).tolist(), "root", "the axes are singular")  # first, as it bounds their length too
    try:
        _check_points(system, cost.slack, claim["far"], rows, list(lift.now_guards))
        _check_near(system, cost, axes, claim["balance"], work)
        with at("root"):
            root = _root(document, description, forms, claim["root"], work)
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


def _matrix(rows: Matrix) -> fmpq_mat:
    return fmpq_mat([list(map(exact, row)) for row in rows])


def _constants(system: System, nodes: Sequence[int]) -> list[Interval]:
    return enclose(system.graph.program(nodes), [])


def _check_points(system: System, slack: Fraction, far: Any, rows: Sequence[int], guards: Sequence[int]) -> None:
    """The core, which is part of S, holds the target, and a point at which the stage cost dwarfs ε."""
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


def _check_near(system: System, cost: TerminalCost, axes: Matrix, balance: Any, work: Work) -> None:
    """D <= ε on the unit box of z, where D = ‖g‖²_H − ‖z‖²_G and g = g(0) + J·z for a mean slope J.

    If ‖g(0)‖²_H <= r < ε, then ‖g‖²_H <= ε + ‖J·z‖²_H/(1 − r/ε). So it suffices that
    ‖z‖²_G + 2·vᵀ·H·J·z + (1 − r/ε)·‖v‖²_H >= 0 for all z and v, and each J in the enclosure.
    """
    assert system.cost is not None
    graph, size, count = system.graph, len(axes), len(system.target)
    p, frame = _matrix(cost.weight), _matrix(axes)
    require(
        p == p.transpose() and semidefinite(p.tolist(), work.tick), "weights", "P is not symmetric and semidefinite"
    )
    q, r = (_weight_above(system, weight, work) for weight in system.cost)
    h = _blocks(p, fmpq_mat(size, count - size), r)
    residual = fmpq_mat([[each.magnitude().high] for each in _constants(system, at_target(system, deviations(system)))])
    offset = (residual.transpose() * fmpq_mat(count, count, list(map(abs, h.entries()))) * residual)[0, 0]
    require(not offset or offset < exact(cost.slack), "target", "the target is too far from steady for this ε")
    kept = 1 - offset / exact(cost.slack) if offset else ONE

    g = placed(system, axes, deviations(system))
    entries = [entry for row in jacobian(graph, g, range(size)) for entry in row]
    slopes = taylor.evaluator(graph.program([*entries, *slope_guards(graph, g)]), work.tick)(
        [Interval(-ONE, ONE)] * size
    )
    middle = fmpq_mat(count, size, [(low + high) / 2 for low, high in slopes[: len(entries)]])
    with at("balance"):
        sizes = list(map(exact, read_point(balance, count + size)))
        # Their ratios are summed, and then go through products of matrices, with no look at the clock.
        effort.at_most(sum(each.height_bits() for each in sizes), limits.NUMBER_BITS, "bits in all")
    require(all(each > 0 for each in sizes), "near the target", "a balance is not positive")
    # Each entry's radius moves onto two diagonals, as 2·|a·b| <= t·a² + b²/t.
    by_output, by_variable = fmpq_mat(count, count), fmpq_mat(size, size)
    for place, (low, high) in enumerate(slopes[: len(entries)]):
        i, j = divmod(place, size)
        by_output[i, i] += (high - low) / 2 * sizes[count + j] / sizes[i]
        by_variable[j, j] += (high - low) / 2 * sizes[i] / sizes[count + j]
    first, last = frame.transpose() * (p - q) * frame - by_variable, h * kept - h * by_output * h
    holds = semidefinite(_blocks(first, middle.transpose() * h, last).tolist(), work.tick)
    require(holds, "near the target", "the slopes there do not show that the terminal cost falls")


def _blocks(first: fmpq_mat, across: fmpq_mat, last: fmpq_mat) -> fmpq_mat:
    """[[first, across], [acrossᵀ, last]]."""
    bands = ((first, across), (across.transpose(), last))
    return fmpq_mat([[*a, *b] for left, right in bands for a, b in zip(left.tolist(), right.tolist(), strict=True)])


def _root(
    document: Document, description: CertifiedSet, forms: list[list[fmpq]], written: Any, work: Work
) -> list[Interval]:
    """A box of z = forms·(x − x*) that holds the core, by its rows and the box that the main claim proves about it."""
    system, root = document.system, []
    core = Polytope(description.rows, description.box(system, document.claims["invariant"]), work.tick)
    centre = _constants(system, [system.target[name] for name in system.state_names])
    for form, entry in zip(forms, fields.items(written, len(forms)), strict=True):
        root.append(_side(entry))
        for end, sign, bound in zip(("low", "high"), (-1, 1), root[-1], strict=True):
            terms = {index: sign * weight for index, weight in enumerate(form)}
            least = -largest({index: -weight for index, weight in terms.items()}, centre)
            core.require_bound(
                terms, sign * bound + least, entry[f"{end}_proof"], "root", "a side of the terminal cost's root"
            )
    return root


def _side(written: Any) -> Interval:
    fields.record(written, "low", "high", "low_proof", "high_proof")
    return Interval(exact(fields.number(written["low"])), exact(fields.number(written["high"])))
