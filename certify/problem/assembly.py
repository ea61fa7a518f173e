"""Builds a `System` from the tables of a problem file, with a function for each table."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

from certify.problem.constants import exceeds
from certify.problem.discretize import METHODS, discretize
from certify.problem.errors import InputError
from certify.problem.field import RightSide
from certify.problem.graph import Graph
from certify.problem.inequalities import Limit, Splitter
from certify.problem.initial import read_initial
from certify.problem.model import Discretization, System, read_limits
from certify.problem.namespace import Namespace
from certify.problem.numbers import write_number
from certify.problem.plant import noise_of, ranges_in, read_cost, set_point_of
from certify.problem.scheme import Refinement
from certify.problem.scope import Value, evaluate
from certify.problem.syntax import Tree, plain
from certify.problem.tables import Tables, require_keys
from certify.problem.worst_case import for_all


def assemble(tables: Tables, graph: Graph, text: str, name: str, refinement: Refinement) -> System:
    """A cover depends on the order of the nodes. So a new table is read last, and makes no node if it is absent."""
    space = Namespace(_with_remainders(tables, refinement), graph)
    dynamics = _dynamics(space)
    with space.at("[discretize]"):
        rule = _discretization(space)
    target = _target(space) if space.inputs else {}
    with space.at("[cost]"):
        weights = {key: space.listed(written) for key, written in tables["cost"].items()}
    cost = read_cost(graph, weights, len(_own_states(space)), len(space.inputs), space.number)
    successor, guards = _successor(space, dynamics, rule, refinement.parts)
    limits = _limits(space)
    guards.update(*(value.guards for value in space.names.values()), *(limit.value.guards for limit in limits))
    with space.at("[hints]"):
        hint = _equilibrium_hint(space)
    initial = read_initial(space)
    system = System(
        text=text,
        name=name,
        graph=graph,
        states=space.states,
        disturbances=space.disturbances,
        parameters=space.parameters,
        definitions=space.definitions,
        dynamics=dynamics,
        constraints=tables["constraints"],
        discretization=rule,
        names=space.names,
        disturbed_names=space.disturbed,
        successor=tuple(successor),
        guards=tuple(sorted(guards)),
        limits=tuple(limits),
        equilibrium_hint=hint,
        doubts=tuple(dict.fromkeys(space.doubts)),
        inputs=space.inputs,
        target=target,
        cost=cost,
        set_points=tuple(ranges_in(tables)),
        noise=tuple(tables["noise"]),
        initial=initial,
        refinement=refinement,
    )
    return _checked_plant(system, space) if system.inputs else system


def _with_remainders(tables: Tables, refinement: Refinement) -> Tables:
    """They come before the noise, and take names that the problem does not have."""
    if not refinement.remainder:
        return tables
    taken, entries = {name for table in tables.values() for name in table}, list(tables["disturbances"].items())
    place = len(entries) - refinement.noises
    for state, size in reversed(list(refinement.remainder.items())):
        name = f"{state}_remainder"
        while name in taken:
            name += "_"
        entries.insert(place, (name, [write_number(-size), write_number(size)]))
    return tables | {"disturbances": dict(entries)}


def _own_states(space: Namespace) -> list[str]:
    return list(space.tables["states"])[: len(space.states) - len(ranges_in(space.tables))]


def _target(space: Namespace) -> dict[str, int]:
    """What the file gives. A state that it uses, such as a set point, is its own target."""
    given, used = {}, dict[str, Value]()
    for name, written in space.tables["target"].items():
        with space.at(f"[target] {name}"):
            tree = space.parse(set_point_of(name) if isinstance(written, list) else written)
            if states := [each for each in tree.names() if each in space.tables["states"]]:
                used |= {each: space.names[each] for each in states}
                value = evaluate(space.graph, tree, space.constants | used, space.effort)
            else:
                value = space.constant(tree)
            given[name] = value.node
            space.bound_guards |= value.guards
    for name, value in used.items():
        if given.setdefault(name, value.node) != value.node:
            raise InputError(f"[target] {name}: another target depends on this state, so it can have none of its own")
    return given or dict.fromkeys(space.tables["states"], space.graph.constant(0))


def _checked_plant(plant: System, space: Namespace) -> System:
    names, constant = plant.state_names, plant.constant_states
    if moving := next((names[index] for index in plant.followed if index not in constant), None):
        texts = {name: written for name, written in space.tables["target"].items() if not isinstance(written, list)}
        name = next(name for name, written in texts.items() if moving in space.tree(written).names())
        raise InputError(f"[target] {name}: expected a constant, but '{moving}' is a state that moves")
    nodes = [*plant.successor, *plant.guards, *(limit.as_written for limit in plant.limits)]
    used = plant.graph.variables(*nodes, *(plant.names[name].node for name in plant.definitions))
    for index, name in enumerate(plant.noise, len(names) + len(plant.disturbances) - len(plant.noise)):
        if index in used:
            raise InputError(f"[noise] {name}: only the law sees noise, but the problem uses '{noise_of(name)}'")
    if space.tables["target"]:
        return plant
    return replace(
        plant, target={name: plant.target[name] for index, name in enumerate(names) if index not in constant}
    )


def _dynamics(space: Namespace) -> dict[str, Tree]:
    with space.at("[dynamics]"):
        require_keys(space.tables["dynamics"], space.tables["states"], "state")
    trees = {}
    for name in space.tables["states"]:
        with space.at(f"[dynamics] {name}"):
            if name not in space.tables["dynamics"]:
                raise InputError("missing equation: every state needs one")
            trees[name] = space.parse(space.tables["dynamics"][name])
    return trees


def _discretization(space: Namespace) -> Discretization | None:
    table = space.tables["discretize"]
    if not table:
        return None
    require_keys(table, ("method", "step", "hold"))
    method = str(table.get("method", "")).lower()
    if method not in METHODS:
        raise InputError(f'method: expected "exact", "euler" or "rk4", but found {table.get("method", "none")!r}')
    with space.at("step"):
        if "step" not in table:
            raise InputError("missing: give the sampling time, as in step = 0.1")
        step = space.parse(table["step"])
        length = space.constant(step)
        positive = exceeds(space.graph, length.node, space.graph.constant(0))
        if positive is None:
            raise InputError("the step must be positive, and this one cannot be shown to be")
        if not positive:
            raise InputError("the step must be positive")
    with space.at("hold"):
        hold = table.get("hold", [])
        hold = [hold] if isinstance(hold, str) else hold
        if not isinstance(hold, list) or not all(isinstance(name, str) for name in hold):
            raise InputError('expected a list of definitions, as in ["u"]')
        hold = [plain(name) for name in hold]
        hold = [name for name in hold if name not in space.tables["inputs"]]  # an input is held in any case
        require_keys(hold, space.definitions, "definition")
    return Discretization(method, step.text, tuple(hold), length)


def _successor(
    space: Namespace, dynamics: dict[str, Tree], rule: Discretization | None, parts: int
) -> tuple[list[int], set[int]]:
    """f(x, w), and the guards of every stage."""
    side = RightSide(space.graph, dynamics, space.definitions, space.names, rule.hold if rule else ())
    state, guards = [space.names[name].node for name in dynamics], set(space.bound_guards)

    def stage(point: Sequence[int]) -> list[int]:
        values = side.at(point, space.effort)
        guards.update(*(value.guards for value in values))
        return [value.node for value in values]

    if rule is None:
        return stage(state), guards
    if rule.method == "exact":
        stage(state)
        at_start, length = guards | rule.length.guards, space.graph.combine([(Fraction(1, parts), rule.length.node)])
        for _ in range(parts):
            state = discretize(space.graph, "rk4", length, state, stage, merge=parts == 1)
        return state, at_start
    return discretize(space.graph, rule.method, rule.length.node, state, stage), guards | rule.length.guards


def _limits(space: Namespace) -> list[Limit]:
    splitter = Splitter(space.graph, space.names, space.definitions, space.effort)
    found = []
    for each in (*space.states, *space.inputs):
        found += read_limits(splitter, each.name, space.bounds.get(each.name, []), space.disturbed)
    for name, text in space.tables["constraints"].items():
        with space.at(f"[constraints] {name}"):
            for link in space.inequality(text):
                limits = splitter.limits(name, link)
                if any(used in space.disturbed for side in (link.smaller, link.larger) for used in side.names()):
                    limits = for_all(space.graph, limits, len(space.states), space.disturbances, space.effort)
                found += limits
    return found


def _equilibrium_hint(space: Namespace) -> tuple[int, ...] | None:
    require_keys(space.tables["hints"], ["equilibrium"])
    if (point := space.tables["hints"].get("equilibrium")) is None:
        return None
    with space.at("equilibrium"):
        states = _own_states(space)
        if isinstance(point, dict):
            require_keys(point, states, "state")
            point = [point[name] for name in states if name in point]
        if not isinstance(point, list) or len(point) != len(states):
            raise InputError(f"expected a list of {len(states)} numbers, one for each state")
        return tuple(space.constant(space.parse(value)).node for value in point)
