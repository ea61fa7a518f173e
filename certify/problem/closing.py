"""Closes a plant's loop with the law of a controller."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise

from certify.problem import arrays
from certify.problem.assembly import assemble
from certify.problem.constants import exceeds
from certify.problem.errors import InputError
from certify.problem.files import parse_toml
from certify.problem.model import System, Variable
from certify.problem.plant import Controller, Law, extended, noise_of
from certify.problem.scope import Value, evaluate
from certify.problem.syntax import Tree, parse_expression, parse_inequality, substituted
from certify.problem.tables import Tables, at, split_tables


def close_loop(plant: System, controller: Controller) -> System:
    """The problem in which each input is a held definition, given by the law, and its bounds are constraints."""
    graph, tables = plant.graph, extended(split_tables(parse_toml(plant.text)))
    if not plant.inputs:
        raise InputError("only a plant has a law, and the problem has no [inputs]")
    if set(controller.law) != set(plant.input_names):
        raise InputError(f"the law must give exactly the inputs: {', '.join(plant.input_names)}")
    # Without [target], a constant state has the target 0 unless the controller gives it one.
    zeros = {} if tables["target"] else {plant.state_names[index]: Fraction(0) for index in plant.constant_states}
    solved = zeros | dict(controller.target)
    if set(solved) != (left := {*plant.state_names, *plant.input_names} - set(plant.target)):
        raise InputError(f"the target must give exactly what [target] leaves open: {', '.join(sorted(left))}")
    laws, clips = [], []
    for each in plant.inputs:
        with at(f"the law of {each.name}"):
            laws.append(_in_terms_of(parse_expression(controller.law[each.name]), plant.state_names, "states"))
            clips.append(_clip(plant, laws[-1], each))
        if clips[-1] is None and (each.low, each.high) != (None, None):
            _add_constraint(tables, each.name, _bounds(each))
    for text in controller.admitted:  # on any other state, it would narrow the user's X
        with at("admitted"):
            for link in parse_inequality(text):
                for side in (link.smaller, link.larger):
                    _in_terms_of(side, _followed(plant, solved), "set points")
        _add_constraint(tables, "admitted", text)
    seen = {name: f"({name} + {noise_of(name)})" for name in plant.noise}
    held = {name: substituted(text, seen) if seen else text for name, text in controller.law.items()}
    tables |= {"inputs": {}, "target": {}, "cost": {}, "noise": {}, "definitions": held | tables["definitions"]}
    tables |= {"hints": {}} if plant.set_points else {}
    if plant.discretization:
        tables["discretize"]["hold"] = [*plant.input_names, *plant.discretization.hold]
    closed = assemble(tables, graph, plant.text, plant.name, plant.refinement)
    for name in plant.input_names:  # B*u acts entry by entry, so a vector would give each state an input of its own
        if size := arrays.shape(graph, closed.names[name].node):
            raise InputError(f"the law of {name}: expected a number, but this is {arrays.described(size)}")
    target = _target(plant, solved)
    guards = [guard for value in target.values() for guard in value.guards]
    guards += [guard for guard in plant.guards if set(graph.variables(guard)) <= set(plant.followed)]  # of [target]
    return replace(
        closed,
        guards=tuple(sorted({*closed.guards, *guards})),
        doubts=plant.doubts,
        target={name: target[name].node for name in (*plant.state_names, *plant.input_names)},
        cost=plant.cost,
        set_points=plant.set_points,
        noise=plant.noise,
        plant=plant,
        controller=controller,
        law=Law(tuple(evaluate(graph, law, closed.names).node for law in laws), tuple(clips)),
    )


def _in_terms_of(tree: Tree, names: Collection[str], what: str) -> Tree:
    if other := next((name for name in tree.names() if name not in names and name != "pi"), None):
        raise InputError(f"it uses '{other}', but may use {what} only")
    return tree


def _followed(plant: System, solved: Mapping[str, Fraction | str]) -> list[str]:
    """The constant states that are their own targets."""
    names, given = plant.state_names, plant.followed
    return [names[i] for i in plant.constant_states if i in given or solved.get(names[i]) == names[i]]


def _target(plant: System, solved: Mapping[str, Fraction | str]) -> dict[str, Value]:
    """All of it. It may depend on the followed states."""
    graph, followed = plant.graph, _followed(plant, solved)
    target = {name: Value(node) for name, node in plant.target.items()}
    for name, written in solved.items():
        with at(f"the target of {name}"):
            if isinstance(written, str):
                tree = _in_terms_of(parse_expression(written), followed, "set points")
                target[name] = evaluate(graph, tree, plant.names)
            else:
                target[name] = Value(graph.constant(written))
    return target


def _clip(plant: System, law: Tree, each: Variable) -> tuple[int, int] | None:
    """The ends, if the law is clip(…, low, high) between constants within the input's bounds, which it then keeps."""
    if (law.kind, law.word) != ("call", "clip") or any(part.names() for part in law.parts[1:]):
        return None
    low, high = (evaluate(plant.graph, part, {}).node for part in law.parts[1:])
    ends = [end for end in (each.low, low, high, each.high) if end is not None]
    return (low, high) if all(exceeds(plant.graph, one, other) is False for one, other in pairwise(ends)) else None


def _bounds(each: Variable) -> str:
    low, high = f"{each.low_text} <= " * (each.low is not None), f" <= {each.high_text}" * (each.high is not None)
    return f"{low}{each.name}{high}"


def _add_constraint(tables: Tables, label: str, text: str) -> None:
    while label in tables["constraints"]:
        label += "_"
    tables["constraints"][label] = text
