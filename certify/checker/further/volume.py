"""A lower bound on the coverage vol(S)/vol(O_∞), from a paving of X. It builds on the main claim.

proofs/further.md has the argument.
"""

from collections import Counter
from fractions import Fraction
from functools import partial
from itertools import islice
from math import prod
from typing import NamedTuple

from certify.checker import fields
from certify.checker.document import Document, read_set
from certify.checker.enclosing import cover, goals
from certify.checker.enclosing.algebra import normalised
from certify.checker.enclosing.cover import numbered
from certify.checker.enclosing.goals import violated, within
from certify.checker.enclosing.intervals import ONE, ZERO, Interval, Unknown, enclose, exact
from certify.checker.kinds.certified_set import MarginSet
from certify.problem import limits
from certify.problem.errors import InputError, Rejected, require
from certify.problem.graph import Graph
from certify.problem.inequalities import STRICT_MARGIN
from certify.problem.model import System, refuse_inexact
from certify.problem.numbers import write_number
from certify.problem.observables import Lift, Observable, Orbit
from certify.problem.tables import at
from certify.problem.work import Work

OUTSIDE = "xn"  # the tokens of leaves that miss O_∞
MOST_STATES = 3
MOST_REASONS = 5_000  # different tokens in one paving


class Reason(NamedTuple):
    """What a token asserts: every node is defined, and the `signed` are all <= 0 or, if it is OUTSIDE, one is > 0."""

    signed: list[int]
    defined: list[int]


class Reasons:
    """The meaning of each token."""

    def __init__(self, system: System, description: MarginSet, work: Work) -> None:
        self.system, self.graph, self.work = system, system.graph, work
        self.orbit, self.pull_back = Orbit(system, system.state_nodes, work.tick), description.pull_back
        lift = Lift(system, description.observables, work.tick)
        self.rows, self.guards = [lift.excess(row) for row in description.rows], sorted(lift.now_guards)
        self.conditions = description.conditions(system)
        self.shifts = list(islice(description.shifts(system), limits.OBSERVABLE_STEP))
        # Without the margin of a strict limit, so that O_∞ is never taken for smaller than it is as written.
        self.exits = [self.graph.combine([(1, each.node)], -STRICT_MARGIN * each.strict) for each in system.limits]
        # On O_∞, the limits hold at every step, with every step defined. The rest of the core is in doubt there.
        steps = min(description.depth - self.pull_back + 1, limits.OBSERVABLE_STEP)
        tightest: dict[object, Fraction] = {}
        for step in range(steps):
            for direction, offset in map(self._normalised, self._after(self.exits, step)):
                tightest[direction] = max(offset, tightest.get(direction, offset))
        forms = zip(self.rows, map(self._normalised, self.rows), strict=True)
        self.doubted_rows = [row for row, (way, offset) in forms if way not in tightest or offset > tightest[way]]
        self.doubted_guards = sorted(lift.now_guards - self._orbit_guards(steps))

    def _normalised(self, node: int) -> tuple[object, Fraction]:
        self.work.tick()
        return normalised(self.graph, node)

    def _after(self, nodes: list[int], step: int) -> list[int]:
        self.work.tick()
        return self.graph.substitute(nodes, dict(enumerate(self.orbit.point(step))))

    def _orbit_guards(self, steps: int) -> frozenset[int]:
        return self.orbit.value(Observable(steps, self.system.state_names[0])).guards

    def __call__(self, token: str) -> Reason:
        if token.startswith("x"):
            step, limit = divmod(numbered(token, "x", len(self.exits) * limits.OBSERVABLE_STEP), len(self.exits))
            return Reason(self._after([self.exits[limit]], step), [])
        if token.startswith("n"):
            guards = (self.graph.nodes[guard] for guard in self.system.undisturbed(self.system.guards))
            negated = [self.graph.combine([(-1, each.args[0])]) for each in guards if each.op in ("sqrt", "log")]
            return Reason(self._after(negated, numbered(token, "n", limits.OBSERVABLE_STEP)), [])
        step = numbered(token, "[ie]", min(self.pull_back, limits.OBSERVABLE_STEP) + 1)
        way = [node for earlier in range(step) for node in self._conditions_at(earlier, token.startswith("e"))]
        if token.startswith("e"):
            return Reason([*way, *self._after(self.doubted_rows, step)], self._after(self.doubted_guards, step))
        rows, defined = self._after(self.rows, step), self._after(self.guards, step)
        return Reason([*way, *rows], [*defined, *sorted(self._orbit_guards(step))])

    def _conditions_at(self, step: int, only_doubted: bool) -> list[int]:
        """On the way to the core. A point of O_∞ meets each limit, but not its margin, its tightening or a cut."""
        sure = {number for number, limit in enumerate(self.system.limits) if only_doubted and not limit.strict}
        nodes = [
            self.graph.combine([(1, self.conditions[number])], shift)
            for number, shift in enumerate(self.shifts[step])
            if shift or number not in sure
        ]
        return self._after(nodes, step) if nodes else []


