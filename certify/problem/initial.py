"""The table [initial]: the states from which orbits start."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from certify.problem.constants import exceeds
from certify.problem.errors import InputError
from certify.problem.inequalities import Limit, Splitter
from certify.problem.model import InitialSet, Variable, read_limits
from certify.problem.namespace import Namespace
from certify.problem.syntax import Comparison, plain
from certify.problem.tables import expression_text, require_keys


class _Range(NamedTuple):
    variable: Variable
    links: Sequence[Comparison]  # its finite ends


def read_initial(space: Namespace) -> InitialSet | None:
    table, states = space.tables["initial"], space.tables["states"]
    if not table:
        return None
    splitter = Splitter(space.graph, space.names, space.definitions, space.effort)
    ranges, conditions = [], list[Limit]()
    for state in space.states:
        with space.at(f"[initial] {state.name}"):
            own = _Range(state, space.bounds.get(state.name, []))
            variable, links = _range(space, state.name, table[state.name]) if state.name in table else own
            ranges.append(variable)
            conditions += read_limits(splitter, state.name, links, space.disturbed)
    for name, written in table.items():
        if name not in states:
            if not _compares(written):
                with space.at("[initial]"):
                    require_keys([name], states, "state")
            with space.at(f"[initial] {name}"):
                links = space.inequality(written)
                _refuse_inputs(space, [used for link in links for side in link[:2] for used in side.names()])
                conditions += read_limits(splitter, name, links, space.disturbed)
    return InitialSet(tuple(ranges), tuple(conditions), {name: table[name] for name in table if name not in states})


def _compares(written: Any) -> bool:
    return isinstance(written, str) and any(sign in plain(written) for sign in "<=>≤≥")


def _range(space: Namespace, name: str, written: Any) -> _Range:
    ends = written if isinstance(written, list) else [written, written]
    if len(ends) != 2 or (_compares(written) and "where" not in written):
        raise InputError("expected a range, as in [-1, 1], or a number; an inequality needs a name that no state has")
    texts, nodes, links = [plain(expression_text(end)).strip() for end in ends], list[int | None](), []
    state = space.tree(name)
    for end, text, infinite in zip(ends, texts, (["-inf"], ["inf", "+inf"]), strict=True):
        if text in infinite:
            nodes.append(None)
            continue
        if text.lstrip("+-") in ("inf", "nan") and text.lstrip("+-") not in space.homes:
            raise InputError(f"{text} cannot be this end of a range")
        tree = space.parse(end)
        links.append(Comparison(*((state, tree) if nodes else (tree, state)), strict=False))
        nodes.append(space.constant(tree).node)
    low, high = nodes
    if low is not None and high is not None and exceeds(space.graph, low, high):
        raise InputError(f"low ({texts[0]}) is above high ({texts[1]}), so the initial set is empty")
    return _Range(Variable(name, low, high, *texts), links)


def _refuse_inputs(space: Namespace, names: list[str]) -> None:
    seen = set()
    while names:
        if (name := names.pop()) in space.tables["inputs"]:
            raise InputError(f"it uses the input '{name}', but may use states only")
        if name in space.definitions and name not in seen:
            seen.add(name)
            names += space.definitions[name].names()
