"""The mismatch: on O_M × W, T(f(x, w)) less a linear model of it is defined, and each component lies in its range.

The domain, the residuals and the guards are all built here, from the problem. proofs/mismatch.md has the argument.
"""

from collections.abc import Collection, Sequence
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

from certify.checker import effort, fields
from certify.checker.document import Document
from certify.checker.enclosing.algebra import constant_value
from certify.checker.enclosing.cover import Goal, Rows, check_cover, within
from certify.checker.enclosing.intervals import Box, Interval, Unknown, enclose, exact
from certify.checker.rules import MODEL_RULES, sampling
from certify.problem import limits
from certify.problem.errors import InputError, Rejected, require
from certify.problem.graph import Graph
from certify.problem.inequalities import STRICT_MARGIN
from certify.problem.model import System, refuse_inexact
from certify.problem.numbers import write_number
from certify.problem.observables import Lift, Observable, Orbit
from certify.problem.polynomials import Expander
from certify.problem.syntax import plain
from certify.problem.tables import at
from certify.problem.work import Work

KEYS = ("depth", "observables", "model", "defined", "covers")


class Component(NamedTuple):
    """T_i(f(x, w)) - terms·T(x) - effects·w - offset lies in [low, high]."""

    terms: dict[int, Fraction]
    effects: dict[int, Fraction]
    offset: Fraction
    low: Fraction
    high: Fraction
    proof: Any


class Claim(NamedTuple):
    depth: int
    observables: list[Observable]
    model: list[Component]


class Admissible(NamedTuple):
    """At each point of O_M the rows are <= 0, and the operations `given` are defined, since the limits are."""

    rows: list[int]
    given: frozenset[int]

    def guards(self, lift: Lift) -> list[int]:
        """What is left to show defined, of f(x, w), T(x) and T(f(x, w))."""
        return sorted((lift.now_guards | lift.open_guards) - self.given)


def admissible(system: System, depth: int, work: Work) -> Admissible:
    """For each step in turn, a row for each limit. A strict one gets its margin back, so that no point is lost."""
    refuse_inexact(system.limits)
    graph, orbit = system.graph, Orbit(system, system.state_nodes, work.tick)
    effort.at_most((depth + 1) * len(system.limits), effort.ROWS, "rows")
    closed = [graph.combine([(1, each.node)], -STRICT_MARGIN) if each.strict else each.node for each in system.limits]
    guards = sorted({guard for each in system.limits for guard in each.value.guards})
    rows, given = [], set()
    for step in range(depth + 1):
        nodes = graph.substitute([*closed, *guards], dict(enumerate(orbit.point(step))))
        rows += nodes[: len(closed)]
        given.update(nodes[len(closed) :])
    return Admissible(rows, frozenset(given))


def read_mismatch(document: Document) -> Claim:
    system, claim = document.system, fields.record(document.claims["mismatch"], *KEYS)
    with at("depth"):
        depth = fields.index(claim["depth"], limits.OBSERVABLE_STEP + 1)
    with at("observables"):
        effort.at_most(len(fields.items(claim["observables"])), limits.OBSERVABLES, "observables")
        pairs = (fields.items(pair, 2) for pair in claim["observables"])
        observables = [Observable(fields.index(step, depth + 1), fields.text(text)) for step, text in pairs]
        if not observables:
            raise InputError("there are none")
        effort.require_readable(system, observables)
        effort.require_liftable(system, observables)
    model = []
    with at("model"):
        for entry in fields.items(claim["model"], len(observables)):
            fields.record(entry, "terms", "offset", "disturbances", "low", "high", "proof")
            terms = fields.sparse(entry["terms"], len(observables))
            effects = fields.sparse(entry["disturbances"], len(system.disturbances))
            offset, low, high = (fields.number(entry[key]) for key in ("offset", "low", "high"))
            model.append(Component(terms, effects, offset, low, high, entry["proof"]))
    return Claim(depth, observables, model)


