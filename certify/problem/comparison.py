"""Whether two problems, read into one graph, are the same."""

from certify.problem.model import System
from certify.problem.scope import Value


def first_difference(one: System, other: System) -> str | None:
    """It compares the maps. Two differential equations, each with its own step, can give one map."""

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
            "constraints": {(limit.node, limit.strict, limit.exact, limit.value.guards) for limit in system.limits},
            "places where an expression is undefined": set(system.guards),
        }

    first, second = parts(one), parts(other)
    differing = [part for part in first if first[part] != second[part]]
    # An audit's conditions may use a name that the dynamics do not.
    ours, theirs = ({"π": Value(system.graph.apply("pi")), **system.names} for system in (one, other))
    differing += [f"meanings of '{name}'" for name, value in ours.items() if theirs.get(name, value) != value]
    return next(iter(differing), None)
