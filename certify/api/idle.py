"""A disturbance that cannot act is a parameter. Without it, sets are pulled back freely, and covers are smaller.

This is trusted code: `check --problem` takes the problem that it gives for the user's own.
"""

from dataclasses import replace

from certify.problem.files import parse_toml
from certify.problem.model import System
from certify.problem.reader import read_system, reread
from certify.problem.scope import evaluate_any
from certify.problem.syntax import Tree, parse_inequality
from certify.problem.tables import Tables, split_tables


def idle_disturbances(system: System) -> list[str]:
    """Those with a single value, and those on which neither f nor a limit depends, nor where these are defined.

    None is in an exponent: x^w needs x > 0, which it would not with an integer in the place of w.
    """
    if system.flows:  # one may act within a step, though not on the map. A flow counts as disturbed in any case
        return []
    nodes = [*system.successor, *system.guards, *(limit.as_written for limit in system.limits)]
    used = set(system.graph.variables(*nodes))
    if not used.issuperset(system.graph.variables(*system.disturbance_nodes)):
        used |= _guarded_in_constraints(reread(system))
    places = enumerate(system.disturbances, len(system.states))
    idle = {index: each.name for index, each in places if each.low == each.high or index not in used}
    raised = _in_exponents(system) if idle else []
    return [name for index, name in idle.items() if index not in raised]


def _sides(system: System) -> list[Tree]:
    links = (link for text in system.constraints.values() for link in parse_inequality(text, system.names))
    return [side for link in links for side in (link.smaller, link.larger)]


def _guarded_in_constraints(system: System) -> set[int]:
    """The variables on which it depends whether they are defined. The limits' own guards have w at its worst."""
    values = [evaluate_any(system.graph, side, system.names) for side in _sides(system)]
    return set(system.graph.variables(*(guard for value in values for guard in value.guards)))


def _in_exponents(system: System) -> list[int]:
    trees = [*system.definitions.values(), *system.dynamics.values(), *_sides(system)]
    names = {name for tree in trees for part in tree.walk() if part.kind == "power" for name in part.parts[1].names()}
    return system.graph.variables(*(system.names[name].node for name in names & system.names.keys()))


def _in_order(tables: Tables) -> list[object]:
    return [list(table.items()) for table in tables.values()]


def without_idle(system: System) -> System:
    """The same problem, in which each idle entry of [disturbances] is a parameter at its lower bound."""
    if not (idle := idle_disturbances(system)):
        return system
    from certify.frontends.tables import problem_text

    tables = split_tables(parse_toml(system.text))
    fixed = {name: tables["disturbances"].pop(name)[0] for name in idle if name in tables["disturbances"]}
    tables["parameters"] |= fixed
    text = problem_text({"name": system.name, **{title: table for title, table in tables.items() if table}})
    # `check --problem` rests on this text, and its writer is not trusted.
    if not fixed or _in_order(split_tables(parse_toml(text))) != _in_order(tables):
        return system
    return replace(read_system(text), name=system.name, doubts=system.doubts)
