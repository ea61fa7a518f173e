"""A disturbance that cannot act is a parameter. Without it, sets are pulled back freely, and covers are smaller."""

from dataclasses import replace

from certify.problem.files import parse_toml
from certify.problem.model import System
from certify.problem.reader import read_system
from certify.problem.tables import split_tables


def idle_disturbances(system: System) -> list[str]:
    """Those with a single value, and those on which neither f nor a limit depends."""
    nodes = [*system.successor, *system.guards, *(limit.written or limit.node for limit in system.limits)]
    used = system.graph.variables(*nodes)
    places = enumerate(system.disturbances, len(system.states))
    return [each.name for index, each in places if each.low == each.high or index not in used]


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
    if not fixed or split_tables(parse_toml(text)) != tables:
        return system
    return replace(read_system(text), name=system.name, doubts=system.doubts)