def check(document: Document, work: Work) -> None:
    system, graph, claim = document.system, document.system.graph, document.claims["mismatch"]
    depth, observables, model = read_mismatch(document)
    lift, domain = Lift(system, observables, work.tick), admissible(system, depth, work)
    exclusions = Rows(graph.program(domain.rows))

    def cover(tree: Any, nodes: Sequence[int], bounds: Sequence[Any], obligation: str) -> None:
        goal = Goal(graph.program(nodes), partial(within, bounds))
        check_cover(fields.text(tree), _root(system), exclusions, goal, work, obligation)

    with at("defined"):
        guards = domain.guards(lift)
        if claim["defined"] is None:
            require(not graph.variables(*guards), "definedness", "no cover shows that f and T are defined")
            _constants(graph, guards, "a constant of the problem")
        else:
            cover(claim["defined"], guards, [(None, None)] * len(guards), "definedness")
    with at("covers"):
        goals: list[list[tuple[int, Interval]]] = [[] for _ in fields.items(claim["covers"])]
    with at("model"):
        expander, samplings = Expander(graph, tick=work.tick), sampling.Samplings()
        for index, (terms, effects, offset, low, high, proof) in enumerate(model):
            work.tick()
            residual, bounds = lift.residual(index, terms, effects, offset), Interval(exact(low), exact(high))
            rule = fields.variant(proof, "rule", identity=(), cover=("cover",), samples=MODEL_RULES["samples"])
            if rule == "cover":
                goals[fields.index(proof["cover"], len(goals))].append((residual, bounds))
            elif rule == "samples":
                samplings.add(index, residual, bounds, proof)
            else:
                value = constant_value(expander, [(1, residual)])
                holds = value is not None and within([bounds], [value])
                require(holds, "mismatch", f"component {index} of the model is not an identity")
        if any(each.proof["rule"] == "samples" for each in model):
            samplings.check(graph, _root(system), exclusions, work)
    with at("covers"):
        for tree, pairs in zip(claim["covers"], goals, strict=True):
            cover(tree, [node for node, _ in pairs], [bounds for _, bounds in pairs], "mismatch")


def _root(system: System) -> Box:
    """A box that holds X × W."""
    box = []
    for name, low, high, _, _ in (*system.states, *system.disturbances):
        if low is None or high is None:
            raise Rejected("root", f"a cover needs finite bounds on {name}")
        first, last = _constants(system.graph, [low, high], f"a bound of {name}")
        box.append(Interval(first.low, last.high))
    return box


def _constants(graph: Graph, nodes: Sequence[int], what: str) -> list[Interval]:
    try:
        return enclose(graph.program(nodes), [])
    except Unknown:
        raise Rejected("definedness", f"{what} may be undefined") from None


def describe(document: Document) -> list[str]:
    depth, observables, model = read_mismatch(document)
    where = f"O_{depth}" if depth else "X"
    where, f = (f"{where} and w in W", "f(x, w)") if document.system.disturbances else (where, "f(x)")
    lines = [f"For every x in {where}, T({f}) is defined, and less the certificate's linear model it lies in:"]
    for index, ((step, text), each) in enumerate(zip(observables, model, strict=True)):
        # On one line, so that none can pose as a verdict, and with nothing invisible that bears on the meaning.
        name = " ".join((text if text.isprintable() else plain(text)).split())
        name += f" after {step} step{'s' * (step > 1)}" * bool(step)
        lines.append(f"  [{write_number(each.low)}, {write_number(each.high)}] for T{index} = {name}")
    return [*lines, "The claim is about this model's error alone: it gives no invariant set."]


def in_names(known: Collection[str], document: Document) -> dict[str, Any]:
    """The claim, with each name that is not known written out."""
    observables = read_mismatch(document).observables
    texts = document.system.reworded([f"0 <= {text}" for _, text in observables], known)
    pairs = [[step, text.removeprefix("0 <= ")] for (step, _), text in zip(observables, texts, strict=True)]
    return document.claims["mismatch"] | {"observables": pairs}
