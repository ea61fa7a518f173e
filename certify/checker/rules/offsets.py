"""Covers in coordinates that follow the set points: in place of a state x_i, an observable x_i − c_i(other states).

A thin core along a line or a plane of targets needs a vast number of boxes in the states, and few in these.
"""

from collections.abc import Mapping, Sequence

from certify.problem.errors import require
from certify.problem.observables import Lift


def in_offsets(lift: Lift, offsets: Mapping[int, int], nodes: Sequence[int]) -> list[int]:
    """The nodes, where the variable of each state in `offsets` stands for the observable that it has there."""
    graph, places = lift.system.graph, {}
    for state, observable in offsets.items():
        centre = graph.combine([(1, graph.variable(state)), (-1, lift.now[observable])])
        require(
            offsets.keys().isdisjoint(graph.variables(centre)),
            "offsets",
            f"observable {observable} is no offset of state {state}",
        )
        places[state] = graph.combine([(1, graph.variable(state)), (1, centre)])
    return graph.substitute(nodes, places) if places else list(nodes)
