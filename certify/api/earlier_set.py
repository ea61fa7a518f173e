"""The set of a certificate, as conditions for a problem whose map may be another."""

import tomllib
from contextlib import suppress
from decimal import Decimal

from certify.api.certificate import Certificate, description_of, document_of
from certify.checker.kinds.certified_set import MarginSet
from certify.frontends.tables import problem_text
from certify.output.export.listing import Language, Listing
from certify.problem.errors import InputError, TooLarge
from certify.problem.graph import PARTIAL, Graph
from certify.problem.model import System
from certify.problem.numbers import write_number
from certify.problem.observables import Lift, Observable, Orbit
from certify.problem.reader import read_system

LONGEST_WRITTEN_OUT = 20_000  # characters; the text of an orbit grows exponentially unless its steps have names


def earlier_set(certificate: Certificate, system: System) -> tuple[System, list[str]]:
    """The conditions, which follow the certificate's own map; and the system, with any definitions that they need."""
    old, description = document_of(certificate).system, description_of(certificate)
    if sorted(old.state_names) != sorted(system.state_names):
        theirs, ours = (", ".join(each.state_names) for each in (old, system))
        raise InputError(f"the certificate's set is in the states {theirs}, but the problem has {ours}")
    if (margined := description.with_margins) is None or not description.has_margins:
        raise InputError("a set that is pulled back robustly has no inequalities, so it cannot be audited")
    prefix = "earlier"
    while any(name.startswith(prefix) for name in system.names):
        prefix += "_"
    nodes, guards = _excesses(old, margined)
    roots, others = _hidden(old.graph, guards, nodes)
    language = Language(
        variable=old.state_names.__getitem__,
        number=lambda value: f"({write_number(value)})",
        pi="pi",
        power="{}^{}",
        functions={},
        where="where({} >= 0, {}, {})",
        prefix=prefix,
    )
    code = Listing(old.graph, [*nodes, *roots, *others], language)
    texts = [f"{code[node]} <= 0" for node in nodes] + [f"{code[node]} >= 0" for node in roots]
    texts += [f"0*({code[node]}) <= 1" for node in others]
    if not code.assignments:
        return system, texts
    tables = tomllib.loads(system.text.removeprefix("\ufeff"), parse_float=Decimal)
    tables["definitions"] = tables.get("definitions", {}) | dict(code.assignments)
    tables.setdefault("name", system.name)
    try:
        extended = read_system(problem_text(tables), system.name)
    except TooLarge:
        advice = "find a shallower one with --max-depth, or run the changed problem itself"
        raise TooLarge(f"a set of depth {description.depth} is too long to state as conditions; {advice}") from None
    with suppress(TooLarge):
        if sum(map(len, written := extended.reworded(texts, system.names))) <= LONGEST_WRITTEN_OUT:
            return system, written
    if system.controller:
        raise InputError("this certificate's set is too deep to audit against a plant; write the law into the problem")
    return extended, texts


def _excesses(system: System, description: MarginSet) -> tuple[list[int], list[int]]:
    """Functions of the states. The set is where the first are all <= 0, and the second are defined."""
    graph, orbit, conditions = system.graph, Orbit(system, system.state_nodes), description.conditions(system)
    nodes = []
    for step, shifts in zip(range(description.pull_back), description.shifts(system), strict=False):
        later = graph.substitute(conditions[: len(shifts)], dict(enumerate(orbit.point(step))))
        nodes += [graph.combine([(1, node)], shift) for node, shift in zip(later, shifts, strict=True)]
    lift = Lift(system, description.observables)
    last = dict(enumerate(orbit.point(description.pull_back)))
    nodes += graph.substitute([lift.excess(row) for row in description.rows], last)
    on_the_way = orbit.value(Observable(description.pull_back, system.state_names[0])).guards
    return list(dict.fromkeys(nodes)), [*on_the_way, *graph.substitute(sorted(lift.now_guards), last)]


def _hidden(graph: Graph, guards: list[int], nodes: list[int]) -> tuple[list[int], list[int]]:
    """What must be defined, though none of the nodes shows it: the arguments of the roots, and all else."""
    shown = set(graph.needed(nodes))
    hidden = [each for each in graph.needed(guards) if each not in shown and graph.nodes[each].op in PARTIAL]
    roots = [graph.nodes[each].args[0] for each in hidden if graph.nodes[each].op == "sqrt"]
    return roots, [each for each in hidden if graph.nodes[each].op != "sqrt"]
