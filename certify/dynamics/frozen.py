"""A system without its constant states, which no law can steer and no linearisation should hold."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

from certify.problem.model import System
from certify.problem.plant import Cost


def frozen(system: System, point: Sequence[Fraction]) -> System:
    """With each constant state fixed at its value in the point. Only its nodes are of use, and not its texts."""
    plant, graph = system.plant or system, system.graph
    if not (constant := plant.constant_states):
        return system
    kept = [index for index in range(len(system.states)) if index not in constant]
    others = range(len(system.states), len(system.states) + len(system.disturbances) + len(system.inputs))
    places = {old: graph.variable(new) for new, old in enumerate([*kept, *others])}
    places |= {index: graph.constant(point[index]) for index in constant}
    nodes = graph.substitute([limit.node for limit in system.limits], places)
    limits = (
        limit._replace(node=node, value=limit.value._replace(node=graph.substitute([limit.value.node], places)[0]))
        for limit, node in zip(system.limits, nodes, strict=True)
        if graph.variables(node)
    )
    cost = system.cost and Cost(tuple(tuple(system.cost[0][i][j] for j in kept) for i in kept), system.cost.inputs)
    return replace(
        system,
        states=tuple(system.states[index] for index in kept),
        successor=tuple(graph.substitute([system.successor[index] for index in kept], places)),
        guards=tuple(graph.substitute(system.guards, places)),
        limits=tuple(limits),
        equilibrium_hint=tuple(graph.constant(point[index]) for index in kept),
        target={},
        cost=cost,
        set_points=(),
    )
