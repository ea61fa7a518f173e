"""Names the term that keeps a field from being Lipschitz."""

import numpy as np

from certify.arithmetic.floats import Array, Floats
from certify.arithmetic.tape import Tape
from certify.checker.flow import slopes
from certify.problem.flow import Flow, held_names
from certify.problem.graph import PARTIAL
from certify.problem.scope import evaluate_any
from certify.sets.points import point_text

NEAR = (1e-9, 1e-6, 1e-4, 1e-2, 0.1, 1)  # of the region: boxes about the point where the cover stopped
JUMPS = (
    "jumps",
    "The exact flow needs a field without jumps, whose solution is unique. Hold the term over the step, "
    "or make it continuous, as with tanh or clip",
)
STEEP = (
    "has no bounded slope",
    "The exact flow needs one, so that the solution is unique. Keep the states' bounds clear of that place",
)
UNDEFINED = ("may be undefined", "Keep the states' bounds clear of that place")


def fault(flow: Flow, point: Array, widths: Array) -> str:
    graph, system, guards = flow.graph, flow.system, slopes(flow)[1]
    guards = [node for node in graph.needed(guards) if graph.nodes[node].op in PARTIAL]
    place = f"near {point_text(system.state_names, np.round(point / (widths + 1e-300), 4) * widths)}"
    radii = np.outer(widths, NEAR)
    if guards:
        defined = Tape(graph.program(guards)).intervals(point[:, None] - radii, point[:, None] + radii).defined
        for column in defined.T:
            if not column.all():
                node, (verb, advice) = _culprit(flow, guards[int(column.argmin())], point)
                return f"{_term(flow, node)} {verb} {place}. {advice}"
    return f"the slopes of the field were not bounded {place}"


def _culprit(flow: Flow, guard: int, point: Array) -> tuple[int, tuple[str, str]]:
    graph, parts = flow.graph, flow.graph.needed(flow.field.derivative)
    op, (arg,), *_ = graph.nodes[guard]
    for node in parts if op == "inv" else ():
        if graph.nodes[node].op == "where" and graph.nodes[node].args[0] == arg:
            return node, JUMPS
    if op == "inv" and graph.nodes[arg].op == "sqrt":
        return arg, STEEP
    defined = op != "log" and np.isfinite(Floats.of(graph, [guard])(point[:, None])).all()
    return guard, STEEP if defined and guard in parts else UNDEFINED


def _term(flow: Flow, node: int) -> str:
    """The shortest text that has the node in it, and where that stands."""
    system, names, found = flow.system, held_names(flow.system), []
    for table, trees in (("definitions", system.definitions), ("dynamics", system.dynamics)):
        for name, tree in trees.items():
            for part in tree.walk() if table == "dynamics" or name not in flow.field.symbols else ():
                if part.kind in ("call", "power", "product"):
                    value = evaluate_any(flow.graph, part, names)
                    inner = {
                        each
                        for used in part.names()
                        if used in names
                        for each in (names[used].node, *names[used].guards)
                    }
                    if node in flow.graph.needed([value.node, *value.guards]) and node not in flow.graph.needed(inner):
                        found.append((len(part.text), f"[{table}] {name}: {' '.join(part.text.split())[:80]}"))
    return min(found, default=(0, "a constraint"))[1]
