"""Closes a plant's loop with the law of a controller."""

from dataclasses import replace
from itertools import pairwise

from certify.problem import arrays
from certify.problem.assembly import assemble
from certify.problem.constants import exceeds
from certify.problem.errors import InputError
from certify.problem.files import parse_toml
from certify.problem.model import System, Variable
from certify.problem.plant import Controller, Law
from certify.problem.scope import evaluate
from certify.problem.syntax import Tree, parse_expression
from certify.problem.tables import at, split_tables


def close_loop(plant: System, controller: Controller) -> System:
    """The problem in which each input is a held definition, given by the law, and its bounds are constraints."""
    graph, tables = plant.graph, split_tables(parse_toml(plant.text))
    if not plant.inputs:
        raise InputError("only a plant has a law, and the problem has no [inputs]")
    if set(controller.law) != set(plant.input_names):
        raise InputError(f"the law must give exactly the inputs: {', '.join(plant.input_names)}")
    if set(controller.target) != (left := {*plant.state_names, *plant.input_names} - set(plant.target)):
        raise InputError(f"the target must give exactly what [target] leaves open: {', '.join(sorted(left))}")
    clips = []
    for each in plant.inputs:
        with at(f"the law of {each.name}"):
            law = parse_expression(controller.law[each.name])
            if other := next((name for name in law.names() if name not in (*plant.state_names, "pi")), None):
                raise InputError(f"it uses '{other}', but may use states only")
            clips.append(_clip(plant, law, each))
        if clips[-1] is None:
            _add_bounds(tables["constraints"], each)
    tables |= {"inputs": {}, "target": {}, "cost": {}, "definitions": {**controller.law, **tables["definitions"]}}
    if plant.discretization:
        tables["discretize"]["hold"] = [*plant.input_names, *plant.discretization.hold]
    closed = assemble(tables, graph, plant.text, plant.name)
    for name in plant.input_names:  # B*u acts entry by entry, so a vector would give each state an input of its own
        if size := arrays.shape(graph, closed.names[name].node):
            raise InputError(f"the law of {name}: expected a number, but this is {arrays.described(size)}")
    target = {**plant.target, **{name: graph.constant(value) for name, value in controller.target.items()}}
    return replace(
        closed,
        guards=tuple(sorted({*closed.guards, *(guard for guard in plant.guards if not graph.variables(guard))})),
        doubts=plant.doubts,
        target={name: target[name] for name in (*plant.state_names, *plant.input_names)},
        cost=plant.cost,
        plant=plant,
        controller=controller,
        law=Law(tuple(closed.names[name].node for name in plant.input_names), tuple(clips)),
    )


def _clip(plant: System, law: Tree, each: Variable) -> tuple[int, int] | None:
    """The ends, if the law is clip(…, low, high) between constants within the input's bounds, which it then keeps."""
    if (law.kind, law.word) != ("call", "clip") or any(part.names() for part in law.parts[1:]):
        return None
    low, high = (evaluate(plant.graph, part, {}).node for part in law.parts[1:])
    ends = [end for end in (each.low, low, high, each.high) if end is not None]
    return (low, high) if all(exceeds(plant.graph, one, other) is False for one, other in pairwise(ends)) else None


def _add_bounds(constraints: dict[str, str], each: Variable) -> None:
    label = each.name
    while label in constraints:
        label += "_"
    low, high = f"{each.low_text} <= " * (each.low is not None), f" <= {each.high_text}" * (each.high is not None)
    if low or high:
        constraints[label] = f"{low}{each.name}{high}"
