"""W, as the proofs use it."""

from certify.checker.enclosing.intervals import Interval, Unknown, enclose
from certify.problem.errors import Rejected, require
from certify.problem.model import System


def disturbance_box(system: System) -> list[Interval]:
    """W, rounded outward where its bounds are irrational. It must hold a point, or its faces would prove anything."""
    graph, box = system.graph, []
    for name, low, high, _, _ in system.disturbances:
        assert low is not None
        assert high is not None
        try:
            first, last, width = enclose(graph.program([low, high, graph.combine([(1, high), (-1, low)])]), [])
        except Unknown:
            raise Rejected("definedness", f"a bound of {name} may be undefined") from None
        require(width.low >= 0, "root", f"the range of {name} may be empty")
        box.append(Interval(first.low, last.high))
    return box


def disturbance_faces(system: System) -> list[int]:
    """Nodes that are all <= 0 just on W."""
    return [
        system.graph.combine([(sign, node), (-sign, end)])
        for node, disturbance in zip(system.disturbance_nodes, system.disturbances, strict=True)
        for sign, end in ((-1, disturbance.low), (1, disturbance.high))
        if end is not None
    ]
