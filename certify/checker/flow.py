"""Proves that the solution of a differential equation keeps to a scheme. proofs/flow.md has the argument."""

from collections.abc import Sequence
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

from flint import arb, arb_mat, fmpq

from certify.checker import effort, fields
from certify.checker.disturbances import disturbance_box
from certify.checker.enclosing.cover import Goal, Rows, check_cover, within
from certify.checker.enclosing.intervals import ONE, ZERO, Interval, Unknown, above, enclose, exact
from certify.problem.derivatives import jacobian, slope_guards
from certify.problem.errors import InputError, Rejected, require
from certify.problem.flow import Flow
from certify.problem.inequalities import Limit
from certify.problem.model import System
from certify.problem.scheme import Scheme, Watch
from certify.problem.spans import Span, Spans
from certify.problem.tables import at
from certify.problem.work import Work

MOST_ORDER, MOST_PARTS, MOST_INTERVALS = 12, 256, 256
CLAIMS = ("invariant", "initial")  # no other is proved for a flow

Bound = tuple[int, Fraction | None, Fraction | None]  # a node is defined, and within these ends


def read_scheme(system: System, written: Any) -> Scheme:
    fields.record(written, "order", "parts", "region", "while_in_box", "remainder", "limits", "proof")
    with at("region"):
        sides = fields.items(written["region"], len(system.states) + len(system.field.held))
        region = tuple((fields.number(low), fields.number(high)) for low, high in (fields.items(s, 2) for s in sides))
        if any(low > high for low, high in region):
            raise InputError("a side is empty")
    if not isinstance(written["while_in_box"], bool):
        raise InputError("while_in_box: expected true or false")
    with at("remainder"):
        given = fields.record(written["remainder"], optional=system.state_names)
        remainder = {name: _size(given[name]) for name in system.state_names if name in given}
    with at("limits"):
        watches = tuple(
            Watch(
                _count(each, "intervals", MOST_INTERVALS),
                _size(each["margin"]),
                tuple(map(_size, fields.items(each["spreads"]))),
            )
            for each in (fields.record(w, "intervals", "margin", "spreads") for w in fields.items(written["limits"]))
        )
    order, parts = _count(written, "order", MOST_ORDER), _count(written, "parts", MOST_PARTS)
    effort.at_most(sum(watch.intervals + parts for watch in watches), effort.ROWS, "cells of time for all limits")
    return Scheme(order, parts, region, written["while_in_box"], remainder, watches, written["proof"])


def _count(written: dict[str, Any], key: str, most: int) -> int:
    with at(key):
        if not (count := fields.index(written[key], most + 1)):
            raise InputError("expected 1 or more")
    return count


def _size(written: Any) -> Fraction:
    if (number := fields.number(written)) < 0:
        raise InputError("a bound on a size is negative")
    return number


class Gap(NamedTuple):
    """On a cell of time: the most that a limit is about the path, and by how much that passes the limit's chord."""

    value: int
    bulge: int


def slopes(flow: Flow) -> tuple[list[list[int]], list[int]]:
    """The field's Jacobian in the moving states, and what must be defined for it to be Lipschitz in those."""
    graph, moving = flow.graph, flow.path.moving
    rates = [flow.field.derivative[index] for index in moving]
    guards = {guard for guard in slope_guards(graph, rates) if flow.uses(guard, moving)}
    guards = guards.union(flow.field.guards, *(limit.value.guards for limit in flow.stated))
    return jacobian(graph, rates, moving), sorted(guards)


def premises(flow: Flow, intervals: Sequence[int]) -> list[int]:
    """Nodes that are <= 0 at a state of X whose successors are in X."""
    rows = [limit.node for limit in flow.limits]
    for limit, count in zip(flow.watched, intervals, strict=True):
        rows += [flow.on_path(limit.node, time, calm=True) for time in flow.looks(limit, count)]
        rows += [] if Fraction(1) in flow.looks(limit, count) else [flow.on_path(limit.node, Fraction(1))]
    return rows


def spreads(flow: Flow, limit: Limit, intervals: int) -> list[int]:
    """At each look, how far the limit on the path exceeds that on the calm path."""
    pairs = (
        (flow.on_path(limit.node, time), flow.on_path(limit.node, time, calm=True))
        for time in flow.looks(limit, intervals)
    )
    return [flow.graph.combine([(1, disturbed), (-1, calm)]) for disturbed, calm in pairs]


def gaps(flow: Flow, limit: Limit, intervals: int, remainder: Sequence[Fraction]) -> tuple[list[Gap], list[int]]:
    """For each cell, and then what else must be defined."""
    graph, found, guards = flow.graph, [], []
    box = {
        index: Span(*(graph.combine([(1, graph.variable(index))], side * size) for side in (-1, 1)))
        for index, size in zip(flow.path.moving, remainder, strict=True)
    }
    spans = Spans(graph, box, [limit.node])
    for first, last in flow.cells(intervals):
        number, share = divmod(first * intervals, 1)
        before, after = (flow.on_path(limit.node, Fraction(each, intervals)) for each in (number, number + 1))
        weight = graph.combine([((last - first) * intervals, graph.variable(flow.clock))], share)
        rise = graph.multiply(weight, graph.combine([(1, after), (-1, before)]))
        value, *own = graph.substitute([spans.of[limit.node].high, *spans.guards], flow.path.between(first, last))
        found.append(Gap(value, graph.combine([(1, value), (-1, before), (-1, rise)])))
        guards += own
    return found, guards


