"""Whether two problems, read into one graph, are the same."""

from collections.abc import Sequence

from certify.problem.inequalities import Limit
from certify.problem.model import System
from certify.problem.scope import Value


def first_difference(one: System, other: System, initial: bool = False) -> str | None:
    """It compares the maps. Two differential equations, each with its own step, can give one map.

    For the exact flow it compares the field, the step, what is held, and the limits within a step.

    The initial sets count only if asked for.
    """

    def meant(limits: Sequence[Limit]) -> set[object]:
        return {(limit.node, limit.strict, limit.exact, limit.value.guards) for limit in limits}

    def flow(system: System) -> object:
        if not system.flows:
            return None
        from certify.problem.flow import held_limits

        field = system.field
        return field.derivative, field.guards, field.step, field.held, meant(held_limits(system))

    def parts(system: System) -> dict[str, object]:
        return {
            "states": [state[:3] for state in system.states],
            "disturbances": [disturbance[:3] for disturbance in system.disturbances],
            "inputs": [each[:3] for each in system.inputs],
            "targets": system.target,
            "sensors with noise": system.noise,
            "set points": system.set_points,
            "weights": system.cost,
            "methods of [discretize]": system.flows,
            "dynamics": system.successor,
            "constraints": meant(system.limits),
            "places where an expression is undefined": set(system.guards),
            "differential equations, steps or held values": flow(system),
            "initial sets": initial and system.initial and meant(system.initial.conditions),
        }

    first, second = parts(one), parts(other)
    differing = [part for part in first if first[part] != second[part]]
    # An audit's conditions may use a name that the dynamics do not.
    ours, theirs = ({"π": Value(system.graph.apply("pi")), **system.names} for system in (one, other))
    differing += [f"meanings of '{name}'" for name, value in ours.items() if theirs.get(name, value) != value]
    return next(iter(differing), None)
