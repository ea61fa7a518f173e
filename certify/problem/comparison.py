"""Whether two problems, read into one graph, are the same."""

from collections.abc import Sequence

from certify.problem.inequalities import Limit
from certify.problem.model import System
from certify.problem.scope import Value


def first_difference(one: System, other: System, initial: bool = False) -> str | None:
    """It compares the maps. Two differential equations, each with its own step, can give one map.

    The initial sets count only if asked for.
    """

    def meant(limits: Sequence[Limit]) -> set[object]:
        return {(limit.node, limit.strict, limit.exact, limit.value.guards) for limit in limits}

    def parts(system: System) -> dict[str, object]:
        return {
            "states": [state[:3] for state in system.states],
            "disturbances": [disturbance[:3] for disturbance in system.disturbances],
            "inputs": [each[:3] for each in system.inputs],
            "targets": system.target,
            "sensors with noise": system.noise,
            "set points": system.set_points,
            "weights": system.cost,
            "dynamics": system.successor,
            "constraints": meant(system.limits),
            "places where an expression is undefined": set(system.guards),
            "initial sets": initial and system.initial and meant(system.initial.conditions),
        }

    first, second = parts(one), parts(other)
    differing = [part for part in first if first[part] != second[part]]
    # An audit's conditions may use a name that the dynamics do not.
    ours, theirs = ({"π": Value(system.graph.apply("pi")), **system.names} for system in (one, other))
    differing += [f"meanings of '{name}'" for name, value in ours.items() if theirs.get(name, value) != value]
    return next(iter(differing), None)