def errors(flow: Flow, bounds: Sequence[Sequence[Fraction]], defects: Sequence[Fraction]) -> list[fmpq]:
    """How far the solution can be from the path: the defects, times the most that exp(bounds·t) is within the step."""
    size, [step] = len(defects), enclose(flow.graph.program([flow.field.step]), [])
    part, entries = step.ball() / flow.path.parts, [arb(exact(each)) for row in bounds for each in row]
    leap = (arb_mat(size, size, entries) * part).exp()
    # Without its negative entries it only grows, so its end bounds it throughout a part.
    growth = (arb_mat(size, size, [each.max(0) for each in entries]) * part).exp()
    most = [ZERO] * size**2
    for _ in range(flow.path.parts):
        most, growth = list(map(max, most, map(above, growth.entries()))), leap * growth
    return [sum((most[i * size + j] * exact(each) for j, each in enumerate(defects)), ZERO) for i in range(size)]


def _end(end: Fraction | None) -> fmpq | None:
    return None if end is None else exact(end)


def _trees(written: Any, count: int) -> list[str]:
    """One text stands for all."""
    return [written] * count if isinstance(written, str) else list(map(fields.text, fields.items(written, count)))


def check(plain: System, scheme: Scheme, work: Work) -> None:
    """`plain` is the problem as it was read, with no remainder. The scheme must have passed `as_map`."""
    flow, remainder = Flow(plain, scheme), list(scheme.remainder.values())
    graph, size = flow.graph, len(remainder)
    proof = fields.record(scheme.proof, "slopes", "defects", "covers")
    with at("slopes"):
        rows = (fields.sparse(row, size) for row in fields.items(proof["slopes"], size))
        bounds = [[row.get(column, Fraction(0)) for column in range(size)] for row in rows]
    with at("defects"):
        defects = list(map(_size, fields.items(proof["defects"], size)))
    with at("covers"):
        trees = fields.record(proof["covers"], "slopes", "defects", "limits")
        of_states, of_limits = _trees(trees["defects"], size), _trees(trees["limits"], len(flow.watched))
    sides = [Interval(exact(low), exact(high)) for low, high in scheme.region]
    root = (
        *sides[: len(plain.states)],
        *disturbance_box(plain),
        *sides[len(plain.states) :],
        *[Interval(ZERO, ONE)] * 2,
    )

    def cover(name: str, tree: Any, domain: Sequence[int], goals: Sequence[Bound]) -> None:
        ends = {goal: (_end(goal[1]), _end(goal[2])) for goal in goals}
        for goal, (low, high) in list(ends.items()):  # no rounded arithmetic would confirm a constant at its bound
            if (value := graph.value(goal[0])) is not None:
                require(within([(low, high)], [Interval(exact(value), exact(value))]), name, "a constant is too large")
                del ends[goal]
        if ends:
            goal_of_leaves = Goal(graph.program([node for node, *_ in ends]), partial(within, list(ends.values())))
            check_cover(fields.text(tree), root, Rows(graph.program(domain)), goal_of_leaves, work, name)

    entries, guards = slopes(flow)
    goals: list[Bound] = [
        (entries[i][j], None if i == j else -bounds[i][j], bounds[i][j]) for i in range(size) for j in range(size)
    ]
    require(all(low is None or low <= 0 for _, low, _ in goals), "slopes", "a bound on a size is negative")
    goals += [(guard, None, None) for guard in guards]
    cover("slopes", trees["slopes"], [limit.node for limit in flow.limits], goals)
    try:
        needed = errors(flow, bounds, defects)
    except Unknown:
        raise Rejected("remainder", "the slopes are too large to bound it") from None
    for name, least, given in zip(scheme.remainder, needed, remainder, strict=True):
        require(least <= exact(given), "remainder", f"that of {name} may be larger than its bound")
    domain = premises(flow, [watch.intervals for watch in scheme.watches])
    sums, guards = flow.path.defects()
    for tree in dict.fromkeys(of_states):
        goals = [
            (node, None, most) for node, most, own in zip(sums.values(), defects, of_states, strict=True) if own == tree
        ]
        cover("defects", tree, domain, [*goals, *((guard, None, None) for guard in guards)])
    for limit, (intervals, margin, most), tree in zip(flow.watched, scheme.watches, of_limits, strict=True):
        work.tick()
        found, guards = gaps(flow, limit, intervals, remainder)
        met = (graph.apply("min", value, graph.combine([(1, bulge)], -margin)) for value, bulge in found)
        goals = [(node, None, Fraction(0)) for node in met] + [(guard, None, None) for guard in guards]
        goals += [(node, None, each) for node, each in zip(spreads(flow, limit, intervals), most, strict=True)]
        cover("limits", tree, domain, goals)


def describe(system: System, scheme: Scheme, reach: str | None) -> list[str]:
    """`reach` is for how long a claim follows the initial set, unless for ever. Later a solution may even blow up."""
    assert system.discretization is not None
    step, own = " ".join(system.discretization.step.split()), system.own_disturbances
    held = [*system.discretization.hold, *["w"] * bool(own)]
    holding = f", over which {', '.join(dict.fromkeys(held))} stay{'s' * (len(held) == 1)} constant" if held else ""
    when = (
        f"between the samples too; from the initial set, only {reach}"
        if reach
        else "at all times, between the samples too"
    )
    uses_w = any(limit.written is not None for limit in system.stated_limits)
    return [
        f"f is the exact flow of the differential equation for a step of {step}{holding}.",
        f"The solution exists, is unique, and meets every limit {when}.",
        *["Between the samples, a constraint that uses a disturbance is proved only for the w of that step."] * uses_w,
        f"Observables, margins and tubes use a smaller X and an approximating map (order {scheme.order}, "
        f"{scheme.parts} part{'s' * (scheme.parts > 1)}), whose proved remainder counts as a disturbance.",
    ]