def state_box(system: System) -> list[Interval]:
    """The bounds of the states, rounded outward."""
    refuse_inexact(system.limits)
    if len(system.states) > MOST_STATES:
        raise InputError(f"a volume is proved for up to {MOST_STATES} states, and this has {len(system.states)}")
    box = []
    for name, low, high, _, _ in system.states:
        if low is None or high is None:
            raise InputError(f"a volume needs finite bounds on {name}, since O_∞ could otherwise be infinitely large")
        try:
            first, last = enclose(system.graph.program([low, high]), [])
        except Unknown:
            raise Rejected("volume", f"a bound of {name} may be undefined") from None
        box.append(Interval(first.low, last.high))
    return box


def _coverage(document: Document) -> Fraction:
    with at("coverage"):
        return fields.number(fields.record(document.claims["volume"], "coverage", "root", "tree")["coverage"])


def describe(document: Document) -> list[str]:
    undisturbed = ", where O_∞ is that of the undisturbed map" if document.system.disturbances else ""
    return [f"The coverage vol(S)/vol(O_∞) is at least {write_number(_coverage(document))}{undisturbed}."]


def check(document: Document, work: Work) -> None:
    system, coverage, claim = document.system, exact(_coverage(document)), document.claims["volume"]
    description = read_set(document, work)
    if (margined := description.with_margins) is None or not description.has_margins:
        raise Rejected("volume", "a paving follows undisturbed orbits, which do not place a tube's set")
    with at("root"):
        sides = [fields.items(side, 2) for side in fields.items(claim["root"], len(system.states))]
        root = [Interval(exact(fields.number(low)), exact(fields.number(high))) for low, high in sides]
    for side, needed in zip(root, state_box(system), strict=True):
        require(side.low <= needed.low <= needed.high <= side.high, "volume", "the root does not hold all of X")
    tokens = cover.read_tree(fields.text(claim["tree"]), len(root), "volume")
    meaning = Reasons(system, margined, work)
    volumes, reasons = {"i": ZERO, "u": ZERO}, {"u": Reason([], [])}
    whole = prod((high - low for low, high in root), start=ONE)
    for depth, level in enumerate(cover.levels(tokens, "volume")):
        for token, count in Counter(level).items():
            work.tick()
            if not token.startswith("s") and token not in reasons:
                reasons[token] = meaning(token)
                if len(reasons) - 1 > MOST_REASONS:
                    raise InputError(f"the paving has more different tokens than the limit of {MOST_REASONS:,}")
            if token[0] in volumes:
                volumes[token[0]] += whole * count / 2**depth
    require(volumes["i"] > 0, "volume", "no leaf with any volume lies in S")
    require(coverage * (volumes["i"] + volumes["u"]) <= volumes["i"], "volume", "the leaves do not show that coverage")
    cover.check_tree(tokens, root, [_family(system.graph, reasons)], work, "volume")


def _family(graph: Graph, reasons: dict[str, Reason]) -> goals.Family:
    needed = graph.needed(node for reason in reasons.values() for nodes in reason for node in nodes)
    place = {node: position for position, node in enumerate(needed)}

    def placed(token: str, signed: list[int], defined: list[int]) -> goals.Reason:
        bounds = [(None, ZERO)] * len(signed) + [(None, None)] * len(defined)
        accepts = partial(violated, len(signed)) if token[0] in OUTSIDE else partial(within, bounds)
        return goals.Reason([place[node] for node in (*signed, *defined)], accepts)

    return goals.Family(graph.program(needed), {token: placed(token, *each) for token, each in reasons.items()})
