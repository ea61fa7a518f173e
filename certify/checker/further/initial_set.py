"""What a claim on [initial] must show of that set itself: a box holds it, and it holds a point."""

from collections.abc import Sequence

from certify.checker import effort
from certify.checker.enclosing.intervals import Box, Unknown, enclose, steps_of
from certify.checker.enclosing.plans import Ends, bounds_of
from certify.checker.enclosing.stepper import ends_of
from certify.problem.errors import InputError, Rejected, require
from certify.problem.model import InitialSet, System, refuse_strict
from certify.problem.observables import Observable
from certify.problem.work import Work


def initial_of(system: System) -> InitialSet:
    """The question is about exactly the written sets."""
    if system.initial is None:
        raise InputError("the problem has no [initial] table, which gives the starts, as in x = [0.9, 1.1]")
    refuse_strict([*system.stated_limits, *system.initial.conditions])
    return system.initial


def faces(system: System) -> list[int]:
    """Nodes that are all <= 0 just within the states' bounds."""
    return [
        system.graph.combine([(sign, node), (-sign, end)])
        for node, state in zip(system.state_nodes, system.states, strict=True)
        for sign, end in ((-1, state.low), (1, state.high))
        if end is not None
    ]


def ranges_of(system: System) -> list[Ends]:
    """Those that the problem gives the initial set, rounded outward."""
    return [ends_of(system.graph, each) for each in initial_of(system).ranges]


def misses(system: System, box: Sequence[Ends], work: Work) -> bool:
    """Whether a condition is strictly violated wherever on the box it is defined. The box may be unbounded."""
    program = system.graph.program([each.node for each in initial_of(system).conditions])
    found = bounds_of(steps_of(program), box, work.tick)
    return any((low := found[place][0]) is not None and low > 0 for place in program.outputs)


def require_root(system: System, root: Box, work: Work) -> None:
    """Each slab that the root cuts off the ranges must miss the initial set."""
    box = ranges_of(system)
    for index, (name, (low, high)) in enumerate(zip(system.state_names, root, strict=True)):
        require(low <= high, "root", f"the box is empty in {name}")
        first, last = box[index]
        slabs = [(first, low)] * (first is None or first < low) + [(high, last)] * (last is None or last > high)
        for slab in slabs:
            box[index] = slab
            require(misses(system, box, work), "root", f"the initial set may reach beyond the box in {name}")
        box[index] = low, high


def start_nodes(system: System, point: Sequence[str]) -> list[int]:
    """A point's entries are constant expressions, since a state may start at pi/4 exactly."""
    effort.require_readable(system, [Observable(0, text) for text in point])
    values = [system.function(text) for text in point]
    nodes = [value.node for value in values]
    written = [*nodes, *(guard for value in values for guard in value.guards)]
    if system.graph.variables(*written):
        raise InputError("expected constants")
    try:
        enclose(system.graph.program(written), [])
    except Unknown:
        raise Rejected("witness", "it may be undefined") from None
    return nodes


def require_start(system: System, point: Sequence[str], work: Work) -> None:
    graph, conditions = system.graph, initial_of(system).conditions
    nodes = [*(each.node for each in conditions), *(guard for each in conditions for guard in each.value.guards)]
    there = graph.substitute(nodes, dict(enumerate(start_nodes(system, point))))
    for place, (op, args, _, weights, offset) in enumerate(graph.nodes[node] for node in there):
        if op == "sum":  # merged, so that x - pi/4 is 0 at pi/4
            there[place] = graph.combine(zip(weights, args, strict=True), offset)
    try:
        values = enclose(graph.program(there), [], work.tick)
    except Unknown:
        raise Rejected("witness", "a condition of the initial set may be undefined at it") from None
    for each, value in zip(conditions, values, strict=False):
        require(value.high <= 0, "witness", f"it may break the condition '{each.name}' of the initial set")
